"""The geometric rules that an optimizer of a lattice's shape must keep. All of this can be traced.

They are smooth and a little cautious. Whether the finished solid is sound is measured exactly, by ``soundness``.
"""

from collections.abc import Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np

from om_cwrom.algebra.tracing import constant, norms, segment_sums, taken
from om_cwrom.base.remembering import differs
from om_cwrom.core.operators import CAUTION
from om_cwrom.space.solids.crossing import bodies, closest, near_pairs, nearest_to_box
from om_cwrom.space.solids.sizes import Struts, sizes_of
from om_cwrom.space.structures.lattice import SpaceLattice
from om_cwrom.space.structures.room import Room
from om_cwrom.space.structures.soundness import footing_usages

_WIDER = 1.1  # a shank and a ball are taken to be, which covers the flare between them
_NEAR = 0.7  # the usage from which two bodies feel each other
_SKIN = 0.1  # of the median strut: how far a body may grow or move before its neighbours are looked for again


class ClearanceRules:
    """Usages, of which a void strut has none: of each strut's length by its balls and flares, of the space between each
    strut or ball and the others, of that between it and each of the ``boxes``, of each ball's and strut's room, and of
    what a plate has for each foot.
    """

    def __init__(self, lattice: SpaceLattice, boxes: Sequence[np.ndarray]) -> None:
        self._lattice, self._boxes, self._length = lattice, boxes, float(np.median(lattice.drawn.lengths))
        self._joints = bodies(lattice.drawn)[1]
        self._listed: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._measured_at = np.empty(0)

    def __call__(self, joint_shift: Any, plate_thickness: Any = None, **shape: Any) -> Any:
        graph, presence = self._lattice.drawn.moved(joint_shift, plate_thickness), shape["presence"]
        solids, balls = Struts(sizes_of(graph, **shape), graph.is_cap), self._joints[len(graph.struts) :, 0]

        def of_balls(values: Any) -> Any:
            return segment_sums(anp.ravel(solids.shares * values), graph.end_joints, len(graph.is_face))[balls]

        ends, sizes = taken(graph.joints, self._joints), of_balls(solids.balls)
        present = anp.concatenate([presence, of_balls(presence[:, None])])
        usages = [
            presence * solids.crowding,
            self._crossing(ends, _WIDER * anp.concatenate([solids.radii[:, 0], sizes]), present),
        ]
        is_bounded = self._boxes or self._lattice.room is not None
        widths = (
            anp.concatenate([solids.radii[:, 0] * anp.sum(solids.flares**-64, axis=1) ** (1 / 64), sizes])
            if is_bounded
            else None
        )
        for box in self._boxes:
            counts = np.r_[~self._lattice.ends_before(box), np.ones(len(balls))]
            points = _along(ends, nearest_to_box(constant(ends), box))
            offsets = anp.where(
                constant(points) < box[0], points - box[0], anp.where(constant(points) > box[1], points - box[1], 0.0)
            )
            usages.append(counts * present * self._filled(widths, offsets))
        if (room := self._lattice.room) is not None:
            rows = np.flatnonzero(np.r_[graph.is_cap.all(axis=1), np.ones(len(balls), bool)])
            beyond = taken(widths, rows) - self._depths(room, taken(ends, rows), plate_thickness)
            usages.append(taken(present, rows) * (1 + beyond / (_SKIN * self._length)))
        if len(rows := graph.standing):
            usages.append(anp.ravel(presence[rows, None] * footing_usages(solids.some(rows))))
        return (1 + CAUTION) * anp.concatenate(usages)

    def _depths(self, room: Room, segments: Any, thickness: Any) -> Any:
        """The least along each."""
        plain = constant(segments), None if thickness is None else constant(thickness)
        if differs(point := np.r_[plain[0].ravel(), () if thickness is None else plain[1]], self._measured_at):
            self._measured, self._measured_at = room.along(*plain), point
        return room.traced(_along(segments, self._measured[0]), thickness, self._measured[1])

    def _filled(self, widths: Any, offsets: Any) -> Any:
        """The share of each offset that these widths take. It stays finite where two axes meet."""
        return widths / anp.sqrt(anp.sum(offsets**2, axis=1) + (0.01 * widths) ** 2)

    def _crossing(self, ends: Any, radii: Any, present: Any) -> Any:
        segments, (one, other) = constant(ends), self._neighbours(constant(ends), constant(radii) / _NEAR).T
        distances, *shares = closest(segments[one], segments[other])
        near = _NEAR * distances < constant(radii)[one] + constant(radii)[other]
        one, other = one[near], other[near]
        offsets = _along(taken(ends, one), shares[0][near]) - _along(taken(ends, other), shares[1][near])
        usages = (
            taken(present, one) * taken(present, other) * self._filled(taken(radii, one) + taken(radii, other), offsets)
        )
        excess = anp.where(constant(usages) > _NEAR, usages - _NEAR, 0.0) ** 8
        return _NEAR + (sum(segment_sums(excess, each, len(segments)) for each in (one, other)) + 1e-16) ** (1 / 8)

    def _neighbours(self, segments: np.ndarray, reaches: np.ndarray) -> np.ndarray:
        if self._listed is not None:
            places, listed, pairs = self._listed
            if (reaches + norms(segments - places).max(axis=(1, 2)) <= listed).all():
                return pairs
        listed = reaches + _SKIN * self._length
        self._listed = segments, listed, near_pairs(segments, listed, self._joints)
        return self._listed[2]


def _along(segments: Any, shares: np.ndarray) -> Any:
    return anp.sum(segments * np.c_[1 - shares, shares][..., None], axis=1)
