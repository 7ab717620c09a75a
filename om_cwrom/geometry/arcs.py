"""The lines and circular arcs that a polygon stands for, as when it comes from a mesh of a CAD solid."""

import numpy as np
import shapely

from om_cwrom.geometry.outline import Outline

_WIDEST_FACET = np.radians(30.5)  # a polygon with fewer than twelve corners is meant as one
_FEWEST = 3  # facets of an arc


def fitted(shape: shapely.Polygon, tolerance: float, bulging: float, kept: np.ndarray) -> Outline:
    """An arc passes within ``tolerance`` of its corners, and adds material no further than ``bulging`` from the
    polygon.

    The points ``kept`` lie on its boundary, and each becomes the end of an edge.
    """
    plain = shapely.orient_polygons(shape.simplify(tolerance / 4))
    rings = []
    for ring in shapely.get_rings(shapely.snap(plain, shapely.multipoints(kept), tolerance) if len(kept) else plain):
        points = shapely.get_coordinates(ring)[:-1] @ [1, 1j]
        is_kept = np.abs(points[:, None] - kept @ [1, 1j]).min(axis=1, initial=np.inf) <= tolerance
        sides = np.roll(points, -1) - points
        is_corner = is_kept | (np.abs(np.angle(sides / np.roll(sides, 1))) > _WIDEST_FACET)
        first = int(is_corner.argmax() if is_corner.any() else np.abs(sides).argmax())
        points, is_corner = (np.r_[each[first:], each[: first + 1]] for each in (points, is_corner))
        starts, bulges = [0], []
        while (start := starts[-1]) < len(points) - 1:
            end, turn = start + 1, 0.0
            for last in range(start + _FEWEST, len(points)):
                own = points[start : last + 1]
                if is_corner[start + 1 : last].any() or (found := _turn_of(own, tolerance, bulging)) is None:
                    break
                end, turn = last, found
            if abs(turn) > np.pi + 0.01:  # in two, so that neither is near a whole circle
                end = (start + end + 1) // 2
                turn = _turn_through(points[start : end + 1])
            starts.append(end)
            bulges.append(np.tan(turn / 4))
        rings.append((np.c_[points.real, points.imag][starts[:-1]], np.array(bulges), np.full(len(bulges), -1)))
    return Outline.joined(rings)


def _turn_through(points: np.ndarray) -> float:
    """Of the arc through the first, the middle and the last."""
    middle = points[len(points) // 2]
    return 2 * float(np.angle((points[-1] - middle) / (middle - points[0])))


def _turn_of(points: np.ndarray, tolerance: float, bulging: float) -> float | None:
    """Of the arc that they lie on, if they do."""
    offsets = points - points.mean()
    x, y, _ = np.linalg.lstsq(np.c_[2 * offsets.real, 2 * offsets.imag, np.ones(len(points))], np.abs(offsets) ** 2)[0]
    radii = offsets - complex(x, y)
    turns, radius = np.angle(radii[1:] / radii[:-1]), np.abs(radii).mean()
    is_even = np.ptp(np.abs(radii)) < tolerance and np.abs(turns).max() < _WIDEST_FACET and np.ptp(np.sign(turns)) == 0
    # A hole's arc takes material away, but a long straight edge is no facet of it.
    sags, usual = radius * (1 - np.cos(turns / 2)), np.median(np.abs(turns))
    is_close = sags <= bulging if turns[0] > 0 else (sags <= bulging) | (np.abs(turns) < 2.1 * usual)
    return float(turns.sum()) if is_even and is_close.all() else None
