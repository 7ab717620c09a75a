"""Plates with all that acts on them: the patches that are held or loaded, and the places where feet stand."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.linalg
import shapely
from scipy.spatial import KDTree

from om_cwrom.base.display import length, place
from om_cwrom.base.errors import InputError, suggest, warn_of_input
from om_cwrom.core.conditions import Selector, Support
from om_cwrom.geometry.holes import holes_of
from om_cwrom.space.library.footing import WIDEST_DISC
from om_cwrom.space.plates.shapes import THINNEST, Plates
from om_cwrom.space.volumes.volume import across

RIM_IN_DISC = 0.7  # a foot's rim takes at most this share of its disc, which is clear of the plate's edges
_DISC = 0.42  # of the way to the nearest other foot
_WASHER = 2.0  # times its hole, as most standard ones are
_OVERHANG = 0.02  # of a washer: more is worth a warning
_STRIP = 1.499  # its length over its width
_NEAR = 1e-4  # of the plates' size


class Patch(NamedTuple):
    """A ``shape`` on the outer face of a ``plate``, within the lines of its ``border``. ``at`` is its centroid.

    A bolt's is its seat, and it has the diameters of its ``washer`` and of its ``hole``, which is NaN unless round.
    """

    plate: int
    shape: shapely.Geometry
    border: shapely.Polygon
    at: np.ndarray
    washer: float = 0.0
    hole: float = 0.0

    @property
    def axis(self) -> np.ndarray:
        """Where its bolt passes through the plate's plane. That is the centroid only if the seat is whole."""
        return np.array(self.border.centroid.coords[0])


def patch_of(plates: Plates, selector: Selector) -> Patch:
    names = [plate.name for plate in plates.plates]
    if selector.plate not in names:
        raise InputError(f"there is no plate '{selector.plate}'; {suggest(str(selector.plate), names)}", "plate")
    plate, near = plates[number := names.index(str(selector.plate))], _NEAR * plates.size
    face, washer, diameter = plates.face(number), 0.0, 0.0
    outer = f"the outer face of '{plate.name}', at {'xyz'[plate.axis]} = {length(plate.level)}"
    bounds = np.reshape(face.bounds, (2, 2))
    if selector.hole is None:
        box = np.sort(np.array(selector.within or plate.placed(bounds)), axis=0)
        # A side that runs along the plate's edge is taken past it, or rounding would leave a sliver.
        sides = np.where(
            np.abs(plate.flat(box) - bounds) < near, bounds + 10 * near * np.array([[-1], [1]]), plate.flat(box)
        )
        border = shapely.box(*sides.ravel())
        if (shape := face & border).area < near * plates.size or not box[0, plate.axis] - near <= plate.level <= box[
            1, plate.axis
        ] + near:
            corners = " to ".join(place(corner, digits=5) for corner in plate.placed(bounds))
            raise InputError(f"has no area on {outer}, which runs from {corners}", "within")
    else:
        point, holes = np.array(selector.hole), holes_of(face)
        spot = shapely.Point(plate.flat(point))
        hole = min(holes, key=lambda each: each.shape.distance(spot), default=None)
        if (
            hole is None
            or hole.shape.distance(spot) > near
            or not -near <= plate.heights(point) <= plate.thickness + near
        ):
            nearest = (
                "It has none" if hole is None else f"The nearest is at {place(plate.placed(hole.centre), digits=5)}"
            )
            is_beyond = hole is not None and hole.shape.distance(spot) <= near
            where = "on the axis of a hole, but not within" if is_beyond else "in no hole of"
            raise InputError(f"lies {where} the plate '{plate.name}'. {nearest}", "hole")
        if selector.washer is None and np.isnan(hole.radius):
            raise InputError("is required, since the opening is not round", "washer")
        diameter, washer = 2 * hole.radius, selector.washer or _WASHER * 2 * hole.radius
        border = (spot if np.isnan(diameter) else shapely.Point(hole.centre)).buffer(washer / 2, 180)
        shape = _seat(face, border, washer)
        if any(
            number in each.plates and border.intersects(plates.strip(each, each.plates.index(number)))
            for each in plates.corners
        ):
            raise InputError(
                "reaches onto the corner in which two plates meet. Move the hole, or make the plates thinner", "washer"
            )
    return Patch(number, shape, border, plate.placed(np.array(shape.centroid.coords[0])), washer, diameter)


