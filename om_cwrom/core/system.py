"""The equations of one design, factored once."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.assembly import Assembler
from om_cwrom.algebra.factors import FactorOfSum, factored
from om_cwrom.algebra.libraries import NotDefinite
from om_cwrom.base.errors import SolveError
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.operators import LinearMaps, Slopes
from om_cwrom.core.watching import announce


class AnySystem(ABC):
    """The equations K(c) U = F of one model, whose ``size`` counts the unknowns. c has a weight for each instance.

    K is symmetric. The keywords are the structure's shape inputs, and states and right-hand sides are rows.
    """

    def __init__(self, size: int) -> None:
        self.size, self.factorizations = size, 0

    def solve(self, weights: np.ndarray, right: np.ndarray, **shape: np.ndarray) -> np.ndarray:
        announce()
        if not np.isfinite(weights).all() or (weights.real <= 0).any():
            raise SolveError("an instance has a stiffness that is not a positive number")
        with serial_blas():
            solution = self._solve(weights, right, **shape)
        if not np.isfinite(solution).all():
            raise SolveError("the solution is not finite")
        return solution

    def expect(self, rows: np.ndarray, index: int, multiple: float) -> None:
        """A hint: the next right-hand side may be this multiple of one of ``rows``, and the others follow."""
        return

    @abstractmethod
    def _solve(self, weights: np.ndarray, right: np.ndarray, **shape: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def fresh(self) -> "AnySystem":
        """The same, with a factor of its own."""

    @abstractmethod
    def multiply(self, weights: np.ndarray, states: np.ndarray, **shape: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def slopes(self, weights: np.ndarray, states: np.ndarray, **shape: np.ndarray) -> Slopes:
        """Of :meth:`multiply`, by the weights, whose name is ``schur``, and by the shape inputs."""

    @abstractmethod
    def matrix(self, weights: np.ndarray, **shape: np.ndarray) -> sp.csc_array: ...


class SchurSystem(AnySystem):
    """K(c) = Σ cᵢ K̂ᵢ. Work is redone only when the weights c differ from the last ones."""

    def __init__(self, assembler: Assembler, backend: str) -> None:
        super().__init__(assembler.size)
        self.assembler = assembler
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

    def fresh(self) -> "SchurSystem":
        return SchurSystem(self.assembler, self._backend)

    def multiply(self, weights: np.ndarray, states: np.ndarray, **_: np.ndarray) -> np.ndarray:
        return np.array([self.assembler.multiply(weights, state) for state in states])

    def slopes(self, weights: np.ndarray, states: np.ndarray, **_: np.ndarray) -> Slopes:
        forces = list(map(self.assembler.instance_forces, states))
        return LinearMaps(
            schur=(
                lambda change: np.array([change @ each for each in forces]),
                lambda seed: sum(each @ row for each, row in zip(forces, seed, strict=True)),
            )
        )

    def matrix(self, weights: np.ndarray, **_: np.ndarray) -> sp.csc_array:
        return self.assembler.matrix(weights)

    def _solve(self, weights: np.ndarray, right: np.ndarray, **_: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(weights) or np.iscomplexobj(right):
            # The matrix is complex symmetric, not Hermitian, so Cholesky does not apply.
            return factored(self.assembler.matrix(weights.astype(complex))).solve(right.astype(complex))
        return self._real(self.factored(weights), right)

    def expect(self, rows: np.ndarray, index: int, multiple: float) -> None:
        """OpenMDAO asks for adjoints one at a time, and ten together cost no more than three."""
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
