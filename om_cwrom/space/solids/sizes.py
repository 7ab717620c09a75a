"""The sizes that follow from a lattice's shape: balls, caps, flares and shanks. All can be differentiated."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import autograd.numpy as anp
import numpy as np

from om_cwrom.algebra.tracing import constant, is_plain, segment_sums, taken
from om_cwrom.space.library.shape import (
    USUAL_FLARE,
    WIDEST_CAP,
    added_volume,
    control_heights,
    moments,
    rod_moments,
    side,
)
from om_cwrom.space.solids.graph import Graph

FILLED = 0.98  # of the angle between two struts, by their caps. The rest keeps a strip of the ball between them.
IN_LINE = np.radians(2.0)  # no ball parts two struts that are closer
SHORTEST_SHANK = 0.02  # in diameters. The exact solid needs some length between two flares.
# A ball is this norm of the least radii for each cap and each two caps. In an octet it is 2.5% over their largest.
_SMOOTH = 128
_FAR_APART = np.radians(120.0)  # two such caps add less than 1e-8 to it


def sizes_of(graph: Graph, diameter: Any, flare: Any = USUAL_FLARE, ball_scale: Any = 1.0, presence: Any = 1.0) -> Any:
    """(struts, 8): all that a strut needs to know of the others. ``Struts`` reads it.

    A ball makes room for a strut as far as that is present. One that is not gets a ball of its own to stand on.
    With plates three more follow: the thickness under a foot, the radius of its disc or 0, and its backing.
    """
    flare, presence = flare + np.zeros(graph.struts.shape), anp.repeat(presence + np.zeros(len(diameter)), 2)
    rims, count, ends = anp.ravel(diameter[:, None] / (2 * flare)), len(graph.is_face), graph.end_joints
    close = np.flatnonzero(FILLED * constant(graph.apart) < _FAR_APART)
    (one, other), apart = graph.pairs[close].T, taken(graph.apart, close)
    filled, first, second = (
        FILLED * anp.where(constant(apart) > IN_LINE, apart, IN_LINE),
        taken(rims, one),
        taken(rims, other),
    )
    of_pairs = anp.sqrt(first**2 + second**2 + 2 * anp.cos(filled) * first * second) / anp.sin(filled)
    alone, joints = rims / np.sin(WIDEST_CAP), ends[np.r_[np.arange(len(ends)), one]]
    radii = anp.concatenate([alone * presence, of_pairs * taken(presence, one) * taken(presence, other)])
    np.maximum.at(largest := np.zeros(count), joints, constant(radii))
    balls = largest * segment_sums(_sharpened(radii / largest[joints]), joints, count) ** (1 / _SMOOTH)
    balls = taken(ball_scale * balls, ends)
    if not is_plain(presence) or presence.min() < 1:
        largest = np.maximum(constant(balls), constant(alone))
        own = _sharpened(balls / largest) + (1 - _sharpened(presence)) * _sharpened(alone / largest)
        balls = largest * own ** (1 / _SMOOTH)
    shares = (sections := presence * rims**2) / taken(segment_sums(sections, ends, count), ends)
    at_ends = (anp.reshape(each, (-1, 2)) for each in (balls, shares))
    return anp.concatenate([diameter[:, None] / 2, graph.lengths[:, None], *at_ends, flare, *_under(graph)], axis=1)


def _under(graph: Graph) -> list[Any]:
    if graph.bases is None:
        return []
    plating, ends = graph.bases.plating, graph.struts[:, 1]
    fixed = np.r_[np.c_[plating.discs, plating.backings], np.zeros((1, 2))][graph.prints[ends]]
    return [anp.dot(1.0 * graph.on_plates[ends], graph.bases.thickness)[:, None], fixed]


def _sharpened(shares: Any) -> Any:
    """To the power ``_SMOOTH``, without numbers so small that they are slow."""
    return anp.exp(_SMOOTH * anp.log(anp.where(constant(shares) > 0.1, shares, 0.1)))


def solids_of(drawn: Graph, joint_shift: Any = None, plate_thickness: Any = None, **shape: Any) -> "Struts":
    """From a lattice's shape inputs."""
    graph = drawn if joint_shift is None else drawn.moved(joint_shift, plate_thickness)
    return Struts(sizes_of(graph, **shape), graph.is_cap)


