"""SciPy's sparse LU, set for the symmetric matrices of elasticity."""

import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from om_cwrom.base.errors import SolveError

# SuperLU first asks for 30 times the matrix's entries, and counts them in 32 bits.
MOST_LU_ENTRIES = (2**31 - 1) // 30


def symmetric_lu(matrix: sp.csc_array) -> SuperLU:
    """Factor with a symmetric ordering and no pivoting, which a definite matrix does not need."""
    if matrix.nnz > MOST_LU_ENTRIES:
        raise SolveError(
            f"SuperLU cannot factor a matrix of {matrix.nnz / 1e6:,.0f} million entries; "
            f"its limit is {MOST_LU_ENTRIES // 10**6} million"
        )
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
