"""Triangles onto pixels, nearest first."""

import math

import numpy as np

from om_cwrom.base.compiled import compiled


@compiled
def paint(corners: np.ndarray, triangles: np.ndarray, canvas: np.ndarray) -> None:
    """``corners`` has each point's column and row, its nearness, and all else that ``canvas`` keeps of it.

    Triangles that face away are left out.
    """
    for triangle in range(len(triangles)):
        a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
        x, y = corners[a, 0], corners[a, 1]
        bx, by, cx, cy = corners[b, 0] - x, corners[b, 1] - y, corners[c, 0] - x, corners[c, 1] - y
        area = bx * cy - by * cx
        if not area > 0:
            continue
        left, right = (
            max(math.ceil(x + min(0.0, bx, cx)), 0),
            min(math.floor(x + max(0.0, bx, cx)), canvas.shape[1] - 1),
        )
        low, high = max(math.ceil(y + min(0.0, by, cy)), 0), min(math.floor(y + max(0.0, by, cy)), canvas.shape[0] - 1)
        for row in range(low, high + 1):
            for column in range(left, right + 1):
                u, v = ((column - x) * cy - (row - y) * cx) / area, ((row - y) * bx - (column - x) * by) / area
                w = 1 - u - v
                if (
                    min(u, v, w) >= -1e-9
                    and w * corners[a, 2] + u * corners[b, 2] + v * corners[c, 2] > canvas[row, column, 0]
                ):
                    for k in range(canvas.shape[2]):
                        canvas[row, column, k] = w * corners[a, 2 + k] + u * corners[b, 2 + k] + v * corners[c, 2 + k]
