"""SciPy's sparse LU, set for the symmetric matrices of elasticity."""

import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu


def symmetric_lu(matrix: sp.csc_array) -> SuperLU:
    """Factor with a symmetric ordering and no pivoting, which a definite matrix does not need."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
