"""Connectivity of things that share numbered items."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


def connected_rows(table: np.ndarray) -> np.ndarray:
    """Label the rows of ``table`` 0, 1, … so that rows sharing an entry share a label; -1 is no entry."""
    rows, columns = np.nonzero(table >= 0)
    size = len(table) + int(table.max(initial=-1)) + 1
    links = sp.coo_array((np.ones(len(rows), bool), (rows, len(table) + table[rows, columns])), (size, size))
    return np.unique(connected_components(links, directed=False)[1][: len(table)], return_inverse=True)[1]
