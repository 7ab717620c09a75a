"""The Schur complement of one design, assembled once and factored once."""

from functools import cached_property

import numpy as np

from om_cwrom.base.errors import SolveError
from om_cwrom.base.lu import symmetric_lu
from om_cwrom.base.threads import serial_blas
from om_cwrom.rom.assembler import Assembler
from om_cwrom.rom.cholesky import BACKENDS, Cholesky
from om_cwrom.rom.watching import announce


class SchurSystem:
    """K(c) = Σ cᵢ K̂ᵢ. Work is redone only when the weights c differ from the last ones."""

    def __init__(self, assembler: Assembler, backend: str) -> None:
        self.assembler = assembler
        self.factorizations = 0
        self._backend = backend
        self._weights = np.empty(0)
        self._values: np.ndarray | None = None

    def __reduce__(self) -> tuple:
        """A copy or a pickle leaves out the factor, which lives in a C library."""
        return SchurSystem, (self.assembler, self._backend)

    @cached_property
    def _cholesky(self) -> Cholesky:
        return BACKENDS[self._backend](*self.assembler.pattern)

    def assemble(self, weights: np.ndarray) -> None:
        if not np.array_equal(weights, self._weights):
            self._values = self.assembler.values(weights)
            self._weights = weights.copy()

    def solve(self, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
        """K(c)⁻¹ applied to each row of ``right``."""
        announce()
        if not np.isfinite(weights).all() or (weights.real <= 0).any():
            raise SolveError("an instance has a stiffness that is not a positive number")
        with serial_blas():
            if np.iscomplexobj(weights) or np.iscomplexobj(right):
                solution = self._complex_step(weights, right)
            else:
                solution = self.factored(weights).solve(right)
        if not np.isfinite(solution).all():
            raise SolveError("the solution is not finite")
        return solution

    def factored(self, weights: np.ndarray) -> Cholesky:
        self.assemble(weights)
        if self._values is not None:
            self._cholesky.factor(self._values)
            self._values = None
            self.factorizations += 1
        return self._cholesky

    def is_definite(self, entries: np.ndarray) -> bool:
        """Whether another matrix on this pattern is positive definite. It takes the factor's place, to save memory."""
        self._weights, self._values = np.empty(0), None
        with serial_blas():
            return self._cholesky.is_definite(entries)

    def _complex_step(self, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
        # The matrix is complex symmetric, not Hermitian, so Cholesky does not apply.
        matrix = self.assembler.matrix(weights.astype(complex))
        factor = symmetric_lu(matrix)
        return factor.solve(right.astype(complex).T).T
