"""The sizes that follow from the diameters: balls, caps, flares and shanks. All can be differentiated."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import autograd.numpy as anp
import numpy as np

from om_cwrom.algebra.tracing import constant, segment_sums
from om_cwrom.space.library.shape import SHANK, WIDEST_CAP, control_heights, moments, rod_moments, side
from om_cwrom.space.solids.graph import Graph

FILLED = 0.98  # of the angle between two struts, by their caps. The rest keeps a strip of the ball between them.
IN_LINE = np.radians(2.0)  # no ball parts two struts that are closer
# A ball is this norm of the least radii for each cap and each two caps. In an octet it is 2.5% over their largest.
_SMOOTH = 128


def least_radii(graph: Graph, rims: Any) -> tuple[Any, np.ndarray]:
    """For each end alone and then for each close pair of caps: the least ball, and the ends that it is for."""
    close = FILLED * graph.pairs.apart < 2 * WIDEST_CAP
    caps, filled = graph.pairs.caps[close], FILLED * graph.pairs.apart[close].clip(IN_LINE)
    first, second = rims[caps[:, 0]], rims[caps[:, 1]]
    of_pairs = anp.sqrt(first**2 + second**2 + 2 * np.cos(filled) * first * second) / np.sin(filled)
    alone = np.arange(graph.struts.size).repeat(2).reshape(-1, 2)
    return anp.concatenate([rims / np.sin(WIDEST_CAP), of_pairs]), np.r_[alone, caps]


def sizes_of(graph: Graph, diameters: Any) -> Any:
    """(struts, 5): all that a strut needs to know of the others. ``Struts`` reads it."""
    rims, count = anp.repeat(diameters, 2) / (2 * SHANK), len(graph.joints)
    radii, ends = least_radii(graph, rims)
    joints, largest = graph.end_joints[ends[:, 0]], np.zeros(count)
    np.maximum.at(largest, joints, constant(radii))
    balls = largest * segment_sums((radii / largest[joints]) ** _SMOOTH, joints, count) ** (1 / _SMOOTH)
    shares = rims**2 / segment_sums(rims**2, graph.end_joints, count)[graph.end_joints]
    return anp.concatenate([diameters[:, None] / 2, balls[graph.struts], anp.reshape(shares, (-1, 2))], axis=1)


@dataclass(frozen=True, eq=False)
class Struts:
    """Some struts, by their rows of ``sizes_of``. Arrays are in metres, with a column for each end or one for both.

    A foot's face is given a ball and a flare too, so that nothing is divided by zero. ``is_cap`` takes them out again.
    """

    sizes: Any
    lengths: np.ndarray
    is_cap: np.ndarray

    @staticmethod
    def of(graph: Graph, sizes: Any) -> "Struts":
        return Struts(sizes, graph.lengths[:, None], graph.is_cap)

    def some(self, rows: np.ndarray | slice) -> Self:
        """Those of these rows."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: each[rows] for name, each in arrays.items() if hasattr(each, "ndim")})

    @cached_property
    def radii(self) -> Any:
        return self.sizes[:, :1]

    @cached_property
    def rims(self) -> Any:
        return self.radii / SHANK

    @cached_property
    def balls(self) -> Any:
        return self.sizes[:, 1:3]

    @cached_property
    def angles(self) -> Any:
        """The caps' half-angles."""
        return anp.arcsin(self.rims / self.balls)

    @cached_property
    def reaches(self) -> Any:
        """From each joint's centre to the shank."""
        return self.is_cap * self.rims * control_heights(self.angles)[2]

    @cached_property
    def shanks(self) -> Any:
        """Their lengths, which are negative where the flares do not fit."""
        return self.lengths - anp.sum(self.reaches, axis=1, keepdims=True)

    def lumps(self, starts: Any) -> Any:
        """(struts, 2, 4): ``moments`` of what a strut has at each end besides a plain rod from ``starts`` on.

        A ball is shared among its struts as their sections are.
        """
        flares = moments(self.angles) - rod_moments(starts / self.rims, self.reaches / self.rims)
        balls, squares = 4 / 3 * np.pi * self.balls**3 * self.sizes[:, 3:], self.balls**2 / 5
        of_balls = anp.stack([balls, 0 * balls, balls * squares, balls * squares], axis=-1)
        return self.is_cap[..., None] * (flares * self.rims[..., None] ** np.array([3, 4, 5, 5]) + of_balls)

    @cached_property
    def volumes(self) -> Any:
        """(struts,)."""
        return anp.sum(self.lumps(self.reaches)[..., 0], axis=1) + np.pi * (self.radii**2 * self.shanks)[:, 0]

    def radii_at(self, heights: np.ndarray) -> np.ndarray:
        """Of the solid at ``heights`` (struts, k) from each strut's start: of its ball, its flare or its shank."""
        found = np.broadcast_to(self.radii, heights.shape)
        for end, height in enumerate((heights, self.lengths - heights)):
            rim, angle, ball = self.rims, self.angles[:, end, None], self.balls[:, end, None]
            start, corner, last = control_heights(angle)
            rise, climb = (height / rim - start).clip(0, last - start), corner - start
            along = rise / (climb + np.sqrt((climb**2 + (last - corner - climb) * rise).clip(0)))
            own = np.where(height < rim * start, np.sqrt((ball**2 - height**2).clip(0)), rim * side(angle, along)[0])
            found = np.where(self.is_cap[:, end, None], np.maximum(found, own), found)
        return found

    def stations(self) -> np.ndarray:
        """Heights at which each strut is sampled, (struts, k): closely on its balls and flares, and along its shank."""
        near = np.linspace(0, 1, 9) * self.reaches[..., None]
        shank = self.reaches[:, :1] + np.linspace(0, 1, 17)[1:-1] * self.shanks
        return np.concatenate([near[:, 0], shank, self.lengths - near[:, 1, ::-1]], axis=1)
