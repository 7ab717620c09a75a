"""The one region that a drawing's edges bound."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import shapely

from om_cwrom.base.display import coordinates
from om_cwrom.base.errors import InputError
from om_cwrom.geometry.dxf.edges import Edge, Tolerances, drawn_once, without_copies, without_scraps
from om_cwrom.geometry.dxf.rings import Ring, closed_rings


def one_region(edges: Sequence[Edge], within: Tolerances, notes: list[str]) -> list[Ring]:
    """The outline, anticlockwise, then the holes, clockwise, from left to right. Each starts at its leftmost point."""
    rings = _least_mended(without_copies(edges, within), within)
    widest = max(rings, key=lambda ring: ring.gap)
    if widest.gap > within.slip:
        notes.append(f"gaps were closed, the widest of {widest.gap:.3g} at {coordinates(widest.gap_at)}")
    if np.hypot(*np.ptp(rings[0].points, axis=0)) < within.size / 2:
        stray = max(edges, key=lambda edge: np.hypot(*(edge.points[0] - rings[0].points[0])))
        raise InputError(f"a mark on layer {stray.layer} at {coordinates(stray.points[0])} lies far from the rest")
    outline, *holes = (_ordered(ring, within, anticlockwise=index == 0) for index, ring in enumerate(rings))
    return [outline, *sorted(holes, key=lambda ring: tuple(np.round(ring.points[0] / within.rounding)))]


def _least_mended(edges: Sequence[Edge], within: Tolerances) -> list[Ring]:
    """Mends only what will not close as it is, since a scrap may be a chamfer, and two near copies a slit."""

    def rings(kept: Sequence[Edge], near: float) -> list[Ring]:
        if not kept:
            raise InputError("it shows nothing but dots")
        return _nested(closed_rings(drawn_once(kept, near, within), within), within)

    with suppress(InputError):
        return rings(edges, within.rounding)
    tidy = without_scraps(edges, within.slip)
    if len(tidy) < len(edges):
        with suppress(InputError):
            return rings(tidy, within.rounding)
    return rings(tidy, within.slip)


def _nested(rings: Sequence[Ring], within: Tolerances) -> list[Ring]:
    """The outermost first, if the others are its holes."""
    rings = sorted(rings, key=lambda ring: -shapely.Polygon(ring.points).area)
    faces = np.array([shapely.Polygon(ring.points) for ring in rings])
    for ring, reason in zip(rings, shapely.is_valid_reason(faces), strict=True):
        if found := re.search(r"\[(\S+) (\S+)\]", reason):
            raise InputError(f"a curve on {_layers(ring)} crosses itself at {coordinates(found.groups())}")
    rims = shapely.boundary(faces)
    for first, second in shapely.STRtree(rims).query(rims, "intersects").T:
        if first < second:
            point = shapely.get_coordinates(rims[first].intersection(rims[second]))[0]
            raise InputError(
                f"curves on {_layers(rings[first], rings[second])} cross or touch each other at {coordinates(point)}"
            )
    depths = np.bincount(shapely.STRtree(faces).query(faces, "contains")[1]) - 1
    if len(solid := np.flatnonzero(depths % 2 == 0)) > 1:
        second = rings[solid[1]]
        where = "inside a hole, as it would be within a sheet's border" if depths[solid[1]] else "beside the first"
        raise InputError(
            f"it has {len(solid)} separate regions and must have one: a curve on {_layers(second)} at "
            f"{coordinates(second.points[0])} lies {where}"
        )
    if len(rings) == 2 and faces[0].area - faces[1].area < within.gap * rims[0].length:
        raise InputError(f"its outline is drawn twice, a little apart, at {coordinates(rings[1].points[0])}")
    return rings


def _layers(*rings: Ring) -> str:
    names = sorted({layer for ring in rings for layer in ring.layers})
    return f"layer{'s' * (len(names) > 1)} {' and '.join(names)}"


def _ordered(ring: Ring, within: Tolerances, *, anticlockwise: bool) -> Ring:
    points = ring.points[:-1] if shapely.LinearRing(ring.points).is_ccw == anticlockwise else ring.points[:0:-1]
    leftmost = points[:, 0] <= points[:, 0].min() + within.rounding
    points = np.roll(points, -np.where(leftmost, points[:, 1], np.inf).argmin(), axis=0)
    return ring._replace(points=np.r_[points, points[:1]])
