"""Cuts across a frame's members, taken on the outline that is handed over."""

from typing import NamedTuple

import numpy as np
import shapely

from om_cwrom.base.remembering import remembered
from om_cwrom.plane.sizing.solids.solid import SizedPart

_CUTS = 64  # along each member. An even number leaves out its middle, where the mesh is parted.
_ARC_STEP = np.radians(2.0)
_FLANK = np.sin(np.radians(25.0))  # a straight edge within this angle of a member's axis is its flank: tapers are less


class Sections(NamedTuple):
    """Evenly spaced along each member, as (members, cuts), in metres.

    ``along`` is the distance from its first node, and ``reaches`` has how far the material goes to the left and to the
    right. A cut is ``alone`` if it enters no other member and no ring. It is ``flanked`` if it also ends on the
    member's own two straight edges, and so is not part of a joint, a fillet or a foot.
    """

    along: np.ndarray
    reaches: np.ndarray
    alone: np.ndarray
    flanked: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        return self.reaches.sum(axis=-1)


@remembered
def sections_of(solid: SizedPart) -> Sections:
    frame, outline = solid.frame, solid.outline
    counts = np.maximum(np.ceil(np.abs(outline.turns) / _ARC_STEP), 1).astype(int)
    owners = np.arange(len(counts)).repeat(counts)
    starts = outline.along(np.arange(len(counts)), counts)
    stops = np.roll(starts, -1, axis=0)
    stops[np.cumsum(counts) - 1] = outline.points[outline.following]
    is_held = np.r_[frame.fixed.any(axis=1), False][outline.ports]
    is_toe = is_held[outline.following] | is_held[np.argsort(outline.following)]
    is_line, is_port = ((outline.bulges == 0) & ~is_toe)[owners], outline.ports[owners] >= 0

    along = np.outer(frame.lengths, (np.arange(_CUTS) + 0.5) / _CUTS)
    reaches, on_flank, on_rim = np.zeros((*along.shape, 2)), *np.zeros((2, *along.shape, 2), bool)
    for member, axes in enumerate(np.stack([frame.axes.tangent, frame.axes.normal], axis=-1)):
        (x, y), (dx, dy) = ((starts - frame.ends[member, 0]) @ axes).T, ((stops - starts) @ axes).T
        shares = (along[member, :, None] - x) / np.where(dx, dx, np.nan)
        offsets = np.where((shares >= 0) & (shares <= 1), y + shares * dy, np.nan)
        for side, sign in enumerate((1, -1)):
            distances = np.where(sign * offsets >= 0, sign * offsets, np.inf)
            edge, nearest = distances.argmin(axis=1), distances.min(axis=1)
            # The material is on an edge's left, so one that runs the other way is met from outside.
            reaches[member, :, side] = np.where(np.isfinite(nearest) & (sign * dx[edge] < 0), nearest, 0.0)
            on_flank[member, :, side] = is_line[edge] & (np.abs(dy[edge]) < _FLANK * np.hypot(dx[edge], dy[edge]))
            on_rim[member, :, side] = is_port[edge] & ~frame.is_chord[member]

    middles = frame.ends[:, :1] + along[..., None] * frame.axes.tangent[:, None]
    cuts = shapely.linestrings(middles[:, :, None] + (reaches * [1, -1])[..., None] * frame.axes.normal[:, None, None])
    shanks = shapely.buffer(shapely.linestrings(frame.ends), frame.widths / 2, cap_style="flat")
    rings = shapely.buffer(shapely.points(frame.nodes), frame.ring_radii)
    cut, body = shapely.STRtree(np.r_[shanks, rings]).query(cuts.ravel(), "intersects")
    alone = np.asarray((reaches > 0).all(axis=-1) & ~on_rim.any(axis=-1))
    alone.flat[cut[body != cut // _CUTS]] = False
    return Sections(along, reaches, alone, alone & on_flank.all(axis=-1))
