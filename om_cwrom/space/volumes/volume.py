"""A solid by the triangles of its surface: how deep a point lies in it, and its flat faces."""

import atexit
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import shapely

_FLAT = 1e-5  # of its size: corners that are so near one plane lie in it. An STL has only seven digits.
_SHARP = np.cos(np.radians(16.0))
_SQUARE = 1 - 1e-9  # the cosine from which a point lies over a triangle
# The search trees live in a C++ library. They cannot be pickled, and it complains of any that outlive it.
_TREES: "WeakKeyDictionary[Volume, tuple]" = WeakKeyDictionary()
atexit.register(_TREES.clear)


class Depths(NamedTuple):
    """Of some points: their distances from the surface, negative outside.

    They grow along the unit vectors ``inward``.
    """

    values: np.ndarray
    inward: np.ndarray
    triangles: np.ndarray


def across(axis: int) -> list[int]:
    """The two axes of a plane that is square to this one, so that the three are right-handed."""
    return [(axis + 1) % 3, (axis + 2) % 3]


@dataclass(frozen=True, eq=False)
class Volume:
    """In metres.

    Seen from outside, the ``triangles`` run anticlockwise. The true surface is within ``error`` of them.
    """

    points: np.ndarray
    triangles: np.ndarray
    error: float = 0.0

    @staticmethod
    def of_box(corners: np.ndarray) -> "Volume":
        faces = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
        return Volume(np.array(list(product(*np.sort(corners, axis=0).T))), np.r_[faces[:, :3], faces[:, [0, 2, 3]]])

    @staticmethod
    def joined(parts: list["Volume"]) -> "Volume":
        firsts = np.cumsum([0, *(len(part.points) for part in parts)])
        triangles = np.concatenate([part.triangles + first for part, first in zip(parts, firsts, strict=False)])
        return Volume(np.concatenate([part.points for part in parts]), triangles, max(part.error for part in parts))

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @cached_property
    def size(self) -> float:
        return float(np.ptp(self.bounds, axis=0).max())

    @cached_property
    def areas(self) -> np.ndarray:
        """Each triangle's, along its outward normal."""
        first, second, third = self.points[self.triangles.T]
        return np.cross(second - first, third - first) / 2

    @cached_property
    def _normals(self) -> np.ndarray:
        return self.areas / np.linalg.norm(self.areas, axis=1, keepdims=True).clip(1e-300)

    @cached_property
    def content(self) -> float:
        """In m³."""
        return float((self.areas * (self.points[self.triangles[:, 0]] - self.bounds[0])).sum() / 3)

    @property
    def _trees(self) -> tuple[Any, Any, tuple[np.ndarray, np.ndarray]]:
        """On a copy of unit size, since the second works in single precision."""
        if self in _TREES:
            return _TREES[self]
        import igl

        mesh = (
            np.ascontiguousarray((self.points - self.bounds[0]) / self.size),
            self.triangles.astype(np.int64, order="C"),
        )
        (nearest := igl.AABB()).init(*mesh)
        (winding := igl.FastWindingNumberBVH()).init(*mesh)
        return _TREES.setdefault(self, (nearest, winding, mesh))

    def windings(self, points: np.ndarray) -> np.ndarray:
        """How often the surface goes round each: 1 inside, and 0 outside. A crack changes that only close to it."""
        return self._trees[1].winding_number(np.ascontiguousarray((points - self.bounds[0]) / self.size))

    def depths(self, points: np.ndarray) -> Depths:
        """Less the ``error``."""
        if not len(points):
            return Depths(np.empty(0), np.empty((0, 3)), np.empty(0, int))
        (tree, _, mesh), own = self._trees, np.ascontiguousarray((points - self.bounds[0]) / self.size)
        squares, triangles, nearest = tree.squared_distance(*mesh, own)
        normals, distances = self._normals[triangles], np.sqrt(squares)
        facing = ((nearest - own) * normals).sum(axis=1)
        # Over a triangle its side tells. Beside an edge or a corner it may not, and counting is much slower.
        is_inside, is_unsure = facing > 0, np.abs(facing) < _SQUARE * distances
        is_inside[is_unsure] = self.windings(points[is_unsure]) > 0.5 if is_unsure.any() else False
        distances *= np.where(is_inside, 1, -1)
        is_off = np.abs(distances[:, None]) > _FLAT
        inward = np.where(is_off, (own - nearest) / np.where(is_off, distances[:, None], 1), -normals)
        return Depths(self.size * distances - self.error, inward, triangles)

    def outline(self, towards: np.ndarray) -> np.ndarray:
        """(k, 2, 3): its sharp edges, and those at which it turns away from an eye."""
        edges = np.sort(np.stack([self.triangles, np.roll(self.triangles, 1, axis=1)], axis=-1).reshape(-1, 2), axis=1)
        order = np.lexsort(edges.T)
        shared = np.flatnonzero((edges[order[1:]] == edges[order[:-1]]).all(axis=1))
        one, other = self._normals[order[shared] // 3], self._normals[order[shared + 1] // 3]
        is_drawn = ((one * other).sum(axis=1) < _SHARP) | ((one @ towards > 1e-6) != (other @ towards > 1e-6))
        return self.points[edges[order[shared[is_drawn]]]]

    def flat_face(self, axis: int, outward: int) -> tuple[float, shapely.Geometry] | None:
        """The outermost one that looks this way along an axis: its coordinate, and its shape ``across`` the axis."""
        corners, near = self.points[self.triangles], _FLAT * self.size
        heights = outward * corners[..., axis]
        is_flat = (np.ptp(heights, axis=1) < near) & (outward * self.areas[:, axis] > near**2)
        if not is_flat.any():
            return None
        own = is_flat & (heights[:, 0] > heights[is_flat].max() - 2 * near)
        return float(np.median(corners[own, :, axis])), self._united(corners[own][..., across(axis)])

    def shadow(self, axis: int, ends: tuple[float, float]) -> shapely.Geometry:
        """What its surface covers between two planes, seen along their axis. A wall along the axis covers nothing."""
        low, high = np.sort(ends) + 3 * _FLAT * self.size * np.array([1, -1])
        corners = self.points[self.triangles[np.abs(self.areas[:, axis]) > _FLAT * np.linalg.norm(self.areas, axis=1)]]
        corners = corners[(corners[..., axis].max(axis=1) > low) & (corners[..., axis].min(axis=1) < high)]
        heights, spans = corners[..., axis], np.roll(corners, -1, axis=1) - corners
        rises = np.where(spans[..., axis] == 0, np.inf, spans[..., axis])
        shares = np.stack([((level - heights) / rises).clip(0, 1) for level in (low, high)], axis=-1)
        points = (corners[:, :, None] + shares[..., None] * spans[:, :, None]).reshape(len(corners), 6, 3)
        is_in = np.abs(points[..., axis] - (low + high) / 2) < (high - low) / 2 + 1e-3 * _FLAT * self.size
        points = np.where(is_in[..., None], points, points[np.arange(len(points)), is_in.argmax(axis=1), None])
        return self._united(points[..., across(axis)])

    def _united(self, corners: np.ndarray) -> shapely.Geometry:
        """Of the convex hulls of each row, with the cracks between them closed."""
        hulls, near = shapely.convex_hull(shapely.multipoints(corners)), _FLAT * self.size
        whole = shapely.union_all(hulls[shapely.area(hulls) > 0])
        return whole.buffer(near, join_style="mitre").buffer(-near, join_style="mitre")

    def headroom(self, axis: int, level: float, inward: int, shape: shapely.Geometry) -> float:
        """How far this shape can be swept inward from a flat face, at the least, before it meets the surface."""
        corners = self.points[self.triangles]
        heights = inward * (corners[..., axis] - level)
        rows = np.flatnonzero(heights.max(axis=1) > 3 * _FLAT * self.size)
        hulls = shapely.convex_hull(shapely.multipoints(corners[rows][..., across(axis)]))
        return float(heights[rows[shapely.STRtree(hulls).query(shape, "intersects")]].min(initial=np.inf))
