"""Cutting the relaxed optimum at a threshold."""

import numpy as np

from om_cwrom.base.errors import InputError
from om_cwrom.plane.layouts.spaces import Layout, Space


def thresholded(space: Space, strengths: np.ndarray, level: float) -> tuple[Layout, float]:
    """The design cut at ``level``, or at the highest lower level that leaves the loads supported."""
    if (layout := space.layout(strengths >= level)) is not None:
        return layout, level
    levels = np.unique(strengths[strengths < level])
    low, high = -1, len(levels)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if space.layout(strengths >= levels[middle]) is None else (middle, high)
    if low < 0 or (layout := space.layout(strengths >= levels[low])) is None:
        raise InputError(
            "the regions kept empty cut a load, or a region kept solid, off from the supports", "constraints"
        )
    return layout, float(levels[low])
