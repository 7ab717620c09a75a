"""What each bolt through a plate has to carry."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from om_cwrom.core.model import Analysis
from om_cwrom.space.plates.plating import Patch
from om_cwrom.space.structures.lattice import lattice_of

# Coarse metric threads, in mm.
_DIAMETERS = 1.6, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 30
_PITCHES = dict(zip(_DIAMETERS, (0.35, 0.4, 0.45, 0.5, 0.7, 0.8, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5), strict=True))


def bolts_of(analysis: Analysis) -> Iterator[dict[str, Any]]:
    """For each hole that is held or loaded, the most of any load case. A moment pries about its washer's edge."""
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
    for at in dict.fromkeys(tuple(patch.at.round(6)) for patch, _ in acting if patch.washer):
        own = [(patch, values) for patch, values in acting if patch.washer and tuple(patch.at.round(6)) == at]
        patch, total = own[0][0], np.sum([values for _, values in own], axis=0)
        normal = plating.plates.normals[patch.plate]
        shears, moments = (np.linalg.norm(np.cross(each, normal), axis=1) for each in np.hsplit(total, 2))
        pulls = (2 * moments / patch.washer - total[:, :3] @ normal).clip(0)
        size = max((each for each in _DIAMETERS if 1e-3 * each <= patch.hole * 1.001), default=None)
        area = None if size is None else 1e-6 * np.pi / 4 * (size - 0.9382 * _PITCHES[size]) ** 2
        yield {
            "at": at,
            "plate": plating.plates[patch.plate].name,
            "pull": pulls.max(),
            "shear": shears.max(),
            "thread": size and f"M{size:g}",
            "stress": area and np.hypot(pulls, np.sqrt(3) * shears).max() / area,
        }
