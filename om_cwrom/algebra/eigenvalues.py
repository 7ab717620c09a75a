"""The one way to a proven lowest mode: the largest μ of A v = μ K v, with K positive definite.

With A = −G, 1/μ is the lowest buckling factor, and with A = M it is the lowest ω². LAPACK or ARPACK finds it.
An iteration can settle on a mode that is not the extreme one. But μ K − A has a Cholesky factor only if μ
lies above every eigenvalue, so one factorization just above the value that was found settles it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigsh

from om_cwrom.algebra.factors import factor_on_pattern
from om_cwrom.base.errors import SolveError

_SINGULAR = "the eigenvalue solver failed: the stiffness matrix is singular to rounding"
MISSED = "the eigenvalue solver failed: it did not find the mode that a factorization shows"
GAP = 1e-4  # how far above a value, relatively, it is proved that no eigenvalue lies
_MOST_DENSE = 200
_NEGLIGIBLE = 1e-7  # of the spectrum's typical size: eigenvalues below this are not told from zero
_TOLERANCE = 1e-5  # of a vector, where only its value is wanted
_STEERING = 1e-4  # and where it only steers an optimizer
_RESTARTS = 40  # beyond these, bisection and a shifted iteration are quicker


Solve = Callable[[np.ndarray], np.ndarray]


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
            raise SolveError(_SINGULAR)
    while high > low * (1 + gap):
        middle = float(np.sqrt(low) * np.sqrt(high))
        low, high = (low, middle) if is_above(middle) else (middle, high)
    return high


class Pencil:
    """Sparse real A and K. ``solve`` applies K⁻¹ to a vector, if the caller has a factor of K already."""

    def __init__(self, matrix: sp.sparray, stiffness: sp.sparray, backend: str, solve: Solve | None = None) -> None:
        self.matrix, self.stiffness, self.size, self._solve = matrix, stiffness, matrix.shape[0], solve
        # One complex sum puts both on one pattern.
        self._both = sp.tril(stiffness + 1j * matrix, format="csc")
        self._both.sort_indices()
        self._factor = factor_on_pattern(self._both, backend)

    def is_above(self, value: float) -> bool:
        """Whether every eigenvalue is less. If so, :meth:`solve_shifted` can follow."""
        return self._factor.is_definite(value * self._both.data.real - self._both.data.imag)

    def solve_shifted(self, right: np.ndarray) -> np.ndarray:
        """(μ K − A)⁻¹ applied to a vector, for the last μ that was above."""
        return self._factor.solve(right)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """K⁻¹ applied to a vector. Without the caller's factor, this serves only until :meth:`is_above` is asked."""
        return (self._solve or self._factor.solve)(right)

    def proved(self, floor: float) -> tuple[float, np.ndarray]:
        """A bound from ``floor`` on that is above every eigenvalue, within ``GAP`` of the largest, and its vector."""
        bound, found = self._bounded(1, _TOLERANCE, floor)
        return bound, found.vectors[0]

    def largest(self, count: int, tolerance: float) -> Eigenpairs:
        """Raises :class:`SolveError` unless the first is shown to be the largest of all."""
        return self._bounded(min(count, self.size), tolerance, None)[1]

    def _bounded(self, count: int, tolerance: float, floor: float | None) -> tuple[float, Eigenpairs]:
        """Where nothing is above a given ``floor``, the pairs are arbitrary."""
        if floor and not self._both.data.imag.any():  # as under no load, where an iteration would find its own rounding
            return floor, Eigenpairs(np.zeros(1), np.ones((1, self.size)))
        if self.size <= max(_MOST_DENSE, 3 * count):
            found = dense_modes(self.matrix, self.stiffness, count)
            return max(found.values[0] * (1 + GAP), floor or 0.0), found
        if self._solve is None and not self._factor.is_definite(self._both.data.real.copy()):
            raise SolveError(_SINGULAR)
        start = self.solve(np.random.default_rng(0).normal(size=self.size))
        image = self.solve(self.matrix @ start)
        typical = float(np.sqrt(abs(image @ (self.stiffness @ image) / (start @ (self.stiffness @ start))))) or 1.0
        # ARPACK's tolerance is relative, so a spectrum whose top is near zero is first moved away from it.
        low, shift = floor or _NEGLIGIBLE * typical, 1e-2 * typical
        options = {"v0": start, "tol": tolerance, "maxiter": _RESTARTS}
        # It fails on a part in tension, whose few positive values are lost among large negative ones.
        with suppress(ArpackError):
            values, vectors = _iterated(
                self.matrix + shift * self.stiffness, self.stiffness, self.solve, count, options
            )
            if self.is_above(low := max(low, (values[0] - shift) * (1 + GAP))):
                return low, Eigenpairs(values - shift, vectors)
        if (bound := least_bound(self.is_above, low)) == floor:
            return bound, Eigenpairs(np.zeros(1), start[None])
        found = self._just_below(bound, count, options | {"maxiter": 1000})
        if bound > low and found.values[0] < 0.99 * bound:
            raise SolveError(MISSED)
        return bound, found

    def _just_below(self, bound: float, count: int, options: dict[str, Any]) -> Eigenpairs:
        """Iterate from just above the top of the spectrum, which factorizations have shown to be near ``bound``."""
        if not self.is_above(shift := 1.02 * bound):
            raise SolveError(_SINGULAR)
        inverse = _operator(self.size, lambda right: -self.solve_shifted(right))
        try:
            return _ranked(*eigsh(self.matrix, count, self.stiffness, shift, OPinv=inverse, **options))
        except ArpackError as error:
            raise SolveError(f"the eigenvalue solver failed: {error}") from error


