"""A whole structure as one conforming mesh of 6-node triangles, and fields on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from om_cwrom.geometry.triangles import boundary_edges, triangle_areas
from om_cwrom.plane.elements.motions import rotation
from om_cwrom.plane.elements.plane_stress import Elements
from om_cwrom.plane.elements.stress import stress_rotation, von_mises
from om_cwrom.plane.rom.solution import Solution
from om_cwrom.plane.structures.structure import Structure

# A linear field's values at the six nodes, from those at the vertices.
_TO_NODES = np.r_[np.eye(3), (np.eye(3) + np.roll(np.eye(3), 1, axis=1)) / 2]


@dataclass(frozen=True, eq=False)
class _Triangles:
    """A whole mesh, as elements need it."""

    vertices: np.ndarray
    triangles: np.ndarray
    ports = ()
    port_ends = np.empty(0)
    key = ""
    one_off = True

    @cached_property
    def areas(self) -> np.ndarray:
        return triangle_areas(self.vertices, self.triangles)


class Mesh:
    """``points`` is (n, 2) in metres and ``cells`` (m, 6), instance by instance within each reference.

    Nodes are merged by the ports' numbering, not by distance. ``port_nodes[p]`` runs along port p.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self._elements = [
            Elements(reference, 2, structure.material.poisson_ratio) for reference in structure.references
        ]
        owners, local = structure.owners.T
        sizes = [len(self._elements[k].port_nodes[j]) for k, j in zip(structure.kinds[owners], local, strict=True)]
        starts = np.cumsum([0, *sizes])
        self.port_nodes = np.split(np.arange(starts[-1]), starts[1:-1])
        count, self._numbers = starts[-1], []
        for elements, instances in zip(self._elements, structure.members, strict=True):
            numbers = np.empty((len(instances), len(elements.nodes)), np.int64)
            inner = elements.inner_dofs[::2] // 2
            numbers[:, inner] = count + np.arange(len(instances) * len(inner)).reshape(len(instances), -1)
            count += len(instances) * len(inner)
            for port, nodes in zip(structure.ports[instances].T, elements.port_nodes, strict=False):
                along = np.arange(len(nodes))
                numbers[:, nodes] = starts[port, None] + np.where(
                    (owners[port] == instances)[:, None], along, along[::-1]
                )
            self._numbers.append(numbers)
        self.points = np.empty((count, 2))
        for elements, instances, numbers in zip(self._elements, structure.members, self._numbers, strict=True):
            self.points[numbers] = structure.placed(instances, elements.nodes)
        pieces = list(zip(self._elements, structure.members, self._numbers, strict=True))
        self.cells = np.concatenate([numbers[:, e.cells].reshape(-1, 6) for e, _, numbers in pieces])
        self.instances = np.concatenate([members.repeat(len(e.cells)) for e, members, _ in pieces])

    @property
    def vertex_numbers(self) -> list[np.ndarray]:
        """For each reference: the points that its instances' vertices are, (instances, vertices)."""
        return [n[:, : len(e.reference.vertices)] for e, n in zip(self._elements, self._numbers, strict=True)]

    def as_elements(self, unit: float) -> tuple[Elements, np.ndarray]:
        """All of it as one component, about its middle and in this unit of length, and the node that each point is."""
        vertices, triangles = np.unique(self.cells[:, :3], return_inverse=True)
        whole = _Triangles((self.points[vertices] - self.points.mean(axis=0)) / unit, triangles.reshape(-1, 3))
        elements, nodes = (
            Elements(whole, 2, self.structure.material.poisson_ratio),
            np.empty(len(self.points), np.int64),
        )
        nodes[self.cells] = elements.cells
        return elements, nodes

    def displacement(self, solution: Solution, case: int) -> np.ndarray:
        """At every node, (n, 2) in metres."""
        result = np.empty_like(self.points)
        for block, elements, numbers in zip(solution.model.blocks, self._elements, self._numbers, strict=True):
            local = (solution.coefficients(block)[case] @ block.component.shapes.T).reshape(len(numbers), -1, 2)
            local = local @ rotation(-self.structure.angles[block.instances])
            if block.component.elements.order == 1:
                result[numbers[:, elements.cells]] = _TO_NODES @ local[:, elements.cells[:, :3]]
            else:
                result[numbers] = local
        return result

    def stress(self, solution: Solution, case: int) -> np.ndarray:
        """σxx, σyy and σxy at each element's vertices, (m, 3, 3) in Pa."""
        parts = []
        for block, rows in solution.chunks():
            local = np.moveaxis(block.component.vertex_stress(solution.coefficients(block, rows)[case]), -1, 0)
            turn = stress_rotation(self.structure.angles[block.instances[rows]]).swapaxes(1, 2)
            parts.append((local.reshape(len(rows), -1, 3) @ turn).reshape(-1, 3, 3))
        return np.concatenate(parts) * solution.model.stress_unit

    def nodal(self, stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each node, the mean of its elements' stresses and the largest of their von Mises stresses."""
        at_nodes, nodes = (_TO_NODES @ stress).reshape(-1, 3), self.cells.ravel()
        mean = np.column_stack([np.bincount(nodes, column) for column in at_nodes.T]) / np.bincount(nodes)[:, None]
        largest = np.zeros(len(self.points))
        np.maximum.at(largest, nodes, von_mises(at_nodes))
        return mean, largest

    @cached_property
    def outline(self) -> shapely.MultiPolygon:
        """The region that the mesh covers: outer rings anticlockwise, holes clockwise."""
        edges = np.concatenate(
            [
                n[:, boundary_edges(e.reference.triangles)].reshape(-1, 2)
                for e, n in zip(self._elements, self._numbers, strict=True)
            ]
        )
        _, first, uses = np.unique(
            np.sort(edges, axis=1) @ [len(self.points), 1], return_index=True, return_counts=True
        )
        region = shapely.build_area(shapely.line_merge(shapely.multilinestrings(self.points[edges[first[uses == 1]]])))
        straightened = shapely.simplify(region, 1e-7 * self.structure.port_lengths.min())
        return shapely.MultiPolygon(list(shapely.get_parts(shapely.orient_polygons(straightened))))
