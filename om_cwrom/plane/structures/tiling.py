"""A cell repeated inside a region, and what to say where the region is too narrow for it."""

from contextlib import suppress

import numpy as np
import shapely

from om_cwrom.base.display import length, place
from om_cwrom.base.errors import InputError
from om_cwrom.base.graphs import connected_rows
from om_cwrom.core.conditions import Material
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.structures.cells import Cell
from om_cwrom.plane.structures.grid import TOLERANCE, Grid
from om_cwrom.plane.structures.soundness import MOST_INSTANCES

_MOST_SLENDER = 100.0
_MOST_CANDIDATE_CELLS = 2_000_000
_DIVISORS = (2, 3, 4, 5, 6, 8, 10, 15, 20)  # whole ones, so that every joint that is selected stays


def tiled(
    material: Material, region: shapely.Geometry, origin: np.ndarray, cell: Cell, pitch: float, width: float
) -> Grid:
    """The struts whose axes the region covers, with a cell's corner at ``origin``."""
    # Rounded so that lattices of one proportion share their reference components.
    slenderness = float(f"{pitch / width:.8g}")
    if slenderness < cell.least_slenderness:
        widest = pitch / cell.least_slenderness
        raise InputError(f"is too wide for a pitch of {length(pitch)}; at most {length(widest, 3)} fits", "strut_width")
    if slenderness > _MOST_SLENDER:
        raise InputError(f"must be at least 1/{_MOST_SLENDER:g} of the pitch of {length(pitch)}", "strut_width")

    vectors = pitch * np.asarray(cell.vectors, float)
    estimate = region.area / abs(np.linalg.det(vectors)) * (len(cell.nodes) + len(cell.struts))
    corners = np.linalg.solve(vectors.T, (shapely.get_coordinates(region) - origin).T)
    margin = 1 + np.abs(cell.shifts).max()
    low, high = np.floor(corners.min(axis=1)) - margin, np.ceil(corners.max(axis=1)) + margin + 1
    if estimate > MOST_INSTANCES or np.prod(high - low) > _MOST_CANDIDATE_CELLS:
        raise InputError(
            f"{length(pitch)} in this outline gives about {estimate:,.0f} components in a box of "
            f"{np.prod(high - low):,.0f} cells; the limits are {MOST_INSTANCES:,} and {_MOST_CANDIDATE_CELLS:,}. "
            "Are the pitch and the outline in the units you meant?",
            "pitch",
        )
    cells = np.mgrid[int(low[0]) : int(high[0]), int(low[1]) : int(high[1])].reshape(2, -1).T

    cover = region.buffer(TOLERANCE * pitch, join_style="mitre")
    shapely.prepare(cover)
    ends, kinds = [np.empty((0, 2, 3), np.int64)], []
    for kind, ((first, second), shift) in enumerate(zip(cell.ends, cell.shifts, strict=True)):
        starts = origin + cells @ vectors + pitch * cell.positions[first]
        inside = np.flatnonzero(shapely.contains_xy(cover, *starts.T))
        axes = np.stack([starts[inside], starts[inside] + pitch * cell.axes[kind]], axis=1)
        home = cells[inside[shapely.covers(cover, shapely.linestrings(axes))]]
        ends.append(np.stack([np.insert(home, 2, first, axis=1), np.insert(home + shift, 2, second, axis=1)], 1))
        kinds += [kind] * len(home)
    if not kinds:
        raise InputError(f"no strut of a {length(pitch)} cell fits in the outline. Are the units right?", "pitch")
    nodes, strut_nodes = np.unique(np.concatenate(ends).reshape(-1, 3), axis=0, return_inverse=True)
    return Grid(
        material=material,
        region=region,
        cell=cell,
        pitch=pitch,
        slenderness=slenderness,
        positions=origin + nodes[:, :2] @ vectors + pitch * cell.positions[nodes[:, 2]],
        node_kinds=nodes[:, 2],
        strut_nodes=strut_nodes.reshape(-1, 2),
        strut_kinds=np.array(kinds),
        supports=(),
        holders=np.full((len(nodes) * len(cell.directions), DIRECTIONS), -1),
        pinned=np.zeros(len(nodes) * len(cell.directions), bool),
        loads=(),
        load_arms=(),
        body_forces=(),
    )


def pieces_of(grid: Grid) -> np.ndarray:
    """For each node, the number of its connected piece."""
    pieces = np.empty(len(grid.positions), np.int64)
    pieces[grid.strut_nodes] = connected_rows(grid.strut_nodes)[:, None]
    return pieces


def neck(grid: Grid, origin: np.ndarray, first: int, second: int) -> InputError | None:
    """Why these two nodes are in different pieces, if the region itself joins them."""
    pieces, points = pieces_of(grid), shapely.points(grid.positions)
    rings = shapely.STRtree(shapely.get_parts(grid.region.boundary))
    depths = rings.query_nearest(points, return_distance=True, all_matches=False)[1]
    ends = points[[np.argmax(np.where(pieces == pieces[node], depths, -1)) for node in (first, second)]]
    for half in np.r_[0, np.geomspace(1e-3, 1, 150)] * grid.pitch:
        parts = shapely.get_parts(grid.region.buffer(-half))
        sides = parts[shapely.distance(parts, ends[:, None]).argmin(axis=1)]
        if sides[0] is not sides[1] or sides[0].is_empty:
            break
    if not half:
        return None
    if sides[0] is sides[1]:  # it is about as narrow all along
        gap = shapely.shortest_line(*(shapely.multipoints(points[pieces == pieces[node]]) for node in (first, second)))
        where = f"at {place(gap.centroid.coords[0])}"
    else:
        where = f"at {place(shapely.shortest_line(*sides).centroid.coords[0])}, about {length(2 * half, 2)} wide,"
    advice = "widen it"
    with suppress(InputError):  # too many components
        for divisor in _DIVISORS:
            finer = tiled(grid.material, grid.region, origin, grid.cell, grid.pitch / divisor, grid.width / divisor)
            nodes = np.linalg.norm(finer.positions - shapely.get_coordinates(ends)[:, None], axis=2).argmin(axis=1)
            if not np.ptp(pieces_of(finer)[nodes]):
                advice = f"pitch = {length(finer.pitch)} with strut_width = {length(finer.width)} would do"
                break
    return InputError(f"has a neck {where} through which no strut passes; {advice}", "lattice.outline")
