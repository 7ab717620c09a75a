"""Graded triangle meshes that leave the given boundary points exactly as they are.

The CDT library triangulates. Its own refinement is not used, because it splits boundary edges,
and two ports can be joined only if both keep their nodes.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pythoncdt as cdt
import shapely
from scipy.spatial import cKDTree

from om_cwrom.base.compiled import compiled
from om_cwrom.geometry.triangles import triangle_areas

SizeField = Callable[[np.ndarray], np.ndarray]


def size_field(seeds: np.ndarray, sizes: np.ndarray, largest: float, growth: float) -> SizeField:
    """h(x) = min(largest, min over seeds of (size + growth · distance))."""
    levels = np.round(np.log(sizes) / np.log(1.1))
    groups = [(cKDTree(seeds[levels == level]), sizes[levels == level].mean()) for level in np.unique(levels)]

    def field(points: np.ndarray) -> np.ndarray:
        wanted = np.full(len(points), largest)
        for tree, size in groups:
            wanted = np.minimum(wanted, size + growth * tree.query(points)[0])
        return wanted

    return field


def exact_size_field(seeds: np.ndarray, sizes: np.ndarray, largest: float, growth: float) -> SizeField:
    """The same by plain distances, which is quicker for a few hundred seeds of many sizes."""
    x, y = np.array(seeds.T, float, order="C")
    return partial(_least_size, x, y, sizes.astype(float), float(largest), float(growth))


@compiled
def _least_size(
    x: np.ndarray, y: np.ndarray, sizes: np.ndarray, largest: float, growth: float, points: np.ndarray
) -> np.ndarray:
    wanted = np.empty(len(points))
    for k in range(len(points)):
        least, here_x, here_y = largest, points[k, 0], points[k, 1]
        for seed in range(len(sizes)):
            room, square = least - sizes[seed], (x[seed] - here_x) ** 2 + (y[seed] - here_y) ** 2
            if room > 0 and growth * growth * square < room * room:
                least = sizes[seed] + growth * np.sqrt(square)
        wanted[k] = least
    return wanted


def divide(start: np.ndarray, end: np.ndarray, field: SizeField) -> np.ndarray:
    """Points along a segment, spaced as the field asks, with ``start`` and without ``end``."""
    fractions = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
    middles = (fractions[1:] + fractions[:-1]) / 2
    steps = np.linalg.norm(end - start) * np.diff(fractions) / field(start + np.outer(middles, end - start))
    elements = np.r_[0, np.cumsum(steps)]
    count = max(1, int(np.ceil(elements[-1] - 0.3)))
    return start + np.outer(np.interp(np.arange(count) / count * elements[-1], elements, fractions), end - start)


def fill(
    rings: Sequence[np.ndarray], largest: float, growth: float, sizing: Callable[..., SizeField] = size_field
) -> tuple[np.ndarray, np.ndarray]:
    """Mesh the inside of closed rings of points, the outer one first. Their points lead the result."""
    points, edges = np.concatenate(rings), ring_edges(rings)
    lengths = np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1)
    middles = points[edges].mean(axis=1)
    field = sizing(middles, lengths, largest, growth)
    nearest_edge = cKDTree(middles)
    region = shapely.Polygon(rings[0], rings[1:])
    shapely.prepare(region)

    triangles = triangulate(points, edges)
    for _ in range(200):
        centres, radii = _circumcircles(points[triangles])
        wanted = field(centres)
        distance, edge = nearest_edge.query(centres)
        useful = (radii > 0.75 * wanted) & (distance > 0.6 * lengths[edge])
        useful &= shapely.contains_xy(region, *centres.T)
        # A centre can lie across a narrow gap. A point there does not split its triangle, so it would come again.
        useful[useful] = cKDTree(points).query(centres[useful])[0] > 0.05 * wanted[useful]
        if not useful.any():
            break
        points = np.r_[points, _spread(centres[useful], radii[useful])]
        triangles = triangulate(points, edges)
    for _ in range(4):
        points = _smoothed(points, triangles, len(edges))
        triangles = triangulate(points, edges)
    return points, triangles


def ring_edges(rings: Sequence[np.ndarray]) -> np.ndarray:
    """The edges of closed rings, as indices into their points laid end to end."""
    numbers = np.split(np.arange(sum(map(len, rings))), np.cumsum([len(ring) for ring in rings[:-1]], dtype=int))
    return np.concatenate([np.c_[ring, np.roll(ring, -1)] for ring in numbers])


def triangulate(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The constrained Delaunay triangles, anticlockwise, inside the rings that ``edges`` form."""
    mesh: Any = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0)
    mesh.insert_vertices(np.ascontiguousarray(points))
    mesh.insert_edges(edges.astype(np.uintc, order="C"))
    mesh.erase_outer_triangles_and_holes()
    triangles = mesh.triangles_array()["vertices"].astype(np.int64)
    # Three boundary points on one slanted line can differ by rounding and form a sliver.
    return triangles[triangle_areas(points, triangles) > 1e-15 * np.ptp(points, axis=0).max() ** 2]


def _circumcircles(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    u, v = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    blend = (u**2).sum(axis=1)[:, None] * v - (v**2).sum(axis=1)[:, None] * u
    offsets = np.c_[blend[:, 1], -blend[:, 0]] / (2 * (u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]))[:, None]
    return corners[:, 0] + offsets, np.linalg.norm(offsets, axis=1)


def _spread(centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The centres that lie in no larger chosen circle, largest first."""
    inside = cKDTree(centres).query_ball_point(centres, radii)
    free = np.ones(len(centres), bool)
    chosen = []
    for index in np.argsort(-radii.round(12), kind="stable"):
        if free[index]:
            chosen.append(index)
            free[inside[index]] = False
    return centres[chosen]


def _smoothed(points: np.ndarray, triangles: np.ndarray, pinned: int) -> np.ndarray:
    """Move each inner point to the mean of its neighbours, unless that would fold a triangle."""
    centroids = points[triangles].mean(axis=1)
    count = np.bincount(triangles.ravel(), minlength=len(points))
    around = np.column_stack([np.bincount(triangles.ravel(), np.repeat(x, 3), len(points)) for x in centroids.T])
    moved = 1.5 * around / count[:, None] - 0.5 * points
    moved[:pinned] = points[:pinned]
    while (folded := triangle_areas(moved, triangles) < 0.1 * triangle_areas(points, triangles)).any():
        moved[triangles[folded]] = points[triangles[folded]]
    return moved
