"""Instances of reference components, joined at ports, held and loaded."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import shapely
from numpy.typing import ArrayLike

from om_cwrom.base.display import SI, UnitSystem, place
from om_cwrom.base.errors import InputError
from om_cwrom.base.input_files import InputFile
from om_cwrom.base.settings import read_points
from om_cwrom.core.conditions import DEFAULT_CASE, BodyForce, Load, Material, Support
from om_cwrom.geometry.triangles import is_rim
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.elements.motions import port_frames, rotation
from om_cwrom.plane.library.reference import ReferenceComponent, with_rigid_ports
from om_cwrom.plane.library.training import PortPair
from om_cwrom.plane.sizing.blanks.blank import Blank
from om_cwrom.plane.structures.grid import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WAYS_HELD = _PINNED, _LOCKED, _BEARING = 1, 2, 4  # bits


@dataclass(frozen=True, eq=False, repr=False)
class Structure:
    """Made by ``build_lattice``, ``build_assembly`` or ``load_case``. ``len()`` counts its instances.

    Instance i is ``references[kinds[i]]``, enlarged by ``scale`` to metres, turned by ``angles[i]``
    radians and moved to ``origins[i]``. ``ports[i, j]`` is the number of its port j, or -1 past its
    last. ``fixed`` is (ports, 2), for x and y, and ``load_ports`` lists the ports of each load.
    ``source[i]`` is the instance's number in the ground structure that this one was cut from. ``holders`` is like
    ``fixed``, with the number of the support that holds each, or -1.
    """

    material: Material
    references: tuple[ReferenceComponent, ...]
    scale: float
    kinds: np.ndarray
    origins: np.ndarray
    angles: np.ndarray
    ports: np.ndarray
    fixed: np.ndarray
    loads: tuple[Load, ...]
    load_ports: tuple[np.ndarray, ...]
    body_forces: tuple[BodyForce, ...]
    source: np.ndarray
    grid: Grid | None = None
    cut_from: "Structure | None" = None
    supports: tuple[Support, ...] = ()
    holders: np.ndarray | None = None
    levers: np.ndarray | None = None  # how far along each port, from its centre, the line of its force crosses it
    blank: Blank | None = None  # the drawing, if the design must fit inside it
    units: UnitSystem = SI  # those of its case file
    reads_held_corners: bool = True  # whether its peaks count the two ends of a held port, where stress is singular
    doubts: tuple[str, ...] = ()  # the warnings that were given while it was built
    files: tuple[InputFile, ...] = ()  # those that it was read from

    def __len__(self) -> int:
        return len(self.kinds)

    def __repr__(self) -> str:
        return f"<Structure of {len(self)} instances, {self.mass:.4g} kg>"

    @property
    def ground(self) -> "Structure":
        """The ground structure that this one was cut from, or itself."""
        return self if self.cut_from is None else self.cut_from

    @cached_property
    def cases(self) -> tuple[str, ...]:
        """The names of the load cases, in order of first mention."""
        named = [load.case for load in self.loads] + [b.case for b in self.body_forces if b.case is not None]
        return tuple(dict.fromkeys(named)) or (DEFAULT_CASE,)

    @property
    def forces(self) -> np.ndarray:
        """The total force of each load in N, (loads, 2)."""
        return np.array([load.force for load in self.loads]).reshape(-1, DIRECTIONS)

    @cached_property
    def accelerations(self) -> np.ndarray:
        """The body force per unit mass in each load case, (cases, 2)."""
        total = np.zeros((len(self.cases), DIRECTIONS))
        for body in self.body_forces:
            total[[body.case in (None, case) for case in self.cases]] += body.acceleration
        return total

    @cached_property
    def masses(self) -> np.ndarray:
        """The mass of each solid instance, in kg."""
        areas = np.array([reference.areas.sum() for reference in self.references]) * self.scale**2
        return areas[self.kinds] * self.material.thickness * self.material.density

    @property
    def mass(self) -> float:
        return float(self.masses.sum())

    @property
    def blank_mass(self) -> float:
        """Of the whole plate, if there is a blank, and else of its own instances."""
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

    def restated(self, material: Material | None = None, forces: np.ndarray | None = None) -> "Structure":
        """The same parts and ground structure, in another ``material`` or under other ``forces`` (loads, 2)."""
        changes: dict[str, Any] = {"material": material or self.material, "loads": self.loads}
        if forces is not None:
            pairs = zip(self.loads, forces.tolist(), strict=True)
            changes["loads"] = tuple(load.model_copy(update={"force": tuple(force)}) for load, force in pairs)
        if changes == {"material": self.material, "loads": self.loads}:
            return self
        grid = None if self.grid is None else replace(self.grid, **changes)
        ground = None if self.cut_from is None else self.cut_from.restated(material, forces)
        return replace(self, grid=grid, cut_from=ground, **changes)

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
