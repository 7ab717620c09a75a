"""Curved triangles on the plates' flats and across their corners, from which the wedges are swept."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from om_cwrom.geometry.meshing import SizeField, exact_size_field, fill
from om_cwrom.geometry.points import merged
from om_cwrom.space.plates.cutting import notches
from om_cwrom.space.plates.plating import Plating
from om_cwrom.space.plates.shapes import ARM, Corner, Flat, Plates
from om_cwrom.space.volumes.volume import across

_TRACED = np.radians(0.5)  # an arc is followed in such steps
_CORNER = np.radians(12.0)  # a line that turns further at one point is not smooth there
_GROWTH = 0.6  # of the triangles' size, with the distance from what needs them small


class Fineness(NamedTuple):
    """The elements' ``degree``, and their ``size`` over a foot's disc.

    A curved edge has one for each ``turn`` in radians. A corner's fillet has ``in_fillet`` of them along it.
    """

    degree: int
    size: float
    turn: float
    in_fillet: int


class Sweep(NamedTuple):
    """A piece's ``triangles`` (k, nodes, 2), and the ``stations`` along its ``axis`` between which each is a wedge."""

    axis: int
    triangles: np.ndarray
    stations: np.ndarray


def sweeps(plating: Plating, thickness: np.ndarray, fineness: Fineness, nodes: np.ndarray) -> Iterator[Sweep]:
    """For each piece. ``nodes`` (k, 3) are an element's, in barycentric coordinates."""
    plates = plating.plates
    lines = [_lines(plating, flat) for flat in plates.flats]
    fields = [_sizes(plating, number, own, fineness) for number, own in enumerate(lines)]
    stations = [_stations(plating, number, fields) for number in range(len(plates.corners))]
    for flat, field in zip(plates.flats, fields, strict=True):
        plate = plates[flat.plate]
        fixed = [
            plates.cut(plates.corners[number], which, stations[number]) for number, which in plates.corners_at(flat)
        ]
        triangles = _on_flat(flat, _lines(plating, flat, *fixed), fixed, field, fineness, nodes)
        yield Sweep(plate.axis, triangles, np.sort(plate.level + plate.inward * np.array([0, thickness[flat.plate]])))
    for corner, along in zip(plates.corners, stations, strict=True):
        yield Sweep(corner.axis, _across_corner(plates, corner, thickness, fineness.in_fillet, nodes), along)


def _lines(plating: Plating, flat: Flat, *fixed: np.ndarray) -> list[np.ndarray]:
    """Its edges and those of its patches, as smooth runs of points that meet only at their ends."""
    grid, breaks = 1e-7 * plating.plates.size, np.concatenate([np.empty((0, 2)), *fixed])
    rings = flat.outline.traced(_TRACED)
    edges = shapely.snap(
        shapely.multilinestrings([shapely.LinearRing(ring) for ring in rings]), shapely.multipoints(breaks), 200 * grid
    )
    borders = [patch.border.exterior for patch in plating.patches if patch.plate == flat.plate]
    within = shapely.Polygon(rings[0], rings[1:]).buffer(400 * grid)
    parts = shapely.get_parts(shapely.union_all([edges, *borders], grid_size=grid))
    found = []
    for line in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(parts[shapely.covers(within, parts)]))):
        points = shapely.get_coordinates(shapely.remove_repeated_points(line, 20 * grid))
        is_break = np.linalg.norm(points[1:-1, None] - breaks, axis=-1).min(axis=1, initial=np.inf) < 200 * grid
        cuts = np.r_[0, 1 + np.flatnonzero(is_break | (_turns(points) > _CORNER)), len(points) - 1]
        found += [points[start : end + 1] for start, end in pairwise(cuts)]
    return found


def _turns(points: np.ndarray) -> np.ndarray:
    """At each inner point of a run."""
    steps = np.diff(points, axis=0) @ [1, 1j]
    return np.abs(np.angle(steps[1:] / steps[:-1]))


def _distances(points: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]


