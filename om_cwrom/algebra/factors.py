"""The one way to factor a symmetric positive definite matrix, and the choice of the back end that does it.

Every factor has ``solve``, for one vector or for each row of an array.
"""

import importlib
import os
from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.assembly import Assembler
from om_cwrom.algebra.blocks import Numbering
from om_cwrom.algebra.frontal.ordering import plan_for
from om_cwrom.algebra.frontal.solver import Frontal
from om_cwrom.algebra.libraries import Cholesky, Cvxopt, NotDefinite, ScikitSparse, SuperLU
from om_cwrom.base.errors import InputError, suggest
from om_cwrom.base.threads import serial_blas

FRONTAL = "frontal"  # our own, which takes only sums of small matrices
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


def most_entries(backend: str) -> int:
    """Of the lower triangle of a matrix that it can factor."""
    return BACKENDS.get(backend, Cholesky).most_entries


def factored(matrix: sp.sparray) -> Cholesky:
    """Of one symmetric matrix, which may be complex, or else :class:`NotDefinite`.

    It is always by SuperLU. So what a search makes of the solution does not depend on what is installed.
    """
    matrix = matrix.tocsc()
    factor = SuperLU(matrix.indptr, matrix.indices)
    factor.factor_whole(matrix)
    return factor


def factor_on_pattern(matrix: sp.csc_array, backend: str) -> Cholesky:
    """For any number of matrices with this one's pattern, whose indices must be sorted."""
    return BACKENDS[library_for(backend)](matrix.indptr, matrix.indices)


class FactorOfSum:
    """Of Σ cᵢ Aᵢ, for any weights and any matrices in the places of an assembler's."""

    def __init__(self, assembler: Assembler, backend: str) -> None:
        self._assembler = assembler
        self._factor = Frontal(assembler.plan) if backend == FRONTAL else BACKENDS[backend](*assembler.pattern)
        self.solve = self._factor.solve

    def is_definite(self, weights: np.ndarray, local: Sequence[np.ndarray]) -> bool:
        """If so, it is left factored. ``local`` stacks for each block one matrix, or one for each instance."""
        if isinstance(self._factor, Frontal):
            return self._factor.is_definite(self._assembler.numbering.blocks, weights, local)
        with serial_blas():
            return self._factor.is_definite(self._assembler.values(weights, local))


def factored_mesh(numbering: Numbering, matrices: np.ndarray) -> Frontal:
    """Of the sum of the matrices of a mesh's elements, which are one block whose ports are nodes."""
    factor = Frontal(plan_for(numbering))
    if not factor.is_definite(numbering.blocks, np.ones(len(matrices)), [matrices]):
        raise NotDefinite
    return factor