@dataclass(frozen=True, eq=False)
class Struts:
    """Some struts, by their rows of ``sizes_of``. Arrays are in metres, with a column for each end or one for both.

    A foot's face is given a ball and a flare too, so that nothing is divided by zero. ``is_cap`` takes them out again.
    A base keeps its flare, whose cap is flat.
    """

    sizes: Any
    is_cap: np.ndarray

    def some(self, rows: np.ndarray | slice) -> Self:
        """Those of these rows."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: each[rows] for name, each in arrays.items() if hasattr(each, "ndim")})

    @cached_property
    def radii(self) -> Any:
        return self.sizes[:, :1]

    @cached_property
    def rims(self) -> Any:
        return self.radii / self.flares

    @cached_property
    def lengths(self) -> Any:
        return self.sizes[:, 1:2]

    @cached_property
    def balls(self) -> Any:
        return self.sizes[:, 2:4]

    @cached_property
    def shares(self) -> Any:
        """Of each ball, which is shared among its struts as their caps are."""
        return self.sizes[:, 4:6]

    @cached_property
    def flares(self) -> Any:
        return self.sizes[:, 6:8]

    @cached_property
    def angles(self) -> Any:
        """The caps' half-angles."""
        return anp.arcsin(self.rims / self.balls) * ~self.is_base

    @cached_property
    def is_base(self) -> np.ndarray:
        return np.outer((constant(self.sizes)[:, 9:10] > 0).any(axis=1), [False, True])

    @cached_property
    def has_flare(self) -> np.ndarray:
        return self.is_cap | self.is_base

    @cached_property
    def reaches(self) -> Any:
        """From each joint's centre to the shank."""
        return self.has_flare * self.rims * control_heights(self.angles, self.flares)[2]

    @cached_property
    def shanks(self) -> Any:
        """Their lengths, which are negative where the flares do not fit."""
        return self.lengths - anp.sum(self.reaches, axis=1, keepdims=True)

    @cached_property
    def crowding(self) -> Any:
        """(struts,): the share of its length that its balls and flares need."""
        return (1 - (self.shanks - 2 * SHORTEST_SHANK * self.radii) / self.lengths)[:, 0]

    @cached_property
    def _of_balls(self) -> Any:
        return 4 / 3 * np.pi * self.balls**3 * self.shares * self.is_cap

    def lumps(self, starts: Any) -> Any:
        """(struts, 2, 4): ``moments`` of what a strut has at each end besides a plain rod from ``starts`` on."""
        flares = moments(self.angles, self.flares) - rod_moments(
            self.flares, starts / self.rims, self.reaches / self.rims
        )
        balls, squares = self._of_balls, self.balls**2 / 5
        of_balls = anp.stack([balls, 0 * balls, balls * squares, balls * squares], axis=-1)
        return self.has_flare[..., None] * (flares * self.rims[..., None] ** np.array([3, 4, 5, 5]) + of_balls)

    @cached_property
    def volumes(self) -> Any:
        """(struts,)."""
        at_ends = self.has_flare * (added_volume(self.angles, self.flares) * self.rims**3 + self._of_balls)
        return anp.sum(at_ends, axis=1) + np.pi * (self.radii**2 * self.shanks)[:, 0]

    def radii_at(self, heights: np.ndarray) -> np.ndarray:
        """Of the solid at ``heights`` (struts, k) from each strut's start: of its ball, its flare or its shank."""
        found = np.broadcast_to(self.radii, heights.shape)
        for end, height in enumerate((heights, self.lengths - heights)):
            rim, angle, flare, ball = (each[:, end, None] for each in (self.rims, self.angles, self.flares, self.balls))
            start, corner, last = control_heights(angle, flare)
            rise, climb = (height / rim - start).clip(0, last - start), corner - start
            along = rise / (climb + np.sqrt((climb**2 + (last - corner - climb) * rise).clip(1e-300)))
            own = np.where(
                height < rim * start,
                self.is_cap[:, end, None] * np.sqrt((ball**2 - height**2).clip(0)),
                rim * side(angle, flare, along)[0],
            )
            found = np.where(self.has_flare[:, end, None], np.maximum(found, own), found)
        return found

    def stations(self) -> np.ndarray:
        """Heights at which each strut is sampled, (struts, k): closely on its balls and flares, and along its shank."""
        near = np.linspace(0, 1, 9) * self.reaches[..., None]
        shank = self.reaches[:, :1] + np.linspace(0, 1, 17)[1:-1] * self.shanks
        return np.concatenate([near[:, 0], shank, self.lengths - near[:, 1, ::-1]], axis=1)
