"""Straight members, rigidly joined at nodes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from om_cwrom.core.conditions import Material
from om_cwrom.plane.sizing.blanks.blank import Kind
from om_cwrom.plane.sizing.frames.beams import NODE_UNKNOWNS, Axes
from om_cwrom.plane.sizing.frames.site import Mirror, Site
from om_cwrom.plane.structures.structure import Structure

CHORD_DEPTHS = 0.5, 0.7  # how far a chord's axis may lie behind its edge, in its widths: the gap is filled


class Corners(NamedTuple):
    """The sectors around the nodes. The end 2·member + 0 or 1 in ``second`` is next anticlockwise from ``first``."""

    first: np.ndarray
    second: np.ndarray
    angles: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Frame:
    """Made by ``extract_frame``. ``nodes`` is (n, 2) and ``widths`` (members,), in metres.

    ``members`` gives each one's two nodes. ``ports`` gives the number in the ground structure of the loaded or held
    port that a node belongs to, and else -1. Such a node is one of three kinds. A *tip* is at the centre of a face, and
    is the first node of just one member, its *stub*. Another is at the centre of a hole, inside a *ring*. The others
    lie behind an edge that is loaded all along, where members between them make a *chord*.
    ``flares`` is (members, 2): how many times wider each end is where it meets the others.
    """

    site: Site
    nodes: np.ndarray
    members: np.ndarray
    widths: np.ndarray
    ports: np.ndarray
    flares: np.ndarray
    rings: np.ndarray | None = None  # the width around each of the site's rims, if it is not the first guess

    def __repr__(self) -> str:
        return f"<Frame of {len(self.members)} members and {len(self.nodes)} nodes, {self.mass:.4g} kg>"

    @property
    def ground(self) -> Structure:
        """The lattice that it was cut from, with its material, supports and loads."""
        return self.site.ground

    @property
    def material(self) -> Material:
        return self.site.ground.material

    @cached_property
    def ends(self) -> np.ndarray:
        """(members, 2, 2)."""
        return self.nodes[self.members]

    @cached_property
    def axes(self) -> Axes:
        return Axes(self.ends[:, 1] - self.ends[:, 0])

    @property
    def lengths(self) -> np.ndarray:
        return self.axes.length

    @property
    def mass(self) -> float:
        """In kg, of the members from node to node, or from the rings that they end in, and of those."""
        area = self.widths @ (self.lengths - self.buried) + self.ring_area
        return float(area) * self.material.thickness * self.material.density

    @cached_property
    def kinds(self) -> np.ndarray:
        """Of each node's port, or -1."""
        return self.site.kinds[self.ports]

    @cached_property
    def is_tip(self) -> np.ndarray:
        return (self.kinds == Kind.PORT) | (self.kinds == Kind.STRETCH)

    @property
    def ring_widths(self) -> np.ndarray:
        return self.site.first_rings if self.rings is None else self.rings

    @cached_property
    def ring_radii(self) -> np.ndarray:
        """The outer one around each node, which is 0 unless that is a hole's centre."""
        radii = np.zeros(len(self.site.kinds))
        radii[self.site.rims] = self.ground.port_lengths[self.site.rims] / 2 + self.ring_widths
        return radii[self.ports]

    @cached_property
    def ring_area(self) -> float:
        return float(np.pi * self.ring_widths @ (self.ring_widths + self.ground.port_lengths[self.site.rims]))

    @cached_property
    def buried(self) -> np.ndarray:
        """How much of each member's length is inside rings."""
        return np.minimum(self.ring_radii[self.members].sum(axis=1), 0.8 * self.lengths)

    @cached_property
    def along_port(self) -> np.ndarray:
        """How far each node that has a port is from its centre, along it."""
        return ((self.nodes - self.site.port_centres[self.ports]) * self.ground.port_frames[self.ports, 1]).sum(axis=1)

    @cached_property
    def is_station(self) -> np.ndarray:
        """Which nodes of chords are where a load starts or ends."""
        found = np.zeros(len(self.nodes), bool)
        for port, stations in self.site.stations.items():
            found |= (self.ports == port) & (
                np.abs(self.along_port[:, None] - stations).min(axis=1) < self.site.tolerance
            )
        return found

    @cached_property
    def free(self) -> np.ndarray:
        """The numbers of the nodes that may move: the rows of ``position``."""
        site, placed = self.site, (self.kinds == Kind.PORT) | (self.kinds == Kind.RIM)
        return np.flatnonzero(~placed & ~site.on_kept_joints(self.nodes) & ~site.on_kept_struts(self.nodes))

    @cached_property
    def guides(self) -> np.ndarray:
        """(free nodes, 2, 2), from a change of ``position`` to the node's. A foot slides along its edge, and a station
        only across it.
        """
        sliding, guides = self.kinds[self.free] == Kind.STRETCH, np.tile(np.eye(2), (len(self.free), 1, 1))
        if (guided := sliding | self.is_station[self.free]).any():
            ways = self.ground.port_frames[self.ports[self.free], sliding.astype(int)][guided]
            guides[guided] = ways[:, :, None] * ways[:, None]
        return guides

    def moved(self, positions: np.ndarray) -> np.ndarray:
        """All the nodes, with the free ones as near to these positions as they may go."""
        nodes, positions = self.nodes.astype(positions.dtype), np.reshape(positions, (-1, 2))
        held_back = np.einsum("nij,nj->ni", np.eye(2) - self.guides, positions - nodes[self.free])
        nodes[self.free] = positions - held_back
        return nodes

    def on(self, site: Site) -> "Frame":
        return replace(self, site=site)

    def sized(self, widths: np.ndarray, positions: np.ndarray) -> "Frame":
        """The same members with these widths, and the free nodes at these positions."""
        return replace(self, nodes=self.moved(np.asarray(positions, float)), widths=np.array(widths, float))

    @cached_property
    def is_stub(self) -> np.ndarray:
        return self.is_tip[self.members[:, 0]]

    @cached_property
    def is_chord(self) -> np.ndarray:
        first, second = self.members.T
        return (self.kinds[first] == Kind.CHORD) & (self.ports[first] == self.ports[second])

    @cached_property
    def is_kept(self) -> np.ndarray:
        """Which members lie along struts that must stay."""
        along = self.ends[:, :1] + np.linspace(0, 1, 5)[:, None] * self.axes.span[:, None]
        return np.asarray(self.site.on_kept_struts(along).all(axis=1))

    @cached_property
    def least_widths(self) -> np.ndarray:
        least = self.site.limits.min_width
        return np.where(self.is_kept, max(least, self.site.grid.width), least)

    @cached_property
    def most_widths(self) -> np.ndarray:
        """Flares included. A chord's is less than ``max_width``, since the gap to its edge is filled too."""
        return self.site.limits.max_width / np.where(self.is_chord, 0.5 + CHORD_DEPTHS[1], 1.0)

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.bincount(self.members.ravel(), minlength=len(self.nodes))

    def at_nodes(self, values: np.ndarray, choose: np.ufunc = np.maximum) -> np.ndarray:
        """The largest, or least, of a positive value of the members that meet at each node."""
        result = np.full(len(self.nodes), 0.0 if choose is np.maximum else np.inf)
        choose.at(result, self.members, np.reshape(values, (len(self.members), -1)))
        return result

    @cached_property
    def outward(self) -> np.ndarray:
        """The direction in which each end leaves its node, (2 · members, 2)."""
        return (self.axes.tangent[:, None] * [[1], [-1]]).reshape(-1, 2)

    @cached_property
    def corners(self) -> Corners:
        nodes, angles = self.members.ravel(), np.arctan2(self.outward[:, 1], self.outward[:, 0])
        first = np.lexsort([angles, nodes])
        starts, owner = np.cumsum(self.degrees) - self.degrees, nodes[first]
        second = first[starts[owner] + (np.arange(len(first)) - starts[owner] + 1) % self.degrees[owner]]
        return Corners(
            first, second, np.where(first == second, 2 * np.pi, (angles[second] - angles[first]) % (2 * np.pi))
        )

    @cached_property
    def unknowns(self) -> np.ndarray:
        """The numbers of x, y and the rotation at each member's ends, (members, 6)."""
        return (NODE_UNKNOWNS * self.members[..., None] + np.arange(NODE_UNKNOWNS)).reshape(len(self.members), -1)

    @cached_property
    def fixed(self) -> np.ndarray:
        """Which nodes a support holds in x and in y."""
        return self.ground.fixed[self.ports] & (self.ports >= 0)[:, None]

    @cached_property
    def held(self) -> np.ndarray:
        """Which unknowns the supports hold. A face that is held along its normal cannot turn, unless it is a pin."""
        flat = (np.abs(self.site.port_normals[self.ports]) > 0.5) | (self.kinds == Kind.RIM)[:, None]
        return np.c_[self.fixed, (self.fixed & flat).any(axis=1) & ~self.ground.pinned[self.ports]].ravel()

    @cached_property
    def load_map(self) -> sp.coo_array:
        """From the loads' forces, flat, to (cases · unknowns). A load's ports have equal shares."""
        ground, size = self.site.ground, NODE_UNKNOWNS * len(self.nodes)
        matrix = sp.lil_array((len(ground.cases) * size, 2 * len(ground.loads)))
        for index, (load, ports) in enumerate(zip(ground.loads, ground.load_ports, strict=True)):
            nodes = np.flatnonzero(np.isin(self.ports, ports) & (self.kinds != Kind.CHORD))
            rows = ground.cases.index(load.case) * size + NODE_UNKNOWNS * nodes
            for direction in range(2):
                matrix[rows + direction, 2 * index + direction] = 1 / len(ports)
                if ground.levers is not None:
                    moments = -ground.levers[self.ports[nodes]] * self.site.port_normals[self.ports[nodes], direction]
                    matrix[rows + 2, 2 * index + direction] = moments / len(ports)
        return matrix.tocoo()

    @cached_property
    def moments(self) -> np.ndarray:
        """The loads' own, (cases, unknowns)."""
        ground, moments = self.ground, np.zeros((len(self.ground.cases), len(self.nodes), NODE_UNKNOWNS))
        for load, ports in zip(ground.loads, ground.load_ports, strict=True):
            moments[ground.cases.index(load.case), np.isin(self.ports, ports), 2] += load.moment or 0.0
        return moments.reshape(len(moments), -1)

    @property
    def has_line_loads(self) -> bool:
        return bool(self.ground.body_forces or self.site.stations)

    @cached_property
    def line_map(self) -> np.ndarray:
        """(cases, members, loads): the share of each force that acts on a metre of each chord."""
        ground = self.ground
        shares = np.zeros((len(ground.cases), len(self.members), len(ground.loads)))
        for index, (load, (port, *_)) in enumerate(zip(ground.loads, ground.load_ports, strict=True)):
            if load.along is not None:
                low, high = (np.array(load.along) - self.site.port_centres[port]) @ ground.port_frames[port, 1]
                ends = self.along_port[self.members]
                own = (
                    self.is_chord
                    & (self.ports[self.members[:, 0]] == port)
                    & (np.abs(2 * ends.mean(axis=1) - low - high) < high - low)
                )
                shares[ground.cases.index(load.case), own, index] = 1 / (np.ptp(ends[own]) if own.any() else 1.0)
        return shares

    def twins(self, mirror: Mirror) -> tuple[np.ndarray, np.ndarray]:
        """The image of each node and of each member, or -1. Tips and stubs need have none."""
        distances, nodes = KDTree(self.nodes).query(mirror(self.nodes))
        nodes = np.where((distances < 1e3 * self.site.tolerance) & ~self.is_tip, nodes, -1)
        numbers = {frozenset(pair): index for index, pair in enumerate(self.members.tolist())}
        return nodes, np.array([numbers.get(frozenset(pair), -1) for pair in nodes[self.members].tolist()])
