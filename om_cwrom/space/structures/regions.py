"""Boxes that a space design must keep clear of."""

from typing import Any

import numpy as np

from om_cwrom.core.families import read_points
from om_cwrom.core.restriction import Restriction
from om_cwrom.space.structures.lattice import SpaceLattice


def keeping_clear(lattice: SpaceLattice, area: Any) -> Restriction:
    box = np.sort(read_points(area, (2, 3), "area"), axis=0)
    return Restriction(empty=lattice.touching(box), area=box)


def forbidden_area(restriction: Restriction, _: SpaceLattice) -> Any:
    """Empty struts enclose nothing."""
    return restriction.area


def breaches(restriction: Restriction, design: SpaceLattice) -> int:
    """A strut that has grown into the box counts too."""
    count = Restriction.merged([restriction], design.ground).breaches(design)
    return count if restriction.area is None else max(count, int(design.touching(restriction.area).sum()))
