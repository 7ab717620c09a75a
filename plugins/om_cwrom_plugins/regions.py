"""Mirror symmetry, and regions kept solid or empty."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

import om_cwrom as cw


class Symmetry(cw.Plugin):
    """The design is its own mirror image in the ``line`` through two points. The loads need not be.

    In space ``line`` has three points of a plane.
    """

    def __init__(self, line: Any) -> None:
        self.line = cw.read_points(line, (None, None), "line")
        if np.linalg.matrix_rank(self.line - self.line[0]) < len(self.line) - 1:
            raise cw.InputError("needs two different points, or in space three that are not in line", "line")

    def restrict(self, structure: cw.Structure) -> cw.Restriction:
        line = cw.read_points(self.line, (structure.directions,) * 2, "line")
        normal, marks = np.linalg.svd(line - line[0])[2][-1], structure.landmarks - line[0]
        images = marks - 2 * (marks @ normal)[..., None] * normal
        twins = KDTree(marks.mean(axis=1)).query(images.mean(axis=1))[1]
        distances = np.linalg.norm(images[:, :, None] - marks[twins, None], axis=-1).min(axis=2).max(axis=1)
        if distances.max() > 0.02 * structure.port_lengths.min():
            name, size = structure.units.length or ("m", 1.0)
            at = ", ".join(f"{x / size:.6g}" for x in structure.centres[distances.argmax()])
            hint = "its pitch must fit it, and whatever is held or loaded must have a mirror image too"
            raise cw.InputError(
                f"the ground structure has no mirror image of its part at ({at}) {name}; {hint}", "line"
            )
        return cw.Restriction(ties=np.minimum(twins, np.arange(len(twins))), mirror=(line[0], normal))


class _Region(cw.Plugin):
    def __init__(self, within: Any) -> None:
        self.within = np.sort(cw.read_points(within, (2, None), "within"), axis=0)

    def _box_in(self, structure: cw.Structure) -> np.ndarray:
        return cw.read_points(self.within, (2, structure.directions), "within")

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
        distances = np.linalg.norm(structure.centres - structure.centres.clip(*self._box_in(structure)), axis=1)
        return cw.Restriction(solid=_some(distances <= 0.01 * structure.port_lengths.min()))


class Empty(_Region):
    """The design has no material in the box ``within``."""

    def restrict(self, structure: cw.Structure) -> cw.Restriction:
        touched = structure.touching(self._box_in(structure))
        if not structure.shape_inputs:  # or it may yet grow into the box
            _some(touched)
        return cw.Restriction.keeping_clear(structure, self.within)
