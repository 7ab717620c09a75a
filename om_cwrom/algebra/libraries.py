"""The sparse libraries behind ``factors``. Each analyses a pattern once, and factors any number of matrices on it."""

import importlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from om_cwrom.base.errors import SolveError
from om_cwrom.base.threads import serial_openmp

# All that cvxopt reads. Only the supernodal LLᵀ stops at a negative pivot, and a dbound would raise small ones.
_CVXOPT_OPTIONS = {"supernodal": 2, "dbound": 0.0, "nmethods": 0, "postorder": True, "print": 0}
_cvxopt_lock = threading.Lock()
# SuperLU first asks for 30 times the matrix's entries, and counts them in 32 bits.
MOST_LU_ENTRIES = (2**31 - 1) // 30


class NotDefinite(SolveError):
    def __init__(self, reason: str = "the stiffness matrix is not positive definite") -> None:
        super().__init__(reason)


class Cholesky(ABC):
    """Takes a compressed-column pattern, of which only the lower triangle is read."""

    module: str
    most_entries = 160_000_000  # of the lower triangle

    def __init__(self, indptr: np.ndarray, indices: np.ndarray) -> None:
        self.indptr, self.indices, self.size = indptr.astype(np.int32), indices, len(indptr) - 1
        self._factor: Any = None

    def _matrix(self, values: np.ndarray) -> sp.csc_matrix:
        return sp.csc_matrix((values, self.indices, self.indptr), (self.size, self.size))

    @abstractmethod
    def factor(self, values: np.ndarray) -> None:
        """Factor the matrix with these entries, or raise :class:`SolveError`."""

    @abstractmethod
    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve for ``right``, (size,), or for each of its rows."""

    def is_definite(self, values: np.ndarray) -> bool:
        """Whether the matrix with these entries is positive definite. If so, it is left factored."""
        try:
            self.factor(values)
        except NotDefinite:
            return False
        return bool(np.isfinite(values).all())


class ScikitSparse(Cholesky):
    """CHOLMOD through scikit-sparse, whose 0.5 renamed everything that 0.4 had."""

    module = "sksparse.cholmod"

    @serial_openmp()
    def factor(self, values: np.ndarray) -> None:
        cholmod, matrix = importlib.import_module(self.module), self._matrix(values)
        try:
            if hasattr(cholmod, "CholeskyFactor"):
                if self._factor is None:
                    self._factor = cholmod.CholeskyFactor(matrix, lower=True, supernodal_mode="supernodal")
                self._factor.factorize(matrix)
            else:
                if self._factor is None:
                    self._factor = cholmod.analyze(matrix, mode="supernodal")
                self._factor.cholesky_inplace(matrix)
        except cholmod.CholmodNotPositiveDefiniteError:
            raise NotDefinite from None

    def solve(self, right: np.ndarray) -> np.ndarray:
        solve = getattr(self._factor, "solve_A", None) or self._factor.solve
        return np.ascontiguousarray(solve(right.T).T).reshape(right.shape)


@contextmanager
def _own_cvxopt_options() -> Iterator[None]:
    """cvxopt reads one dictionary for the whole process at every call. The user's is set aside, and never changed.

    The lock keeps one of our threads from putting it back under another. It costs nothing: cvxopt holds the GIL.
    """
    from cvxopt import cholmod

    with _cvxopt_lock:
        theirs, cholmod.options = cholmod.options, dict(_CVXOPT_OPTIONS)
        try:
            yield
        finally:
            cholmod.options = theirs


class Cvxopt(Cholesky):
    """CHOLMOD as it is shipped in the cvxopt wheel."""

    module = "cvxopt.cholmod"

    def factor(self, values: np.ndarray) -> None:
        from cvxopt import cholmod, matrix, spmatrix

        if self._factor is None:
            columns = matrix(np.repeat(np.arange(self.size), np.diff(self.indptr)))
            self._stored = spmatrix(1.0, matrix(self.indices.astype(np.int64)), columns, (self.size, self.size))
            self._entries = matrix(0.0, (len(values), 1))
            with _own_cvxopt_options():
                self._factor = cholmod.symbolic(self._stored)
        np.asarray(self._entries)[:, 0] = values
        self._stored.V = self._entries
        try:
            with _own_cvxopt_options():
                cholmod.numeric(self._stored, self._factor)
        except ArithmeticError:
            raise NotDefinite from None

    def solve(self, right: np.ndarray) -> np.ndarray:
        from cvxopt import cholmod, matrix

        columns = matrix(0.0, (self.size, right.size // self.size))
        np.asarray(columns).T[:] = right
        with _own_cvxopt_options():
            cholmod.solve(self._factor, columns)
        return np.asarray(columns).T.reshape(right.shape)


class SuperLU(Cholesky):
    """SciPy's LU without pivoting. It is always there and takes complex numbers, but keeps no symbolic analysis."""

    module = "scipy.sparse.linalg"
    most_entries = MOST_LU_ENTRIES // 2

    def factor(self, values: np.ndarray) -> None:
        lower = sp.tril(self._matrix(values), format="csc")
        self.factor_whole((lower + sp.tril(lower, -1).T).tocsc())

    def factor_whole(self, matrix: sp.csc_array) -> None:
        """With both triangles."""
        if matrix.nnz > MOST_LU_ENTRIES:
            raise SolveError(
                f"SuperLU cannot factor a matrix of {matrix.nnz / 1e6:,.0f} million entries; "
                f"its limit is {MOST_LU_ENTRIES // 10**6} million"
            )
        try:
            self._factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            if "singular" not in str(error):  # the other way to fail is to find no room
                raise MemoryError(str(error)) from None
            raise NotDefinite from None

    def solve(self, right: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._factor.solve(right.T).T)

    def is_definite(self, values: np.ndarray) -> bool:
        # LU goes on past a negative pivot, and swaps rows at a zero one.
        return (
            super().is_definite(values)
            and np.array_equal(self._factor.perm_r, self._factor.perm_c)
            and bool((self._factor.U.diagonal() > 0).all())
        )
