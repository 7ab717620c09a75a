"""The Schur complement of one design, factored once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from om_cwrom.algebra.assembly import Assembler
from om_cwrom.algebra.factors import FactorOfSum, factored
from om_cwrom.algebra.libraries import NotDefinite
from om_cwrom.base.errors import SolveError
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.watching import announce


class SchurSystem:
    """K(c) = Σ cᵢ K̂ᵢ. Work is redone only when the weights c differ from the last ones."""

    def __init__(self, assembler: Assembler, backend: str) -> None:
        self.assembler = assembler
        self.factorizations = 0
        self._backend = backend
        self._weights = np.empty(0)
        self._expected: tuple[np.ndarray, int, float] | None = None
        self._solved: tuple[np.ndarray, np.ndarray] | None = None

    def __reduce__(self) -> tuple:
        """A copy or a pickle leaves out the factor, which is large and may live in a C library."""
        return SchurSystem, (self.assembler, self._backend)

    @cached_property
    def _cholesky(self) -> FactorOfSum:
        return FactorOfSum(self.assembler, self._backend)

    def solve(self, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
        """K(c)⁻¹ applied to each row of ``right``."""
        announce()
        if not np.isfinite(weights).all() or (weights.real <= 0).any():
            raise SolveError("an instance has a stiffness that is not a positive number")
        with serial_blas():
            if np.iscomplexobj(weights) or np.iscomplexobj(right):
                # The matrix is complex symmetric, not Hermitian, so Cholesky does not apply.
                solution = factored(self.assembler.matrix(weights.astype(complex))).solve(right.astype(complex))
            else:
                solution = self._real(self.factored(weights), right)
        if not np.isfinite(solution).all():
            raise SolveError("the solution is not finite")
        return solution

    def expect(self, rows: np.ndarray, index: int, multiple: float) -> None:
        """A hint: the next right-hand side may be this multiple of one of ``rows``, and the others follow.

        OpenMDAO asks for adjoints one at a time, and ten together cost no more than three.
        """
        self._expected = rows, index, multiple

    def _real(self, factor: FactorOfSum, right: np.ndarray) -> np.ndarray:
        hint, self._expected = self._expected, None
        if hint is not None and len(right) == 1:
            rows, index, multiple = hint
            for signed in (-multiple, multiple):
                if np.array_equal(right[0], signed * rows[index]):
                    if self._solved is None or self._solved[0] is not rows:
                        self._solved = rows, factor.solve(rows)
                    return signed * self._solved[1][[index]]
        return factor.solve(right)

    def factored(self, weights: np.ndarray) -> FactorOfSum:
        if not np.array_equal(weights, self._weights):
            if not self.is_definite(weights, [matrix[None] for matrix in self.assembler.matrices]):
                raise NotDefinite
            self._weights = weights.copy()
            self.factorizations += 1
        return self._cholesky

    def is_definite(self, weights: np.ndarray, local: Sequence[np.ndarray]) -> bool:
        """Whether Σ cᵢ Aᵢ is positive definite, for other matrices. It takes the factor's place, to save memory.

        ``local`` stacks for each block one matrix, or one for each instance.
        """
        self._weights, self._solved = np.empty(0), None
        return self._cholesky.is_definite(weights, local)
