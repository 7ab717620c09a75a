"""Plane stress on straight-sided triangles.

Everything is for unit Young's modulus and thickness. Unknowns are numbered 2·node + direction, and
stress components are ordered xx, yy, xy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.cache import cached
from om_cwrom.geometry.triangles import PortedMesh, clockwise, edge_numbers, is_rim

# Exact for cubics, as geometric stiffness needs. Its negative weight does no harm there.
_CUBIC_POINTS = np.r_[np.full((1, 3), 1 / 3), 0.2 + 0.4 * np.eye(3)]
_CUBIC_WEIGHTS = np.array([-27, 25, 25, 25]) / 48


@dataclass(frozen=True, eq=False)
class Elements:
    """Linear (``order`` 1) or quadratic (2) finite elements on a reference component."""

    reference: PortedMesh
    order: int
    poisson_ratio: float

    def __reduce__(self) -> tuple:
        """A pickle leaves out the matrices, which are many times the size of the mesh."""
        return Elements, (self.reference, self.order, self.poisson_ratio)

    @cached_property
    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        return edge_numbers(self.reference.triangles)

    @cached_property
    def nodes(self) -> np.ndarray:
        """Node positions: the vertices, then the middles of the edges."""
        vertices = self.reference.vertices
        return vertices if self.order == 1 else np.r_[vertices, vertices[self._edges[0]].mean(axis=1)]

    @cached_property
    def cells(self) -> np.ndarray:
        """The nodes of each element, (m, 3) or (m, 6)."""
        triangles = self.reference.triangles
        return triangles if self.order == 1 else np.c_[triangles, self._edges[1] + len(self.reference.vertices)]

    @cached_property
    def port_nodes(self) -> tuple[np.ndarray, ...]:
        """The nodes of each port, in order along its tangent or round its rim, and each only once."""
        runs = []
        for port, ends in zip(self.reference.ports, self.reference.port_ends, strict=True):
            run = np.unique(port)
            if self.order == 2:
                run = np.r_[
                    run, np.flatnonzero(np.isin(self._edges[0], port).all(axis=1)) + len(self.reference.vertices)
                ]
            points = self.nodes[run]
            runs.append(run[clockwise(points) if is_rim(port) else np.argsort(points @ (ends[1] - ends[0]))])
        return tuple(runs)

    @cached_property
    def inner_dofs(self) -> np.ndarray:
        """The unknowns on no port: the bubble space."""
        return np.flatnonzero(~np.isin(np.arange(2 * len(self.nodes)) // 2, np.concatenate(self.port_nodes)))

    @cached_property
    def port_dofs(self) -> np.ndarray:
        """All the others."""
        return (2 * np.unique(np.concatenate(self.port_nodes))[:, None] + np.arange(2)).ravel()

    @property
    def cell_dofs(self) -> np.ndarray:
        """The unknowns of each element."""
        return (2 * self.cells[:, :, None] + np.arange(2)).reshape(len(self.cells), -1)

    def assembled(self, matrices: np.ndarray) -> sp.csr_array:
        """From element matrices on all the unknowns, or on those of one direction, which then serve for both."""
        components = matrices.shape[1] // self.cells.shape[1]
        unknowns = (components * self.cells[:, :, None] + np.arange(components)).reshape(len(matrices), -1)
        rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
        matrix = sp.csr_array((matrices.ravel(), (rows.ravel(), columns.ravel())))
        return matrix if components == 2 else sp.kron(matrix, sp.eye(2), format="csr")

    @cached_property
    def element_stiffness(self) -> np.ndarray:
        """(elements, 2 · nodes, 2 · nodes)."""
        return self._from_the_form("elasticity")

    @cached_property
    def element_mass(self) -> np.ndarray:
        """In one direction, (elements, nodes, nodes)."""
        return self._from_the_form("mass")

    def _from_the_form(self, name: str) -> np.ndarray:
        def computed() -> Arrays:
            from om_cwrom.plane.elements.forms import element_matrices  # only now, since it imports scikit-fem

            return {"matrices": element_matrices(name, self)}

        if self.reference.one_off:
            return computed()["matrices"]
        return cached(name, (self.reference.key, self.order, self.poisson_ratio), computed)["matrices"]

    @cached_property
    def stiffness(self) -> sp.csr_array:
        return self.assembled(self.element_stiffness)

    @cached_property
    def mass(self) -> sp.csr_array:
        """∫ u · v for unit density."""
        return self.assembled(self.element_mass)

    def shape_values(self, points: np.ndarray) -> np.ndarray:
        """The shape functions at barycentric points, (points, nodes of an element)."""
        if self.order == 1:
            return points
        return np.c_[points * (2 * points - 1), 4 * points * np.roll(points, -1, axis=1)]

    def shape_gradients(self, points: np.ndarray) -> np.ndarray:
        """Their gradients in every element, (elements, points, nodes of an element, 2)."""
        corners = self.reference.vertices[self.reference.triangles]
        opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
        linear = opposite[:, None, :, ::-1] * [-1, 1] / (2 * self.reference.areas[:, None, None, None])
        if self.order == 1:
            return np.repeat(linear, len(points), axis=1)
        at = points[None, :, :, None]
        middles = 4 * (at * np.roll(linear, -1, axis=2) + np.roll(at, -1, axis=2) * linear)
        return np.concatenate([(4 * at - 1) * linear, middles], axis=2)

    @cached_property
    def vertex_stress(self) -> sp.csr_array:
        """Maps unknowns to the stress at each element's own vertices; rows are (element, vertex, component).

        Stress is linear in an element, so these values fix it, and von Mises stress peaks at one of them.
        """
        nu = self.poisson_ratio
        dx, dy = np.moveaxis(self.shape_gradients(np.eye(3)), -1, 0) / (1 - nu**2)
        shear = (1 - nu) / 2
        rows = [(dx, nu * dy), (nu * dx, dy), (shear * dy, shear * dx)]
        values = np.stack([np.stack(row, -1) for row in rows], 2)
        columns = np.broadcast_to(2 * self.cells[:, None, None, :, None] + np.arange(2), values.shape)
        starts = np.arange(0, values.size + 1, 2 * self.cells.shape[1])
        return sp.csr_array((values.ravel(), columns.ravel(), starts), (len(starts) - 1, 2 * len(self.nodes)))

    @cached_property
    def _gradient(self) -> sp.csr_array:
        """Maps nodal values to their gradient; rows are (direction, element, point of the cubic rule)."""
        values = np.moveaxis(self.shape_gradients(_CUBIC_POINTS), -1, 0)
        columns = np.broadcast_to(self.cells[:, None, :], values.shape)
        starts = np.arange(0, values.size + 1, self.cells.shape[1])
        return sp.csr_array((values.ravel(), columns.ravel(), starts), (len(starts) - 1, len(self.nodes)))

    def geometric_product(self, stress: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """G(σ)·v, where wᵀ G(σ) v = ∫ σ : ∇wᵀ∇v.

        ``fields`` is (unknowns, k), and ``stress`` (elements, 3 vertices, 3 components, k or 1).
        """
        count = fields.shape[1]
        weighted = np.einsum("qv,evck->ceqk", _CUBIC_POINTS * _CUBIC_WEIGHTS[:, None], stress, optimize=True)
        xx, yy, xy = (weighted * self.reference.areas[:, None, None]).reshape(3, -1, 1, stress.shape[-1])
        dx, dy = (self._gradient @ fields.reshape(len(self.nodes), -1)).reshape(2, -1, 2, count)
        fluxes = np.concatenate([xx * dx + xy * dy, xy * dx + yy * dy]).reshape(-1, 2 * count)
        return (self._gradient.T @ fluxes).reshape(fields.shape)

    def element_geometric(self, stress: np.ndarray) -> np.ndarray:
        """The same G in one direction, element by element: (k, elements, nodes, nodes)."""
        count, nodes = self.cells.shape
        matrices = stress.reshape(count, 9, -1).swapaxes(1, 2) @ self._geometric_terms
        return np.ascontiguousarray(matrices.swapaxes(0, 1)).reshape(-1, count, nodes, nodes)

    @cached_property
    def _geometric_terms(self) -> np.ndarray:
        """An element's G for each unit stress component at each vertex, (elements, 9, nodes²)."""
        dx, dy = np.moveaxis(self.shape_gradients(_CUBIC_POINTS), -1, 0)
        xx, yy, xy = (a[..., :, None] * b[..., None, :] for a, b in ((dx, dx), (dy, dy), (dx, dy)))
        products = np.stack([xx, yy, xy + xy.swapaxes(2, 3)], axis=2).reshape(len(dx), len(_CUBIC_POINTS), -1)
        terms = (_CUBIC_POINTS * _CUBIC_WEIGHTS[:, None]).T @ products * self.reference.areas[:, None, None]
        return terms.reshape(len(dx), 9, -1)

    def locate(self, point: np.ndarray) -> tuple[int, np.ndarray]:
        """The element nearest to holding ``point``, and the point's barycentric coordinates in it."""
        centroids = self.reference.vertices[self.reference.triangles].mean(axis=1)
        linear = Elements(self.reference, 1, self.poisson_ratio).shape_gradients(np.eye(3)[:1])[:, 0]
        barycentric = 1 / 3 + np.einsum("end,ed->en", linear, point - centroids)
        element = int(np.argmax(barycentric.min(axis=1)))
        return element, barycentric[element]
