"""Where the struts run and how they meet: all of a lattice that does not depend on its diameters.

The joints of a graph that has been moved may be traced, or complex.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.tracing import angle_of, cross, is_plain, norms, taken
from om_cwrom.base.graphs import connected_rows
from om_cwrom.space.plates.plating import Plating

# Two struts that were drawn in line are taken to miss that by this angle, so that each lies on some side of the other.
_KINK = 1e-5


class Bases(NamedTuple):
    """The faces that lie on plates. ``prints`` has for each joint its number among the feet of the ``plating``, or −1.

    The joints are where they lie at this ``thickness`` of the plates.
    """

    plating: Plating
    prints: np.ndarray
    thickness: Any


@dataclass(frozen=True, eq=False)
class Graph:
    """``joints`` (joints, 3) in m, and the ``struts`` between them. A joint is a ball, unless it is a foot's face.

    Strut s has the *ends* 2s and 2s + 1. An end on a ball is a cap, and one on a plate is a base.
    """

    joints: Any
    struts: np.ndarray
    is_face: np.ndarray
    moved_from: "Graph | None" = None
    bases: Bases | None = None

    @property
    def drawn(self) -> "Graph":
        return self.moved_from or self

    @cached_property
    def is_movable(self) -> np.ndarray:
        """Each joint but the feet's. Those say where the loads and the supports are."""
        return ~np.isin(np.arange(len(self.is_face)), self.struts[~self.is_cap.all(axis=1)])

    def moved(self, shifts: Any, thickness: Any = None) -> "Graph":
        """A base follows the inner face of its plate."""
        bases, joints = self.bases, self.joints + shifts * self.is_movable[:, None]
        if (
            bases is not None
            and thickness is not None
            and not (is_plain(thickness) and (thickness == bases.thickness).all())
        ):
            joints = joints + anp.dot(self.on_plates * (thickness - bases.thickness), bases.plating.plates.normals)
            bases = bases._replace(thickness=thickness)
        elif is_plain(shifts) and not shifts[self.is_movable].any():
            return self
        return Graph(joints, self.struts, self.is_face, self, bases)

    def only(self, kept: np.ndarray) -> tuple["Graph", np.ndarray]:
        """With these struts alone, as if it were drawn so. And the numbers that its joints have here."""
        joints, struts = np.unique(self.struts[kept], return_inverse=True)
        bases = self.bases and self.bases._replace(prints=self.bases.prints[joints])
        return Graph(self.joints[joints], struts.reshape(-1, 2), self.is_face[joints], bases=bases), joints

    @cached_property
    def prints(self) -> np.ndarray:
        return np.full(len(self.is_face), -1) if self.bases is None else self.bases.prints

    @cached_property
    def standing(self) -> np.ndarray:
        """The numbers of the struts that end on a plate."""
        return np.flatnonzero(self.prints[self.struts[:, 1]] >= 0)

    @cached_property
    def on_plates(self) -> np.ndarray:
        """(joints, plates): which is a base on which."""
        assert self.bases is not None
        plating = self.bases.plating
        return np.r_[plating.plate_of, -1][self.prints, None] == np.arange(len(plating.plates))

    @cached_property
    def hubs(self) -> np.ndarray:
        """Each joint's own number. But all the bases of one solid of plates have one, after the joints'."""
        own = np.arange(len(self.is_face))
        if self.bases is not None:
            plating, is_base = self.bases.plating, self.prints >= 0
            own[is_base] = len(own) + plating.plates.bodies[plating.under[self.prints[is_base]]]
        return own

    def pieces(self, kept: np.ndarray | bool = True) -> np.ndarray:
        """A label for each strut and then for each solid of plates, which is shared by all that these struts join."""
        solids = len(self.is_face) + np.arange(0 if self.bases is None else self.bases.plating.plates.bodies.max() + 1)
        return connected_rows(
            np.r_[np.where(np.reshape(kept, (-1, 1)), self.hubs[self.struts], -1), np.c_[solids, solids]]
        )

    @cached_property
    def _spans(self) -> Any:
        return taken(self.joints, self.struts[:, 1]) - taken(self.joints, self.struts[:, 0])

    @cached_property
    def lengths(self) -> Any:
        return norms(self._spans)[:, 0]

    @cached_property
    def frames(self) -> Any:
        """Each strut's three axes as rows, the last of which runs from its start to its end."""
        axes = self._spans / self.lengths[:, None]
        if self.moved_from is None:
            first = cross(np.eye(3)[np.abs(axes).round(9).argmin(axis=1)], axes)
        else:
            first = cross(self.drawn.frames[:, 1], axes)
        first = first / norms(first)
        return anp.stack([first, cross(axes, first), axes], axis=1)

    @cached_property
    def end_frames(self) -> Any:
        """(ends, 3, 3): the same, turned about the first axis where that makes the last point away from the joint."""
        return anp.reshape(self.frames[:, None] * np.array([[1, 1, 1], [1, -1, -1]])[..., None], (-1, 3, 3))

    @property
    def end_joints(self) -> np.ndarray:
        return self.struts.ravel()

    @cached_property
    def is_cap(self) -> np.ndarray:
        """(struts, 2)."""
        return ~self.is_face[self.struts]

    @cached_property
    def ends_of(self) -> sp.csr_array:
        """(joints, ends), with a 1 for each end at its joint."""
        if self.moved_from is not None:
            return self.drawn.ends_of
        count = self.struts.size
        return sp.csr_array((np.ones(count), (self.end_joints, np.arange(count))), (len(self.joints), count))

    @cached_property
    def pairs(self) -> np.ndarray:
        """(pairs, 2): every two caps of one ball, ball by ball."""
        if self.moved_from is not None:
            return self.drawn.pairs
        starts, ends = self.ends_of.indptr, self.ends_of.indices
        later = starts[1:].repeat(np.diff(starts)) - np.arange(len(ends)) - 1
        first = np.arange(len(ends)).repeat(later)
        second = first + 1 + np.arange(len(first)) - (np.cumsum(later) - later).repeat(later)
        return np.column_stack([ends[first], ends[second]]).astype(np.int64)

    @cached_property
    def _kinks(self) -> np.ndarray:
        one, other = self.end_frames[self.pairs.T]
        return _KINK * one[:, 0] * (norms(cross(one[:, 2], other[:, 2])) < _KINK / 10)

    def _seen_from(self, side: int) -> list[Any]:
        """The axis of each pair's other cap, along the three axes of this one."""
        own, other = self.pairs[:, side], taken(self.end_frames[:, 2], self.pairs[:, 1 - side]) + self.drawn._kinks  # noqa: SLF001
        return [anp.dot(taken(self.end_frames[:, k], own) * other, np.ones(3)) for k in range(3)]

    @cached_property
    def _seen_from_first(self) -> list[Any]:
        return self._seen_from(0)

    @cached_property
    def apart(self) -> Any:
        """The angle between the axes of each pair."""
        x, y, z = self._seen_from_first
        return angle_of(anp.sqrt(x * x + y * y), z)

    @cached_property
    def azimuths(self) -> Any:
        """(pairs, 2): where each of the two lies, as seen about the other's axis."""
        return anp.stack([angle_of(y, x) for x, y, _ in (self._seen_from_first, self._seen_from(1))], axis=1)
