"""Meshes of straight-sided triangles."""

from typing import Protocol

import numpy as np
import shapely


class PortedMesh(Protocol):
    """What elements need of a part. Each port is a run of boundary vertices: straight, or a closed *rim*."""

    @property
    def vertices(self) -> np.ndarray: ...
    @property
    def triangles(self) -> np.ndarray: ...
    @property
    def areas(self) -> np.ndarray: ...
    @property
    def ports(self) -> tuple[np.ndarray, ...]: ...
    @property
    def port_ends(self) -> np.ndarray: ...
    @property
    def key(self) -> str: ...
    @property
    def one_off(self) -> bool: ...


def is_rim(port: np.ndarray) -> bool:
    """A rim's vertices are evenly spaced round a hole, clockwise from its lowest and back to that."""
    return bool(port[0] == port[-1])


def clockwise(points: np.ndarray) -> np.ndarray:
    """The order of a rim's points."""
    offsets = (points - points.mean(axis=0)) @ [1, 1j]
    return np.argsort((1e-6 - np.angle(1j * offsets)) % (2 * np.pi))


def triangle_areas(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Signed areas, positive when anticlockwise."""
    u, v = (points[triangles[:, k]] - points[triangles[:, 0]] for k in (1, 2))
    return 0.5 * (u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0])


def edge_numbers(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct edges (e, 2), and for each triangle the numbers of its edges 01, 12 and 20."""
    start, end = triangles.astype(np.int64), np.roll(triangles, -1, axis=1)
    count = start.max() + 1
    codes, numbers = np.unique(np.minimum(start, end) * count + np.maximum(start, end), return_inverse=True)
    return np.c_[codes // count, codes % count], numbers.reshape(-1, 3)


def starts_boundary(triangles: np.ndarray) -> np.ndarray:
    """Whether the edge from each corner of each triangle to the next belongs to no other."""
    numbers = edge_numbers(triangles)[1]
    return np.bincount(numbers.ravel())[numbers] == 1


def boundary_edges(triangles: np.ndarray) -> np.ndarray:
    """The edges that belong to one triangle, (e, 2), with the material on their left."""
    alone = starts_boundary(triangles)
    return np.c_[triangles[alone], np.roll(triangles, -1, axis=1)[alone]]


def barycentric_in(triangles: np.ndarray, points: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """For triangles (m, 3, 2): the one that holds each point, and the point's coordinates there.

    Those are zero for a point that is farther than ``reach`` from them all.
    """
    tree = shapely.STRtree(shapely.polygons(triangles))
    inside, found = tree.query_nearest(shapely.points(points), reach, all_matches=False)
    elements, weights = np.zeros(len(points), np.int64), np.zeros((len(points), 3))
    elements[inside] = found
    affine = np.insert(triangles[found], 2, 1.0, axis=2).swapaxes(1, 2)
    weights[inside] = np.linalg.solve(affine, np.insert(points[inside], 2, 1.0, axis=1)[..., None])[..., 0]
    return elements, weights
