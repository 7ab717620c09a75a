"""What a ``Restriction`` means for a space lattice."""

from typing import Any

import numpy as np

from om_cwrom.core.families import read_points
from om_cwrom.core.restriction import Restriction
from om_cwrom.space.structures.lattice import SpaceLattice

_ALIKE = 1 - 1e-4


def keeping_clear(lattice: SpaceLattice, area: Any) -> Restriction:
    box = np.sort(read_points(area, (2, 3), "area"), axis=0)
    return Restriction(empty=lattice.touching(box), area=box)


def forbidden_area(restriction: Restriction, _: SpaceLattice) -> Any:
    """Empty struts enclose nothing."""
    return restriction.area


def breaches(restriction: Restriction, design: SpaceLattice) -> int:
    """Tied struts must have one diameter too. A strut that has grown into the box counts as well."""
    merged, thickest = Restriction.merged([restriction], design.ground), np.zeros(len(design.ground))
    np.maximum.at(thickest, ties := np.asarray(merged.ties)[design.source], design.diameter)
    count = merged.breaches(design) + int((design.diameter < _ALIKE * thickest[ties]).sum())
    return count if restriction.area is None else max(count, int(design.touching(restriction.area).sum()))
