"""The openings of a plane shape, and which of them are round."""

from typing import NamedTuple

import numpy as np
import shapely

from om_cwrom.base.display import place, quantity

_FEWEST_CORNERS = 12  # of a polygon that stands for a circle
ROUNDNESS = 2e-3  # of the radius: how far its corners may lie from that circle


class Hole(NamedTuple):
    """``radius`` is NaN unless it is round."""

    shape: shapely.Polygon
    centre: np.ndarray
    radius: float

    def __str__(self) -> str:
        size = "opening" if np.isnan(self.radius) else f"Ø{quantity(2 * self.radius, 'm')} hole"
        return f"the {size} at {place(self.centre)}"


def holes_of(shape: shapely.Geometry) -> list[Hole]:
    holes = []
    for ring in (ring for part in shapely.get_parts(shape) for ring in part.interiors):
        points = np.array(ring.coords)[:-1]
        offsets = points - points.mean(axis=0)
        centre = np.linalg.lstsq(np.c_[2 * offsets, np.ones(len(points))], (offsets**2).sum(axis=1))[0][:2]
        radii, sides = np.linalg.norm(offsets - centre, axis=1), np.linalg.norm(np.diff(ring.coords, axis=0), axis=1)
        is_round = (
            np.ptp(radii) < 2 * ROUNDNESS * radii.mean() > 0 and sides.max() < 6.3 / _FEWEST_CORNERS * radii.mean()
        )
        middle = points.mean(axis=0) + centre if is_round else np.array(shapely.Polygon(ring).centroid.coords[0])
        holes.append(Hole(shapely.Polygon(ring), middle.round(12), round(radii.mean(), 12) if is_round else np.nan))
    return holes
