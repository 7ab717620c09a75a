"""How thin an outline is."""

import numpy as np
import shapely

from om_cwrom.base.remembering import remembered
from om_cwrom.geometry.outline import Outline

Point = tuple[float, ...]

_ARC_STEP = np.radians(2.0)
_SQUARE = np.sin(0.6 * _ARC_STEP)  # how nearly at right angles a wall's thickness meets its sides


@remembered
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
