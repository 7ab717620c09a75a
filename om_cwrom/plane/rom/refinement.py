"""Refining a reduced mode on every nodal unknown, and proving it the lowest."""

import numpy as np
import scipy.linalg

from om_cwrom.algebra.pencil import GAP, Pencil, least_bound
from om_cwrom.base.errors import SolveError
from om_cwrom.plane.rom.lifting import Lifting
from om_cwrom.plane.rom.nodal import NodalPencil

_MOST_STEPS = 150


class Refinement:
    """The locally optimal preconditioned iteration for one vector, at full order.

    Its preconditioner is (μ K − A)⁻¹ on the reduced model's shapes and (μ K)⁻¹ on the rest, so it tells
    close modes apart as a shifted iteration would, with no factor but the static one.
    """

    def __init__(self, nodal: NodalPencil, lifting: Lifting, reduced: Pencil, estimate: float, floor: float) -> None:
        self.nodal, self.lifting, self.reduced, self.floor = nodal, lifting, reduced, floor
        self.random, self.estimate, self.shift = np.random.default_rng(0), max(estimate, floor), 0.0

    def run(self, starts: np.ndarray) -> tuple[float, np.ndarray]:
        """A proved upper bound on the largest μ, and its mode."""
        start = self.lifting.lifted(starts[0] + 0.3 * starts[1:].sum(axis=0))
        if self.estimate == self.floor and self.nodal.is_above(self.floor):  # as in pure tension
            return self.floor, start
        value, vector = self._iterate(start, 0.03 * GAP)
        if self.nodal.is_above(bound := max(value * (1 + GAP), self.floor)):
            return bound, vector
        # There is a mode that the start lacked. Noise has a share of every one.
        value, vector = self._iterate(vector + self._noise(), 1e-3 * GAP)
        bound = least_bound(self.nodal.is_above, max(value * (1 + GAP), bound), step=1 + 10 * GAP)
        if value < 0.99 * bound:
            self.estimate = bound
            value, vector = self._iterate(vector + self._noise(), 1e-3 * GAP)
        if value < 0.9 * bound and bound > self.floor:
            raise SolveError("the eigenvalue solver failed: it did not find the mode that a factorization shows")
        return bound, vector

    def _noise(self) -> np.ndarray:
        """A random vector of unit energy."""
        rows = self.nodal.with_products(self.random.normal(size=self.nodal.size))
        return rows[0] / np.sqrt(rows[0] @ rows[2])

    def _preconditioned(self, residual: np.ndarray, value: float) -> np.ndarray:
        if (wanted := max(value, self.estimate)) > self.shift:
            self.shift = 1.02 * wanted
            while not self.reduced.is_above(self.shift):
                self.shift *= 1.5
        coarse = self.lifting.projected(residual)
        gain = self.reduced.solve_shifted(coarse) - self.reduced.solve(coarse) / self.shift
        return self.nodal.solve(residual) / self.shift + self.lifting.lifted(gain)

    def _iterate(self, start: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
        """Each of the three vectors is carried with its products by A and by K."""
        best = _normalized(self.nodal.with_products(start))
        last: list[np.ndarray] = []
        for _ in range(_MOST_STEPS):
            value = float(best[0] @ best[1])
            residual = best[1] - value * best[2]
            direction = self._preconditioned(residual, value)
            if residual @ direction <= tolerance * max(abs(value), self.floor):  # it estimates the error in μ
                break
            basis = [best, _normalized(self.nodal.with_products(direction)), *last]
            matrix, stiffness = (np.array([[u[0] @ v[row] for v in basis] for u in basis]) for row in (1, 2))
            sizes, axes = np.linalg.eigh(stiffness)
            axes = axes[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])
            weights = axes @ scipy.linalg.eigh(axes.T @ matrix @ axes)[1][:, -1]
            step = np.tensordot(weights[1:], basis[1:], 1)
            best, last = _normalized(weights[0] * best + step), [_normalized(step)]
        return float(best[0] @ best[1]), best[0]


def _normalized(rows: np.ndarray) -> np.ndarray:
    return rows / (np.sqrt(abs(rows[0] @ rows[2])) or 1.0)
