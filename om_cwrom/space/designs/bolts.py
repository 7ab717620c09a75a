"""What each bolt through a plate has to carry."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from om_cwrom.core.model import Analysis
from om_cwrom.space.plates.plating import Patch
from om_cwrom.space.structures.lattice import lattice_of

# Coarse metric threads, in mm.
_DIAMETERS = 1.6, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 30
_PITCHES = dict(zip(_DIAMETERS, (0.35, 0.4, 0.45, 0.5, 0.7, 0.8, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5), strict=True))


def bolts_of(analysis: Analysis) -> Iterator[dict[str, Any]]:
    """For each hole that is held or loaded, the most of any load case. A moment pries about the edge of its seat."""
    lattice = lattice_of(analysis)
    if (plating := lattice.plating) is None:
        return
    acting: list[tuple[Patch, np.ndarray]] = []
    for hold in plating.holds:
        reaction = analysis.reactions[hold.support]
        acting.append((hold.patch, np.c_[reaction.force, reaction.moment]))
    for load, patch in zip(lattice.loads, plating.loaded, strict=True):
        if patch is not None:
            acting.append((patch, np.outer(np.array(lattice.cases) == load.case, [*load.force, 0, 0, 0])))
    bolts: dict[tuple, list[tuple[Patch, np.ndarray]]] = {}
    for patch, values in (each for each in acting if each[0].washer):
        centre = plating.plates[patch.plate].placed(patch.axis)
        about_axis = np.c_[values[:, :3], values[:, 3:] + np.cross(patch.at - centre, values[:, :3])]
        bolts.setdefault(tuple(centre.round(6)), []).append((patch, about_axis))
    for at, own in bolts.items():
        patch, (forces, moments) = own[0][0], np.hsplit(np.sum([values for _, values in own], axis=0), 2)
        plate = plating.plates[patch.plate]
        shears = np.linalg.norm(np.cross(forces, plate.normal), axis=1)
        pulls = (_prying(patch, plate.flat(np.cross(plate.normal, moments))) - forces @ plate.normal).clip(0)
        size = max((each for each in _DIAMETERS if 1e-3 * each <= patch.hole * 1.001), default=None)
        area = None if size is None else 1e-6 * np.pi / 4 * (size - 0.9382 * _PITCHES[size]) ** 2
        yield {
            "at": at,
            "plate": plate.name,
            "pull": pulls.max(),
            "shear": shears.max(),
            "thread": size and f"M{size:g}",
            "stress": area and np.hypot(pulls, np.sqrt(3) * shears).max() / area,
        }


def _prying(patch: Patch, leanings: np.ndarray) -> np.ndarray:
    """For moments that are turned to point to where the seat is pressed: the force on its furthest point that way."""
    reaches = (leanings @ (shapely.get_coordinates(patch.shape) - patch.axis).T).max(axis=1)
    return np.divide((leanings**2).sum(axis=1), reaches, out=np.zeros(len(reaches)), where=reaches > 0)