def _seat(face: shapely.Geometry, border: shapely.Polygon, washer: float) -> shapely.Geometry:
    seat, centre = face & border, border.centroid
    if seat.area < 0.1 * border.area or not seat.convex_hull.contains(centre.buffer(0.05 * washer)):
        raise InputError(f"is {length(washer)}, which leaves it next to no seat around its hole", "washer")
    outlines = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(face))))
    if (share := (border - outlines).area / border.area) > _OVERHANG:
        warn_of_input(f"A washer of {length(washer)} overhangs its plate's edge with {share:.0%} of its area.")
    return seat


def held_motions(support: Support, normal: int) -> np.ndarray:
    """Along the three axes and about them, of a flat face. It cannot turn if that would move it where it is held."""
    along = np.array(support.held)
    about = np.where(np.arange(3) == normal, np.delete(along, normal).any(), along[normal])
    return np.r_[along, about & (support.rotation == "held")]


def rigid_motions(offsets: np.ndarray) -> np.ndarray:
    """(points, 3, 6): their displacements under a shift along each axis, and a turn about each."""
    turns = np.cross(np.eye(3), offsets[:, None]).swapaxes(1, 2)
    return np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns], axis=2)


class Hold(NamedTuple):
    """A support's ``patch``.

    If it is ``clamped``, each of its points is held, and otherwise only its mean ``motions``.
    """

    support: int
    patch: Patch
    motions: np.ndarray
    is_clamped: bool


def _hold(plates: Plates, number: int, support: Support, patch: Patch) -> Hold:
    """A strip that is free turns only about its long middle line, as on a roller."""
    axis, sides = plates[patch.plate].axis, np.ptp(np.reshape(patch.shape.bounds, (2, 2)), axis=0)
    motions = held_motions(support, axis)
    if support.rotation == "free" and not patch.washer and sides.max() >= _STRIP * sides.min():
        short = across(axis)[sides.argmin()]
        motions[[3 + short, 3 + axis]] = motions[[axis, short]]
    return Hold(number, patch, motions, not patch.washer and support.rotation == "held")


def holds_of(plates: Plates, supports: Sequence[Support], patches: Sequence[Patch | None]) -> tuple[Hold, ...]:
    pairs = enumerate(zip(supports, patches, strict=True))
    holds = [_hold(plates, number, support, patch) for number, (support, patch) in pairs if patch is not None]
    for one, other in combinations(holds, 2):
        is_twice = one.patch.plate == other.patch.plate and (one.motions & other.motions).any()
        if is_twice and (one.patch.shape & other.patch.shape).area > _NEAR * other.patch.shape.area:
            raise InputError(
                f"holds a part of the plate that supports[{one.support}] holds too", f"supports[{other.support}]"
            )
    return tuple(holds)


