"""Mirror symmetry, and regions kept solid or empty."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

import om_cwrom as cw


class Symmetry(cw.Plugin):
    """The design is its own mirror image in the ``line`` through two points. The loads need not be."""

    def __init__(self, line: Any) -> None:
        self.line = cw.read_points(line, (None, None), "line")
        if np.linalg.matrix_rank(self.line - self.line[0]) < len(self.line) - 1:
            raise cw.InputError("needs two different points", "line")

    def restrict(self, structure: cw.Structure) -> cw.Restriction:
        normal, offsets = np.linalg.svd(self.line - self.line[0])[2][-1], structure.centres - self.line[0]
        distances, twins = KDTree(offsets).query(offsets - 2 * np.outer(offsets @ normal, normal))
        if distances.max() > 0.02 * structure.port_lengths.min():
            at = ", ".join(f"{x:.6g}" for x in structure.centres[distances.argmax()])
            hint = "its pitch must fit the outline, and so must any holes and edges that are held or loaded"
            raise cw.InputError(f"the ground structure has no mirror image of its part at ({at}) m; {hint}", "line")
        return cw.Restriction(ties=np.minimum(twins, np.arange(len(twins))))


class _Region(cw.Plugin):
    def __init__(self, within: Any) -> None:
        self.within = np.sort(cw.read_points(within, (2, None), "within"), axis=0)

    @property
    def box(self) -> Any:
        """In the plane: ``within`` as a shapely polygon."""
        import shapely

        return shapely.box(*self.within.ravel())


def _some(chosen: np.ndarray) -> np.ndarray:
    if not chosen.any():
        raise cw.InputError("selects no component", "within")
    return chosen


class Solid(_Region):
    """Every component centred in the box ``within`` is kept."""

    def restrict(self, structure: cw.Structure) -> cw.Restriction:
        distances = np.linalg.norm(structure.centres - structure.centres.clip(*self.within), axis=1)
        return cw.Restriction(solid=_some(distances <= 0.01 * structure.port_lengths.min()))


class Empty(_Region):
    """The design has no material in the box ``within``."""

    def restrict(self, structure: cw.Structure) -> cw.Restriction:
        _some(structure.touching(self.within))
        return cw.Restriction.keeping_clear(structure, self.within)
