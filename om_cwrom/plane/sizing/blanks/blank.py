"""The plate that a design is cut from, and the features on it that are held or loaded."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from om_cwrom.base.display import place, quantity
from om_cwrom.base.errors import InputError
from om_cwrom.geometry.holes import ROUNDNESS, Hole, holes_of

_SHARP = np.radians(31.0)  # more than at the corners of a round hole
_LISTED = 3


class Kind(IntEnum):
    """A PORT stays in its place. On a STRETCH the design sets its feet where it likes. A CHORD is loaded all along."""

    PORT = 0
    STRETCH = 1
    RIM = 2
    CHORD = 3


class Mount(NamedTuple):
    """``ends`` are those of its port, with the material on the left, and ``span`` those of the edge that it may use.

    ``lever`` is that of ``Structure.levers``. A stretch that is ``single`` has only one foot.
    """

    kind: Kind
    ends: np.ndarray
    span: np.ndarray
    lever: float = 0.0
    single: bool = False

    @property
    def centre(self) -> np.ndarray:
        return self.ends.mean(axis=0)

    @property
    def length(self) -> float:
        """Of a rim, the diameter."""
        return float(np.linalg.norm(self.ends[1] - self.ends[0]))

    @property
    def tangent(self) -> np.ndarray:
        return (self.ends[1] - self.ends[0]) / self.length

    @property
    def normal(self) -> np.ndarray:
        return self.tangent[::-1] * [1, -1]


@dataclass(frozen=True, eq=False)
class Blank:
    """``shape`` is the outline less its holes, in metres. ``mounts`` are by the ground structure's ports."""

    shape: shapely.Polygon
    mounts: Mapping[int, Mount] = field(default_factory=dict)

    @cached_property
    def holes(self) -> list[Hole]:
        return holes_of(self.shape)

    @cached_property
    def edges(self) -> np.ndarray:
        """(k, 2, 2), with the material on the left."""
        rings = shapely.get_rings(shapely.orient_polygons(self.shape.simplify(1e-9 * self.shape.length)))
        points, owners = shapely.get_coordinates(rings, return_index=True)
        return np.stack([points[:-1], points[1:]], axis=1)[owners[:-1] == owners[1:]]

    @cached_property
    def inside_corners(self) -> np.ndarray:
        """Where the outline turns sharply into the void, (k, 2)."""
        headings = np.diff(self.edges, axis=1)[:, 0] @ [1, 1j]
        following = KDTree(self.edges[:, 0]).query(self.edges[:, 1])[1]
        return self.edges[np.angle(headings[following] / headings) < -_SHARP, 1]

    @cached_property
    def _hole_tree(self) -> shapely.STRtree:
        return shapely.STRtree([hole.shape for hole in self.holes])

    @cached_property
    def _edge_tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.linestrings(self.edges))

    def hole_at(self, point: np.ndarray) -> Hole:
        """The round hole that has this point in it or on its rim."""
        spot = shapely.Point(point)
        if self.holes:
            nearest = self.holes[self._hole_tree.query_nearest(spot).min()]
            if nearest.shape.distance(spot) <= ROUNDNESS * nearest.shape.length:
                if np.isnan(nearest.radius):
                    raise InputError(f"{nearest} is not round; use along on a straight edge of it")
                return nearest
        ranked = sorted(self.holes, key=lambda hole: hole.shape.distance(spot))
        listed = [str(hole) for hole in ranked if not np.isnan(hole.radius)][:_LISTED]
        hint = f"the nearest {'are' if listed[1:] else 'is'} {', '.join(listed)}" if listed else "it has no round one"
        raise InputError(f"{place(point)} is in no hole of the outline; {hint}")

    def stretch(self, points: np.ndarray, tolerance: float) -> np.ndarray:
        """Two points, put exactly on the straight edge that they lie on and in its direction."""
        lines = shapely.linestrings(self.edges)
        misses = shapely.distance(lines, shapely.points(points)[:, None])
        start, end = self.edges[np.argmin(misses.max(axis=0))]
        shares = np.sort(((points - start) @ (end - start) / np.sum((end - start) ** 2)).clip(0, 1))
        if misses.max(axis=0).min() <= tolerance:
            if np.ptp(shares) * np.linalg.norm(end - start) <= 5 * tolerance:
                raise InputError(f"needs two points that are more than {quantity(5 * tolerance, 'm')} apart")
            return start + np.outer(shares, end - start)
        long = shapely.length(lines) > min(10 * tolerance, 0.5 * shapely.length(lines).max())
        nearest = self.edges[long][np.argsort(misses.sum(axis=0)[long], kind="stable")[:_LISTED]]
        listed = ", ".join(f"{place(a)} to {place(b)}" for a, b in nearest)
        if (off := misses[:, long].min(axis=1) > tolerance).any():
            fault = f"{place(points[off][0])} is on no straight edge"
        else:
            fault = f"{place(points[0])} and {place(points[1])} are not on the same straight edge"
        raise InputError(f"{fault} of the outline; the nearest run from {listed}")

    def edge_ahead(self, point: np.ndarray, direction: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Where a ray from a point of the plate leaves it, and that edge."""
        ray = shapely.LineString([point, point + np.ptp(self.shape.bounds) * 2 * direction])
        # The first edge stands in where the ray meets none.
        edges = self.edges[np.union1d(0, self._edge_tree.query(ray, "dwithin", 3 * tolerance))]
        starts, spans = edges[:, 0], edges[:, 1] - edges[:, 0]
        normals = spans[:, ::-1] * [1, -1] / np.linalg.norm(spans, axis=1, keepdims=True)
        facing = normals @ direction
        distances = ((starts - point) * normals).sum(axis=1) / np.maximum(facing, 1e-6)
        hits = point + distances[:, None] * direction
        on_edge = shapely.dwithin(shapely.linestrings(edges), shapely.points(hits), tolerance)
        edge = np.argmin(
            np.where(on_edge & (facing > 1e-6) & (distances > -2 * tolerance), distances - tolerance * facing, np.inf)
        )
        return hits[edge], edges[edge]
