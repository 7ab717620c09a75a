"""Unit cells in space, and the joints and struts that they make in a box."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product

import numpy as np
from scipy.spatial import KDTree

from om_cwrom.base.errors import InputError, suggest

_PLACES = 6  # decimals of a pitch, within which two joints are one


@dataclass(frozen=True, eq=False)
class SpaceCell:
    """A periodic pattern, with lengths in pitches.

    ``vectors`` are its three periods, and ``nodes`` maps a name to a joint's (x, y, z). Each of ``struts`` is
    (from, to, i, j, k): it runs from a node of this cell to a node of the cell i, j and k periods away.
    """

    vectors: Sequence[Sequence[float]]
    nodes: Mapping[str, Sequence[float]]
    struts: Sequence[tuple[str, str, int, int, int]]

    def __post_init__(self) -> None:
        if np.shape(self.vectors) != (3, 3) or not abs(np.linalg.det(np.asarray(self.vectors))) > 1e-6:
            raise InputError("must be three independent vectors", "vectors")
        if any(np.shape(node) != (3,) or not np.isfinite(node).all() for node in self.nodes.values()):
            raise InputError("each needs (x, y, z)", "nodes")
        if not self.struts or any(len(strut) != 5 or np.any(np.mod(strut[2:], 1)) for strut in self.struts):
            raise InputError("a cell needs struts, and each is (from, to, i, j, k) with whole numbers", "struts")
        for name in (end for strut in self.struts for end in strut[:2]):
            if name not in self.nodes:
                raise InputError(f"there is no node '{name}'; {suggest(name, self.nodes)}", "struts")
        if not np.diff(self.ends.round(_PLACES), axis=1).any(axis=2).all():
            raise InputError("one of them ends where it starts", "struts")

    @cached_property
    def ends(self) -> np.ndarray:
        """(struts, 2, 3)."""
        shifts = np.array([strut[2:] for strut in self.struts]) @ np.asarray(self.vectors)
        return np.array([[self.nodes[a], self.nodes[b]] for a, b, *_ in self.struts]) + shifts[:, None] * [[0], [1]]

    @cached_property
    def spacing(self) -> float:
        """Between the joints on a side of a block of it, in pitches."""
        joints = self.tiled(np.full(3, 2.0))[0]
        side = joints[joints[:, 2] < joints[:, 2].min(initial=np.inf) + 10.0**-_PLACES]
        return float(np.median(KDTree(side).query(side, 2)[0][:, 1]).clip(max=1)) if len(side) else 1.0

    def struts_in(self, counts: np.ndarray) -> float:
        """Roughly, in a box of so many pitches."""
        return float(len(self.struts) * counts.prod() / abs(np.linalg.det(np.asarray(self.vectors))))

    def tiled(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The joints in pitches, and the struts that lie whole in such a box."""
        corners, inverse = counts * np.array(list(product((0, 1), repeat=3))), np.linalg.inv(np.asarray(self.vectors))
        needed = (corners[:, None] - self.ends[:, 0]).reshape(-1, 3) @ inverse
        ranges = map(np.arange, np.floor(needed.min(axis=0)), np.ceil(needed.max(axis=0)) + 1)
        origins = np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, 1, 1, 3) @ np.asarray(self.vectors)
        ends = (origins + self.ends).reshape(-1, 2, 3)
        return joined(
            ends[((ends.round(_PLACES) >= 0) & (ends.round(_PLACES) <= counts)).all(axis=(1, 2))], 10.0**-_PLACES
        )[:2]


def joined(ends: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The joints and the struts of segments (k, 2, 3), and the first segment of each strut. Repeats are left out."""
    points = ends.reshape(-1, 3)
    _, firsts, joints = np.unique((points / tolerance).round() + 0.0, axis=0, return_index=True, return_inverse=True)
    struts, chosen = np.unique(np.sort(joints.reshape(-1, 2), axis=1), axis=0, return_index=True)
    return points[firsts], struts, chosen


_cells: dict[str, SpaceCell] = {}


def register_cell(name: str, cell: SpaceCell) -> None:
    if _cells.setdefault(name, cell) is not cell:
        raise InputError(f"there is already a cell named '{name}'")


def find_cell(name: str) -> SpaceCell:
    if name not in _cells:
        raise InputError(f"there is no space cell '{name}'; {suggest(name, _cells)}", "cell")
    return _cells[name]


def _cubic(points: Sequence[Sequence[float]], distance: float, through_first: bool = False) -> SpaceCell:
    """Struts join the points of the unit cube that lie this far apart, or only those from its first point."""
    struts = [
        (str(a), str(b), *shift)
        for (a, start), (b, end), shift in product(enumerate(points), enumerate(points), product((-1, 0, 1), repeat=3))
        if (b, shift) > (a, (0, 0, 0))
        and np.isclose(np.linalg.norm(np.add(end, shift) - start), distance)
        and not (through_first and a)
    ]
    return SpaceCell(np.eye(3).tolist(), {str(name): point for name, point in enumerate(points)}, struts)  # type: ignore[arg-type]


_FACES = [(0, 0, 0), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]
register_cell("cubic", _cubic(_FACES[:1], 1))
register_cell("bcc", _cubic([(0, 0, 0), (0.5, 0.5, 0.5)], 0.75**0.5))
register_cell("fcc", _cubic(_FACES, 0.5**0.5, through_first=True))
register_cell("octet", _cubic(_FACES, 0.5**0.5))
register_cell("diamond", _cubic([*_FACES, *np.add(_FACES, 0.25).tolist()], 0.75**0.5 / 2))
register_cell("kelvin", _cubic([*permutations((0, 0.5, 0.25)), *permutations((0, 0.5, 0.75))], 0.125**0.5))
