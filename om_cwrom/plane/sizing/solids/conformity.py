"""Whether a solid keeps to its region or its blank, and obeys restrictions that were stated for the lattice."""

import numpy as np
import shapely

from om_cwrom.core.restriction import Restriction
from om_cwrom.core.structure import NoInstances
from om_cwrom.plane.sizing.blanks.blank import Kind
from om_cwrom.plane.sizing.frames.site import mirror_in
from om_cwrom.plane.sizing.solids.solid import SizedPart

_STRAY = 2e-3  # in pitches, of an axis from the region; the lattice's own may stray by half of that
_OUTSIDE = 1e-3  # of the thinnest member: so little outside a blank is the rounding of the outline
_MIRRORED = 1e-3  # how far a member's width may differ from its image's, relatively


def solid_breaches(restriction: Restriction, solid: SizedPart) -> int:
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
            raise NoInstances("it ties instances that are not mirror images, and a sized design has none of them")
        twins = frame.twins(mirror)[1]
        count += int(
            (~frame.is_stub & ((twins < 0) | (np.abs(frame.widths / frame.widths[twins] - 1) > _MIRRORED))).sum()
        )
    return count


def stray_members(solid: SizedPart) -> list[tuple[float, ...]]:
    """The middles of the members whose axes leave the region. A stub may."""
    frame, site = solid.frame, solid.frame.site
    axes = shapely.linestrings(frame.ends[~frame.is_stub]) if not frame.is_stub.all() else np.empty(0, object)
    outside = ~shapely.covers(site.region.buffer(_STRAY * site.grid.pitch), axes)
    return [axis.centroid.coords[0] for axis in axes[outside]]


def blank_breaches(solid: SizedPart) -> list[tuple[float, ...]]:
    """Where it leaves its blank, falls into pieces, lacks a hole that is held or loaded, or has a port off its edge."""
    blank, site, shape = solid.ground.blank, solid.frame.site, solid.outline.polygon
    assert blank is not None
    slack = _OUTSIDE * solid.frame.widths.min()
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


def displaced_loads(solid: SizedPart) -> list[tuple[float, ...]]:
    """The loaded ports that are not where the problem has them, as when a fillet has cut into a face."""
    site, faults = solid.frame.site, []
    for port in {int(port) for ports in solid.load_ports for port in ports}:
        source, ends = solid.sources[port], solid.port_ends[port]
        wanted = site.ground.port_ends[source]
        misses = (ends - wanted) if source in site.stations else ends.mean(axis=0) - wanted.mean(axis=0)
        if np.abs(misses).max() > 1e-3 * solid.port_lengths[port]:
            faults.append(tuple(wanted.mean(axis=0).tolist()))
    return faults
