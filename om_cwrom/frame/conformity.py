"""Whether a solid obeys a restriction that was stated for the lattice's instances."""

import numpy as np
import shapely

from om_cwrom.frame.site import mirror_in
from om_cwrom.frame.solid import NotOfTheLattice, Solid
from om_cwrom.structure.restriction import Restriction

_MIRRORED = 1e-3  # how far a member's width may differ from its image's, relatively


def solid_breaches(restriction: Restriction, solid: Solid) -> int:
    """Count the kept struts and joint centres that it does not cover, the places where it enters what must be empty,
    and its members without a mirror image. Ties that are no mirror have no meaning on it.
    """
    ground, frame, shape = solid.ground, solid.frame, solid.outline.polygon
    slack, joints = 1e-3 * ground.scale, len(frame.site.grid.positions)
    kept = np.broadcast_to(np.asarray(restriction.solid, bool), len(ground))
    wanted = np.r_[shapely.points(ground.centres[:joints]), ground.outlines[joints:]][kept] if kept.any() else []
    count = int((~shapely.covers(shape.buffer(slack), wanted)).sum()) if len(wanted) else 0
    count += sum(part.area > 0 for part in shapely.get_parts(shape.intersection(restriction.forbidden_area(ground))))
    if restriction.ties is not None and len(np.unique(restriction.ties)) < len(ground):
        if (mirror := mirror_in(restriction, ground)) is None:
            raise NotOfTheLattice("it ties instances that are not mirror images, and a sized design has none of them")
        twins = frame.twins(mirror)[1]
        count += int(
            (~frame.is_stub & ((twins < 0) | (np.abs(frame.widths / frame.widths[twins] - 1) > _MIRRORED))).sum()
        )
    return count
