"""The solid's surface as one closed mesh of triangles, made piece by piece from its own faces.

A strut is a tube of rings. A ball is the convex hull of its caps' rims and of points between them, less the caps. A rim
is a plane section of the ball, so it is a face of that hull, and the two meet edge for edge.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from om_cwrom.space.library.shape import run_of, side, side_slopes
from om_cwrom.space.plates.surface import surface
from om_cwrom.space.solids.graph import Graph
from om_cwrom.space.solids.sizes import Struts

STEPS = np.array([1, 2, 3, 4, 6, 8, 12, 24])  # along a flare. Each divides the stations at which its stress is known.
_FEWEST_SIDES, _WIDEST_EDGE = 6, 0.6  # and the second in a ball's radius
_PIECE = 512  # struts or balls


class Piece(NamedTuple):
    """``points`` with their outward ``normals``, the ``ends`` to which they belong, and ``triangles`` among them.

    ``numbers`` are the points' in the whole mesh, and ``is_new`` marks those that no earlier piece has had. A piece of
    tubes has ``rings``: the steps along a flare, and the sides. Its points are then (struts, 2, rings, sides).
    """

    points: np.ndarray
    normals: np.ndarray
    ends: np.ndarray
    triangles: np.ndarray
    numbers: np.ndarray
    is_new: np.ndarray
    rings: tuple[int, int] | None


def faceted(points: np.ndarray, triangles: np.ndarray) -> Piece:
    """With points of its own for each triangle, so that it is shaded flat.

    Their ``numbers`` are those that were given.
    """
    normals = np.cross(*(points[triangles[:, k]] - points[triangles[:, 0]] for k in (1, 2)))
    normals, numbers = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300), triangles.ravel()
    own = np.arange(len(numbers)).reshape(-1, 3)
    return Piece(points[numbers], normals.repeat(3, axis=0), 0 * numbers, own, numbers, numbers >= 0, None)


@dataclass(frozen=True, eq=False)
class Mesh:
    """No point of it lies further than ``tolerance`` from the solid, and the two have nearly one volume.

    Each half of a shank has ``more_rings``, so that it can be drawn bent.
    """

    graph: Graph
    solids: Struts
    tolerance: float
    more_rings: int = 0

    @cached_property
    def _sides(self) -> np.ndarray:
        sags = (self.tolerance / self.solids.rims.max(axis=1)).clip(max=1)
        return np.ceil(np.pi / np.arccos(1 - 0.9 * sags)).astype(int).clip(_FEWEST_SIDES)

    @cached_property
    def _steps(self) -> np.ndarray:
        """A flare curves most at its rim, where the first step's chord stands off by this much."""
        flares, rims = self.solids.flares[..., None], self.solids.rims[..., None]
        sags = (1 - flares) * run_of(flares) / (4 * STEPS**2 * (1 - flares + 0.1 / STEPS))
        allowed = 0.75 * self.tolerance  # the ball's swelling takes the rest
        return STEPS[((sags * rims).max(axis=1) > allowed).sum(axis=1).clip(max=len(STEPS) - 1)]

    @cached_property
    def _edges(self) -> np.ndarray:
        """Of each end's ball, in its radius."""
        return np.sqrt(2.5 * self.tolerance / self.solids.balls).clip(max=_WIDEST_EDGE)

    @cached_property
    def plates(self) -> list[Piece]:
        """Whole, to be drawn beside the pieces. It is empty if there are none."""
        if (bases := self.graph.bases) is None:
            return []
        mesh = surface(bases.plating.plates, bases.thickness, self.tolerance)[0]
        return [faceted(mesh.points, mesh.triangles)]

    @property
    def shares(self) -> np.ndarray:
        """Of the way from a flare's end to the middle of its shank, at which the further rings lie."""
        return np.arange(1, self.more_rings + 1) / (self.more_rings + 0.5)

    @property
    def triangle_count(self) -> int:
        """Roughly."""
        of_balls = (self.graph.is_cap * self.solids.shares * 30 / self._edges**2).sum()
        return int((4 * self._sides * (self._steps + self.more_rings + 1)).sum() + of_balls)

    def _swelling(self, ends: np.ndarray) -> np.ndarray:
        """Flat triangles cut into a ball, so their corners stand out by as much as they do on average."""
        return 1 + self.graph.is_cap.flat[ends] * self._edges.flat[ends] ** 2 / 8

    def pieces(self, joints: np.ndarray | None = None) -> Iterator[Piece]:
        """First the tubes and then the balls. With ``joints``, only those balls and their open struts."""
        graph, count = self.graph, 0
        balls = np.flatnonzero(~graph.is_face) if joints is None else joints[~graph.is_face[joints]]
        struts = (
            np.arange(len(graph.struts)) if joints is None else np.flatnonzero(np.isin(graph.struts, joints).any(1))
        )
        kinds, rims = STEPS.max() * self._sides + self._steps, np.zeros(graph.struts.shape, int)
        starts = np.r_[0, np.cumsum((self._sides * np.isin(np.arange(len(kinds)), struts)).repeat(2))]
        # An STL is closed only if corners that meet are the same to the last bit. So the balls reuse these points.
        on_rims = np.empty((starts[-1], 3))
        for kind in np.unique(kinds[struts]):
            alike = struts[kinds[struts] == kind]
            for rows in np.array_split(alike, -(-len(alike) // _PIECE)):
                yield (piece := self._tubes(rows, count))
                rims[rows], count = piece.numbers.reshape(len(rows), 2, -1)[..., 0], count + len(piece.points)
                own = starts[2 * rows, None] + np.arange(2 * (sides := self._sides[rows[0]]))
                on_rims[own] = piece.points.reshape(len(rows), 2, -1, sides, 3)[:, :, 0].reshape(len(rows), -1, 3)
        hulls: dict[bytes, tuple[np.ndarray, ...]] = {}
        for first in range(0, len(balls), _PIECE):
            piece = self._balls(balls[first : first + _PIECE], rims.ravel(), count, hulls)
            ends, numbers = piece.ends[~piece.is_new], piece.numbers[~piece.is_new]
            piece.points[~piece.is_new] = on_rims[starts[ends] + numbers - rims.flat[ends]]
            yield piece
            count += piece.is_new.sum()
            if len(hulls) > _PIECE:
                hulls.clear()

    def closed(self) -> Iterator[Piece]:
        """The pieces and then any plates, whose faces begin at the feet's rims. The plates' points have no normals."""
        graph, count = self.graph, 0
        rims: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        for piece in self.pieces():
            yield piece
            count += piece.is_new.sum()
            if piece.rings is not None and graph.bases is not None:
                struts = np.unique(piece.ends // 2)
                rings = np.arange(len(piece.points)).reshape(len(struts), 2, -1, piece.rings[1])[:, 1, 0]
                for foot, ring in zip(graph.prints[graph.struts[struts, 1]], rings, strict=True):
                    if foot >= 0:
                        rims.setdefault(graph.bases.plating.under[foot], []).append(
                            (piece.points[ring], piece.numbers[ring])
                        )
        if graph.bases is not None:
            holes = {flat: [points for points, _ in own] for flat, own in rims.items()}
            mesh = surface(graph.bases.plating.plates, graph.bases.thickness, self.tolerance, holes)[0]
            shared = np.concatenate([numbers for flat in sorted(rims) for _, numbers in rims[flat]])
            numbers = np.r_[shared, count + np.arange(len(mesh.points) - len(shared))]
            yield Piece(mesh.points, 0 * mesh.points, 0 * numbers, mesh.triangles, numbers, numbers >= count, None)

    def _tubes(self, rows: np.ndarray, first: int) -> Piece:
        solids, steps, sides = self.solids.some(rows), int(self._steps[rows[0]]), int(self._sides[rows[0]])
        ends, along = 2 * rows[:, None] + np.arange(2), np.linspace(0, 1, steps + 1)
        shape = solids.angles[..., None], solids.flares[..., None], along
        (radii, heights), slopes = side(*shape), side_slopes(*shape)
        sizes = solids.rims[..., None] * np.where(along == 0, self._swelling(ends)[..., None], 1)
        # The shank's polygon has the circle's area. On the flare, the chords along it make up for those around it.
        shank = solids.radii[..., None] * np.sqrt(2 * np.pi / sides / np.sin(2 * np.pi / sides))
        has_flare, half = solids.has_flare[..., None], solids.shanks[..., None] / 2
        on_shank = solids.reaches[..., None] + self.shares * half
        radii = np.concatenate([np.where(has_flare & (along < 1), sizes * radii, shank), shank + 0 * on_shank], axis=-1)
        heights = np.concatenate(
            [np.where(has_flare, sizes * heights, along * half / (self.more_rings + 2)), on_shank], -1
        )
        leans = np.concatenate(
            [np.where(has_flare, np.arctan2(*slopes), np.pi / 2 * (along == 0)), 0 * on_shank], axis=-1
        )[..., None, None]
        frames, azimuths = self.graph.end_frames[ends], 2 * np.pi / sides * np.arange(sides)
        outward, axes = (
            (np.c_[np.cos(azimuths), np.sin(azimuths)] @ frames[:, :, :2])[:, :, None],
            frames[:, :, None, None, 2],
        )
        centres = self.graph.joints[self.graph.struts[rows]][:, :, None, None]
        points = centres + radii[..., None, None] * outward + heights[..., None, None] * axes
        grid = np.arange(points.size // 3).reshape(points.shape[:-1])
        tube = np.concatenate([grid[:, 0], grid[:, 1, ::-1][..., -np.arange(sides)]], axis=1)
        (a, c), (b, d) = ((each[:, :-1], each[:, 1:]) for each in (tube, np.roll(tube, -1, axis=2)))
        faces = grid[~solids.has_flare][:, 0]
        fans = np.stack(np.broadcast_arrays(faces[:, :1], faces[:, 2:], faces[:, 1:-1]), axis=-1)
        triangles = np.r_[np.stack([a, b, d, a, d, c], axis=-1).reshape(-1, 3), fans.reshape(-1, 3)]
        normals = np.cos(leans) * outward - np.sin(leans) * axes
        own = ends.repeat(grid[0, 0].size), triangles, first + grid.ravel(), np.ones(grid.size, bool)
        return Piece(points.reshape(-1, 3), normals.reshape(-1, 3), *own, (steps, sides))

    def _balls(self, joints: np.ndarray, rims: np.ndarray, first: int, hulls: dict) -> Piece:
        graph, parts, count = self.graph, [], 0
        for joint in joints:
            ends = graph.ends_of.indices[slice(*graph.ends_of.indptr[joint : joint + 2])]
            given = (
                graph.end_frames[ends],
                self.solids.angles.flat[ends],
                self._sides[ends // 2],
                self._edges.flat[ends[0]],
            )
            if (key := b"".join((np.round(each, 10) + 0.0).tobytes() for each in given)) not in hulls:
                hulls[key] = _hull(*given)
            directions, caps, places, triangles = hulls[key]
            parts.append((directions, ends[caps], places, triangles + count))
            count += len(directions)
        directions, ends, places, triangles = (np.concatenate(each) for each in zip(*parts, strict=True))
        radii, is_new = self.solids.balls.flat[ends] * self._swelling(ends), places < 0
        points = graph.joints[graph.end_joints[ends]] + radii[:, None] * directions
        numbers = np.where(is_new, first + np.cumsum(is_new) - 1, rims[ends] + places)
        return Piece(points, directions, ends, triangles, numbers, is_new, None)


@lru_cache(maxsize=256)
def spread(count: int) -> np.ndarray:
    """Directions that lie evenly over the sphere, on Fibonacci's spiral."""
    heights, azimuths = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.cos(azimuths), np.sin(azimuths)], heights]


def _hull(frames: np.ndarray, angles: np.ndarray, sides: np.ndarray, edge: float) -> tuple[np.ndarray, ...]:
    """On a unit ball: the points, each one's nearest cap, its place on that cap's rim or −1, and the triangles."""
    caps = np.arange(len(angles)).repeat(sides)
    places = np.arange(len(caps)) - (np.cumsum(sides) - sides)[caps]
    azimuths, sines = 2 * np.pi * places / sides[caps], np.sin(angles[caps])
    rims = np.einsum(
        "pi,pij->pj", np.c_[sines * np.cos(azimuths), sines * np.sin(azimuths), np.cos(angles[caps])], frames[caps]
    )
    free = spread(int(4 * np.pi / (np.sqrt(0.75) * edge**2)))
    gaps = np.arccos((free @ frames[:, 2].T).clip(-1, 1)) - angles
    kept = gaps.min(axis=1) > 0.3 * edge
    points, caps = np.r_[rims, free[kept]], np.r_[caps, gaps[kept].argmin(axis=1)]
    places, triangles = np.r_[places, np.full(kept.sum(), -1)], ConvexHull(points).simplices
    triangles = triangles[(places[triangles] < 0).any(axis=1) | (np.ptp(caps[triangles], axis=1) > 0)]
    return points, caps, places, np.where(np.linalg.det(points[triangles])[:, None] > 0, triangles, triangles[:, ::-1])
