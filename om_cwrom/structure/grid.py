"""A lattice as a graph of nodes and struts, from which any subset can be built with streamlined joints."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from om_cwrom.library import shapes
from om_cwrom.library.reference import ReferenceComponent
from om_cwrom.structure.cells import Cell
from om_cwrom.structure.conditions import BodyForce, Load, Material
from om_cwrom.structure.structure import Structure


class Joint(NamedTuple):
    """A reference joint, the slot of each of its ports, and the angle in degrees that turns it there."""

    reference: ReferenceComponent
    slots: tuple[int, ...]
    angle: float


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes and struts. The ground structure's instances are the nodes' joints, then the struts.

    An *arm* is numbered ``node * slot_count + slot``; a joint's arms are also kept as a bit mask
    over slots. ``fixed`` is (arms, 2), ``pinned`` (arms,), and ``load_arms`` lists the arms of each load.
    """

    material: Material
    cell: Cell
    pitch: float
    slenderness: float
    positions: np.ndarray
    node_kinds: np.ndarray
    strut_nodes: np.ndarray
    strut_kinds: np.ndarray
    fixed: np.ndarray
    pinned: np.ndarray
    loads: tuple[Load, ...]
    load_arms: tuple[np.ndarray, ...]
    body_forces: tuple[BodyForce, ...]

    @property
    def width(self) -> float:
        return self.pitch / self.slenderness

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

    def build(self, struts: np.ndarray, stubs: np.ndarray | None = None) -> Structure:
        """The struts where ``struts`` is true, with joints that have just the arms they need.

        ``stubs`` gives each node further arms that end free, as a bit mask.
        """
        chosen = np.flatnonzero(struts)
        masks = self.masks(self.strut_arms[chosen]) | self.loaded_masks
        nodes = np.flatnonzero(masks)
        masks |= self.held_masks if stubs is None else self.held_masks | stubs
        count = len(nodes) + len(chosen)
        references: dict[ReferenceComponent, int] = {}
        kinds, angles = np.empty(count, np.int64), np.empty(count)
        arms = np.full((count, max(2, int(np.bitwise_count(masks[nodes]).max()))), -1)

        variants, variant = np.unique(np.c_[self.node_kinds[nodes], masks[nodes]], axis=0, return_inverse=True)
        for index, (kind, mask) in enumerate(variants.tolist()):
            joint, rows = self.joint(kind, mask), np.flatnonzero(variant.ravel() == index)
            kinds[rows], angles[rows] = references.setdefault(joint.reference, len(references)), joint.angle
            arms[rows, : len(joint.slots)] = nodes[rows, None] * self.slot_count + joint.slots

        lengths = self.strut_lengths[chosen]
        for length in np.unique(lengths).tolist():
            kinds[len(nodes) :][lengths == length] = references.setdefault(shapes.strut(length), len(references))
        arms[len(nodes) :, :2] = self.strut_arms[chosen]
        angles[len(nodes) :] = self.cell.directions[self.strut_arms[chosen, 0] % self.slot_count]
        angles = np.radians(angles)
        starts = self.strut_nodes[chosen, 0]
        offsets = (self.cell.reaches[self.node_kinds[starts]] + lengths / 2) * self.width
        middles = self.positions[starts] + (offsets * np.array([np.cos(angles), np.sin(angles)])[:, len(nodes) :]).T

        used = np.unique(arms[arms >= 0])
        return Structure(
            material=self.material,
            references=tuple(references),
            scale=self.width,
            kinds=kinds,
            origins=np.r_[self.positions[nodes], middles],
            angles=angles,
            ports=np.where(arms >= 0, np.searchsorted(used, arms), -1),
            fixed=self.fixed[used],
            loads=self.loads,
            load_ports=tuple(np.searchsorted(used, loaded) for loaded in self.load_arms),
            body_forces=self.body_forces,
            source=np.r_[nodes, len(self.positions) + chosen],
            grid=self,
        ).with_pins(self.pinned[used])
