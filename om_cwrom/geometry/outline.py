"""The boundary of a plane shape: closed rings of lines and circular arcs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely


@dataclass(frozen=True, eq=False)
class Outline:
    """Edge k runs from ``points[k]`` to ``points[following[k]]``, in metres, with the material on its left.

    Its ``bulges[k]`` is the tangent of a quarter of the angle that it turns through, as in DXF: 0 for a line, and
    negative for an inside corner. ``ports[k]`` is the frame's node whose port it is, or -1.
    """

    points: np.ndarray
    bulges: np.ndarray
    following: np.ndarray
    ports: np.ndarray

    @staticmethod
    def through(rings: list[np.ndarray]) -> "Outline":
        """Of lines alone, through these points."""
        return Outline.joined([(ring, np.zeros(len(ring)), np.full(len(ring), -1)) for ring in rings])

    @staticmethod
    def joined(rings: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> "Outline":
        """From the points, bulges and ports of each ring."""
        points, bulges, ports = map(np.concatenate, zip(*rings, strict=True))
        sizes, following = np.array([len(ring[0]) for ring in rings]), np.arange(1, len(points) + 1)
        following[np.cumsum(sizes) - 1] -= sizes
        return Outline(points, bulges, following, ports)

    @staticmethod
    def of(area: shapely.Geometry) -> "Outline":
        rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(area)))
        return Outline.through([shapely.get_coordinates(ring)[:-1] for ring in rings])

    @cached_property
    def rings(self) -> list[np.ndarray]:
        """The edges of each ring, in order."""
        following, left, rings = self.following.tolist(), dict.fromkeys(range(len(self.points))), []
        while left:
            ring = [next(iter(left))]
            while following[ring[-1]] != ring[0]:
                ring.append(following[ring[-1]])
            for edge in ring:
                del left[edge]
            rings.append(np.array(ring))
        return rings

    @cached_property
    def chords(self) -> np.ndarray:
        return self.points[self.following] - self.points

    @cached_property
    def turns(self) -> np.ndarray:
        return 4 * np.arctan(self.bulges)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(self.chords, axis=1) / np.sinc(self.turns / (2 * np.pi))

    @cached_property
    def area(self) -> float:
        (x, y), (dx, dy), turns = (self.points - self.points[0]).T, self.chords.T, self.turns[self.turns != 0]
        segments = (self.lengths[self.turns != 0] / turns) ** 2 * (turns - np.sin(turns))
        return float((x * dy - y * dx).sum() + segments.sum()) / 2

    @cached_property
    def kinks(self) -> np.ndarray:
        """The angle by which it turns left at the end of each edge."""
        headings = np.arctan2(self.chords[:, 1], self.chords[:, 0])
        return np.angle(np.exp(1j * ((headings - self.turns / 2)[self.following] - (headings + self.turns / 2))))

    @property
    def least_radius(self) -> float:
        """Of its inside corners. One that is not rounded has none, and a hole that is a port is drilled."""
        if (np.sin(self.kinks) < -1e-4).any():
            return 0.0
        inside = (self.bulges < 0) & (self.ports < 0)
        return float((self.lengths[inside] / -self.turns[inside]).min(initial=np.inf))

    def with_arcs(self) -> "Outline":
        """A lattice's mesh has its fillets as runs of equal edges with equal turns. Each becomes one arc."""
        rings = []
        for ring in self.rings:
            chords = self.chords[ring] @ [1, 1j]
            steps = chords / np.roll(chords, 1)  # at the start of each edge
            even = (np.abs(np.abs(steps) - 1) < 1e-5) & (np.abs(np.angle(steps)) < np.radians(15.0))
            inner = even & ((np.abs(steps - np.roll(steps, 1)) < 1e-5) | (np.abs(steps - np.roll(steps, -1)) < 1e-5))
            starts = np.flatnonzero(~inner) if (~inner).sum() > 1 else np.arange(len(ring))
            counts = np.diff(starts, append=starts[0] + len(ring))
            turns = np.where(counts > 1, counts * np.angle(steps[(starts + 1) % len(ring)]), 0.0)
            rings.append((self.points[ring[starts]], np.tan(turns / 4), np.full(len(starts), -1)))
        return Outline.joined(rings)

    def along(self, edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """So many evenly spaced points on each of these edges, with its start and without its end."""
        owners = edges.repeat(counts)
        shares = (np.arange(len(owners)) - (np.cumsum(counts) - counts).repeat(counts)) / counts.repeat(counts)
        turns = self.turns[owners]
        steps = self.chords[owners] @ [1, 1j] * shares * np.exp(0.5j * turns * (shares - 1))
        steps *= np.sinc(shares * turns / (2 * np.pi)) / np.sinc(turns / (2 * np.pi))
        return self.points[owners] + np.c_[steps.real, steps.imag]

    def traced(self, step: float) -> list[np.ndarray]:
        """Each ring as a polygon that turns at most ``step`` radians at a corner of an arc."""
        counts = np.maximum(np.ceil(np.abs(self.turns) / step), np.where(self.bulges, 4, 1)).astype(int)
        return [self.along(ring, counts[ring]) for ring in self.rings]

    @cached_property
    def polygon(self) -> shapely.MultiPolygon:
        rings = [shapely.Polygon(ring) for ring in self.traced(np.radians(3.0))]
        outer, holes = ([ring for ring in rings if ring.exterior.is_ccw == wanted] for wanted in (True, False))
        owners = [enclosing(outer, hole) for hole in holes]
        return shapely.MultiPolygon(
            [
                (ring.exterior, [h.exterior for h, o in zip(holes, owners, strict=True) if o == k])
                for k, ring in enumerate(outer)
            ]
        )


def enclosing(outer: list[shapely.Polygon], hole: shapely.Polygon) -> int:
    """The smallest of these that has the hole in it."""
    point = shapely.Point(hole.exterior.coords[0])
    return int(np.argmin([ring.area if ring.intersects(point) else np.inf for ring in outer]))
