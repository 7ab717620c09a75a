"""Straight members, rigidly joined at nodes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from om_cwrom.frame.beams import NODE_UNKNOWNS, Axes
from om_cwrom.frame.site import Mirror, Site
from om_cwrom.structure.conditions import Material
from om_cwrom.structure.structure import Structure


class Corners(NamedTuple):
    """The sectors around the nodes. The end 2·member + 0 or 1 in ``second`` is next anticlockwise from ``first``."""

    first: np.ndarray
    second: np.ndarray
    angles: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Frame:
    """Made by ``extract_frame``. ``nodes`` is (n, 2) and ``widths`` (members,), in metres.

    ``members`` gives each one's two nodes. ``ports`` gives, for a node at the centre of a loaded or held port, that
    port's number in the ground structure, and else -1. Such a node is the first of just one member, its *stub*.
    ``flares`` is (members, 2): how many times wider each end is where it meets the others.
    """

    site: Site
    nodes: np.ndarray
    members: np.ndarray
    widths: np.ndarray
    ports: np.ndarray
    flares: np.ndarray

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
        """In kg, of the members from node to node."""
        return float(self.widths @ self.lengths) * self.material.thickness * self.material.density

    @cached_property
    def free(self) -> np.ndarray:
        """The numbers of the nodes that may move: the rows of ``position``."""
        site = self.site
        return np.flatnonzero((self.ports < 0) & ~site.on_kept_joints(self.nodes) & ~site.on_kept_struts(self.nodes))

    def on(self, site: Site) -> "Frame":
        return replace(self, site=site)

    def sized(self, widths: np.ndarray, positions: np.ndarray) -> "Frame":
        """The same members with these widths, and the free nodes at these positions."""
        nodes = self.nodes.copy()
        nodes[self.free] = np.reshape(positions, (-1, 2))
        return replace(self, nodes=nodes, widths=np.array(widths, float))

    @cached_property
    def is_stub(self) -> np.ndarray:
        return self.ports[self.members[:, 0]] >= 0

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
    def held(self) -> np.ndarray:
        """Which unknowns the supports hold. A face that is held along its normal cannot turn, unless it is a pin."""
        ground, held = self.site.ground, np.zeros((len(self.nodes), NODE_UNKNOWNS), bool)
        ports = self.ports[self.ports >= 0]
        flat = (ground.fixed[ports] & (np.abs(self.site.port_normals[ports]) > 0.5)).any(axis=1)
        held[self.ports >= 0] = np.c_[ground.fixed[ports], flat & ~ground.pinned[ports]]
        return held.ravel()

    @cached_property
    def load_map(self) -> sp.coo_array:
        """From the loads' forces, flat, to (cases · unknowns). A load's ports have equal shares."""
        ground, size = self.site.ground, NODE_UNKNOWNS * len(self.nodes)
        matrix = sp.lil_array((len(ground.cases) * size, 2 * len(ground.loads)))
        for index, (load, ports) in enumerate(zip(ground.loads, ground.load_ports, strict=True)):
            rows = ground.cases.index(load.case) * size + NODE_UNKNOWNS * np.flatnonzero(np.isin(self.ports, ports))
            for direction in range(2):
                matrix[rows + direction, 2 * index + direction] = 1 / len(ports)
        return matrix.tocoo()

    def twins(self, mirror: Mirror) -> tuple[np.ndarray, np.ndarray]:
        """The image of each node and of each member, or -1. Ports and stubs need have none."""
        distances, nodes = KDTree(self.nodes).query(mirror(self.nodes))
        nodes = np.where((distances < 1e3 * self.site.tolerance) & (self.ports < 0), nodes, -1)
        numbers = {frozenset(pair): index for index, pair in enumerate(self.members.tolist())}
        return nodes, np.array([numbers.get(frozenset(pair), -1) for pair in nodes[self.members].tolist()])
