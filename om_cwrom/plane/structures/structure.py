"""Instances of reference components, joined at ports, held and loaded."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import shapely
from numpy.typing import ArrayLike

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError
from om_cwrom.core.conditions import Material
from om_cwrom.core.families import read_points
from om_cwrom.core.structure import AnyStructure
from om_cwrom.geometry.triangles import is_rim
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.elements.motions import port_frames, rotation
from om_cwrom.plane.library.reference import ReferenceComponent, with_rigid_ports
from om_cwrom.plane.library.training import PortPair
from om_cwrom.plane.structures.grid import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WAYS_HELD = _PINNED, _LOCKED, _BEARING = 1, 2, 4  # bits


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Structure(AnyStructure):
    """A plane one, made by ``build_lattice``, ``build_assembly`` or ``load_case``.

    Instance i is ``references[kinds[i]]``, enlarged by ``scale`` to metres, turned by ``angles[i]``
    radians and moved to ``origins[i]``. ``ports[i, j]`` is the number of its port j, or -1 past its
    last. ``fixed`` is (ports, 2), for x and y, and ``load_ports`` lists the ports of each load.
    ``holders`` is like ``fixed``, with the number of the support that holds each, or -1.
    """

    directions = DIRECTIONS
    material_inputs = "thickness", *AnyStructure.material_inputs

    references: tuple[ReferenceComponent, ...]
    scale: float
    kinds: np.ndarray
    origins: np.ndarray
    angles: np.ndarray
    ports: np.ndarray
    fixed: np.ndarray
    load_ports: tuple[np.ndarray, ...]
    grid: Grid | None = None
    holders: np.ndarray | None = None
    levers: np.ndarray | None = None  # how far along each port, from its centre, the line of its force crosses it
    blank: Any = None  # if the design must fit inside a drawing: sizing's record of that, with its ``shape``
    reads_held_corners: bool = True  # whether its peaks count the two ends of a held port, where stress is singular

    @cached_property
    def masses(self) -> np.ndarray:
        areas = np.array([reference.areas.sum() for reference in self.references]) * self.scale**2
        return areas[self.kinds] * self.material.thickness * self.material.density

    @property
    def blank_mass(self) -> float:
        return (
            self.mass if self.blank is None else self.blank.shape.area * self.material.thickness * self.material.density
        )

    @property
    def element_count(self) -> int:
        return int(np.array([len(reference.triangles) for reference in self.references])[self.kinds].sum())

    @cached_property
    def centres(self) -> np.ndarray:
        """Where each instance is, (instances, 2): a joint's node, or else the centroid."""
        if self.grid is not None:
            return self.origins
        centroids = np.array([reference.centroid for reference in self.references])[self.kinds]
        return self.placed(np.arange(len(self)), centroids[:, None])[:, 0]

    def placed(self, instances: ArrayLike, points: np.ndarray) -> np.ndarray:
        """Reference points, (k, 2) or (instances, k, 2), as they lie in the instances: (instances, k, 2)."""
        chosen = np.asarray(instances)
        return self.scale * points @ rotation(-self.angles[chosen]) + self.origins[chosen, None]

    @cached_property
    def members(self) -> tuple[np.ndarray, ...]:
        """The instances of each reference component."""
        return tuple(np.flatnonzero(self.kinds == kind) for kind in range(len(self.references)))

    @cached_property
    def owners(self) -> np.ndarray:
        """For each port, the first (instance, local port) that has it. The port takes that one's frame."""
        instances, local = np.nonzero(self.ports >= 0)
        first = np.unique(self.ports[instances, local], return_index=True)[1]
        return np.c_[instances[first], local[first]]

    @property
    def load_instances(self) -> tuple[np.ndarray, ...]:
        return tuple(self.owners[ports, 0] for ports in self.load_ports)

    @cached_property
    def supported(self) -> np.ndarray:
        """Which instances have a port that a support holds."""
        return np.asarray(np.isin(self.ports, np.flatnonzero(self.fixed.any(axis=1))).any(axis=1))

    @cached_property
    def pinned(self) -> np.ndarray:
        """Which ports are rigid faces that turn about their centres, where ``fixed`` holds them."""
        pinned = np.zeros(len(self.fixed), bool)
        for reference, instances in zip(self.references, self.members, strict=True):
            pinned[self.ports[instances][:, list(reference.rigid_ports)]] = True
        return pinned

    @cached_property
    def rims(self) -> np.ndarray:
        """Which ports are the rims of round holes. Their ``port_ends`` span a diameter."""
        rims = np.zeros(len(self.fixed), bool)
        for reference, instances in zip(self.references, self.members, strict=True):
            rims[self.ports[instances][:, np.flatnonzero(list(map(is_rim, reference.ports)))]] = True
        return rims

    def with_pins(self, pinned: np.ndarray, bearing: np.ndarray | bool = False) -> Self:
        """The same with these ports pinned. An instance that has one, or a held rim, gets a reference with it rigid.

        The held rims among the ``bearing`` ports stay flexible at full order, and a loose pin bears on them.
        """
        held_rims = self.rims & self.fixed.any(axis=1)
        rigidity = np.where(pinned, _PINNED, _LOCKED * held_rims) | _BEARING * (held_rims & bearing)
        if not rigidity.any():
            return self
        variants, kinds = np.unique(
            np.c_[self.kinds, rigidity[self.ports] * (self.ports >= 0)], axis=0, return_inverse=True
        )
        references = tuple(
            with_rigid_ports(
                self.references[row[0]], *(tuple(np.flatnonzero(row[1:] & way).tolist()) for way in _WAYS_HELD)
            )
            for row in variants
        )
        return replace(self, references=references, kinds=kinds.ravel())

    @cached_property
    def port_ends(self) -> np.ndarray:
        """The two ends of each port in metres, (ports, 2, 2)."""
        instances, local = self.owners.T
        firsts = np.cumsum([0, *(len(reference.ports) for reference in self.references)])
        ends = np.concatenate([reference.port_ends for reference in self.references])
        return self.placed(instances, ends[firsts[self.kinds[instances]] + local])

    @cached_property
    def port_frames(self) -> np.ndarray:
        """Each port's normal and tangent, as rows, (ports, 2, 2)."""
        return port_frames(self.port_ends)

    @cached_property
    def port_lengths(self) -> np.ndarray:
        return np.linalg.norm(self.port_ends[:, 1] - self.port_ends[:, 0], axis=1)

    def port_shares(self, load: int) -> np.ndarray:
        """The share of a load's force that each of its ports takes."""
        lengths = self.port_lengths[self.load_ports[load]]
        return lengths / lengths.sum()

    @cached_property
    def outlines(self) -> np.ndarray:
        """Each instance as a shapely polygon, in metres."""
        polygons = np.empty(len(self), object)
        for reference, instances in zip(self.references, self.members, strict=True):
            points = self.placed(instances, shapely.get_coordinates(reference.outline)).reshape(-1, DIRECTIONS)
            polygons[instances] = shapely.set_coordinates(np.full(len(instances), reference.outline), points)
        return polygons

    def touching(self, box: np.ndarray) -> np.ndarray:
        return shapely.intersects(as_area(box), self.outlines)

    def rim_around(self, point: np.ndarray) -> int | None:
        """The port whose hole has this point well inside it."""
        ports = np.flatnonzero(self.rims)
        inside = np.linalg.norm(self.port_ends[ports].mean(axis=1) - point, axis=1) < 0.49 * self.port_lengths[ports]
        return int(ports[inside][0]) if inside.any() else None

    def locate(self, point: ArrayLike) -> tuple[int, np.ndarray]:
        """The instance that holds ``point``, or the rim around it, and the point in its reference's coordinates."""
        target = read_points(point, (DIRECTIONS,), "at")
        local = np.einsum("ni,nij->nj", target - self.origins, rotation(self.angles)) / self.scale
        if (port := self.rim_around(target)) is not None:
            return int(self.owners[port, 0]), local[self.owners[port, 0]]
        gaps = np.full(len(self), np.inf)
        for reference, instances in zip(self.references, self.members, strict=True):
            low, high = np.reshape(reference.outline.bounds, (2, 2))
            slack = 1e-6 * (high - low).max()
            near = instances[((local[instances] >= low - slack) & (local[instances] <= high + slack)).all(axis=1)]
            gaps[near] = shapely.distance(reference.outline, shapely.points(local[near])) / slack
        instance = int(np.argmin(gaps))
        if gaps[instance] > 1:
            nearest = self.centres[np.argmin(np.linalg.norm(self.centres - target, axis=1))]
            raise InputError(f"there is no material at {place(target)}; the nearest part is at {place(nearest)}")
        return instance, local[instance]

    def subset(self, keep: np.ndarray) -> "Structure":
        """The instances where ``keep`` is true, unchanged. They must include every loaded port."""
        ports = self.ports[keep]
        used = np.unique(ports[ports >= 0])
        present, kinds = np.unique(self.kinds[keep], return_inverse=True)
        return replace(
            self,
            references=tuple(self.references[kind] for kind in present),
            kinds=kinds,
            origins=self.origins[keep],
            angles=self.angles[keep],
            ports=np.where(ports >= 0, np.searchsorted(used, ports), -1),
            fixed=self.fixed[used],
            holders=None if self.holders is None else self.holders[used],
            levers=None if self.levers is None else self.levers[used],
            load_ports=tuple(np.searchsorted(used, loaded) for loaded in self.load_ports),
            source=self.source[keep],
            cut_from=self.ground,
        )

    def restated(self, material: Material | None = None, forces: np.ndarray | None = None) -> Self:
        if (other := super().restated(material, forces)) is self or self.grid is None:
            return other
        return replace(other, grid=replace(self.grid, material=other.material, loads=other.loads))

    def refined(self) -> "Structure":
        """The same structure with elements half the size."""
        return replace(self, references=tuple(reference.refined() for reference in self.references))

    def plot(self, rho: ArrayLike | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw its outline, holes, supports and loads, in metres. ``rho`` shades the instances."""
        from om_cwrom.plane.structures.plotting import axes_or_new, draw_problem  # Matplotlib is slow to import

        if rho is not None and np.shape(rho) not in ((), (len(self),)):
            raise InputError(f"needs one value for each of {len(self)} instances, got shape {np.shape(rho)}", "rho")
        axes = draw_problem(axes_or_new(ax), self, None if rho is None else np.broadcast_to(rho, len(self)))
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3, frameon=False)
        return axes

    def training_pairs(self) -> list[PortPair]:
        """The joined reference ports. A lattice gives its cell's, so that all outlines share one basis."""
        if self.grid is not None:
            return self.grid.cell.training_pairs(self.grid.slenderness)
        instances, local = np.nonzero(self.ports >= 0)
        owner, owner_local = self.owners[self.ports[instances, local]].T
        pairs = np.c_[self.kinds[owner], owner_local, self.kinds[instances], local][owner != instances]
        return [
            PortPair(self.references[a], i, self.references[b], j) for a, i, b, j in np.unique(pairs, axis=0).tolist()
        ]


def as_area(area: Any) -> shapely.Geometry:
    """A shapely geometry, or a box by two corners, which may be a line or a point."""
    if isinstance(area, shapely.Geometry):
        return area
    return shapely.MultiPoint(shapely.box(*np.sort(area, axis=0).ravel()).exterior.coords).convex_hull
