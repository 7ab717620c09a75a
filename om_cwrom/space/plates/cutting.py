"""The plates that lie against a volume's flat faces."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Self

import numpy as np
import shapely
import shapely.affinity
from pydantic import field_validator, model_validator

from om_cwrom.base.display import length, place
from om_cwrom.base.errors import InputError, warn_of_input
from om_cwrom.base.settings import Settings, Size
from om_cwrom.core.conditions import SIDES, CaseName, Side
from om_cwrom.geometry.arcs import fitted
from om_cwrom.space.plates.shapes import ARM, THICKEST_IN_CORNER, THINNEST, Corner, Flat, Plates, Slab, in_space
from om_cwrom.space.volumes.volume import Volume, across

_ROUNDING = 2e-5  # of the volume's size: how well its corners are known
BULGING = 2e-4  # of the same: how far an arc may stand out beyond the facets that stood for it
_SHARP = np.radians(31.0)  # an inside corner that turns further has no finite stress to speak of


class Plate(Settings):
    """A solid plate inside the volume, against its outermost flat face on a ``side``, which is "-x" to "+z".

    With ``min_thickness``, grading may make it as thin as that. ``standoff`` is from its inner face to the nearest
    joints.
    """

    name: CaseName
    side: Side
    thickness: Size
    min_thickness: Size | None = None
    standoff: Size | None = None

    @field_validator("side")
    @classmethod
    def _is_in_space(cls, side: str) -> str:
        if side not in SIDES[3]:
            raise InputError(f"must be one of {', '.join(map(repr, SIDES[3]))}, got {side!r}")
        return side

    @model_validator(mode="after")
    def _is_in_range(self) -> Self:
        if self.min_thickness and not THINNEST * (1 - 1e-9) <= self.min_thickness / self.thickness <= 1 + 1e-9:
            raise InputError(f"must lie between {THINNEST:g} times the thickness and that itself", "min_thickness")
        return self


def plates_in(volume: Volume, tables: Sequence[Plate], spacing: float) -> Plates:
    for key in ("name", "side"):
        for one, other in combinations(range(len(tables)), 2):
            if getattr(tables[one], key) == getattr(tables[other], key):
                raise InputError(f"is the same as that of plates[{one}]", f"plates[{other}].{key}")
    plates, shapes = map(
        list, zip(*(_against(volume, table, f"plates[{k}]") for k, table in enumerate(tables)), strict=True)
    )
    near, drawn = _ROUNDING * volume.size, Plates(plates, (), (), spacing)
    corners = [each for pair in combinations(range(len(plates)), 2) for each in _meeting(drawn, shapes, pair, near)]
    _require_apart(drawn, corners)
    flats = []
    for number, (plate, shape) in enumerate(zip(plates, shapes, strict=True)):
        own = [(corner, corner.plates.index(number)) for corner in corners if number in corner.plates]
        for corner, which in own:
            shape = shape.difference(
                drawn.strip(corner._replace(span=_all_along(volume, corner)), which).union(
                    _beyond(drawn, corner, which, volume)
                )
            )
        ends = np.reshape([drawn.cut(corner, which, np.array(corner.span)) for corner, which in own], (-1, 2))
        parts = [part for part in shapely.get_parts(shape) if part.area > plate.thickness**2]
        if not parts:
            raise InputError("leaves nothing of the plate beside its corners", f"plates[{number}].thickness")
        for part in parts:
            kept = ends[shapely.dwithin(part, shapely.points(ends), near)]
            flats.append(Flat(number, fitted(part, 2 * near, BULGING * volume.size, kept)))
        inner = shapely.union_all(parts).buffer(-2 * BULGING * volume.size)
        room = max(volume.headroom(plate.axis, plate.level, plate.inward, inner), plate.thickness)
        plates[number] = replace(plate, thickest=min(room, THICKEST_IN_CORNER * plate.thickness if own else np.inf))
    found = Plates(tuple(plates), tuple(flats), tuple(corners), spacing)
    for number, corner in enumerate(corners):
        if sum(each == number for flat in flats for each, _ in found.corners_at(flat)) != 2:
            raise InputError(f"{_both(found, corner)} must each go on beyond the corner in which they meet", "plates")
    if len(outside := fillets_outside(found, found.thickness, volume)):
        raise InputError(
            f"the fillet in which two of them meet would leave the volume at {place(outside[0], digits=4)}. Make them "
            "thinner",
            "plates",
        )
    _warn_of_notches(found)
    return found


def _against(volume: Volume, table: Plate, key: str) -> tuple[Slab, shapely.Geometry]:
    """Where the volume narrows above the face, the plate has the outline that fits all the way."""
    axis, inward = "xyz".index(table.side[1]), -int(f"{table.side[0]}1")
    if (found := volume.flat_face(axis, -inward)) is None:
        sides = [side for side in SIDES[3] if volume.flat_face("xyz".index(side[1]), int(f"{side[0]}1"))]
        others = (
            f"It has them on {', '.join(sides)}" if sides else "It has none that is square to an axis, as a plate needs"
        )
        raise InputError(f"the volume has no flat face on {table.side}. {others}", f"{key}.side")
    level, face = found
    sliver = 10 * _ROUNDING * volume.size
    shadow = volume.shadow(axis, (level, level + inward * table.thickness))
    shadow = shapely.union_all([part for part in shapely.get_parts(shadow) if not part.buffer(-sliver / 10).is_empty])
    shape = face if shadow.is_empty else face.difference(shadow.buffer(sliver / 100, join_style="mitre"))
    shape = shape.buffer(-sliver, join_style="mitre").buffer(sliver, join_style="mitre")
    if shape.area <= table.thickness**2:
        raise InputError(
            f"is {length(table.thickness)}, and the volume has no room for such a plate on {table.side}. "
            f"Its sides are {place(np.ptp(volume.bounds, axis=0), digits=4)}",
            f"{key}.thickness",
        )
    if shape.area < 0.8 * face.area:
        warn_of_input(
            f"The plate '{table.name}' has only {shape.area / face.area:.0%} of its face, since the volume is thinner "
            "or narrower than that behind the rest."
        )
    return Slab(table.name, axis, inward, level, table.thickness, thinnest=table.min_thickness), shape


def _all_along(volume: Volume, corner: Corner) -> tuple[float, float]:
    low, high = volume.bounds[:, corner.axis]
    return low - volume.size, high + volume.size


def _beyond(plates: Plates, corner: Corner, which: int, volume: Volume) -> shapely.Polygon:
    """What one plate's face may have outside the other's."""
    other = plates[corner.plates[1 - which]]
    shift = plates[corner.plates[which]].flat(-other.normal) * ARM * other.thickness / 2
    return shapely.affinity.translate(plates.strip(corner._replace(span=_all_along(volume, corner)), which), *shift)


def _meeting(plates: Plates, shapes: list, pair: tuple[int, int], near: float) -> Iterator[Corner]:
    """The stretches of their common edge along which both have the whole of a corner's arms."""
    first, second = (plates[number] for number in pair)
    if first.axis == second.axis:
        gap = first.heights(second.placed(np.zeros(2), second.thickness)) - first.thickness
        if gap <= 0 and shapes[pair[0]].intersects(shapes[pair[1]]):
            raise InputError(f"'{first.name}' and '{second.name}' leave no room between them", "plates")
        return
    axis = 3 - first.axis - second.axis
    corner = Corner(pair if across(axis)[0] == first.axis else pair[::-1], axis, (0.0, 0.0))
    lines = [across(plates[number].axis).index(axis) for number in corner.plates]
    spans = [shapes[number].bounds[line::2] for number, line in zip(corner.plates, lines, strict=True)]
    corner = corner._replace(span=(min(spans)[0] - 3 * near, max(each[1] for each in spans) + 3 * near))
    whole, touching = (shapely.LineString(np.c_[corner.span, [0, 0]]),) * 2
    for which, (number, line) in enumerate(zip(corner.plates, lines, strict=True)):
        strip, other = plates.strip(corner, which).buffer(-near, join_style="mitre"), plates[corner.plates[1 - which]]
        slab = shapely.affinity.translate(strip, *plates[number].flat(-other.normal) * (ARM - 1) * other.thickness)
        whole = whole.difference(_along(strip.difference(shapes[number]), line, 4 * near, corner.span))
        touching = touching.intersection(
            _along((slab & strip).buffer(2 * near) & shapes[number], line, 0.0, corner.span)
        )
    least = min(first.thickness, second.thickness)
    spans = [part.bounds[::2] for part in shapely.get_parts(whole) if part.length > least]
    if not spans and touching.length:
        raise InputError(
            f"'{first.name}' and '{second.name}' touch, but make no corner. For that, each must run up to their common "
            f"edge, with no opening within {ARM:g} times the other's thickness of it. Thinner plates may do",
            "plates",
        )
    yield from (corner._replace(span=span) for span in spans)


