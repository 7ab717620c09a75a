"""Mirror symmetry, and regions kept solid or empty."""

from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

import om_cwrom as cw


class Symmetry(cw.Plugin):
    """The design is its own mirror image in the ``line`` through two points. The loads need not be."""

    def __init__(self, line: Any) -> None:
        self.line = cw.read_points(line, (2, 2), "line")
        if np.array_equal(*self.line):
            raise cw.InputError("needs two different points", "line")

    def restrict(self, structure: cw.Structure) -> cw.Restriction:
        along = (self.line[1] - self.line[0]) / np.linalg.norm(self.line[1] - self.line[0])
        offsets = structure.centres - self.line[0]
        distances, twins = KDTree(offsets).query(2 * np.outer(offsets @ along, along) - offsets)
        if distances.max() > 0.02 * structure.port_lengths.min():
            x, y = structure.centres[distances.argmax()]
            hint = "its pitch must fit the outline, and so must any holes and edges that are held or loaded"
            raise cw.InputError(
                f"the ground structure has no mirror image of its part at ({x:.6g}, {y:.6g}) m; {hint}", "line"
            )
        return cw.Restriction(ties=np.minimum(twins, np.arange(len(twins))))


class _Region(cw.Plugin):
    def __init__(self, within: Any) -> None:
        self.box = shapely.box(*np.sort(cw.read_points(within, (2, 2), "within"), axis=0).ravel())

    def _near(self, shapes: np.ndarray, distance: float) -> np.ndarray:
        chosen = shapely.dwithin(shapely.MultiPoint(self.box.exterior.coords).convex_hull, shapes, distance)
        if not chosen.any():
            raise cw.InputError("selects no component", "within")
        return chosen


class Solid(_Region):
    """Every component centred in the box ``within`` is kept."""

    def restrict(self, structure: cw.Structure) -> cw.Restriction:
        return cw.Restriction(solid=self._near(shapely.points(structure.centres), 0.01 * structure.port_lengths.min()))


class Empty(_Region):
    """The design has no material in the box ``within``."""

    def restrict(self, structure: cw.Structure) -> cw.Restriction:
        self._near(structure.outlines, 0.0)
        return cw.Restriction.keeping_clear(structure, shapely.MultiPoint(self.box.exterior.coords).convex_hull)
