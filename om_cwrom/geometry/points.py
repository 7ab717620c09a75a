"""Points that are one but for rounding."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree


def merged(points: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """One point for each group that lies within ``tolerance``, and the number of each given one among those."""
    distinct, numbers = np.unique(points, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(tolerance, output_type="ndarray")
    links = sp.coo_array((np.ones(len(pairs), bool), pairs.T), (len(distinct),) * 2)
    groups = connected_components(links, directed=False)[1]
    return distinct[np.unique(groups, return_index=True)[1]], groups[numbers.ravel()].astype(np.int64)
