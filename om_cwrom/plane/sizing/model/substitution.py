"""All the forward derivatives of a model without cycles, by substitution from one component to the next.

A factor of the whole Jacobian takes several times as long to apply to hundreds of columns: see the benchmark
``own-code``.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu


class Substitution:
    """For matrices of one pattern. ``bounds`` are where each component's outputs start, and where the last ends."""

    def __init__(self, pattern: sp.csc_matrix, bounds: np.ndarray) -> None:
        rows, columns = pattern.indices, np.repeat(np.arange(pattern.shape[1]), np.diff(pattern.indptr))
        of_rows, of_columns = (np.searchsorted(bounds, each, "right") - 1 for each in (rows, columns))
        # Components that feed back are taken as one, with all that lie between them.
        joined = np.zeros(len(bounds), int)
        np.add.at(joined, of_rows[of_columns > of_rows] + 1, 1)
        np.add.at(joined, of_columns[of_columns > of_rows] + 1, -1)
        starts = bounds[np.cumsum(joined) == 0].tolist()
        order = np.argsort(rows, kind="stable")
        self._steps = []
        for first, stop in pairwise(starts):
            entries = order[slice(*np.searchsorted(rows[order], [first, stop]))]
            given, own = entries[columns[entries] < first], entries[columns[entries] >= first]

            def matrix(chosen: np.ndarray, left: int, right: int, first: int = first, stop: int = stop) -> sp.csr_array:
                counts = np.searchsorted(rows[chosen], np.arange(first, stop + 1))
                return sp.csr_array(
                    (np.empty(len(chosen)), columns[chosen] - left, counts), (stop - first, right - left)
                )

            is_diagonal = np.array_equal(rows[own], columns[own]) and len(own) == stop - first
            self._steps.append(
                (first, stop, given, matrix(given, 0, first), own, None if is_diagonal else matrix(own, first, stop))
            )

    def solve(self, values: np.ndarray, right: np.ndarray) -> np.ndarray:
        """In place, for the matrix with these entries."""
        for first, stop, given, coupling, own, block in self._steps:
            part = right[first:stop]
            if len(given):
                coupling.data = values[given]
                part -= coupling @ right[:first]
            if block is None:
                part *= 1 / values[own, None]
            else:
                block.data = values[own]
                part[:] = splu(block.tocsc()).solve(part)
        return right
