"""The lattice of a blank, whose supports and loads lie off its grid.

Around each mount the joints and struts are made one solid *pad*, which has the mount as a port. That is the layout's
stiff link. Only sizing draws the real ring or foot.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import shapely
from shapely.ops import substring

from om_cwrom.base.display import place, quantity
from om_cwrom.base.errors import InputError
from om_cwrom.geometry.meshing import divide, fill, size_field
from om_cwrom.plane.library.reference import ReferenceComponent, meshed_part
from om_cwrom.plane.library.shapes import PORT_EDGES
from om_cwrom.plane.sizing.blanks.blank import Blank, Kind, Mount
from om_cwrom.plane.sizing.blanks.mounting import Mounting
from om_cwrom.plane.structures.grid import Grid
from om_cwrom.plane.structures.soundness import restraints
from om_cwrom.plane.structures.streamlining import streamlined
from om_cwrom.plane.structures.structure import Structure

# In strut widths.
_DEPTH = 1.5  # of a pad's core, behind its mount
_FILLET = 0.4
_LARGEST_ELEMENT, _GROWTH = 1.0, 0.6
_RIM_EDGES = 24
_FARTHEST = 1.6  # in pitches, from a mount to its nearest joint


def anchors(grid: Grid, mounts: Sequence[Mount]) -> list[np.ndarray]:
    """The nodes that each mount is linked to: those near it, and the nearest to each part of it."""
    cover, points = grid.region.buffer(0.01 * grid.width), shapely.points(grid.positions)
    shapely.prepare(cover)
    return [_anchors_of(mount, grid, cover, points) for mount in mounts]


def _anchors_of(mount: Mount, grid: Grid, cover: shapely.Geometry, points: np.ndarray) -> np.ndarray:
    core = _core(mount, grid.width)
    spots = mount.ends[0] + np.outer(
        np.linspace(0, 1, 3 + int(mount.length / grid.pitch))[1:-1], np.diff(mount.ends, axis=0)
    )
    spots = spots - 0.5 * grid.width * mount.normal * (mount.kind != Kind.RIM)
    nearest = []
    for spot in spots:
        near = np.argsort(distances := np.linalg.norm(grid.positions - spot, axis=1), kind="stable")[:12]
        near = near[distances[near] < _FARTHEST * grid.pitch + mount.length / 2 * (mount.kind == Kind.RIM)]
        nearest += [node for node in near if cover.covers(shapely.LineString([spot, grid.positions[node]]))][:1]
    if not nearest:
        raise InputError(
            f"leaves no joint near the support or load at {place(mount.centre)}; try {quantity(grid.pitch / 2, 'm')}",
            "lattice.pitch",
        )
    close = shapely.distance(core, points) < (grid.cell.reaches[grid.node_kinds] + 0.8) * grid.width
    links = shapely.shortest_line(core, points[close])
    return np.union1d(nearest, np.flatnonzero(close)[shapely.covers(cover, links) | (shapely.length(links) == 0)])


def padded(grid: Grid, blank: Blank, mounting: Mounting) -> Structure:
    """The ground structure: the joints and the struts that are left, and then the pads."""
    mounts, linked = mounting.mounts, anchors(grid, mounting.mounts)
    is_strut = np.asarray(~np.isin(grid.strut_nodes, np.concatenate(linked)).any(axis=1))
    if not is_strut.any():
        raise InputError(
            f"leaves no lattice between the supports and the loads; try {quantity(grid.pitch / 2, 'm')}",
            "lattice.pitch",
        )
    is_joint = np.isin(np.arange(len(grid.positions)), grid.strut_nodes[is_strut])
    arms = np.sort(grid.strut_arms[~is_strut][is_joint[grid.strut_nodes[~is_strut]]])
    faces = _faces(grid, arms)
    rest = grid.with_struts(is_strut)
    arms = (np.cumsum(is_joint) - 1)[arms // grid.slot_count] * grid.slot_count + arms % grid.slot_count
    lattice = streamlined(rest, np.ones(is_strut.sum(), bool), rest.masks(arms))

    count = len(lattice.fixed)
    numbers = np.r_[np.searchsorted(np.union1d(rest.strut_arms, arms), arms), count + np.arange(len(mounts))]
    ports = [Mount(Kind.PORT, face, face) for face in faces] + mounts
    pads = [
        _meshed(shape, ports, len(faces), grid.width)
        for shape in _shapes(grid, ~is_strut, is_joint, mounts, linked, faces)
    ]
    if sorted(np.concatenate([own for _, _, own in pads]).tolist()) != list(range(len(ports))):
        raise InputError(
            f"is too coarse for the supports and loads; try {quantity(grid.pitch / 2, 'm')}", "lattice.pitch"
        )
    table = np.full((len(lattice) + len(pads), max(lattice.ports.shape[1], *(len(own) for _, _, own in pads))), -1)
    table[: len(lattice), : lattice.ports.shape[1]] = lattice.ports
    for row, (_, _, own) in zip(table[len(lattice) :], pads, strict=True):
        row[: len(own)] = numbers[own]
    holders, pinned = restraints(grid.supports, [count + held for held in mounting.held], count + len(mounts))
    return replace(
        lattice,
        references=(*lattice.references, *(reference for reference, _, _ in pads)),
        kinds=np.r_[lattice.kinds, len(lattice.references) + np.arange(len(pads))],
        origins=np.r_[lattice.origins, [origin for _, origin, _ in pads]],
        angles=np.pad(lattice.angles, (0, len(pads))),
        ports=table,
        fixed=holders >= 0,
        holders=holders,
        levers=np.r_[np.zeros(count), [mount.lever for mount in mounts]],
        loads=mounting.loads,
        load_ports=tuple(count + loaded for loaded in mounting.loaded),
        source=np.arange(len(table)),
        blank=replace(blank, mounts=dict(enumerate(mounts, count))),
    ).with_pins(pinned)


def _core(mount: Mount, width: float) -> shapely.Polygon:
    if mount.kind == Kind.RIM:
        return shapely.Point(mount.centre).buffer(mount.length / 2 + max(_DEPTH * width, 0.2 * mount.length), 6)
    return _strip(mount.ends, -_DEPTH * width)


def _strip(ends: np.ndarray, depth: float) -> shapely.Polygon:
    """From a line to this far on its right."""
    normal = np.diff(ends, axis=0)[0, ::-1] * [1, -1] / np.linalg.norm(ends[1] - ends[0])
    return shapely.Polygon([*ends, *(ends[::-1] + depth * normal)])


def _faces(grid: Grid, arms: np.ndarray) -> np.ndarray:
    """The ends of the ports on these arms, as a pad beyond them sees them."""
    nodes, angles = arms // grid.slot_count, np.radians(grid.cell.directions[arms % grid.slot_count])
    outward = grid.width * np.c_[np.cos(angles), np.sin(angles)]
    middles = grid.positions[nodes] + grid.cell.reaches[grid.node_kinds[nodes], None] * outward
    return middles[:, None] + np.array([[0.5], [-0.5]]) * (outward[:, ::-1] * [-1, 1])[:, None]


def _shapes(
    grid: Grid,
    taken: np.ndarray,
    is_joint: np.ndarray,
    mounts: Sequence[Mount],
    linked: Sequence[np.ndarray],
    faces: np.ndarray,
) -> list[shapely.Polygon]:
    """The cores, and the struts that are ``taken`` from the lattice. What they enclose is filled."""
    width, nodes = grid.width, grid.strut_nodes[taken]
    ends, spans = grid.positions[nodes], np.diff(grid.positions[nodes], axis=1)
    reaches = is_joint[nodes] * grid.cell.reaches[grid.node_kinds[nodes]] * width * [1, -1]
    ends = ends + reaches[..., None] * spans / np.linalg.norm(spans, axis=2, keepdims=True)
    cores = [_core(mount, width) for mount in mounts]
    parts = [*shapely.buffer(shapely.linestrings(ends), width / 2, cap_style="flat"), *cores]
    parts += list(shapely.buffer(shapely.points(grid.positions[~is_joint]), 0.6 * width, quad_segs=3))
    for core, own in zip(cores, linked, strict=True):
        parts += list(
            shapely.buffer(shapely.shortest_line(core, shapely.points(grid.positions[own])), 0.6 * width, quad_segs=3)
        )
    whole = shapely.union_all(parts)
    whole = whole | whole.buffer(_FILLET * width, 4).buffer(-1.01 * _FILLET * width, 4)
    middles = shapely.multipoints([*faces.mean(axis=1), *(m.centre for m in mounts if m.kind != Kind.RIM)])
    voids = (shapely.Polygon(ring) for part in shapely.get_parts(whole) for ring in part.interiors)
    whole = shapely.union_all([whole, *(void for void in voids if not shapely.dwithin(void, middles, 0.01 * width))])
    beyond = [_strip(mount.ends, 0.8 * width) for mount in mounts if mount.kind != Kind.RIM]
    whole = whole - shapely.union_all([*beyond, *(_strip(face, 0.3 * width) for face in faces)])
    whole = whole.buffer(-0.01 * width, join_style="mitre").buffer(0.01 * width, join_style="mitre")
    return [part for part in shapely.get_parts(whole) if any(shapely.intersects(part, cores))]


def _meshed(
    shape: shapely.Polygon, ports: Sequence[Mount], first_mount: int, width: float
) -> tuple[ReferenceComponent, np.ndarray, np.ndarray]:
    """The pad about its centroid and in strut widths, that centroid, and which of the ports it has."""
    origin = np.array(shape.centroid.coords[0]).round(12)
    near = shapely.dwithin(shape, shapely.points([port.ends[0] for port in ports]), width)
    shape = shapely.orient_polygons(shapely.transform(shape, lambda points: (points - origin) / width))
    runs = {
        index: _run(port._replace(ends=(port.ends - origin) / width), index >= first_mount)
        for index, port in enumerate(ports)
        if near[index]
    }
    rims = [
        index for index, run in runs.items() if ports[index].kind == Kind.RIM and shape.covers(shapely.LineString(run))
    ]
    pieces = [
        _pieces(ring, {index: run for index, run in runs.items() if ports[index].kind != Kind.RIM})
        for ring in shapely.get_rings(shape)
    ]
    pieces += [[(index, runs[index])] for index in rims]
    given = [run for ring in pieces for index, run in ring if index >= 0]
    sizes = np.concatenate([np.full(len(run), np.linalg.norm(run[1] - run[0])) for run in given])
    field = size_field(np.concatenate(given), sizes, _LARGEST_ELEMENT, _GROWTH)
    rings: list[np.ndarray] = []
    vertices = {}
    for ring in pieces:
        first, points = sum(len(each) for each in rings), np.empty((0, 2))
        for index, run in ring:
            if index < 0:
                run = np.concatenate([*(divide(a, b, field) for a, b in pairwise(run)), run[-1:]])
            else:
                vertices[str(index)] = first + len(points) + np.arange(len(run) - (index in rims))
            points = np.r_[points, run[:-1]]
        rings.append(points)
    if not shapely.Polygon(rings[0], rings[1:]).is_valid:
        raise InputError(f"cannot be linked to the support or load near {place(origin)}; try another", "lattice.pitch")
    part = meshed_part(
        f"pad at {place(origin)}", *fill(rings, _LARGEST_ELEMENT, _GROWTH), vertices, list(map(str, rims))
    )
    return part, origin, np.array(list(map(int, vertices)))


def _run(port: Mount, is_mount: bool) -> np.ndarray:
    """Its vertices, both ends included."""
    if port.kind == Kind.RIM:
        angles = -np.pi / 2 - np.linspace(0, 2 * np.pi, max(_RIM_EDGES, 4 * int(port.length)) + 1)
        return port.centre + port.length / 2 * np.c_[np.cos(angles), np.sin(angles)]
    return np.linspace(
        port.ends[0], port.ends[1], 1 + (max(4, int(port.length / _LARGEST_ELEMENT)) if is_mount else PORT_EDGES)
    )


def _pieces(ring: shapely.LinearRing, runs: dict[int, np.ndarray]) -> list[tuple[int, np.ndarray]]:
    """The ports that lie on a ring, and between them its own corners, under the number -1."""
    own = [index for index, run in runs.items() if shapely.dwithin(ring, shapely.points(run), 0.02).all()]
    own.sort(key=lambda index: ring.project(shapely.Point(runs[index].mean(axis=0))))
    if not own:
        return [(-1, np.array(ring.simplify(0.03).coords))]
    twice, pieces = shapely.LineString([*ring.coords, *ring.coords[1:]]), []
    for index, following in zip(own, [*own[1:], own[0]], strict=True):
        ends = runs[index][-1], runs[following][0]
        start, stop = shapely.line_locate_point(ring, shapely.points(ends))
        between = substring(twice, start, start + (stop - start) % ring.length).simplify(0.03)
        corners = [ends[0]]
        for corner in shapely.get_coordinates(between):
            if min(np.linalg.norm(corner - corners[-1]), np.linalg.norm(corner - ends[1])) > 0.08:
                corners.append(corner)
        pieces += [(index, runs[index]), (-1, np.array([*corners, ends[1]]))]
    return pieces
