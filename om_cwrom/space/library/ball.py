"""An elastic ball of radius 1 and Young's modulus 1, under tractions on its surface, in vector spherical harmonics.

A field of one harmonic order has three coefficients for each degree: radial, spheroidal and toroidal. The ball's
compliance does not mix degrees. A traction's resultant is taken off evenly over the surface, so the displacement is
that against the surface's mean rigid motion. Over the caps of a ball in balance, what is taken off cancels.
"""

import math

import numpy as np
from numpy.typing import ArrayLike


def wigner(m: ArrayLike, n: ArrayLike, degrees: int, angles: np.ndarray) -> np.ndarray:
    """Wigner's dˡₘₙ for l < ``degrees``, (degrees, *orders, angles), by the recurrence in l."""
    m, n = (each[..., None] for each in np.broadcast_arrays(m, n))
    lowest, below, above = np.maximum(abs(m), abs(n)), abs(m - n), abs(m + n)
    size = np.sqrt(np.vectorize(math.comb)(2 * lowest, below)) * np.where(n >= m, 1, (-1.0) ** below)
    start, cosine = size * np.sin(angles / 2) ** below * np.cos(angles / 2) ** above, np.cos(angles)
    degree = np.arange(degrees + 1.0).reshape(-1, *[1] * m.ndim)
    roots = np.sqrt((degree**2 - m**2).clip(0) * (degree**2 - n**2).clip(0)) / degree.clip(1)
    growth = (2 * degree[:-1] + 1) / np.where(degree[1:] > lowest, roots[1:], np.inf)
    shifts, decay = m * n / (degree * (degree + 1)).clip(1), roots[:-1] / (2 * degree[:-1] + 1)
    values = np.zeros((degrees + 1, *start.shape))  # the last row stands for l = −1
    for k in range(degrees):
        if k:
            values[k] = growth[k - 1] * ((cosine - shifts[k - 1]) * values[k - 1] - decay[k - 1] * values[k - 2])
        if k <= lowest.max():
            values[k] += start * (lowest == k)
    return values[:-1]


def compliance(poisson_ratio: float, degrees: int) -> np.ndarray:
    """From a traction's coefficients to the displacement's, (degrees, 3, 3), by Lamé's solutions."""
    mu = 1 / (2 * (1 + poisson_ratio))
    lam, n = 2 * mu * poisson_ratio / (1 - 2 * poisson_ratio), np.arange(degrees, dtype=float)
    alpha, norm = -2 * (n * lam + (3 * n + 1) * mu) / ((n + 3) * lam + (n + 5) * mu), np.sqrt(n * (n + 1))
    pressure = lam * (2 * n + alpha * (n + 3)) + 2 * mu * (n + 1) * (n + alpha)
    motions = np.array([[n, n + alpha], [norm, norm]]).transpose(2, 0, 1)
    tractions = np.array([[2 * mu * (n - 1) * n, pressure], [2 * mu * (n - 1) * norm, mu * (2 * n + alpha) * norm]])
    tractions, result = tractions.transpose(2, 0, 1), np.zeros((degrees, 3, 3))
    result[2:, :2, :2], result[2:, 2, 2] = motions[2:] @ np.linalg.inv(tractions[2:]), 1 / (mu * (n[2:] - 1))
    result[0, 0, 0] = 1 - 2 * poisson_ratio
    traction = tractions[1, :, 1]  # the other solutions of degree 1 are rigid motions
    result[1, :2, :2] = np.outer(traction, traction) * (motions[1, :, 1] @ traction) / (traction @ traction) ** 2
    return result


def coefficients(order: int, degrees: int, angles: np.ndarray, weights: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Of ``fields`` (3, angles, k), whose parts are radial, around and axial as a flare's are: (degrees, 3, k).

    ``weights`` integrate over the polar angle, and include its sine.
    """
    sine, cosine, (radial, around, axial) = np.sin(angles)[:, None], np.cos(angles)[:, None], fields * weights[:, None]
    outward, down = sine * radial + cosine * axial, cosine * radial - sine * axial
    minus, zero, plus = _harmonics(order, [-1, 0, 1], degrees, angles)
    along, across = (minus - plus) / 2, (minus + plus) / 2
    return np.stack([zero @ outward, along @ down + across @ around, -across @ down - along @ around], axis=1)


def surface_stress(order: int, motion: np.ndarray, poisson_ratio: float, angles: np.ndarray) -> np.ndarray:
    """Where the surface is free, (3, angles, k), from the displacement's coefficients (degrees, 3, k)."""
    n, (radial, spheroidal, toroidal) = np.arange(len(motion))[:, None], motion.swapaxes(0, 1)
    minus, zero, plus = _harmonics(order, [-2, 0, 2], len(motion), angles).swapaxes(1, 2)
    total, change, size = (plus + minus) / 2, (plus - minus) / 2, np.sqrt(((n - 1) * (n + 2)).clip(0))
    trace = zero @ (2 * radial - np.sqrt(n * (n + 1)) * spheroidal)
    difference = total @ (size * spheroidal) + change @ (size * toroidal)
    shear = -change @ (size * spheroidal) - total @ (size * toroidal)
    return plane_stress((trace + difference) / 2, (trace - difference) / 2, shear, poisson_ratio)


def plane_stress(along: np.ndarray, around: np.ndarray, shear: np.ndarray, poisson_ratio: float) -> np.ndarray:
    """On a free surface, from the strains in it."""
    nu = poisson_ratio
    return np.array([along + nu * around, around + nu * along, shear * (1 - nu) / 2]) / (1 - nu**2)


def overlaps(top_order: int, degrees: int, angles: np.ndarray) -> np.ndarray:
    """Of the harmonics about two axes that are ``angles`` apart, (parity, degrees, order, order, angles).

    About each axis the azimuth is counted from the side that faces the other.
    """
    orders = np.arange(top_order + 1)
    same, opposite = (wigner(orders[:, None], sign * orders, degrees, angles) for sign in (1, -1))
    same *= ((-1.0) ** orders)[:, None]
    return np.pi * np.array([same + opposite, same - opposite])


def _harmonics(order: int, spins: list[int], degrees: int, angles: np.ndarray) -> np.ndarray:
    """Orthonormal over the polar angle, (spins, degrees, angles)."""
    return wigner(order, spins, degrees, angles).swapaxes(0, 1) * np.sqrt(np.arange(degrees) + 0.5)[:, None]