def _at(points: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """So far along a run."""
    return np.stack([np.interp(distances, _distances(points), each) for each in points.T], axis=-1)


def _sizes(plating: Plating, number: int, lines: list[np.ndarray], fineness: Fineness) -> SizeField:
    """Small under the feet, along tight curves and short edges, and in sharp inside corners."""
    flat, own = plating.plates.flats[number], plating.under == number
    plate, sharp = plating.plates[flat.plate], notches(plating.plates, flat)
    largest = fineness.size * min(0.55 * plating.plates.spacing, np.sqrt(flat.outline.area) / 3)
    seeds = [plate.flat(plating.places[own]), sharp]
    sizes = [
        (fineness.size - _GROWTH / 2) * plating.discs[own],
        np.full(len(sharp), fineness.size * plate.thickness / 2),
    ]
    for points in lines:
        distances, turned = _distances(points), np.r_[0, np.cumsum(_turns(points)), _turns(points).sum()]
        marks = np.interp(np.linspace(0, turned[-1], 2 + int(2 * turned[-1] / fineness.turn)), turned, distances)
        marks[[0, -1]] = 0, distances[-1]
        seeds.append(_at(points, (marks[1:] + marks[:-1]) / 2))
        sizes.append(
            np.diff(marks).clip(1e-3 * largest) * fineness.turn / max(turned[-1] / (len(marks) - 1), fineness.turn / 3)
        )
    return exact_size_field(np.concatenate(seeds), np.concatenate(sizes), largest, _GROWTH)


def _divided(points: np.ndarray, field: SizeField) -> np.ndarray:
    """The distances along a run at which its elements meet."""
    marks = np.linspace(0, _distances(points)[-1], 401)
    elements = np.r_[0, np.cumsum(np.diff(marks) / field(_at(points, (marks[1:] + marks[:-1]) / 2)))]
    return np.interp(np.linspace(0, elements[-1], max(int(elements[-1] + 0.8), 1) + 1), elements, marks)


def _stations(plating: Plating, number: int, fields: list[SizeField]) -> np.ndarray:
    """Along a corner. They serve its two flats as well, and so they include the edges of the patches on those."""
    plates, corner = plating.plates, plating.plates.corners[number]
    own = [
        (field, which)
        for flat, field in zip(plates.flats, fields, strict=True)
        for k, which in plates.corners_at(flat)
        if k == number
    ]
    breaks, near = list(corner.span), 1e-4 * plates.size
    for patch in (patch for patch in plating.patches if patch.plate in corner.plates and not patch.washer):
        sides = patch.border.bounds[across(plates[patch.plate].axis).index(corner.axis) :: 2]
        breaks += [x for x in sides if breaks[0] < x < breaks[1] and np.abs(np.subtract(breaks, x)).min() > near]

    def field(points: np.ndarray) -> np.ndarray:
        return np.min([each(plates.cut(corner, which, points[:, 0])) for each, which in own], axis=0)

    runs = (start + _divided(np.array([[start], [end]]), field)[:-1] for start, end in pairwise(sorted(breaks)))
    return np.r_[*runs, corner.span[1]]


def _on_flat(
    flat: Flat,
    lines: list[np.ndarray],
    fixed: list[np.ndarray],
    field: SizeField,
    fineness: Fineness,
    nodes: np.ndarray,
) -> np.ndarray:
    def is_fixed(points: np.ndarray) -> bool:
        middle = _at(points, _distances(points)[-1] / 2)
        return any(np.linalg.norm(middle - middle.clip(*np.sort(each[[0, -1]], axis=0))) < near for each in fixed)

    def sizing(*given: np.ndarray) -> SizeField:
        own = exact_size_field(*given)  # type: ignore[arg-type]
        return lambda points: np.minimum(own(points), field(points))

    near = 1e-5 * np.sqrt(flat.outline.area)
    marks = [_distances(points)[[0, -1]] if is_fixed(points) else _divided(points, field) for points in lines]
    chains = [_at(points, own) for points, own in zip(lines, marks, strict=True)]
    faces = shapely.get_parts(shapely.polygonize([shapely.LineString(chain) for chain in chains]))
    corners = []
    for face in (face for face in faces if (face & flat.shape).area > face.area / 2):
        rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(face)]
        points, triangles = fill(rings, np.inf, _GROWTH, sizing)
        corners.append(points[triangles])
    straight = np.concatenate(corners)
    numbers = merged(np.concatenate([straight.reshape(-1, 2), *chains]), near)[1]
    vertices, *of_chains = np.split(numbers, np.cumsum([straight.size // 2, *map(len, chains[:-1])]))
    curves = {
        ends[::way]: (points, np.array(own[::way]))
        for points, distances, chain in zip(lines, marks, of_chains, strict=True)
        for ends, own in zip(pairwise(chain.tolist()), pairwise(distances), strict=True)
        for way in (1, -1)
        if len(points) > 2
    }
    triangles = nodes @ straight
    for row, own in enumerate(vertices.reshape(-1, 3).tolist()):
        for start, end in ((0, 1), (1, 2), (2, 0)):
            if (curve := curves.get((own[start], own[end]))) is not None:
                shares = ((1 + nodes[:, end] - nodes[:, start]) / 2).clip(1e-9, 1 - 1e-9)
                blend = np.c_[1 - shares, shares]
                sags = _at(curve[0], blend @ curve[1]) - blend @ straight[row, [start, end]]
                triangles[row] += (nodes[:, start] * nodes[:, end] / blend.prod(axis=1))[:, None] * sags
    return triangles


def _across_corner(plates: Plates, corner: Corner, thickness: np.ndarray, count: int, nodes: np.ndarray) -> np.ndarray:
    """Two layers follow the fillet. They are laid out by the way along it, from 0 to 1, and the way out to it."""
    own, arms = thickness[list(corner.plates)], ARM * plates.thickness[list(corner.plates)]
    along, layers = np.linspace(0, 1, count + 1), (0.0, 0.62, 1.0)
    cells = [[(a, c), (b, c), (b, d), (a, d)] for a, b in pairwise(along) for c, d in pairwise(layers)]
    halves = [
        [cell[k] for k in half]
        for cell in cells
        for half in ([(0, 1, 2), (0, 2, 3)] if cell[0][0] < 0.5 else [(0, 1, 3), (1, 2, 3)])
    ]
    for inner, outer in ((0.0, -1.0), (1.0, 2.0)):
        halves += [[(outer, c), (inner, layers[1]), (inner, c)] for c in (0.0, 1.0)]
        halves.append([(outer, 0.0), (inner, layers[1]), (outer, 1.0)])
    way, out = np.moveaxis(nodes @ np.array(halves), -1, 0)
    ways = np.stack([way, 1 - way], axis=-1)
    outside = own * (4 * ways.clip(0.5, 1) - 2) + (arms - 2 * own) * (ways - 1).clip(0)
    inside = plates.fillet(corner, thickness, way.clip(0, 1)) + (arms - 2 * own) * (ways - 1).clip(0)
    return plates.section(corner, outside + out[..., None] * (inside - outside))
