"""Unit cells: the pattern of joints and struts that a lattice repeats."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from om_cwrom.base.errors import InputError, suggest
from om_cwrom.plane.elements.motions import SIDE_ANGLES
from om_cwrom.plane.library import shapes
from om_cwrom.plane.library.training import PortPair

MOST_DIRECTIONS = 12


@dataclass(frozen=True, eq=False)
class Cell:
    """A periodic pattern, with lengths in pitches.

    ``vectors`` are its two periods. ``nodes`` maps a name to (x, y, reach): a joint's position in the
    cell, and the distance in strut widths from there to its ports. The first node is the cell's
    corner, where supports and loads attach. Each of ``struts`` is (from, to, i, j): it runs from a node
    of this cell to a node of the cell i and j periods away.
    """

    vectors: Sequence[Sequence[float]]
    nodes: Mapping[str, Sequence[float]]
    struts: Sequence[tuple[str, str, int, int]]

    def __post_init__(self) -> None:
        if np.shape(self.vectors) != (2, 2) or not abs(np.linalg.det(np.asarray(self.vectors))) > 1e-6:
            raise InputError("must be two independent vectors", "vectors")
        if not self.struts or any(len(node) != 3 or not node[2] > 0.5 for node in self.nodes.values()):
            raise InputError("a cell needs struts, and each node needs (x, y, reach) with a reach above 0.5")
        for name in (end for strut in self.struts for end in strut[:2]):
            if name not in self.nodes:
                raise InputError(f"there is no node '{name}'; {suggest(name, self.nodes)}", "struts")
        if len(self.directions) > MOST_DIRECTIONS:
            raise InputError(f"with the four sides, run in more than {MOST_DIRECTIONS} directions", "struts")
        for kind, name in enumerate(self.nodes):
            if not self._arms(kind) or not shapes.arms_fit(self._arms(kind), self.reaches[kind]):
                raise InputError(f"'{name}' has no strut, or too short a reach to fillet its struts", "nodes")

    @cached_property
    def positions(self) -> np.ndarray:
        return np.array([node[:2] for node in self.nodes.values()], float)

    @cached_property
    def reaches(self) -> np.ndarray:
        return np.array([node[2] for node in self.nodes.values()], float)

    @cached_property
    def ends(self) -> np.ndarray:
        """The kinds of node that each strut joins, (struts, 2)."""
        return np.array([[list(self.nodes).index(name) for name in strut[:2]] for strut in self.struts])

    @cached_property
    def shifts(self) -> np.ndarray:
        return np.array([strut[2:] for strut in self.struts], int)

    @cached_property
    def axes(self) -> np.ndarray:
        """The vector from node to node along each strut."""
        start, end = self.positions[self.ends.T]
        return end + self.shifts @ np.asarray(self.vectors) - start

    @cached_property
    def _arm_angles(self) -> np.ndarray:
        forward = np.degrees(np.arctan2(self.axes[:, 1], self.axes[:, 0]))
        return (np.c_[forward, forward + 180] % 360).round(9) % 360

    @cached_property
    def directions(self) -> np.ndarray:
        """Every angle at which a joint may have an arm, sorted, in degrees. A *slot* is an index here."""
        return np.unique([*self._arm_angles.ravel(), *SIDE_ANGLES.values()])

    @cached_property
    def slots(self) -> np.ndarray:
        """The slot that each strut takes at its two ends."""
        return np.searchsorted(self.directions, self._arm_angles)

    def _arms(self, kind: int) -> tuple[float, ...]:
        return tuple(np.sort(self._arm_angles[self.ends == kind]).tolist())

    def strut_lengths(self, slenderness: float) -> np.ndarray:
        """Port to port in strut widths, when the pitch is ``slenderness`` widths."""
        return (np.linalg.norm(self.axes, axis=1) * slenderness - self.reaches[self.ends].sum(axis=1)).round(12)

    @property
    def least_slenderness(self) -> float:
        room = self.reaches[self.ends].sum(axis=1) + shapes.SHORTEST_STRUT
        return float((room / np.linalg.norm(self.axes, axis=1)).max())

    def training_pairs(self, slenderness: float) -> list[PortPair]:
        """Each strut against the full joints at its ends, once for each length and kind of joint."""
        pairs = {}
        for length, kinds, angles in zip(self.strut_lengths(slenderness), self.ends, self._arm_angles, strict=True):
            for end, (kind, angle) in enumerate(zip(kinds, angles, strict=True)):
                arms = self._arms(kind)
                joint = shapes.joint(arms, float(self.reaches[kind]))
                pairs[length, kind] = PortPair(joint, arms.index(angle), shapes.strut(float(length)), end)
        return list(pairs.values())


_cells: dict[str, Cell] = {}


def register_cell(name: str, cell: Cell) -> None:
    """Make ``cell`` available by name, to ``build_lattice`` and to case files."""
    if _cells.setdefault(name, cell) is not cell:
        raise InputError(f"there is already a cell named '{name}'")


def find_cell(name: str) -> Cell:
    if name not in _cells:
        raise InputError(f"there is no cell '{name}'; {suggest(name, _cells)}", "cell")
    return _cells[name]


_SQUARE = [[1, 0], [0, 1]]
_EDGES = [("corner", "corner", 1, 0), ("corner", "corner", 0, 1)]
_BRACES = [("centre", "corner", i, j) for i in (0, 1) for j in (0, 1)]
register_cell("braced_square", Cell(_SQUARE, {"corner": (0, 0, 2.0), "centre": (0.5, 0.5, 1.1)}, _EDGES + _BRACES))
register_cell("square", Cell(_SQUARE, {"corner": (0, 0, 1.5)}, _EDGES))
register_cell(
    "triangular", Cell([[1, 0], [0.5, np.sqrt(3) / 2]], {"corner": (0, 0, 1.6)}, [*_EDGES, ("corner", "corner", -1, 1)])
)
