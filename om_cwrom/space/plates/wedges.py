"""The plates as solid elements. A *wedge* is a curved triangle times a stretch of an axis, with one degree in both.

A change of thickness only stretches each wedge along the axes, so one mesh serves every thickness. Young's modulus is
1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree

from om_cwrom.algebra.tracing import product
from om_cwrom.base.display import place
from om_cwrom.base.errors import ShapeError
from om_cwrom.geometry.points import merged
from om_cwrom.space.library.flare import gauss
from om_cwrom.space.plates.meshing import Fineness, sweeps
from om_cwrom.space.plates.plating import Plating
from om_cwrom.space.plates.shapes import ARM, in_space
from om_cwrom.space.volumes.volume import across

_CANDIDATES = 24  # triangles, among which the one under a point is looked for
_TASK = 64  # wedges


@dataclass(frozen=True, eq=False)
class Samples:
    """Some points of the ``wedges``, at ``places``.

    The two matrices take the nodes' values to theirs and to their slopes. ``slopes`` has three rows a point.
    ``weights`` are the volumes that they stand for, where that has a meaning.
    """

    mesh: "Wedges"
    wedges: np.ndarray
    values: sp.csr_array
    slopes: sp.csr_array
    weights: np.ndarray

    def __len__(self) -> int:
        return len(self.wedges)

    @cached_property
    def places(self) -> np.ndarray:
        return self.values @ self.mesh.nodes

    def mixed(self, matrix: sp.csr_array) -> "Samples":
        """Each row is a mean over points that are stretched alike."""
        slopes = sp.csr_array(sp.kron(matrix, sp.eye_array(3)) @ self.slopes)
        wedges = self.wedges[matrix.indices[matrix.indptr[:-1]]]
        return Samples(self.mesh, wedges, sp.csr_array(matrix @ self.values), slopes, (matrix != 0) @ self.weights)

    def some(self, rows: np.ndarray) -> "Samples":
        return self.mixed(sp.eye_array(len(self), format="csr")[rows])

    def stretches(self, thickness: Any) -> Any:
        """(points, 3)."""
        return self.mesh.stretches(thickness, self.wedges)

    def volumes(self, thickness: Any) -> Any:
        stretches = self.stretches(thickness)
        return self.weights * stretches[:, 0] * stretches[:, 1] * stretches[:, 2]

    def gradients(self, field: Any, thickness: Any) -> Any:
        """(points, 3, 3): along each axis, of each part of a displacement (nodes, 3). This can be traced."""
        return anp.reshape(product(self.slopes, field), (-1, 3, 3)) / self.stretches(thickness)[..., None]

    def stresses(self, field: Any, thickness: Any) -> Any:
        """(points, 3, 3)."""
        gradients, (lam, mu) = self.gradients(field, thickness), self.mesh.lame
        swelling = anp.dot(anp.reshape(gradients, (-1, 9)), np.eye(3).ravel())
        return mu * (gradients + anp.swapaxes(gradients, 1, 2)) + lam * swelling[:, None, None] * np.eye(3)

    def forces(self, field: Any, thickness: Any) -> Any:
        """(nodes, 3), if the points integrate over their wedges."""
        shares = self.volumes(thickness)[:, None] / self.stretches(thickness)
        return product(self.slopes.T, anp.reshape(shares[..., None] * self.stresses(field, thickness), (-1, 3)))


class Wedges:
    """At one ``thickness``. Each has a triangle's nodes ``across`` its axis, its two ``ends`` on that, and a piece.

    ``numbers`` (wedges, nodes of a triangle, nodes along) are those of its nodes.
    """

    def __init__(self, plating: Plating, thickness: np.ndarray, fineness: Fineness, poisson_ratio: float) -> None:
        from skfem import ElementTriP3, ElementTriP4  # not for a lattice without plates

        self.plates, self.thickness, self.degree = plating.plates, thickness, fineness.degree
        self._triangle, mu = {3: ElementTriP3, 4: ElementTriP4}[fineness.degree](), 1 / (2 * (1 + poisson_ratio))
        self.lame = 2 * mu * poisson_ratio / (1 - 2 * poisson_ratio), mu
        self.in_triangle, self.along = self._triangle.doflocs, np.linspace(0, 1, self.degree + 1)
        barycentric = np.c_[1 - self.in_triangle.sum(axis=1), self.in_triangle]
        swept = list(sweeps(plating, thickness, fineness, barycentric))
        counts = [len(each.triangles) * (len(each.stations) - 1) for each in swept]
        self.pieces, self.axes = np.arange(len(swept)).repeat(counts), np.repeat([each.axis for each in swept], counts)
        self.triangles = np.concatenate([each.triangles.repeat(len(each.stations) - 1, axis=0) for each in swept])
        self.ends = np.concatenate(
            [np.tile(np.c_[each.stations[:-1], each.stations[1:]], (len(each.triangles), 1)) for each in swept]
        )
        points = np.empty((*self.triangles.shape[:2], self.degree + 1, 3))
        for axis in range(3):
            own = self.axes == axis
            heights = self.ends[own] @ [1 - self.along, self.along]
            points[own] = in_space(axis, self.triangles[own, :, None], heights[:, None])
        self.nodes, numbers = merged(points.reshape(-1, 3), 5e-6 * self.plates.size)
        self.numbers, self.centres = numbers.reshape(points.shape[:3]), points.mean(axis=(1, 2))
        areas = np.linalg.det(np.einsum("pkn,wnd->wpkd", self._shapes(self.in_triangle)[:, :2], self.triangles))
        if (folded := (areas * areas.mean(axis=1, keepdims=True) <= 0).any(axis=1)).any():
            raise ShapeError(f"a plate is too narrow to be meshed at {place(self.centres[folded][0], digits=4)}")

    def __len__(self) -> int:
        return len(self.pieces)

    def _shapes(self, points: np.ndarray) -> np.ndarray:
        """(points, 3, nodes): the triangle's two slopes, and then its values."""
        found = (self._triangle.lbasis(points.T, k) for k in range(len(self.in_triangle)))
        return np.array([[*slopes, values] for values, slopes in found]).T

    def _lines(self, shares: np.ndarray) -> np.ndarray:
        """(points, 2, nodes): the values and the slopes along the axis."""
        series = np.linalg.inv(np.polynomial.polynomial.polyvander(self.along, self.degree))
        both = (
            np.polynomial.polynomial.polyval(shares, each)
            for each in (series, np.polynomial.polynomial.polyder(series))
        )
        return np.array(list(both)).transpose(2, 0, 1)

    def _rises(self, pieces: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(points, plates): how far each moves as a plate thickens, and how fast that changes with its height."""
        heights = np.stack([plate.heights(points) for plate in self.plates.plates], axis=-1)
        is_own = (self.plates.owners[pieces, :, None] == np.arange(len(self.plates))).any(axis=1)
        arms, is_near = ARM * self.plates.thickness, heights < 2 * self.thickness
        rates = np.where(is_near, 1 / self.thickness, 2 / np.minimum(2 * self.thickness - arms, -1e-300))
        return is_own * rates * (heights - arms * ~is_near), is_own * rates

    @cached_property
    def lifts(self) -> np.ndarray:
        """(nodes, plates)."""
        pieces = np.empty(len(self.nodes), int)
        pieces[self.numbers] = self.pieces[:, None, None]
        return self._rises(pieces, self.nodes)[0]

    @cached_property
    def rates(self) -> np.ndarray:
        """(wedges, plates)."""
        return self._rises(self.pieces, self.centres)[1]

    def stretches(self, thickness: Any, wedges: np.ndarray | slice = slice(None)) -> Any:
        return 1 + anp.dot(self.rates[wedges] * (thickness - self.thickness), np.abs(self.plates.normals))

    def moved(self, thickness: np.ndarray) -> np.ndarray:
        """The nodes."""
        return self.nodes + self.lifts * (thickness - self.thickness) @ self.plates.normals

    def samples(self, wedges: np.ndarray, points: np.ndarray, shares: np.ndarray | None, weights: Any = 0.0) -> Samples:
        """At ``points`` of the unit triangle, so far along the axis. Without ``shares`` they are means along it."""
        shapes, count, lengths = self._shapes(points), len(wedges), np.diff(self.ends[wedges])
        jacobians = shapes[:, :2] @ self.triangles[wedges]
        flat, (along, by_along) = np.linalg.solve(jacobians, shapes[:, :2]), gauss(self.degree)
        lines = self._lines(shares) if shares is not None else np.tensordot(by_along, self._lines(along), 1)[None]
        numbers, rows = self.numbers[wedges].reshape(count, -1), np.arange(count)

        def spread(first: np.ndarray, second: np.ndarray, own: np.ndarray, height: int) -> sp.csr_array:
            entries = (first[:, :, None] * second[:, None]).reshape(count, -1)
            kept = np.abs(entries) > 1e-11 * np.abs(entries).max(axis=1, keepdims=True)
            return sp.csr_array(
                (entries[kept], (own.repeat(kept.sum(axis=1)), numbers[kept])), (height, len(self.nodes))
            )

        factors = (flat[:, 0], lines[:, 0]), (flat[:, 1], lines[:, 0]), (shapes[:, 2], lines[:, 1] / lengths)
        slopes = sum(
            spread(*each, 3 * rows + (self.axes[wedges] + 1 + k) % 3, 3 * count) for k, each in enumerate(factors)
        )
        volumes = weights * np.abs(np.linalg.det(jacobians)) * lengths[:, 0]
        return Samples(self, wedges, spread(shapes[:, 2], lines[:, 0], rows, count), slopes, volumes)

    def _quadrature(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights in the triangle."""
        from skfem.quadrature import get_quadrature

        return get_quadrature(self._triangle.refdom, order)

    def rule(self, wedges: np.ndarray, order: int, along: Any = None) -> Samples:
        """Points that integrate over these: to an ``order`` in the triangle, and by (shares, weights) ``along`` it."""
        points, weights = self._quadrature(order)
        shares, by_share = along or (None, np.ones(1))
        own, point, step = (each.ravel() for each in np.indices((len(wedges), len(weights), len(by_share))))
        return self.samples(
            wedges[own], points.T[point], None if shares is None else shares[step], weights[point] * by_share[step]
        )

    def exactly(self, wedges: np.ndarray) -> Samples:
        """The rule that the stiffness has."""
        return self.rule(wedges, 2 * self.degree, gauss(self.degree + 1))

    def at_nodes(self) -> Samples:
        """Each is the mean of its wedges. It counts once for each way in which those are stretched."""
        wedge, point, step = (each.ravel() for each in np.indices(self.numbers.shape))
        zones = np.unique(np.c_[self.pieces, np.sign(self.rates)], axis=0, return_inverse=True)[1].ravel()
        groups = np.unique(zones[wedge] * len(self.nodes) + self.numbers.ravel(), return_inverse=True)[1]
        means = sp.csr_array((1 / np.bincount(groups)[groups], (groups, np.arange(len(groups)))))
        return self.samples(wedge, self.in_triangle[point], self.along[step]).mixed(means)

    def at(self, pieces: np.ndarray, points: np.ndarray) -> Samples:
        """Points in space, each of which lies in its piece or very near that."""
        wedges, local = np.empty(len(points), int), np.empty((len(points), 2))
        for piece in np.unique(pieces):
            rows, own = np.flatnonzero(pieces == piece), np.flatnonzero(self.pieces == piece)
            axis, steps = self.axes[own[0]], len(starts := np.unique(self.ends[own, 0]))
            corners, flat = self.triangles[own[::steps], :3], points[rows][:, across(axis)]
            near = KDTree(corners.mean(axis=1)).query(flat, np.arange(min(_CANDIDATES, len(corners))) + 1)[1]
            guesses = (
                (flat[:, None] - corners[near, 0])[..., None, :] @ np.linalg.inv(corners[:, 1:] - corners[:, :1])[near]
            )[:, :, 0]
            best = np.arange(len(rows)), np.minimum(guesses.min(axis=2), 1 - guesses.sum(axis=2)).argmax(axis=1)
            wedges[rows] = own[steps * near[best] + (np.searchsorted(starts, points[rows, axis]) - 1).clip(0)]
            local[rows] = guesses[best]
        given = np.take_along_axis(points, (self.axes[wedges, None] + [1, 2, 0]) % 3, axis=1)
        for _ in range(4):  # Newton's steps, for a curved triangle
            mapped = self._shapes(local) @ self.triangles[wedges]
            local += np.linalg.solve(mapped[:, :2].swapaxes(1, 2), (given[:, :2] - mapped[:, 2])[..., None])[..., 0]
        return self.samples(wedges, local, (given[:, 2] - self.ends[wedges, 0]) / np.diff(self.ends[wedges])[:, 0])

    def on_face(self, number: int) -> Samples:
        """Points that integrate over the outer face of a plate. Their weights are areas."""
        plate, is_own = self.plates[number], (self.plates.owners[self.pieces] == number).any(axis=1)
        flats = np.flatnonzero(is_own & (self.pieces < len(self.plates.flats)))
        points, weights = self._quadrature(2 * self.degree)
        own, point = (each.ravel() for each in np.indices((len(flats), len(weights))))
        parts = [
            (
                flats[own],
                points.T[point],
                np.full(len(own), 1.0 * (plate.inward < 0)),
                weights[point] / self.thickness[number],
            )
        ]
        heights, (along, by_along) = plate.heights(self.nodes[self.numbers[:, :3, 0]]), gauss(self.degree + 1)
        for edge in ([0, 1], [1, 2], [2, 0]):
            rows = np.flatnonzero(
                is_own
                & (self.pieces >= len(self.plates.flats))
                & (heights[:, edge].max(axis=1) < 1e-4 * plate.thickness)
            )
            own, first, second = (each.ravel() for each in np.indices((len(rows), len(along), len(along))))
            corners, local = self.triangles[rows[own], :3], np.c_[1 - along, along][first] @ self.in_triangle[edge]
            areas = np.abs(np.linalg.det(self._shapes(local)[:, :2] @ self.triangles[rows[own]])) if len(own) else 1.0
            widths = np.linalg.norm(corners[:, edge[0]] - corners[:, edge[1]], axis=1)
            parts.append((rows[own], local, along[second], by_along[first] * by_along[second] * widths / areas))
        return self.samples(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def skin(self) -> tuple[np.ndarray, np.ndarray]:
        """Outward triangles among the nodes of its surface, and the wedge of each."""
        small, steps = (
            Delaunay(self.in_triangle * [1, 1.001] + self.in_triangle[:, ::-1] * [0.5, 0]).simplices,
            self.degree,
        )
        small = small[np.abs(np.linalg.det(np.diff(self.in_triangle[small], axis=1))) > 1e-9]
        faces = [(self.numbers[:, :3, end], self.numbers[:, small, end]) for end in (0, -1)]
        for edge in ([0, 1], [1, 2], [2, 0]):
            on_edge = KDTree(self.in_triangle).query(np.c_[1 - self.along, self.along] @ self.in_triangle[edge])[1]
            grid = self.numbers[:, on_edge]
            a, b, c, d = grid[:, :-1, :-1], grid[:, 1:, :-1], grid[:, 1:, 1:], grid[:, :-1, 1:]
            corners = np.sort(grid[:, ::steps, ::steps].reshape(len(self), 4), axis=1)[:, :3]
            faces.append((corners, np.stack([a, b, c, a, c, d], axis=-1).reshape(len(self), -1, 3)))
        keys = np.sort(np.concatenate([corners for corners, _ in faces]), axis=1)
        _, kinds, uses = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        outer = [np.flatnonzero(own) for own in (uses[kinds] == 1).reshape(len(faces), -1)]
        triangles = np.concatenate([own[rows].reshape(-1, 3) for (_, own), rows in zip(faces, outer, strict=True)])
        wedges = np.concatenate([rows.repeat(own.shape[1]) for (_, own), rows in zip(faces, outer, strict=True)])
        is_outward = np.linalg.det(self.nodes[triangles] - self.centres[wedges, None]) > 0
        return np.where(is_outward[:, None], triangles, triangles[:, ::-1]), wedges

    @cached_property
    def unknowns(self) -> np.ndarray:
        """(wedges, k): those of the rows of ``stiffness``, if each node has three."""
        parts = (self.axes[:, None] + [1, 2, 0]) % 3
        return (3 * self.numbers.reshape(len(self), 1, -1) + parts[..., None]).reshape(len(self), -1)

    def stiffness(self, thickness: np.ndarray) -> np.ndarray:
        """(wedges, k, k). Each integral is one over the triangle times one along the axis."""
        (points, weights), (along, by_along) = (
            self._quadrature(2 * self.degree),
            gauss(self.degree + 1),
        )
        shapes, lines, (lam, mu), size = (
            self._shapes(points.T),
            self._lines(along)[:, [0, 0, 1]],
            self.lame,
            self.numbers[0].size,
        )
        of_lines, found = np.einsum("q,qak,qbl->abkl", by_along, lines, lines), np.empty((len(self), 3, size, 3, size))
        stretches = np.take_along_axis(self.stretches(thickness), (self.axes[:, None] + [1, 2, 0]) % 3, axis=1)
        stretches[:, 2] *= np.diff(self.ends)[:, 0]
        hooke = lam * np.einsum("ac,bd", np.eye(3), np.eye(3)) + mu * np.einsum("ad,bc", np.eye(3), np.eye(3))
        hooke = hooke + mu * np.einsum("ab,cd", np.eye(3), np.eye(3))
        by_pair = np.einsum("abcd,abkl->abcdkl", hooke, of_lines).reshape(9, -1)
        for first in range(0, len(self), _TASK):
            own = slice(first, first + _TASK)
            jacobians = shapes[:, :2] @ self.triangles[own, None]
            flat = np.concatenate(
                [np.linalg.solve(jacobians, shapes[None, :, :2]), shapes[None, :, 2:] + 0 * jacobians[..., :1, :1]],
                axis=2,
            )
            flat = (flat / stretches[own, None, :, None]).reshape(len(flat), len(weights), -1)
            volumes = weights * np.abs(np.linalg.det(jacobians)) * stretches[own].prod(axis=1, keepdims=True)
            pairs = ((flat * volumes[..., None]).swapaxes(1, 2) @ flat).reshape(len(flat), 3, -1, 3, shapes.shape[-1])
            blocks = pairs.transpose(0, 2, 4, 1, 3).reshape(-1, 9) @ by_pair
            blocks = blocks.reshape(len(flat), *[shapes.shape[-1]] * 2, 3, 3, *[len(along)] * 2)
            found[own] = blocks.transpose(0, 3, 1, 5, 4, 2, 6).reshape(len(flat), 3, size, 3, size)
        return found.reshape(len(self), 3 * size, 3 * size)
