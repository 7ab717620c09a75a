"""Rotations, port frames and rigid motions in the plane."""

import numpy as np


def rotation(angles: np.ndarray) -> np.ndarray:
    """Rotation matrices (..., 2, 2) for anticlockwise angles in radians."""
    c, s = np.cos(angles), np.sin(angles)
    return np.stack([np.stack([c, -s], -1), np.stack([s, c], -1)], -2)


def port_frames(ends: np.ndarray) -> np.ndarray:
    """From port ends (..., 2, 2): frames (..., 2, 2) whose rows are the outward normal and the tangent."""
    tangent = ends[..., 1, :] - ends[..., 0, :]
    tangent = tangent / np.linalg.norm(tangent, axis=-1, keepdims=True)
    return np.stack([np.stack([tangent[..., 1], -tangent[..., 0]], -1), tangent], -2)


def rigid_motions(points: np.ndarray) -> np.ndarray:
    """The displacement of points (..., 2) under the three rigid motions, (..., 2, 3)."""
    motions = np.zeros((*points.shape, 3))
    motions[..., 0, 0] = motions[..., 1, 1] = 1
    motions[..., 0, 2], motions[..., 1, 2] = -points[..., 1], points[..., 0]
    return motions
