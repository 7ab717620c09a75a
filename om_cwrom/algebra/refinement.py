"""The same proven mode for matrices too large to assemble, refined from that of a reduced ``Pencil``.

SciPy's LOBPCG is the same method, but applies the matrices three times as often: see the benchmark ``own-code``.
"""

from typing import Protocol

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator

from om_cwrom.algebra.eigenvalues import GAP, MISSED, Pencil, least_bound
from om_cwrom.base.errors import SolveError

_MOST_STEPS = 150


class Unassembled(Protocol):
    """A and K on ``size`` unknowns."""

    size: int

    def with_products(self, vector: np.ndarray) -> np.ndarray:
        """The rows v, A v and K v."""

    def solve(self, force: np.ndarray) -> np.ndarray:
        """K⁻¹ applied to a vector."""

    def is_above(self, value: float) -> bool:
        """Whether μ K − A is positive definite."""


class Refinement:
    """The locally optimal preconditioned iteration for one vector, at full order.

    Its preconditioner is (μ K − A)⁻¹ on the reduced model's shapes and (μ K)⁻¹ on the rest, so it tells
    close modes apart as a shifted iteration would, with no factor but the static one. ``lifting`` maps the
    reduced unknowns to all of them.
    """

    def __init__(
        self, whole: Unassembled, lifting: LinearOperator, reduced: Pencil, estimate: float, floor: float
    ) -> None:
        self.whole, self.lifting, self.reduced, self.floor = whole, lifting, reduced, floor
        self.random, self.estimate, self.shift = np.random.default_rng(0), max(estimate, floor), 0.0

    def proved(self, starts: np.ndarray) -> tuple[float, np.ndarray]:
        """A proved upper bound on the largest μ, and its mode."""
        start = self.lifting.matvec(starts[0] + 0.3 * starts[1:].sum(axis=0))
        if self.estimate == self.floor and self.whole.is_above(self.floor):  # as in pure tension
            return self.floor, start
        value, vector = self.iterated(start, 0.03 * GAP)
        if self.whole.is_above(bound := max(value * (1 + GAP), self.floor)):
            return bound, vector
        # There is a mode that the start lacked. Noise has a share of every one.
        value, vector = self.iterated(vector + self._noise(), 1e-3 * GAP)
        bound = least_bound(self.whole.is_above, max(value * (1 + GAP), bound), step=1 + 10 * GAP)
        if value < 0.99 * bound:
            self.estimate = bound
            value, vector = self.iterated(vector + self._noise(), 1e-3 * GAP)
        if value < 0.9 * bound and bound > self.floor:
            raise SolveError(MISSED)
        return bound, vector

    def _noise(self) -> np.ndarray:
        """A random vector of unit energy."""
        rows = self.whole.with_products(self.random.normal(size=self.whole.size))
        return rows[0] / np.sqrt(rows[0] @ rows[2])

    def preconditioned(self, residual: np.ndarray, value: float) -> np.ndarray:
        if (wanted := max(value, self.estimate)) > self.shift:
            self.shift = 1.02 * wanted
            while not self.reduced.is_above(self.shift):
                self.shift *= 1.5
        coarse = self.lifting.rmatvec(residual)
        gain = self.reduced.solve_shifted(coarse) - self.reduced.solve(coarse) / self.shift
        return self.whole.solve(residual) / self.shift + self.lifting.matvec(gain)

    def iterated(self, start: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
        """Each of the three vectors is carried with its products by A and by K."""
        best = _normalized(self.whole.with_products(start))
        last: list[np.ndarray] = []
        for _ in range(_MOST_STEPS):
            value = float(best[0] @ best[1])
            residual = best[1] - value * best[2]
            direction = self.preconditioned(residual, value)
            if residual @ direction <= tolerance * max(abs(value), self.floor):  # it estimates the error in μ
                break
            basis = [best, _normalized(self.whole.with_products(direction)), *last]
            matrix, stiffness = (np.array([[u[0] @ v[row] for v in basis] for u in basis]) for row in (1, 2))
            sizes, axes = np.linalg.eigh(stiffness)
            axes = axes[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])
            weights = axes @ scipy.linalg.eigh(axes.T @ matrix @ axes)[1][:, -1]
            step = np.tensordot(weights[1:], basis[1:], 1)
            best, last = _normalized(weights[0] * best + step), [_normalized(step)]
        return float(best[0] @ best[1]), best[0]


def _normalized(rows: np.ndarray) -> np.ndarray:
    return rows / (np.sqrt(abs(rows[0] @ rows[2])) or 1.0)
