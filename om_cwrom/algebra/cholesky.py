"""Sparse Cholesky on a fixed pattern: one symbolic analysis, then any number of factorizations."""

import importlib
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.lu import MOST_LU_ENTRIES, symmetric_lu
from om_cwrom.base.errors import InputError, SolveError, suggest
from om_cwrom.base.threads import serial_openmp

# All that cvxopt reads. Only the supernodal LLᵀ stops at a negative pivot, and a dbound would raise small ones.
_CVXOPT_OPTIONS = {"supernodal": 2, "dbound": 0.0, "nmethods": 0, "postorder": True, "print": 0}
_cvxopt_lock = threading.Lock()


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
        """Solve for each row of ``right``, (k, size)."""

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
        return np.ascontiguousarray(solve(right.T).reshape(self.size, -1).T)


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

        columns = matrix(0.0, right.shape[::-1])
        np.asarray(columns).T[:] = right
        with _own_cvxopt_options():
            cholmod.solve(self._factor, columns)
        return np.asarray(columns).T


class SuperLU(Cholesky):
    """SciPy's LU without pivoting. It is always there, but cannot keep its symbolic analysis."""

    module = "scipy.sparse.linalg"
    most_entries = MOST_LU_ENTRIES // 2

    def factor(self, values: np.ndarray) -> None:
        lower = sp.tril(self._matrix(values), format="csc")
        matrix = (lower + sp.tril(lower, -1).T).tocsc()
        try:
            self._factor = symmetric_lu(matrix)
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


FRONTAL = "frontal"  # our own, which takes only the port system
BACKENDS: dict[str, type[Cholesky]] = {"scikit-sparse": ScikitSparse, "cvxopt": Cvxopt, "superlu": SuperLU}


@cache
def is_installed(backend: str) -> bool:
    try:
        importlib.import_module(BACKENDS[backend].module)
    except ImportError:
        return False
    return True


def pick_backend(name: str | None = None) -> str:
    """``name``, else ``OM_CWROM_BACKEND``, else ``FRONTAL``."""
    key = "backend" if name else "OM_CWROM_BACKEND"
    name = name or os.environ.get(key) or FRONTAL
    if name == FRONTAL:
        return name
    if name not in BACKENDS:
        raise InputError(f"there is no back end '{name}'; {suggest(name, [FRONTAL, *BACKENDS])}", key)
    if not is_installed(name):
        raise InputError(f"{name} is not installed", key)
    return name


def library_for(backend: str) -> str:
    """The one of ``BACKENDS`` that factors any sparse matrix: itself, or else the first that is installed."""
    return backend if backend in BACKENDS else next(filter(is_installed, BACKENDS))


def sparse_cholesky(backend: str) -> type[Cholesky]:
    return BACKENDS[library_for(backend)]
