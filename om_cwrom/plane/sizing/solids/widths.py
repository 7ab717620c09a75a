"""How wide a part's members are, measured on its outline. No measure here knows the limit that it is held to."""

import numpy as np
import shapely

from om_cwrom.geometry.walls import Point
from om_cwrom.plane.sizing.solids.cross_sections import sections_of
from om_cwrom.plane.sizing.solids.solid import SizedPart

# In the widest member at its two nodes: a member this long is more than its joints, and where the material is this
# wide, more than two neighbours have run together.
_SLENDER, _MERGED = 6.0, 2.5
_CUT_INTO = 1e-3  # of a member's width: less than this is the rounding of its outline


def shank_widths(solid: SizedPart) -> np.ndarray:
    """Each member's width, or the less that is left where the outline cuts into it."""
    sections, widths = sections_of(solid), solid.frame.widths
    narrowest = np.where(sections.alone, sections.widths, np.inf).min(axis=1)
    return np.where(narrowest < (1 - _CUT_INTO) * widths, narrowest, widths)


def widest_member(solid: SizedPart) -> tuple[float, Point]:
    """The widest cut between a member's own flanks, flared ends included, and its place.

    A member without flanks counts with its own width. If it is slender it has run together with others, and counts
    with all that they make.
    """
    frame, sections = solid.frame, sections_of(solid)
    widths = np.where(sections.flanked, sections.widths, 0.0)
    widest, along = widths.max(axis=1), sections.along[np.arange(len(widths)), widths.argmax(axis=1)]
    filled = 2 * shapely.distance(solid.outline.polygon.boundary, shapely.points(frame.ends.mean(axis=1)))
    around = frame.at_nodes(frame.widths[:, None] * frame.flares)[frame.members].max(axis=1)
    is_merged = (widest == 0) & (frame.lengths - frame.buried > _SLENDER * around) & (filled > _MERGED * around)
    along = np.where(widest == 0, frame.lengths / 2, along)
    widest = np.where(is_merged, filled, np.where(widest == 0, shank_widths(solid), widest))
    member = int(np.argmax(widest))
    return float(widest[member]), tuple((frame.ends[member, 0] + along[member] * frame.axes.tangent[member]).tolist())
