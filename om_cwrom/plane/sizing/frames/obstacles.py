"""Areas that members must stay out of, as convex pieces, and the signed gap from a segment to the nearest."""

from dataclasses import dataclass

import numpy as np
import shapely

_NEAREST = 3


@dataclass(frozen=True, eq=False)
class Obstacles:
    """``corners`` is (pieces, k, 2), anticlockwise, and ``normals`` has each edge's outward one.

    A piece with fewer corners repeats its last, and ``real`` is false for the repeats.
    """

    corners: np.ndarray
    normals: np.ndarray
    real: np.ndarray

    @staticmethod
    def of(area: shapely.Geometry, tolerance: float) -> "Obstacles":
        pieces = []
        for part in shapely.get_parts(area.simplify(tolerance)):
            if part.area <= tolerance * part.length:
                continue
            convex = part.convex_hull.area - part.area <= tolerance * part.length
            pieces += [part.convex_hull] if convex else list(shapely.constrained_delaunay_triangles(part).geoms)
        rings = [np.array(shapely.orient_polygons(piece).exterior.coords) for piece in pieces]
        counts = np.array([len(ring) - 1 for ring in rings], int)
        most = int(counts.max(initial=3))
        order = np.minimum(np.arange(most), counts[:, None] - 1)
        starts, ends = (
            np.reshape([r[o + k] for r, o in zip(rings, order, strict=True)], (-1, most, 2)) for k in (0, 1)
        )
        normals = (ends - starts)[..., ::-1] * [1, -1] / np.linalg.norm(ends - starts, axis=2, keepdims=True)
        return Obstacles(starts, normals, np.arange(most) < counts[:, None])

    def __len__(self) -> int:
        return len(self.corners)

    def gaps(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For segments (m, 2, 2): the gaps (m, k) to the nearest pieces, and their derivatives (m, k, 2, 2).

        Two convex shapes are apart just if they are along the normal of some edge of one. A piece gives the two
        least gaps along its best such direction, so that each is smooth where both matter. Overlap is negative.
        """
        rows, span = np.arange(len(ends))[:, None], ends[:, 1] - ends[:, 0]
        length = np.sqrt((span**2).sum(axis=1))[:, None, None]
        normal = span[:, ::-1] * [-1, 1] / length[:, 0]
        by_edge = np.einsum("mex,pkx->mpke", ends, self.normals) - (self.corners * self.normals).sum(-1)[..., None]
        offsets = np.einsum("mx,pkx->mpk", normal, self.corners) - (ends[:, 0] * normal).sum(-1)[:, None, None]
        edge_scores = by_edge.real.min(axis=3)
        side_scores = np.stack([offsets.real.min(axis=2), -offsets.real.max(axis=2)], axis=2)
        scores = np.maximum(edge_scores.max(axis=2), side_scores.max(axis=2))
        piece = np.sort(np.argsort(scores, axis=1, kind="stable")[:, :_NEAREST], axis=1)

        edge = edge_scores[rows, piece].argmax(axis=2)
        edge_slopes = np.eye(2)[:, :, None] * self.normals[piece, edge][:, :, None, None]

        sign = 1 - 2 * side_scores[rows, piece].argmax(axis=2)[..., None]
        signed = sign * offsets[rows, piece]
        two = np.sort(np.argsort(np.where(self.real[piece], signed.real, np.inf), axis=2, kind="stable")[..., :2], 2)
        reach = self.corners[piece[..., None], two] - ends[:, None, None, 0]
        share = (reach * span[:, None, None]).sum(-1) / length**2
        side_slopes = (-sign[..., None] * np.stack([1 - share, share], -1))[..., None] * normal[:, None, None, None]

        use_edge = (edge_scores.max(axis=2) >= side_scores.max(axis=2))[rows, piece][..., None]
        values = np.where(use_edge, by_edge[rows, piece, edge], np.take_along_axis(signed, two, 2))
        slopes = np.where(use_edge[..., None, None], edge_slopes, side_slopes)
        return values.reshape(len(ends), -1), slopes.reshape(len(ends), -1, 2, 2)
