"""What stays the same while a frame changes: the ground structure, the limits of manufacture and the restrictions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from om_cwrom.base.display import length, place
from om_cwrom.base.errors import InputError
from om_cwrom.core.restriction import Restriction
from om_cwrom.plane.sizing.blanks.blank import Kind, Mount
from om_cwrom.plane.sizing.frames.obstacles import Obstacles
from om_cwrom.plane.sizing.frames.room import room_in
from om_cwrom.plane.structures.grid import Grid
from om_cwrom.plane.structures.structure import Structure

_RING = 2.5  # a ring starts this many times as wide as a bar that carries its load
_ROOM_TOLERANCE = 0.1  # of the least width


class Limits(NamedTuple):
    """In metres. ``max_width`` may be infinite."""

    min_width: float
    max_width: float
    min_radius: float

    @staticmethod
    def of(ground: Structure, min_width: float | None, max_width: float | None, min_radius: float | None) -> "Limits":
        """With the defaults for what is None."""
        width = grid_of(ground).width
        least = min_width or min(width / 4, max_width or np.inf)
        if max_width is not None and max_width < least:
            raise InputError(f"is less than min_width, which is {length(least)}", "max_width")
        for key, value in (("min_width", least), ("min_radius", min_radius or 0.0)):
            if value > (size := np.ptp(shapely.get_coordinates(grid_of(ground).region), axis=0).max()) / 2:
                raise InputError(f"is {length(value)}, and the whole outline is {length(size)} across", key)
        for mount in ground.blank.mounts.values() if ground.blank else ():
            wall = grid_of(ground).region.boundary.distance(shapely.Point(mount.centre)) - mount.length / 2
            if mount.kind == Kind.RIM and wall < least:
                raise InputError(
                    f"is {length(least)}, and the hole at {place(mount.centre)} is {length(wall, 3)} from an edge, so "
                    "it can have no ring that wide",
                    "min_width",
                )
        return Limits(least, max_width or np.inf, min_radius or least / 2)


class Mirror(NamedTuple):
    """The reflection in the line through ``point`` with this unit ``normal``."""

    point: np.ndarray
    normal: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return points - 2 * ((points - self.point) @ self.normal)[..., None] * self.normal


def grid_of(ground: Structure) -> Grid:
    if ground.grid is None:
        names = ", ".join(f"'{reference.name}'" for reference in ground.references[:4])
        raise InputError(f'"sized" needs a lattice; your own meshed parts ({names}) have no members to size', "method")
    return ground.grid


@dataclass(frozen=True, eq=False)
class Site:
    """``rho`` is the layout. ``restrictions`` are not merged, since a mirror is recognized in each by itself."""

    ground: Structure
    rho: np.ndarray
    limits: Limits
    restrictions: Sequence[Restriction] = ()
    authors: Sequence[object] = ()  # the plug-ins whose restrictions are among those
    asked_width: float | None = None  # the ``min_width`` that the frame was extracted for, if one was given

    def under(self, structure: Structure) -> "Site":
        """The same with the loads and the material of a design."""
        ground = self.ground.restated(structure.material, structure.forces)
        return self if ground is self.ground else replace(self, ground=ground)

    @property
    def grid(self) -> Grid:
        return grid_of(self.ground)

    @property
    def tolerance(self) -> float:
        """Points closer than this are the same."""
        return 1e-6 * self.grid.pitch

    @cached_property
    def restriction(self) -> Restriction:
        return Restriction.merged(self.restrictions, self.ground)

    @cached_property
    def loaded(self) -> np.ndarray:
        """The ground structure's ports that have a load."""
        return np.unique(np.concatenate([np.empty(0, np.int64), *self.ground.load_ports]))

    @cached_property
    def ports(self) -> np.ndarray:
        """Those that have a load or a support."""
        return np.union1d(self.loaded, np.flatnonzero(self.ground.fixed.any(axis=1)))

    @cached_property
    def port_centres(self) -> np.ndarray:
        return self.ground.port_ends.mean(axis=1)

    @property
    def port_normals(self) -> np.ndarray:
        """Away from the material."""
        return self.ground.port_frames[:, 0]

    @property
    def mounts(self) -> Mapping[int, Mount]:
        """By port. There are none unless the design must fit inside a blank."""
        return {} if self.ground.blank is None else self.ground.blank.mounts

    @cached_property
    def kinds(self) -> np.ndarray:
        """Of each port, and at the end -1 for a node that has none."""
        kinds = np.r_[np.full(len(self.ground.fixed), Kind.PORT), -1]
        kinds[list(self.mounts)] = [mount.kind for mount in self.mounts.values()]
        return kinds

    @cached_property
    def rims(self) -> np.ndarray:
        """The ports that are holes."""
        return np.flatnonzero(self.kinds == Kind.RIM)

    @cached_property
    def bearings(self) -> np.ndarray:
        """The held holes whose pins are loose. A loaded one is, since a rigid rim would hide the load from its ring."""
        return np.intersect1d(self.rims[self.ground.fixed[self.rims].any(axis=1)], self.loaded)

    @cached_property
    def needed(self) -> np.ndarray:
        """The ports that every design has."""
        return np.union1d(self.loaded, self.rims)

    @cached_property
    def first_rings(self) -> np.ndarray:
        """A guess at the width of the ring around each of those."""
        ground, forces = self.ground, np.zeros(len(self.kinds))
        for load, ports in zip(ground.loads, ground.load_ports, strict=True):
            forces[ports] = np.maximum(forces[ports], math.hypot(*load.force))
        widths = _RING * forces[self.rims] / (ground.material.stress_limit * ground.material.thickness)
        return widths.clip(self.limits.min_width)

    @cached_property
    def stations(self) -> dict[int, np.ndarray]:
        """For each chord: where its loads start and end, as distances along it from its centre."""
        found: dict[int, list[float]] = {}
        for load, ports in zip(self.ground.loads, self.ground.load_ports, strict=True):
            if load.along is not None:
                mount = self.mounts[ports[0]]
                ends = ((np.array(load.along) - mount.centre) @ mount.tangent).clip(-mount.length / 2, mount.length / 2)
                found.setdefault(int(ports[0]), []).extend(ends)
        ranked = {port: np.sort(each) for port, each in found.items()}
        return {port: each[np.diff(each, prepend=-np.inf) > 0.1 * self.grid.width] for port, each in ranked.items()}

    @property
    def stand_off(self) -> float:
        """How far behind an edge of the blank a stub first has its root."""
        return 2 * max(self.grid.width, self.limits.min_width)

    @cached_property
    def port_joints(self) -> np.ndarray:
        """The node from which each port stands off."""
        if self.mounts:
            return self.port_centres - self.stand_off * self.port_normals
        return self.ground.centres[self.ground.owners[:, 0]]

    def feet(self, port: int) -> np.ndarray:
        """The places at which a port's stub may start, (k, 2): on a stretch, about a pitch apart."""
        if self.kinds[port] != Kind.STRETCH or (mount := self.mounts[port]).length < 3 * self.stand_off:
            return self.port_centres[[port]]
        room = mount.length / 2 - self.stand_off
        feet = mount.centre + np.outer(np.linspace(-room, room, 2 + int(2 * room / self.grid.pitch)), mount.tangent)
        clear = self.admits(feet[:, None] - np.outer([0.01, 1.5], self.stand_off * mount.normal))
        return feet[clear] if clear.any() else feet

    @cached_property
    def kept_struts(self) -> np.ndarray:
        """The ends of the struts that must stay, (k, 2, 2)."""
        solid = np.asarray(self.restriction.solid)[len(self.grid.positions) :][: len(self.grid.strut_nodes)]
        return self.grid.positions[self.grid.strut_nodes[solid]]

    @cached_property
    def kept_joints(self) -> np.ndarray:
        """The centres of the joints that must stay, (k, 2)."""
        return self.grid.positions[np.asarray(self.restriction.solid)[: len(self.grid.positions)]]

    @cached_property
    def _kept_axes(self) -> shapely.Geometry:
        return _prepared(shapely.multilinestrings(self.kept_struts) or shapely.MultiLineString())

    def on_kept_struts(self, points: np.ndarray) -> np.ndarray:
        if not len(self.kept_struts):
            return np.zeros(points.shape[:-1], bool)
        return np.asarray(shapely.dwithin(self._kept_axes, shapely.points(points), self.tolerance))

    def on_kept_joints(self, points: np.ndarray) -> np.ndarray:
        return (np.linalg.norm(points[:, None] - self.kept_joints, axis=2) < self.tolerance).any(axis=1)

    @cached_property
    def forbidden(self) -> shapely.Geometry:
        """Where there may be no material."""
        return shapely.union_all([restriction.forbidden_area(self.ground) for restriction in self.restrictions])

    @cached_property
    def room(self) -> shapely.Polygon:
        """Where there may be material in a blank. The holes that are held or loaded count as material."""
        return room_in(self.grid.region, _ROOM_TOLERANCE * self.limits.min_width)

    @cached_property
    def region(self) -> shapely.Geometry:
        """Where axes may lie. It has the lattice's own, which may stray by the rounding of a typed corner."""
        if self.mounts:
            return self.room
        region = self.grid.region
        stray = shapely.distance(region, shapely.points(self.grid.positions)).max()
        return region.buffer(1.5 * stray, join_style="mitre") if stray > self.tolerance else region

    @cached_property
    def _open(self) -> shapely.Geometry:
        return _prepared(self.region.buffer(10 * self.tolerance, join_style="mitre").difference(self.forbidden))

    def admits(self, axes: np.ndarray) -> np.ndarray:
        """Which of the segments (k, 2, 2) stay in the region, out of what is forbidden, and off the holes of others."""
        if not len(axes):
            return np.zeros(0, bool)
        lines, centres = shapely.linestrings(axes), self.port_centres[self.rims]
        is_own = np.linalg.norm(axes[:, :, None] - centres, axis=3).min(axis=1) < self.tolerance
        over = shapely.distance(lines[:, None], shapely.points(centres)) < self.ground.port_lengths[self.rims] / 2
        return np.asarray(shapely.covers(self._open, lines) & ~(over & ~is_own).any(axis=1))

    @cached_property
    def hull(self) -> np.ndarray:
        """The corners of the region's convex hull, anticlockwise."""
        ring = shapely.orient_polygons(self.region.convex_hull.simplify(self.tolerance)).exterior
        return np.array(ring.coords)[:-1]

    @cached_property
    def voids(self) -> shapely.Geometry:
        """What the hull has and the region lacks."""
        parts = shapely.get_parts(self.region.convex_hull.difference(self.region))
        return shapely.union_all(parts[shapely.area(parts) > self.tolerance * shapely.length(parts)])

    @cached_property
    def notches(self) -> Obstacles:
        return Obstacles.of(self.voids, self.tolerance)

    @cached_property
    def notched(self) -> list[int]:
        """The mounts that lie on the edges of those, or right beside them."""
        beside = self.voids.buffer(self.limits.min_width)
        faces = {port: shapely.LineString(mount.ends) for port, mount in self.mounts.items() if mount.kind != Kind.RIM}
        return [port for port, face in faces.items() if beside.intersection(face).length > face.length / 4]

    @cached_property
    def keep_outs(self) -> Obstacles:
        return Obstacles.of(self.forbidden, self.tolerance)

    @cached_property
    def mirrors(self) -> list[Mirror]:
        return [mirror for restriction in self.restrictions if (mirror := mirror_in(restriction, self.ground))]


def mirror_in(restriction: Restriction, ground: Structure) -> Mirror | None:
    """The reflection that its ties state, if they tie every instance to its image and to nothing else."""
    if restriction.ties is None:
        return None
    labels = np.unique(restriction.ties, return_inverse=True)[1]
    sizes, centres = np.bincount(labels), ground.centres
    if sizes.max() != 2:
        return None
    middles = np.column_stack([np.bincount(labels, x) for x in centres.T])[labels] / sizes[labels, None]
    far = np.argmax(np.linalg.norm(centres - middles, axis=1))
    mirror = Mirror(middles[far], (centres - middles)[far] / np.linalg.norm((centres - middles)[far]))
    return mirror if np.abs(mirror(centres) + centres - 2 * middles).max() < 0.02 * ground.port_lengths.min() else None


def _prepared(geometry: shapely.Geometry) -> shapely.Geometry:
    shapely.prepare(geometry)
    return geometry
