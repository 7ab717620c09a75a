"""The plates' surface as prisms, and as a closed mesh of triangles into which the feet's rims fit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from om_cwrom.geometry.meshing import ring_edges, triangulate
from om_cwrom.geometry.outline import Outline
from om_cwrom.geometry.points import merged
from om_cwrom.space.plates.shapes import ARM, Corner, Plates, in_space
from om_cwrom.space.volumes.volume import Volume, across

FILLET = 3  # the edge of a corner's section that stands for its fillet
_WIDEST_TURN = np.radians(10.0)


class Prism(NamedTuple):
    """An ``outline`` that is swept along an ``axis``.

    Its ``is_open`` edges make no wall, since another piece goes on there. ``ends`` begins with a flat's outer face.
    """

    axis: int
    outline: Outline
    ends: tuple[float, float]
    is_open: np.ndarray
    corner: Corner | None = None


def prisms(plates: Plates, thickness: np.ndarray) -> Iterator[Prism]:
    """One for each piece."""
    for flat in plates.flats:
        plate, outline = plates[flat.plate], flat.outline
        is_open, middles = np.zeros(len(outline.points), bool), outline.points + outline.chords / 2
        for number, which in plates.corners_at(flat):
            ends = plates.cut(plates.corners[number], which, np.array(plates.corners[number].span))
            is_open |= np.linalg.norm(middles - middles.clip(*np.sort(ends, axis=0)), axis=1) < 1e-4 * plates.size
        yield Prism(plate.axis, outline, (plate.level, plate.level + plate.inward * thickness[flat.plate]), is_open)
    for corner in plates.corners:
        (first, second), arms = thickness[list(corner.plates)], ARM * plates.thickness[list(corner.plates)]
        heights = [
            (0, 0),
            (0, arms[1]),
            (first, arms[1]),
            (first, 2 * second),
            (2 * first, second),
            (arms[0], second),
            (arms[0], 0),
        ]
        outline = Outline.through([plates.section(corner, np.array(heights))])
        yield Prism(corner.axis, outline, corner.span, np.isin(np.arange(7), [1, 5]), corner)


def _rings(plates: Plates, prism: Prism, thickness: np.ndarray, tolerance: float) -> tuple:
    """Its outline as polygons, and which of their edges are open."""
    outline = prism.outline
    radii = outline.lengths / np.abs(outline.turns).clip(1e-12)
    counts = np.ceil(np.abs(outline.turns) / np.sqrt(8 * tolerance / radii).clip(max=_WIDEST_TURN)).astype(int).clip(1)
    rings = [outline.along(ring, counts[ring]) for ring in outline.rings]
    if (corner := prism.corner) is not None:
        counts[FILLET] = max(np.ceil(np.sqrt(0.4 * thickness[list(corner.plates)].max() / tolerance)), 6)
        fillet = plates.section(corner, plates.fillet(corner, thickness, np.arange(counts[FILLET]) / counts[FILLET]))
        rings = [np.r_[rings[0][:FILLET], fillet, rings[0][FILLET + 1 :]]]
    order = np.concatenate(outline.rings)
    return rings, prism.is_open[order].repeat(counts[order])


def pieces_at(plates: Plates, thickness: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Those that hold a point, or that reach into the box between two."""
    near = 1e-5 * plates.size * (1 if corners.ndim == 1 else -1)
    low, high, found = np.atleast_2d(corners).min(axis=0) - near, np.atleast_2d(corners).max(axis=0) + near, []
    for piece, prism in enumerate(prisms(plates, thickness)):
        outer, *holes = sorted(_rings(plates, prism, thickness, abs(near) / 2)[0], key=lambda ring: -np.ptp(ring[:, 0]))
        box = shapely.box(*low[across(prism.axis)], *high[across(prism.axis)])
        if (
            low[prism.axis] <= max(prism.ends)
            and high[prism.axis] >= min(prism.ends)
            and box.intersects(shapely.Polygon(outer, holes))
        ):
            found.append(piece)
    return np.array(found, int)


def surface(
    plates: Plates, thickness: np.ndarray, tolerance: float, rims: Mapping[int, Sequence[np.ndarray]] | None = None
) -> tuple[Volume, np.ndarray]:
    """And for each triangle, the plate with whose thickness it rises, or −1.

    ``rims`` has rings of points on the inner faces of some flats. Those are left open, and their points lead the mesh.
    """
    holes = [ring for piece in sorted(rims or {}) for ring in (rims or {})[piece]]
    parts, risers, first = [], [], 0
    given = np.concatenate([np.empty((0, 3)), *holes])
    count, points = len(given), []
    for piece, prism in enumerate(prisms(plates, thickness)):
        rings, is_open = _rings(plates, prism, thickness, tolerance)
        flat, edges, own = np.concatenate(rings), ring_edges(rings), (rims or {}).get(piece, ())
        points.append(in_space(prism.axis, flat, np.array(prism.ends)[:, None]).reshape(-1, 3))
        lower, upper = count + np.arange(2 * len(flat)).reshape(2, -1)
        pierced = [*rings, *(ring[:, across(prism.axis)] for ring in own)]
        added = sum(map(len, own))
        numbers = np.r_[upper, first + np.arange(added)]
        is_anticlockwise = (
            flat[edges[:, 0], 0] * flat[edges[:, 1], 1] - flat[edges[:, 0], 1] * flat[edges[:, 1], 0]
        ).sum() > 0
        start, end = edges[~is_open].T[:: 1 if is_anticlockwise else -1]
        faces = [
            numbers[triangulate(np.concatenate(pierced), ring_edges(pierced))],
            lower[triangulate(flat, edges)[:, ::-1]],
            np.c_[lower[start], lower[end], upper[end], lower[start], upper[end], upper[start]].reshape(-1, 3),
        ]
        parts.append(np.concatenate(faces)[:, :: 1 if prism.ends[1] > prism.ends[0] else -1])
        risers.append(
            np.where(np.arange(len(parts[-1])) < len(faces[0]) * (prism.corner is None), plates.owners[piece, 0], -1)
        )
        count, first = count + 2 * len(flat), first + added
    shared, numbers = merged(np.concatenate(points), 1e-5 * plates.size)
    mesh = Volume(np.r_[given, shared], np.r_[np.arange(len(given)), len(given) + numbers][np.concatenate(parts)])
    return mesh, np.concatenate(risers)
