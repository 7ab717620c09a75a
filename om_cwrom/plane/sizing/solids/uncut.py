"""A blank with nothing cut from it, as a structure, and the stress in it that cutting is unlikely to relieve."""

from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from om_cwrom.base.errors import ShapeError
from om_cwrom.core.model import Analysis
from om_cwrom.geometry.holes import holes_of
from om_cwrom.geometry.outline import Outline
from om_cwrom.plane.elements.stress import von_mises
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.sizing.blanks.blank import Kind
from om_cwrom.plane.sizing.frames.site import Site
from om_cwrom.plane.sizing.solids.pieces import Piece, meshed
from om_cwrom.plane.structures.structure import Structure

# These keep the solve to seconds. Smaller openings beyond that many corners are left filled.
_MOST_OPENING_CORNERS, _MOST_CORNERS, _MOST_MOUNTS = 1500, 4000, 16
_NOTCH = 0.5  # in pitches: a corner, fillet or hole of a smaller radius is one that a design can round off
_NEAR_CORNERS = 1.5  # in strut widths: the size of the elements there


def uncut(site: Site, fineness: int) -> Structure:
    """One instance, whose ports are the mounts. Raises ``ShapeError`` if it cannot be meshed in seconds."""
    ground, outline = site.ground, _outline(site)
    if len(outline.points) > _MOST_CORNERS or len(site.mounts) > _MOST_MOUNTS:
        raise ShapeError("the blank has too much detail to be solved at once")
    sizes = np.tile([_NEAR_CORNERS * site.grid.width, site.grid.pitch], (len(outline.points), 1))
    reference = meshed(Piece(outline, sizes, (False,) * len(site.mounts)), fineness)
    mounts = np.array(list(site.mounts))[list(map(int, reference.port_names))]
    assert ground.holders is not None and ground.levers is not None
    return Structure(
        material=ground.material,
        references=(reference,),
        scale=1.0,
        kinds=np.zeros(1, np.int64),
        origins=np.zeros((1, 2)),
        angles=np.zeros(1),
        ports=np.arange(len(mounts))[None],
        fixed=ground.fixed[mounts],
        loads=ground.loads,
        load_ports=tuple(np.flatnonzero(np.isin(mounts, ports)) for ports in ground.load_ports),
        body_forces=(),  # a design weighs far less
        source=np.zeros(1, np.int64),
        supports=ground.supports,
        holders=ground.holders[mounts],
        levers=ground.levers[mounts],
    ).with_pins(ground.pinned[mounts], np.isin(mounts, site.bearings))


def _outline(site: Site) -> Outline:
    assert site.ground.blank is not None
    shape, mounts = site.ground.blank.shape, list(site.mounts.values())
    shape = shapely.orient_polygons(shape.simplify(1e-9 * shape.length))
    rings, corners = [_with_faces(site, shape.exterior)], 0
    faces = shapely.points(np.array([mount.centre for mount in mounts]))
    for hole in sorted(holes_of(shape), key=lambda hole: -hole.shape.area):
        own = np.flatnonzero(shapely.dwithin(hole.shape, faces, site.tolerance))
        if len(own) and mounts[own[0]].kind == Kind.RIM:
            rings.append((mounts[own[0]].ends, np.full(2, -1.0), np.full(2, own[0])))
        elif len(own) or (corners := corners + len(hole.shape.exterior.coords)) <= _MOST_OPENING_CORNERS:
            rings.append(_with_faces(site, hole.shape.exterior))
    outline = Outline.joined(rings)
    if not np.isin(np.arange(len(mounts)), outline.ports).all():
        raise ShapeError("a support or a load is not on an edge of the blank")
    return outline


def _with_faces(site: Site, ring: shapely.LinearRing) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A ring's points, bulges and ports, with its edges parted where a mount starts or ends."""
    ends, points, ports = np.array([mount.ends for mount in site.mounts.values()]), [], []
    for start, end in pairwise(np.array(ring.coords)):
        span = abs(step := (end - start) @ [1, 1j])
        placed = (ends - start) @ [1, 1j] * span / step
        along, slack = placed.real, 100 * site.tolerance
        own = np.flatnonzero((np.abs(placed - along.clip(0, span)) < slack).all(axis=1))
        marks = [(0.0, -1)]
        for port in own[np.argsort(along[own, 0])]:
            marks += [(along[port, 0], port), (along[port, 1], -1)]
        for (at, port), (following, _) in pairwise([*marks, (span, -1)]):
            if following - at > min(slack, span / 2):
                points.append(start + (end - start) * at / span)
                ports.append(port)
    return np.array(points), np.zeros(len(points)), np.array(ports)


def lasting_stresses(site: Site, analysis: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """Points of the uncut blank, (k, 2), and the von Mises stress at each in Pa, (cases, k).

    A notch's peak is singular, or one that a design can avoid, so near one it is the mean over the notch's size. Near
    a port that was picked ``within`` a box it is zero, since a design makes that face as wide as it needs.
    """
    ground, (reference,) = site.ground, plane_structure(analysis).references
    assert ground.blank is not None
    stress, points = von_mises(analysis.vertex_stress(0)), reference.vertices
    peaks = np.zeros((len(points), len(stress)))
    np.maximum.at(peaks, reference.triangles, np.moveaxis(stress, 0, -1))

    radius = _NOTCH * site.grid.pitch
    rims = shapely.buffer(shapely.points(site.port_centres[site.rims]), 0.51 * ground.port_lengths[site.rims])
    plate = shapely.union_all([reference.outline, *rims])
    filled = shapely.get_parts(plate.buffer(radius).buffer(-1.02 * radius).difference(plate))
    feet = [mount.ends for mount in site.mounts.values() if mount.kind == Kind.STRETCH]
    corners = shapely.points(np.concatenate([ground.blank.inside_corners, *feet]))
    near = np.unique(shapely.STRtree(np.r_[filled, corners]).query(shapely.points(points), "dwithin", radius)[0])
    near = near[~shapely.intersects_xy(shapely.union_all(rims), *points[near].T)]
    around = KDTree(points[reference.triangles].mean(axis=1)).query_ball_point(points[near], radius)
    means = stress.mean(axis=2).T
    for vertex, elements in zip(near, around, strict=True):
        peaks[vertex] = np.average(means[elements], 0, reference.areas[elements]) if elements else 0.0

    widest = np.linalg.norm(ground.forces, axis=1).sum() / (ground.material.stress_limit * ground.material.thickness)
    for mount in site.mounts.values():
        if mount.kind == Kind.PORT:
            peaks[np.linalg.norm(points - mount.centre, axis=1) < max(site.grid.pitch, 2 * widest)] = 0.0
    return points, peaks.T
