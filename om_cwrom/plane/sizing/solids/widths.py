"""How thin and how wide a part is, measured on its outline. No measure here knows the limit that it is held to."""

import numpy as np
import shapely

from om_cwrom.geometry.outline import Outline
from om_cwrom.plane.sizing.solids.cross_sections import sections_of
from om_cwrom.plane.sizing.solids.solid import SizedPart

Point = tuple[float, ...]

_ARC_STEP = np.radians(2.0)
_SQUARE = np.sin(0.6 * _ARC_STEP)  # how nearly at right angles a wall's thickness meets its sides
# In the widest member at its two nodes: a member this long is more than its joints, and where the material is this
# wide, more than two neighbours have run together.
_SLENDER, _MERGED = 6.0, 2.5
_CUT_INTO = 1e-3  # of a member's width: less than this is the rounding of its outline


def thinnest_wall(outline: Outline) -> tuple[float, Point | None]:
    """The shortest way through the material that is square to the outline at both ends, and its middle.

    That is the width of a shank, a neck or a ring. A corner that sticks out has no such way, and is no wall.
    """
    edges, following = np.arange(len(outline.points)), outline.following
    counts = np.maximum(np.ceil(np.abs(outline.turns) / _ARC_STEP), 4).astype(int)
    owners, firsts = edges.repeat(counts), np.cumsum(counts) - counts
    points, shares = outline.along(edges, counts) @ [1, 1j], (np.arange(len(owners)) - firsts[owners]) / counts[owners]
    chords = outline.chords @ [1, 1j] / np.linalg.norm(outline.chords, axis=1)
    leaving = chords[owners] * np.exp(1j * outline.turns[owners] * (shares - 0.5))
    arriving = leaving.copy()
    arriving[firsts[following]] = chords * np.exp(0.5j * outline.turns)

    def is_inward(sample: np.ndarray, way: np.ndarray) -> np.ndarray:
        """Whether a unit step from these points goes into the material, and away from the outline on both sides."""
        before, after = way / arriving[sample], way / leaving[sample]
        return (before.real >= -_SQUARE) & (after.real <= _SQUARE) & (before.imag + after.imag > 0)

    # No shape has every wall thicker than this, which a square's is.
    reach = 4.01 * outline.polygon.area / outline.polygon.length
    places = np.c_[points.real, points.imag]
    order = np.argsort(numbers := np.r_[owners, edges])
    traced = shapely.multipoints(np.r_[places, outline.points[following]][order], indices=numbers[order])
    sample, edge = shapely.STRtree(traced).query(shapely.box(*(places - reach).T, *(places + reach).T))
    nearest, share = _nearest_on(outline, edge, points[sample])
    across = nearest - points[sample]
    gaps = np.abs(across)
    way = across / np.where(gaps > 1e-9 * reach, gaps, np.inf)
    corner = np.where(share > 0.5, firsts[following[edge]], firsts[edge])
    faces_back = (way / (chords[edge] * np.exp(1j * outline.turns[edge] * (share - 0.5)))).imag < 0
    is_wall = is_inward(sample, way) & np.where((share > 0) & (share < 1), faces_back, is_inward(corner, -way))
    if not is_wall.any():
        return np.inf, None
    thinnest = np.flatnonzero(is_wall)[np.argmin(gaps[is_wall])]
    middle = nearest[thinnest] - across[thinnest] / 2
    return float(gaps[thinnest]), (float(middle.real), float(middle.imag))


def _nearest_on(outline: Outline, edges: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point of each edge that is nearest to each point, as complex numbers, and how far along the edge it is."""
    starts, chords, turns = outline.points[edges] @ [1, 1j], outline.chords[edges] @ [1, 1j], outline.turns[edges]
    is_arc = turns != 0
    turns = np.where(is_arc, turns, 1.0)
    centres = starts + chords * (0.5 + 0.5j / np.tan(turns / 2))
    round_from_middle = np.angle((points - centres) / (starts - centres) * np.exp(-0.5j * turns))
    shares = np.where(is_arc, 0.5 + round_from_middle / turns, ((points - starts) / chords).real).clip(0, 1)
    return np.where(
        is_arc, centres + (starts - centres) * np.exp(1j * turns * shares), starts + shares * chords
    ), shares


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
