"""The largest eigenvalues μ of A v = μ K v, with K positive definite, and the proof that none is larger.

An iteration can settle on a mode that is not the extreme one. But μ K − A has a Cholesky factor only if μ
lies above every eigenvalue, so one factorization just above the value that was found settles it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from om_cwrom.algebra.cholesky import Cholesky, sparse_cholesky
from om_cwrom.base.errors import SolveError

GAP = 1e-4  # how far above a value, relatively, it is proved that no eigenvalue lies
_MOST_DENSE, _KRYLOV = 200, 9
_NEGLIGIBLE = 1e-7  # of the spectrum's typical size: eigenvalues below this are not told from zero
_RESTARTS = 40  # beyond these, bisection and a shifted iteration are quicker


class Eigenpairs(NamedTuple):
    """The largest ``values`` first, and their ``vectors`` as rows with vᵀ K v = 1."""

    values: np.ndarray
    vectors: np.ndarray


def least_bound(is_above: Callable[[float], bool], low: float, step: float = 4.0, gap: float = GAP) -> float:
    """By bisection, within ``gap``: the least μ from ``low`` on that ``is_above`` every eigenvalue."""
    high = low
    while not is_above(high):
        low, high, step = high, high * step, step**2
        if not np.isfinite(high * step):
            raise SolveError("the eigenvalue solver failed: the stiffness matrix is singular to rounding")
    while high > low * (1 + gap):
        middle = float(np.sqrt(low) * np.sqrt(high))
        low, high = (low, middle) if is_above(middle) else (middle, high)
    return high


class ShiftedPencil:
    """Sparse real A and K, known through the factors of μ K − A."""

    def __init__(self, matrix: sp.sparray, stiffness: sp.sparray, backend: str) -> None:
        self.matrix, self.stiffness, self.size = matrix, stiffness, matrix.shape[0]
        # One complex sum puts both on one pattern.
        self._both = sp.tril(stiffness + 1j * matrix, format="csc")
        self._both.sort_indices()
        self._cholesky: Cholesky = sparse_cholesky(backend)(self._both.indptr, self._both.indices)

    def is_above(self, value: float) -> bool:
        """Whether every eigenvalue is less. If so, :meth:`solve_shifted` can follow."""
        return self._cholesky.is_definite(value * self._both.data.real - self._both.data.imag)

    def solve_shifted(self, right: np.ndarray) -> np.ndarray:
        """(μ K − A)⁻¹ applied to a vector, for the last μ that was above."""
        return self._cholesky.solve(right.reshape(1, -1))[0]

    def proved(self, floor: float) -> tuple[float, np.ndarray]:
        """A bound from ``floor`` on that is above every eigenvalue, within ``GAP`` of the largest, and its vector."""
        start = np.random.default_rng(0).normal(size=self.size)
        if self.size <= _MOST_DENSE:
            values, vectors = self._dense(1)
            return max(values[0] * (1 + GAP), floor), vectors[0]
        # Each shift that is above serves a few steps of iteration, and those show where to put the next.
        low, high, trial, step, value, vector = floor, np.inf, floor, 2.0, -np.inf, start
        while high > low * (1 + 1.01 * GAP):
            if not self.is_above(trial):
                low, step = trial, step**2 if high == np.inf else max(step**3, 1 + 30 * GAP)
            elif trial == floor:
                return floor, self.solve_shifted(start)
            elif (high := trial) > value * (1 + 1.01 * GAP):
                value, gain, vector = self._improved(vector)
                low, step = max(low, value), 1 + max(3 * gain / value, GAP) if value > low else np.sqrt(high / low)
            if not np.isfinite(trial := max(min(low * step, np.sqrt(low) * np.sqrt(high)), low * (1 + GAP))):
                raise SolveError("the eigenvalue solver failed: the stiffness matrix is singular to rounding")
        if value < (1 - 10 * GAP) * high and self.is_above(high):
            value, _, vector = self._improved(vector + start / np.sqrt(start @ (self.stiffness @ start)))
        if value < 0.99 * high:
            raise SolveError("the eigenvalue solver failed: it did not find the mode that a factorization shows")
        return float(high), vector

    def _improved(self, vector: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The largest Ritz value on a Krylov space of the last shift, what its last steps gained, and its vector."""
        basis, images, forces = (np.zeros((_KRYLOV, self.size)) for _ in range(3))
        for count in range(_KRYLOV):
            for _ in range(2):
                vector = vector - (images[:count] @ vector) @ basis[:count]
            if (energy := vector @ (image := self.stiffness @ vector)) > 0:
                basis[count], images[count] = vector / np.sqrt(energy), image / np.sqrt(energy)
            forces[count] = self.matrix @ basis[count]
            vector = self.solve_shifted(forces[count]) if count + 1 < _KRYLOV else vector
        values, weights = np.linalg.eigh(projected := basis @ forces.T)
        best = weights[:, -1] @ basis
        value = float(best @ (self.matrix @ best) / (best @ (self.stiffness @ best) or 1.0))
        return value, float(values[-1] - np.linalg.eigvalsh(projected[:-3, :-3])[-1]), best

    def _dense(self, count: int) -> Eigenpairs:
        wanted = [self.size - count, self.size - 1]
        try:
            return _ranked(*scipy.linalg.eigh(self.matrix.toarray(), self.stiffness.toarray(), subset_by_index=wanted))
        except scipy.linalg.LinAlgError as error:
            raise SolveError(f"the eigenvalue solver failed: {error}") from error

    def _below(self, bound: float, count: int, tolerance: float, start: np.ndarray, floor: float) -> Eigenpairs:
        """Iterate from just above the top of the spectrum, which factorizations have shown to be near ``bound``."""
        if not self.is_above(shift := 1.02 * bound):
            raise SolveError("the eigenvalue solver failed: the stiffness matrix is singular to rounding")
        inverse = self._operator(lambda right: -self.solve_shifted(right))
        try:
            values, vectors = eigsh(
                self.matrix, count, self.stiffness, shift, v0=start, tol=tolerance, OPinv=inverse, maxiter=1000
            )
        except ArpackError as error:
            raise SolveError(f"the eigenvalue solver failed: {error}") from error
        if bound > floor and values.max() < 0.99 * bound:
            raise SolveError("the eigenvalue solver failed: it did not find the mode that a factorization shows")
        return _ranked(values, vectors)

    def _operator(self, apply: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
        return LinearOperator(self.matrix.shape, lambda right: apply(right.ravel()), dtype=float)


class Pencil(ShiftedPencil):
    """With ``solve``, which applies K⁻¹ to one vector."""

    def __init__(
        self, matrix: sp.sparray, stiffness: sp.sparray, solve: Callable[[np.ndarray], np.ndarray], backend: str
    ) -> None:
        super().__init__(matrix, stiffness, backend)
        self.solve = solve

    def largest(self, count: int, tolerance: float) -> Eigenpairs:
        """Raises :class:`SolveError` unless the first is shown to be the largest of all."""
        count = min(count, self.size)
        if self.size <= max(_MOST_DENSE, 3 * count):  # a dense solver factors, and misses nothing
            return self._dense(count)
        start = self.solve(np.random.default_rng(0).normal(size=self.size))
        image = self.solve(self.matrix @ start)
        typical = float(np.sqrt(abs(image @ (self.stiffness @ image) / (start @ (self.stiffness @ start))))) or 1.0
        floor = _NEGLIGIBLE * typical
        try:
            # ARPACK's tolerance is relative, so a spectrum whose top is near zero is first moved away from it.
            shift = 1e-2 * typical
            values, vectors = eigsh(
                self.matrix + shift * self.stiffness,
                count,
                self.stiffness,
                which="LA",
                v0=start,
                tol=tolerance,
                Minv=self._operator(self.solve),
                maxiter=_RESTARTS,
            )
        except ArpackError:
            pass  # as on a part in tension, whose few positive values are lost among large negative ones
        else:
            floor = max(floor, (values.max() - shift) * (1 + GAP))
            if self.is_above(floor):
                return _ranked(values - shift, vectors)
        return self._below(least_bound(self.is_above, floor), count, tolerance, start, floor)


def _ranked(values: np.ndarray, columns: np.ndarray) -> Eigenpairs:
    order = np.argsort(-values, kind="stable")
    return Eigenpairs(values[order], np.ascontiguousarray(columns.T[order]))
