"""Whether a solid can be made, fits its blank, and obeys restrictions that were stated for the lattice."""

import numpy as np
import shapely

from om_cwrom.frame.flares import Flares
from om_cwrom.frame.site import mirror_in
from om_cwrom.frame.solid import NotOfTheLattice, Solid
from om_cwrom.structure.blank import Kind
from om_cwrom.structure.restriction import Restriction

_TRACED = 0.98  # a wall is measured on a polygon, and shapely simplifies what it offsets
_MIRRORED = 1e-3  # how far a member's width may differ from its image's, relatively


def solid_breaches(restriction: Restriction, solid: Solid) -> int:
    """Count the kept struts and joint centres that it does not cover, the places where it enters what must be empty,
    and its members without a mirror image. Ties that are no mirror have no meaning on it.
    """
    ground, frame, shape = solid.ground, solid.frame, solid.outline.polygon
    slack, joints = 1e-3 * ground.scale, len(frame.site.grid.positions)
    kept = np.broadcast_to(np.asarray(restriction.solid, bool), len(ground))
    wanted = np.empty(0, object)
    if kept.any():
        struts = ground.outlines[joints : joints + len(frame.site.grid.strut_nodes)]
        struts = struts if ground.blank is None else shapely.intersection(struts, frame.site.room)
        wanted = np.r_[shapely.points(ground.centres[:joints]), struts][kept[: joints + len(struts)]]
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


def thinnest_wall(shape: shapely.MultiPolygon, least: float) -> tuple[float, tuple[float, ...] | None]:
    """Its thickness and place, if it is thinner than ``least``: worn down by half that, the shape loses a ring."""

    def worn(width: float) -> tuple[shapely.Geometry, bool]:
        core = shapely.get_parts(shape.buffer(-_TRACED * width / 2, 32))
        core = core[shapely.area(core) > 0]
        holes = shapely.get_num_interior_rings(core).sum() == shapely.get_num_interior_rings(shape.geoms).sum()
        return shapely.multipolygons(core), holes and len(core) == len(shape.geoms)

    # A branch that is thin all over vanishes without a trace, but less wear leaves its foot behind.
    low, high = 0.0, next((share * least for share in (0.35, 0.6, 1.0) if not worn(share * least)[1]), np.inf)
    if high == np.inf:
        return np.inf, None
    for _ in range(8):
        low, high = ((low + high) / 2, high) if worn((low + high) / 2)[1] else (low, (low + high) / 2)
    lost = shapely.get_parts(worn(low)[0].difference(worn(high)[0].buffer(0.1 * least)))
    longest = max(lost, key=lambda part: part.length, default=None)
    return (low + high) / 2, longest.centroid.coords[0] if longest else None


def largest_width(solid: Solid) -> float:
    """Of the members with their flares, and of the material at the middle of any that is more than its joints."""
    frame, flares, limit = solid.frame, Flares(solid.frame), solid.frame.site.limits.max_width
    middles = shapely.points(frame.ends.mean(axis=1)[frame.lengths > 6 * limit])
    across = 2 * shapely.distance(solid.outline.polygon.boundary, middles)
    # Two neighbours may still touch there, but no more may have run together.
    return float(max(2 * flares.hub.max(), 2 * flares.half.max(), across[across > 2.5 * limit].max(initial=0)))


def blank_breaches(solid: Solid) -> list[tuple[float, ...]]:
    """Where it leaves its blank, falls into pieces, lacks a hole that is held or loaded, or has a port off its edge."""
    blank, site, shape = solid.ground.blank, solid.frame.site, solid.outline.polygon
    assert blank is not None
    slack = 1e-3 * site.limits.min_width
    strays = [*shapely.get_parts(shape.difference(site.grid.region.buffer(slack))), *shapely.get_parts(shape)[1:]]
    faults = [part.representative_point().coords[0] for part in strays if part.area]
    rims = solid.port_ends[solid.rims]
    for mount in blank.mounts.values():
        if mount.kind == Kind.RIM and not (np.abs(rims - mount.ends).max(axis=(1, 2)) < slack).any():
            faults.append(tuple(mount.centre))
    for port, ends in zip(solid.sources, solid.port_ends, strict=False):
        span = shapely.LineString(blank.mounts[port].span)
        if not shapely.dwithin(span, shapely.points(ends), slack).all():
            faults.append(tuple(ends.mean(axis=0)))
    return faults


def displaced_loads(solid: Solid) -> list[tuple[float, ...]]:
    """The loaded ports that are not where the problem has them, as when a fillet has cut into a face."""
    site, faults = solid.frame.site, []
    for port in {int(port) for ports in solid.load_ports for port in ports}:
        source, ends = solid.sources[port], solid.port_ends[port]
        wanted = site.ground.port_ends[source]
        misses = (ends - wanted) if source in site.stations else ends.mean(axis=0) - wanted.mean(axis=0)
        if np.abs(misses).max() > 1e-3 * solid.port_lengths[port]:
            faults.append(tuple(wanted.mean(axis=0).tolist()))
    return faults