def _along(shape: shapely.Geometry, line: int, near: float, span: tuple[float, float]) -> shapely.Geometry:
    """A band over the first axis wherever a shape has some of this coordinate.

    One ``near`` an end of ``span`` runs on.
    """
    ends = shapely.bounds(shapely.get_parts(shape))[:, line::2]
    ends = ends[np.isfinite(ends).all(axis=1)]
    ends = np.where(np.abs(ends - span) < near, np.add(span, [-1, 1]), ends)
    return shapely.union_all(shapely.box(ends[:, 0], -1, ends[:, 1], 1))


def _both(plates: Plates, corner: Corner) -> str:
    return " and ".join(f"'{plates[number].name}'" for number in sorted(corner.plates))


def _require_apart(plates: Plates, corners: list[Corner]) -> None:
    for one, other in combinations(corners, 2):
        for number in set(one.plates) & set(other.plates):
            strips = [plates.strip(each, each.plates.index(number)) for each in (one, other)]
            if one.plates != other.plates and (one.axis != other.axis or strips[0].intersects(strips[1])):
                raise InputError(
                    f"{_both(plates, one)} meet, and so do {_both(plates, other)}. A plate can have corners only along "
                    "opposite edges, with some of it between them. Leave one of the plates out",
                    "plates",
                )


