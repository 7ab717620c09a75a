"""Where the struts run and how they meet: all of a lattice that does not depend on its diameters.

The joints of a graph that has been moved may be traced, or complex.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.tracing import angle_of, is_plain, norms, taken

# Two struts that were drawn in line are taken to miss that by this angle, so that each lies on some side of the other.
_KINK = 1e-5


@dataclass(frozen=True, eq=False)
class Graph:
    """``joints`` (joints, 3) in m, and the ``struts`` between them. A joint is a ball, unless it is a foot's face.

    Strut s has the *ends* 2s and 2s + 1. An end on a ball is a cap.
    """

    joints: Any
    struts: np.ndarray
    is_face: np.ndarray
    moved_from: "Graph | None" = None

    @property
    def drawn(self) -> "Graph":
        return self.moved_from or self

    @cached_property
    def is_movable(self) -> np.ndarray:
        """Each joint but the feet's. Those say where the loads and the supports are."""
        return ~np.isin(np.arange(len(self.is_face)), self.struts[~self.is_cap.all(axis=1)])

    def moved(self, shifts: Any) -> "Graph":
        if is_plain(shifts) and not shifts[self.is_movable].any():
            return self
        return Graph(self.joints + shifts * self.is_movable[:, None], self.struts, self.is_face, self)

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
            first = _cross(np.eye(3)[np.abs(axes).round(9).argmin(axis=1)], axes)
        else:
            first = _cross(self.drawn.frames[:, 1], axes)
        first = first / norms(first)
        return anp.stack([first, _cross(axes, first), axes], axis=1)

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
        return _KINK * one[:, 0] * (norms(_cross(one[:, 2], other[:, 2])) < _KINK / 10)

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


def _cross(first: Any, second: Any) -> Any:
    onward, back = np.eye(3)[:, [1, 2, 0]], np.eye(3)[:, [2, 0, 1]]
    return anp.dot(first, onward) * anp.dot(second, back) - anp.dot(first, back) * anp.dot(second, onward)
