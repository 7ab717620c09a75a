"""The rule with which stress is integrated over an element."""

import numpy as np


def collapsed_gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """A Gauss square collapsed onto the triangle: barycentric points (count², 3), weights summing to 1.

    It is exact to degree 2·count − 2. Its weights are all positive, which a KS integral needs.
    """
    x, w = np.polynomial.legendre.leggauss(count)
    u, v = (a.ravel() for a in np.meshgrid((x + 1) / 2, (x + 1) / 2))
    return np.c_[(1 - u) * (1 - v), u, (1 - u) * v], np.outer(w, w).ravel() * (1 - u) / 2


QUADRATURE_POINTS, QUADRATURE_WEIGHTS = collapsed_gauss(2)
