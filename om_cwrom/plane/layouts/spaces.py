"""The solid designs that can be cut from a ground structure."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from om_cwrom.base.graphs import connected_rows
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.structure import require_ground
from om_cwrom.plane.layouts.graph import graph_of, trim
from om_cwrom.plane.structures.soundness import loose_instances
from om_cwrom.plane.structures.streamlining import streamlined
from om_cwrom.plane.structures.structure import Structure


class Layout(NamedTuple):
    """Which members are kept: a lattice's struts, or an assembly's instances.

    ``stubs`` gives each lattice node a bit mask of arms that end free. It is empty for an assembly.
    """

    members: np.ndarray
    stubs: np.ndarray

    def without(self, members: np.ndarray) -> "Layout":
        kept = self.members.copy()
        kept[members] = False
        return Layout(kept, self.stubs)


class Space(ABC):
    """Member m is the ground structure's ``instances[m]``. ``solid``, ``empty`` and ``ties`` are by member."""

    def __init__(self, ground: Structure, restriction: Restriction, instances: np.ndarray, nodes: int) -> None:
        self.ground, self.instances, self._nodes = ground, instances, nodes
        self.solid = np.asarray(restriction.solid)[instances]
        self.empty = np.asarray(restriction.empty)[instances]
        self.ties = np.asarray(restriction.ties)[instances]

    def layout(self, members: np.ndarray) -> Layout | None:
        """These members, tied ones added, made to obey the restrictions and trimmed."""
        members = (np.isin(self.ties, self.ties[members]) & ~self.empty) | self.solid
        return self.trimmed(Layout(members, self.no_stubs()))

    def no_stubs(self) -> np.ndarray:
        return np.zeros(self._nodes, np.int64)

    @abstractmethod
    def strengths(self, rho: np.ndarray) -> np.ndarray:
        """The highest threshold at which each member survives."""

    @abstractmethod
    def trimmed(self, layout: Layout) -> Layout | None:
        """The layout less what hangs or floats, or None if a load has lost its support."""

    @abstractmethod
    def build(self, layout: Layout) -> Structure: ...

    @abstractmethod
    def chains(self, layout: Layout) -> np.ndarray:
        """A label for each kept member, shared by those that can only go together."""


class LatticeSpace(Space):
    def __init__(self, ground: Structure, restriction: Restriction) -> None:
        assert ground.grid is not None
        self.grid = grid = ground.grid
        nodes = len(grid.positions)
        super().__init__(ground, restriction, np.arange(nodes, len(ground)), nodes)
        self.empty = (self.empty | np.asarray(restriction.empty)[grid.strut_nodes].any(axis=1)) & ~self.solid
        self.graph = graph_of(grid, restriction, self.solid, self.empty)

    def strengths(self, rho: np.ndarray) -> np.ndarray:
        joints = np.where(self.grid.loaded_masks > 0, 1.0, rho[: self._nodes])
        return np.minimum(rho[self.instances], joints[self.grid.strut_nodes].min(axis=1))

    def trimmed(self, layout: Layout) -> Layout | None:
        members = layout.members.copy()
        return Layout(members, layout.stubs) if trim(self.graph, members) else None

    def build(self, layout: Layout) -> Structure:
        return streamlined(self.grid, *layout, self.ground)

    def chains(self, layout: Layout) -> np.ndarray:
        ends = self.grid.strut_nodes[layout.members]
        through = (np.bincount(ends.ravel(), minlength=self._nodes) == 2) & ~self.graph.anchored
        return connected_rows(np.c_[np.where(through[ends], ends, -1), self._nodes + self.ties[layout.members]])


class AssemblySpace(Space):
    """The user's own parts have no streamlined versions, so instances are only kept or dropped."""

    def __init__(self, ground: Structure, restriction: Restriction) -> None:
        super().__init__(ground, restriction, np.arange(len(ground)), 0)
        loaded = np.concatenate([np.empty(0, np.int64), *ground.load_ports])
        self.solid = np.isin(self.ties, self.ties[self.solid | np.isin(ground.ports, loaded).any(axis=1)])
        self._anchored = self.solid | np.isin(self.ties, self.ties[ground.supported])

    def strengths(self, rho: np.ndarray) -> np.ndarray:
        return rho

    def _joined(self, members: np.ndarray) -> np.ndarray:
        """For each instance and port, whether two kept instances meet there."""
        ports = self.ground.ports
        users = np.bincount(ports[members][ports[members] >= 0], minlength=len(self.ground.fixed))
        return (users[ports] == 2) & (ports >= 0) & members[:, None]

    def trimmed(self, layout: Layout) -> Layout | None:
        members = layout.members | self.solid
        while (hanging := members & ~self._anchored & (self._joined(members).sum(axis=1) < 2)).any():
            members = members & ~hanging
        if not members.any():
            return None
        part = self.ground.subset(members)
        pieces, needed = connected_rows(part.ports), self.solid[members]
        if loose_instances(part)[needed].any():
            return None
        members[members] = np.isin(pieces, pieces[needed])
        return None if np.isin(self.ties[~members], self.ties[members]).any() else Layout(members, layout.stubs)

    def build(self, layout: Layout) -> Structure:
        return self.ground.subset(layout.members)

    def chains(self, layout: Layout) -> np.ndarray:
        joined = self._joined(layout.members)
        through = (joined.sum(axis=1) == 2) & ~self._anchored
        links = np.where(joined & through[:, None], self.ground.ports, -1)
        return connected_rows(np.c_[links, len(self.ground.fixed) + self.ties][layout.members])


def space_of(ground: Structure, restriction: Restriction | None = None) -> Space:
    require_ground(ground)
    restriction = restriction or Restriction.merged([], ground)
    return AssemblySpace(ground, restriction) if ground.grid is None else LatticeSpace(ground, restriction)
