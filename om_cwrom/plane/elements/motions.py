"""Rotations, port frames and rigid motions in the plane."""

import numpy as np
import scipy.linalg

SIDE_ANGLES = {"right": 0.0, "top": 90.0, "left": 180.0, "bottom": 270.0}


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


def mean_motions(rim: np.ndarray, order: int) -> np.ndarray:
    """(3, 2 · nodes): from the displacements of a rim's nodes, its mean motion along x, along y and round its centre.

    The nodes start with a vertex, and the edges are equal. To hold one of the means takes an even traction.
    """
    offsets = rim - rim.mean(axis=0)
    weights = np.resize([1.0, 2.0][:order], len(rim))
    means = rigid_motions(offsets / np.abs(offsets).max()) * (weights / weights.sum())[:, None, None]
    return means.reshape(rim.size, -1).T


def solved_for_some(constraints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One unknown for each row of C u = 0, and the same constraints with each such unknown in its own row alone."""
    dependent = scipy.linalg.qr(constraints, mode="r", pivoting=True)[1][: len(constraints)]
    return dependent, np.linalg.solve(constraints[:, dependent], constraints).round(14)
