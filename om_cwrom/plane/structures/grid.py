"""A lattice as a graph of nodes and struts, and the joint that each set of arms needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError
from om_cwrom.core.conditions import BodyForce, Load, Material, Selector, Support
from om_cwrom.plane.library import shapes
from om_cwrom.plane.library.reference import ReferenceComponent
from om_cwrom.plane.structures.cells import Cell

TOLERANCE = 1e-3  # in pitches: forgives a pitch or a corner typed to a few digits


class Joint(NamedTuple):
    """A reference joint, the slot of each of its ports, and the angle in degrees that turns it there."""

    reference: ReferenceComponent
    slots: tuple[int, ...]
    angle: float


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes and struts in a ``region``. The ground structure's instances are the nodes' joints, then the struts.

    An *arm* is numbered ``node * slot_count + slot``; a joint's arms are also kept as a bit mask
    over slots. ``holders`` is (arms, directions), with the support that holds each or -1. ``pinned`` is (arms,), and
    ``load_arms`` lists the arms of each load.
    """

    material: Material
    region: shapely.Geometry
    cell: Cell
    pitch: float
    slenderness: float
    positions: np.ndarray
    node_kinds: np.ndarray
    strut_nodes: np.ndarray
    strut_kinds: np.ndarray
    supports: tuple[Support, ...]
    holders: np.ndarray
    pinned: np.ndarray
    loads: tuple[Load, ...]
    load_arms: tuple[np.ndarray, ...]
    body_forces: tuple[BodyForce, ...]

    @property
    def width(self) -> float:
        return self.pitch / self.slenderness

    @cached_property
    def fixed(self) -> np.ndarray:
        return self.holders >= 0

    @property
    def slot_count(self) -> int:
        return len(self.cell.directions)

    @cached_property
    def strut_arms(self) -> np.ndarray:
        """The arm at each end of each strut, (struts, 2)."""
        return self.strut_nodes * self.slot_count + self.cell.slots[self.strut_kinds]

    @cached_property
    def strut_lengths(self) -> np.ndarray:
        """Port to port, in strut widths."""
        return self.cell.strut_lengths(self.slenderness)[self.strut_kinds]

    def with_struts(self, kept: np.ndarray) -> "Grid":
        """Just these struts and their nodes, with no arm held or loaded."""
        nodes, strut_nodes = np.unique(self.strut_nodes[kept], return_inverse=True)
        arms = len(nodes) * self.slot_count
        return replace(
            self,
            positions=self.positions[nodes],
            node_kinds=self.node_kinds[nodes],
            strut_nodes=strut_nodes.reshape(-1, 2),
            strut_kinds=self.strut_kinds[kept],
            holders=np.full((arms, self.holders.shape[1]), -1),
            pinned=np.zeros(arms, bool),
            load_arms=(),
        )

    def corners_in(self, selector: Selector) -> np.ndarray:
        """The cell-corner joints that it selects with ``within``."""
        if selector.side is None:
            raise InputError("is required on a lattice: left, right, top or bottom", "side")
        corners = np.flatnonzero(self.node_kinds == 0)
        nodes = corners[selector.holds(self.positions[corners], TOLERANCE * self.pitch)]
        if not len(nodes):
            distances = np.linalg.norm(self.positions[corners] - np.mean(np.array(selector.within), axis=0), axis=1)
            hint = f"; the nearest is at {place(self.positions[corners[distances.argmin()]])}" if len(corners) else ""
            raise InputError(f"selects no cell-corner joint{hint}", "within")
        return nodes

    def masks(self, arms: np.ndarray) -> np.ndarray:
        """The given arms as one bit mask for each node."""
        masks = np.zeros(len(self.positions), np.int64)
        np.bitwise_or.at(masks, arms.ravel() // self.slot_count, 1 << arms.ravel() % self.slot_count)
        return masks

    @cached_property
    def loaded_masks(self) -> np.ndarray:
        return self.masks(np.concatenate([np.empty(0, np.int64), *self.load_arms]))

    @cached_property
    def held_masks(self) -> np.ndarray:
        return self.masks(np.flatnonzero(self.fixed.any(axis=1)))

    def slots_of(self, mask: int) -> list[int]:
        return [slot for slot in range(self.slot_count) if mask >> slot & 1]

    def joint(self, kind: int, mask: int) -> Joint:
        """The joint with exactly these arms. Joints that differ by a rotation share one reference."""
        slots = self.slots_of(mask)
        turns = [slots[first:] + slots[:first] for first in range(len(slots))]
        angles = self.cell.directions
        arms, order = min((tuple(((angles[t] - angles[t[0]]) % 360).round(9).tolist()), t) for t in turns)
        return Joint(shapes.joint(arms, float(self.cell.reaches[kind])), tuple(order), float(angles[order[0]]))