def dense_modes(matrix: sp.sparray, stiffness: sp.sparray, count: int) -> Eigenpairs:
    """For small matrices. A dense solver misses nothing, so it needs no proof."""
    wanted = [max(matrix.shape[0] - count, 0), matrix.shape[0] - 1]
    try:
        return _ranked(*scipy.linalg.eigh(matrix.toarray(), stiffness.toarray(), subset_by_index=wanted))
    except ValueError as error:
        raise SolveError(f"the eigenvalue solver failed: {error}") from error


def rough_modes(matrix: sp.sparray, stiffness: sp.sparray, solve: Solve, count: int) -> Eigenpairs:
    """Up to so many of the largest, with no proof: for a basis, of which any shapes make a valid one."""
    if (size := matrix.shape[0]) <= _MOST_DENSE:
        return dense_modes(matrix, stiffness, count)
    try:
        return _iterated(
            matrix, stiffness, solve, count, {"v0": np.random.default_rng(0).normal(size=size), "tol": 0.02}
        )
    except ArpackNoConvergence as partial:
        return _ranked(partial.eigenvalues, partial.eigenvectors)


def leading_modes(
    matrix: sp.sparray, stiffness: sp.sparray, solve: Solve, count: int, start: np.ndarray | None
) -> Eigenpairs:
    """The same, closely enough for an optimizer's derivatives. ``start`` is near their span, if anything is known."""
    if (size := matrix.shape[0]) <= max(_MOST_DENSE, 3 * count):
        return dense_modes(matrix, stiffness, count)
    noise = solve(np.random.default_rng(0).normal(size=size))
    noise /= np.sqrt(noise @ (stiffness @ noise))
    shift = max(float(np.linalg.norm(matrix @ noise) / np.linalg.norm(stiffness @ noise)), 1e-30)
    options = {"v0": noise if start is None else start + 1e-2 * noise, "tol": _STEERING, "ncv": 3 * count + 8}
    values, vectors = _iterated(matrix + shift * stiffness, stiffness, solve, count, options)
    return Eigenpairs(values - shift, vectors)


def _iterated(
    matrix: sp.sparray, stiffness: sp.sparray, solve: Solve, count: int, options: dict[str, Any]
) -> Eigenpairs:
    return _ranked(*eigsh(matrix, count, stiffness, which="LA", Minv=_operator(matrix.shape[0], solve), **options))


def _operator(size: int, apply: Solve) -> LinearOperator:
    return LinearOperator((size, size), lambda right: apply(right.ravel()), dtype=float)


def _ranked(values: np.ndarray, columns: np.ndarray) -> Eigenpairs:
    order = np.argsort(-values, kind="stable")
    return Eigenpairs(values[order], np.ascontiguousarray(columns.T[order]))
