"""One reference component's stress operator, at the points where stress is aggregated.

Its elements are dealt at random into equal groups, and each instance has its own random map from groups to regions.
So all instances share one dense operator, and the paper's per-region operators, which take gigabytes, are never built.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from om_cwrom.geometry.triangles import starts_boundary
from om_cwrom.plane.elements.dimensions import CORNERS, DIRECTIONS, STRESSES
from om_cwrom.plane.elements.quadrature import QUADRATURE_POINTS, QUADRATURE_WEIGHTS
from om_cwrom.plane.elements.stress import VON_MISES
from om_cwrom.plane.rom.numbering import ComponentBlock
from om_cwrom.plane.rom.port_model import PortModel

_SAMPLE_EVERY = 24


class Rule(NamedTuple):
    """The first three arguments of the kernel."""

    operator: np.ndarray
    weights: np.ndarray
    bounds: np.ndarray


class Operators:
    """Stress is in limits, and the weights are shares of the structure's ``area``.

    The ``points`` are the ``"area"``'s quadrature points, or the ``"boundary"``'s vertices, which have equal weights.
    With body forces, ``dofs`` goes on to each instance's bubbles, which follow the port unknowns.
    """

    def __init__(
        self, model: PortModel, block: ComponentBlock, regions: int, seed: int, points: str, area: float
    ) -> None:
        part, count, self.members = block.component, len(block.instances), block.instances
        extra = DIRECTIONS if model.structure.body_forces else 0
        self.dofs = np.c_[block.dofs, model.size + DIRECTIONS * self.members[:, None] + np.arange(extra)]
        self.signs, columns = np.c_[block.signs, np.ones((count, extra))], part.size + extra
        reference = part.elements.reference
        if points == "area":
            weights = np.outer(reference.areas / area, QUADRATURE_WEIGHTS).ravel()
            self._elements = np.arange(len(reference.areas)).repeat(len(QUADRATURE_WEIGHTS))
            at_vertices = (VON_MISES @ part.stress_operator[..., :columns]).reshape(len(reference.areas), CORNERS, -1)
            operator = (QUADRATURE_POINTS @ at_vertices).reshape(-1, STRESSES, columns)
        else:
            self._elements, corners = np.nonzero(starts_boundary(reference.triangles))
            weights = np.full(len(corners), reference.areas.sum() / area / len(corners))
            operator = VON_MISES @ part.stress_operator[self._elements, corners, :, :columns]

        # Rigid motions give no stress. Projecting them out shortens the products, and scaling the rest
        # makes |y| the root mean square of the von Mises stress.
        rows = (operator * np.sqrt(weights / weights.sum())[:, None, None]).reshape(-1, columns)
        gram = rows.T @ rows
        norms = np.sqrt(np.diag(gram))
        norms[norms == 0] = 1
        squares, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        strained = squares > 1e-13 * squares[-1]
        vectors, sizes = vectors[:, strained], np.sqrt(squares[strained])
        unit = model.stress_unit / model.structure.material.stress_limit
        self.deformation = np.ascontiguousarray(unit * norms[:, None] * vectors * sizes)
        operator = (operator.reshape(-1, columns) @ (vectors / norms[:, None] / sizes)).reshape(
            len(weights), STRESSES, -1
        )
        self.bound = float(np.sqrt((operator**2).sum(axis=(1, 2)).max()))

        random = np.random.default_rng([seed, len(reference.areas), int(self.members[0])])
        self._groups = np.array_split(random.permutation(len(reference.areas)), regions)
        self.regions = random.permuted(np.tile(np.arange(regions), (count, 1)), axis=1)
        self.group_of = np.empty(len(reference.areas), np.int64)
        self.group_of[np.concatenate(self._groups)] = np.arange(regions).repeat(list(map(len, self._groups)))
        order = np.argsort(self.group_of[self._elements], kind="stable")
        self._elements = self._elements[order]
        self.exact = self._rule(operator[order], weights[order], self._elements)
        self.areas = np.bincount(self.group_of[self._elements], self.exact.weights, regions)

    def _rule(self, operator: np.ndarray, weights: np.ndarray, elements: np.ndarray) -> Rule:
        return Rule(operator, weights, np.searchsorted(self.group_of[elements], np.arange(len(self._groups) + 1)))

    @cached_property
    def sampled(self) -> Rule:
        """On a few elements of each group, which stand for its whole area."""
        chosen = np.isin(self._elements, np.concatenate([group[::_SAMPLE_EVERY] for group in self._groups]))
        groups, weights = self.group_of[self._elements[chosen]], self.exact.weights[chosen]
        weights = weights * self.areas[groups] / np.bincount(groups, weights)[groups]
        return self._rule(self.exact.operator[chosen], weights, self._elements[chosen])
