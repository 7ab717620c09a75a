"""The Schur complement of one design, factored once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from om_cwrom.algebra.cholesky import BACKENDS, FRONTAL, NotDefinite
from om_cwrom.algebra.frontal.solver import Frontal
from om_cwrom.algebra.lu import symmetric_lu
from om_cwrom.base.errors import SolveError
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.watching import announce
from om_cwrom.plane.rom.assembler import Assembler


class ByFronts:
    """``local`` stacks for each block one matrix, or one for each instance."""

    def __init__(self, assembler: Assembler) -> None:
        self._blocks, self._frontal = assembler.numbering.blocks, Frontal(assembler.plan)
        self.solve = self._frontal.solve

    def factor(self, weights: np.ndarray, local: Sequence[np.ndarray]) -> bool:
        starts, first = np.empty(len(weights), np.int64), 0
        for block, matrices in zip(self._blocks, local, strict=True):
            starts[block.instances] = first + matrices[0].size * np.arange(len(matrices))
            first += matrices.size
        return self._frontal.factor(np.concatenate([matrices.ravel() for matrices in local]), starts, weights)


class Assembled:
    """The same by a sparse library."""

    def __init__(self, assembler: Assembler, backend: str) -> None:
        self._assembler, self._cholesky = assembler, BACKENDS[backend](*assembler.pattern)
        self.solve = self._cholesky.solve

    def factor(self, weights: np.ndarray, local: Sequence[np.ndarray]) -> bool:
        with serial_blas():
            return self._cholesky.is_definite(self._assembler.values(weights, local))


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
    def _cholesky(self) -> ByFronts | Assembled:
        if self._backend == FRONTAL:
            return ByFronts(self.assembler)
        return Assembled(self.assembler, self._backend)

    def solve(self, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
        """K(c)⁻¹ applied to each row of ``right``."""
        announce()
        if not np.isfinite(weights).all() or (weights.real <= 0).any():
            raise SolveError("an instance has a stiffness that is not a positive number")
        with serial_blas():
            if np.iscomplexobj(weights) or np.iscomplexobj(right):
                solution = self._complex_step(weights, right)
            else:
                solution = self._real(self.factored(weights), right)
        if not np.isfinite(solution).all():
            raise SolveError("the solution is not finite")
        return solution

    def expect(self, family: np.ndarray, index: int, multiple: float) -> None:
        """A hint: the next right-hand side may be this multiple of a row of ``family``, and the other rows follow.

        OpenMDAO asks for adjoints one at a time, and ten together cost no more than three.
        """
        self._expected = family, index, multiple

    def _real(self, factor: ByFronts | Assembled, right: np.ndarray) -> np.ndarray:
        hint, self._expected = self._expected, None
        if hint is not None and len(right) == 1:
            family, index, multiple = hint
            for signed in (-multiple, multiple):
                if np.array_equal(right[0], signed * family[index]):
                    if self._solved is None or self._solved[0] is not family:
                        self._solved = family, factor.solve(family)
                    return signed * self._solved[1][[index]]
        return factor.solve(right)

    def factored(self, weights: np.ndarray) -> ByFronts | Assembled:
        if not np.array_equal(weights, self._weights):
            if not self.is_definite(
                weights, [block.component.schur[None] for block in self.assembler.numbering.blocks]
            ):
                raise NotDefinite
            self._weights = weights.copy()
            self.factorizations += 1
        return self._cholesky

    def is_definite(self, weights: np.ndarray, local: Sequence[np.ndarray]) -> bool:
        """Whether Σ cᵢ Aᵢ is positive definite, for other matrices. It takes the factor's place, to save memory.

        ``local`` stacks for each block one matrix, or one for each instance.
        """
        self._weights, self._solved = np.empty(0), None
        return self._cholesky.factor(weights, local)

    def _complex_step(self, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
        # The matrix is complex symmetric, not Hermitian, so Cholesky does not apply.
        matrix = self.assembler.matrix(weights.astype(complex))
        factor = symmetric_lu(matrix)
        return factor.solve(right.astype(complex).T).T