@dataclass(frozen=True, eq=False)
class Plating:
    """``loaded`` has each load's patch, or None.

    A foot stands at each of the ``places``, on one of the flats ``under``. Those are on the outer face. ``rims`` are
    the radii of the feet's as they were drawn.
    """

    plates: Plates
    holds: Sequence[Hold]
    loaded: Sequence[Patch | None]
    under: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    places: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    rims: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __reduce__(self) -> tuple:
        return Plating, (self.plates, self.holds, self.loaded, self.under, self.places, self.rims)

    @cached_property
    def meshed(self) -> dict:
        """Where its finite elements are kept."""
        return {}

    @cached_property
    def patches(self) -> list[Patch]:
        return [*(hold.patch for hold in self.holds), *(patch for patch in self.loaded if patch is not None)]

    @cached_property
    def plate_of(self) -> np.ndarray:
        """Of each foot."""
        return self.plates.owners[self.under, 0]

    def _by_flat(self) -> list[tuple[np.ndarray, int, np.ndarray]]:
        rows = (np.flatnonzero(self.under == number) for number in range(len(self.plates.flats)))
        return [
            (own, number, self.plates[flat.plate].flat(self.places[own]))
            for number, (own, flat) in enumerate(zip(rows, self.plates.flats, strict=True))
            if len(own)
        ]

    @cached_property
    def discs(self) -> np.ndarray:
        """The radius of each foot's. It keeps off the edge of a clamped patch too, as far as its rim allows."""
        found = np.zeros(len(self.under))
        for rows, number, centres in self._by_flat():
            flat, points = self.plates.flats[number], shapely.points(centres)
            seats = [patch.border for patch in self.patches if patch.washer and patch.plate == flat.plate]
            radii = np.min([shapely.distance(each, points) for each in (flat.shape.boundary, *seats)], axis=0)
            radii = np.minimum(radii, _DISC * KDTree(centres).query(centres, 2)[0][:, 1].clip(max=self.plates.spacing))
            for hold in (hold for hold in self.holds if hold.is_clamped and hold.patch.plate == flat.plate):
                radii = np.minimum(
                    radii, shapely.distance(hold.patch.border.boundary, points).clip(2 * self.rims[rows])
                )
            found[rows] = np.minimum(radii, WIDEST_DISC * THINNEST * self.plates[flat.plate].thickness)
        return found.clip(_NEAR**2 * self.plates.size)  # a foot on a washer has none

    @cached_property
    def backings(self) -> np.ndarray:
        """How the plate is held under each foot, as ``layer`` counts it."""
        held = np.zeros((len(self.under), 3), bool)
        for hold in (hold for hold in self.holds if hold.is_clamped):
            plate = self.plates[hold.patch.plate]
            is_over = (self.plate_of == hold.patch.plate) & shapely.intersects_xy(
                hold.patch.shape, *plate.flat(self.places).T
            )
            held[is_over] |= np.roll(hold.motions[:3], -plate.axis)
        return held[:, 1:].all(axis=1) + 2 * held[:, 0]

    def is_clamped_at(self, point: np.ndarray) -> bool:
        near, clamps = (
            _NEAR * self.plates.size,
            ((hold.patch, self.plates[hold.patch.plate]) for hold in self.holds if hold.is_clamped),
        )
        return any(
            abs(plate.heights(point)) < near and patch.shape.distance(shapely.Point(plate.flat(point))) < near
            for patch, plate in clamps
        )

    def bodies_under(self, patch: Patch) -> np.ndarray:
        """The numbers of the solids that it lies on."""
        flats = [k for k, flat in enumerate(self.plates.flats) if flat.plate == patch.plate]
        distances = np.array([self.plates.flats[k].shape.distance(patch.shape) for k in flats])
        return np.unique(self.plates.bodies[np.array(flats)[distances <= distances.min()]])

    @cached_property
    def centre(self) -> np.ndarray:
        return self.plates.tiles.seeds.mean(axis=0)

    def held_rows(self, hold: Hold) -> np.ndarray:
        """(k, 6): the rigid motions about the ``centre`` that it resists. A turn is times the plates' size."""
        rows = np.eye(6)
        rows[:3] = rigid_motions((hold.patch.at - self.centre)[None] / self.plates.size)[0]
        return rows[hold.motions]

    @cached_property
    def freedoms(self) -> list[np.ndarray]:
        """For each solid (6, k): the rigid motions that its clamps leave it."""
        found = []
        for body in range(self.plates.bodies.max() + 1):
            own = [
                self.held_rows(each) for each in self.holds if each.is_clamped and body in self.bodies_under(each.patch)
            ]
            found.append(scipy.linalg.null_space(np.concatenate(own), 1e-6) if own else np.eye(6))
        return found
