"""The stress measure. Components are ordered xx, yy, xy."""

import numpy as np

from om_cwrom.base.compiled import compiled

# von Mises stress is the length of VON_MISES @ (xx, yy, xy).
VON_MISES = np.array([[0.5, 0.5, 0], [np.sqrt(3) / 2, -np.sqrt(3) / 2, 0], [0, 0, np.sqrt(3)]])


def von_mises(stress: np.ndarray) -> np.ndarray:
    """Von Mises stress from components on the last axis."""
    return np.sqrt(((stress @ VON_MISES.T) ** 2).sum(axis=-1))


@compiled
def peak_von_mises(stress: np.ndarray) -> np.ndarray:
    """From stress (points, 3, k): the largest von Mises stress of each of the k fields."""
    peaks = np.zeros(stress.shape[2])
    for point in range(stress.shape[0]):
        for k in range(stress.shape[2]):
            xx, yy, xy = stress[point, 0, k], stress[point, 1, k], stress[point, 2, k]
            peaks[k] = max(peaks[k], xx * xx + yy * yy - xx * yy + 3 * xy * xy)
    return np.sqrt(peaks)


def stress_rotation(angles: np.ndarray) -> np.ndarray:
    """Matrices (..., 3, 3) that turn stress from a frame rotated by ``angles`` into x and y."""
    c, s = np.cos(angles), np.sin(angles)
    rows = [[c * c, s * s, -2 * c * s], [s * s, c * c, 2 * c * s], [c * s, -c * s, c * c - s * s]]
    return np.stack([np.stack(row, -1) for row in rows], -2)
