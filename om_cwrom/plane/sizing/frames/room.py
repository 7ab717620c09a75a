"""A blank as a polygon of few corners that lies inside it. Its straight edges stay exactly where they are."""

from itertools import pairwise

import numpy as np
import shapely

_SMOOTH = np.radians(8.0)  # a curve turns less than this at a corner
_EVEN = 3.0  # and its edges differ in length by less than this factor


def room_in(shape: shapely.Polygon, tolerance: float) -> shapely.Polygon:
    """Within ``tolerance`` of its curves."""
    rings = shapely.get_rings(shapely.orient_polygons(shape.simplify(1e-9 * shape.length)))
    outer, *holes = (_coarsened(np.array(ring.coords)[:-1], tolerance) for ring in rings)
    room = shapely.make_valid(shapely.Polygon(outer)) - shapely.union_all(
        shapely.make_valid([shapely.Polygon(h) for h in holes])
    )
    return max(shapely.get_parts(room), key=lambda part: part.area)


def _coarsened(ring: np.ndarray, tolerance: float) -> np.ndarray:
    """The material is on the left. A chord that would cut into the void is moved back until it clears the curve."""
    edges = (np.roll(ring, -1, axis=0) - ring) @ [1, 1j]
    changes = edges / np.roll(edges, 1)
    firm = np.flatnonzero((np.abs(np.angle(changes)) > _SMOOTH) | (np.abs(np.log(np.abs(changes))) > np.log(_EVEN)))
    firm = firm if len(firm) > 2 else np.union1d(firm, np.arange(4) * len(ring) // 4)
    ring, firm = np.roll(ring, -firm[0], axis=0), np.r_[firm - firm[0], len(ring)]
    ring, lines = np.r_[ring, ring[:1]], []
    for first, last in pairwise(firm.tolist()):
        for start, end in pairwise(_kept(ring, first, last, tolerance)):
            heights = _heights(ring, start, end)
            # The drawn curve itself bulges a little beyond its corners.
            back = heights.max() * (1 + 2 / (end - start) ** 2) if heights.max() > 1e-6 * tolerance else 0.0
            normal = (ring[end] - ring[start])[::-1] * [-1, 1] / np.linalg.norm(ring[end] - ring[start])
            lines.append((ring[start], normal, back))
    corners = []
    for (_, before, one), (corner, after, other) in zip([lines[-1], *lines], lines, strict=False):
        if abs(np.linalg.det([before, after])) > 0.02 and before @ after > -0.9:
            corners.append(corner + np.linalg.solve([before, after], [one, other]))
        else:
            corners.append(corner + (before + after) / 2 * max(one, other))
    return np.array(corners)


def _heights(ring: np.ndarray, start: int, end: int) -> np.ndarray:
    """Of the corners between these two, to the left of their chord."""
    chord = (ring[end] - ring[start]) @ [1, 1j]
    return ((ring[start : end + 1] - ring[start]) @ [1, 1j] * np.conj(chord)).imag / abs(chord)


def _kept(ring: np.ndarray, first: int, last: int, tolerance: float) -> list[int]:
    """The fewest evenly spaced corners that stay within the tolerance, and turn by no more than a twelfth."""
    for count in range(1, last - first + 1):
        kept = np.linspace(first, last, count + 1).round().astype(int).tolist()
        sags = ((np.abs(_heights(ring, a, b)).max(), np.linalg.norm(ring[b] - ring[a])) for a, b in pairwise(kept))
        if all(sag <= min(tolerance, 0.07 * chord) for sag, chord in sags):
            break
    return kept