def fillets_outside(plates: Plates, thickness: np.ndarray, volume: Volume) -> np.ndarray:
    """Points of their surfaces."""
    found = [np.empty((0, 3))]
    for corner in plates.corners:
        section = plates.section(corner, plates.fillet(corner, thickness, np.linspace(0, 1, 9)))
        along = np.linspace(*corner.span, 2 + int(4 * np.ptp(corner.span) / thickness.min()))
        found.append(in_space(corner.axis, section, along[:, None]).reshape(-1, 3))
    points = np.concatenate(found)
    return points[volume.depths(points).values + volume.error < -BULGING * volume.size]


def notches(plates: Plates, flat: Flat) -> np.ndarray:
    """Its sharp inside corners, and those that it makes with the ends of a corner's piece."""
    outline = flat.outline
    points, is_sharp = outline.points[outline.following], outline.kinks < -_SHARP
    for number, which in plates.corners_at(flat):
        ends = plates.cut(plates.corners[number], which, np.array(plates.corners[number].span))
        is_end = np.linalg.norm(points[:, None] - ends, axis=-1).min(axis=1) < 1e-4 * plates.size
        is_sharp |= is_end & (outline.kinks < np.pi / 2 - _SHARP)
    return points[is_sharp]


def _warn_of_notches(plates: Plates) -> None:
    for flat in plates.flats:
        if len(points := notches(plates, flat)):
            plate, more = plates[flat.plate], f", and at {len(points) - 1} more" * (len(points) > 1)
            warn_of_input(
                f"The plate '{plate.name}' has a sharp inside corner at "
                f"{place(plate.placed(points[0]), named=True, digits=4)}{more}. The stress there grows as the mesh is "
                "refined, so round it in CAD if it carries load."
            )
