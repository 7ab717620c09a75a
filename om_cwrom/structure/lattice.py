"""A cell repeated inside a polygon: the ground structure."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import shapely
from pydantic import BeforeValidator

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError, InputWarning
from om_cwrom.base.settings import Point, Settings, Size, normal_name, parsed
from om_cwrom.library.shapes import arms_fit
from om_cwrom.mechanics.dimensions import DIRECTIONS
from om_cwrom.structure.cells import Cell, find_cell
from om_cwrom.structure.conditions import SIDE_ANGLES, BodyForce, Load, Material, Selector, Support, restraints
from om_cwrom.structure.grid import Grid
from om_cwrom.structure.soundness import MOST_INSTANCES, require_sound
from om_cwrom.structure.streamlining import streamlined
from om_cwrom.structure.structure import Structure

_TOLERANCE = 1e-3  # in pitches: forgives a pitch or a corner typed to a few digits
_MOST_SLENDER = 100.0
_MOST_CANDIDATE_CELLS = 2_000_000

Ring = Annotated[list[Point], BeforeValidator(lambda v: v.tolist() if isinstance(v, np.ndarray) else v)]


class LatticeShape(Settings):
    """The ``[lattice]`` table."""

    cell: Any = "braced_square"
    pitch: Size
    strut_width: Size
    outline: Ring
    holes: tuple[Ring, ...] = ()


def build_lattice(
    material: Material,
    *,
    outline: Any,
    pitch: float | str,
    strut_width: float | str,
    supports: Sequence[Support],
    loads: Sequence[Load] = (),
    cell: str | Cell = "braced_square",
    holes: Sequence[Any] = (),
    body_forces: Sequence[BodyForce] = (),
) -> Structure:
    """Fill ``outline``, less ``holes``, with struts. Each is a list of points, in either direction.

    A strut exists if the region covers its axis. A cell corner lies at the lower left corner of the
    outline's bounding box.
    """
    try:
        shape = parsed(
            LatticeShape, cell=cell, pitch=pitch, strut_width=strut_width, outline=outline, holes=tuple(holes)
        )
        grid = _lay_out(material, shape)
    except InputError as error:
        raise error.under("lattice") from None
    held = [_select(grid, support, f"supports[{index}]") for index, support in enumerate(supports)]
    fixed, pinned = restraints(supports, held, len(grid.fixed))
    load_arms = tuple(_select(grid, load, f"loads[{index}]") for index, load in enumerate(loads))
    grid = replace(
        grid, fixed=fixed, pinned=pinned, loads=tuple(loads), load_arms=load_arms, body_forces=tuple(body_forces)
    )
    _require_room(grid)
    structure = streamlined(grid, np.ones(len(grid.strut_nodes), bool))
    require_sound(structure)
    return structure


def _polygon(ring: list[tuple[float, float]], key: str) -> shapely.Polygon:
    if len(set(ring)) < 3:
        raise InputError("needs at least three different points", key)
    polygon = shapely.Polygon(ring)
    if not polygon.is_valid:
        raise InputError(f"crosses itself or has no area ({shapely.is_valid_reason(polygon)})", key)
    return polygon


def _region(shape: LatticeShape) -> shapely.Geometry:
    region = outline = _polygon(shape.outline, "outline")
    for index, ring in enumerate(shape.holes):
        hole = _polygon(ring, f"holes[{index}]")
        if not outline.intersection(hole).area:
            raise InputError("lies outside the outline", f"holes[{index}]")
        region = region.difference(hole)
    return region


def _lay_out(material: Material, shape: LatticeShape) -> Grid:
    cell = shape.cell if isinstance(shape.cell, Cell) else find_cell(normal_name(str(shape.cell)))
    pitch = shape.pitch
    # Rounded so that lattices of one proportion share their reference components.
    slenderness = float(f"{pitch / shape.strut_width:.8g}")
    if slenderness < cell.least_slenderness:
        widest = pitch / cell.least_slenderness
        raise InputError(f"is too wide for a pitch of {pitch:g} m; at most {widest:.3g} m fits", "strut_width")
    if slenderness > _MOST_SLENDER:
        raise InputError(f"must be at least 1/{_MOST_SLENDER:g} of the pitch of {pitch:g} m", "strut_width")

    region, vectors = _region(shape), pitch * np.asarray(cell.vectors, float)
    estimate = region.area / abs(np.linalg.det(vectors)) * (len(cell.nodes) + len(cell.struts))
    origin = np.min(shape.outline, axis=0)
    corners = np.linalg.solve(vectors.T, (np.array(shape.outline) - origin).T)
    margin = 1 + np.abs(cell.shifts).max()
    low, high = np.floor(corners.min(axis=1)) - margin, np.ceil(corners.max(axis=1)) + margin + 1
    if estimate > MOST_INSTANCES or np.prod(high - low) > _MOST_CANDIDATE_CELLS:
        raise InputError(
            f"{pitch:g} m in this outline gives about {estimate:,.0f} components in a box of "
            f"{np.prod(high - low):,.0f} cells; the limits are {MOST_INSTANCES:,} and {_MOST_CANDIDATE_CELLS:,}. "
            "Are the pitch and the outline in the units you meant?",
            "pitch",
        )
    cells = np.mgrid[int(low[0]) : int(high[0]), int(low[1]) : int(high[1])].reshape(2, -1).T

    cover = region.buffer(_TOLERANCE * pitch, join_style="mitre")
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
        raise InputError(f"no strut of a {pitch:g} m cell fits in the outline. Are the units right?", "pitch")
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
        fixed=np.zeros((len(nodes) * len(cell.directions), DIRECTIONS), bool),
        pinned=np.zeros(len(nodes) * len(cell.directions), bool),
        loads=(),
        load_arms=(),
        body_forces=(),
    )


def _select(grid: Grid, selector: Selector, key: str) -> np.ndarray:
    """The arms that a support or a load acts on."""
    if selector.side is None:
        raise InputError("is required on a lattice: left, right, top or bottom", f"{key}.side")
    corners = np.flatnonzero(grid.node_kinds == 0)
    nodes = corners[selector.holds(grid.positions[corners], _TOLERANCE * grid.pitch)]
    if not len(nodes):
        distances = np.linalg.norm(grid.positions[corners] - np.mean(selector.within, axis=0), axis=1)
        hint = f"; the nearest is at {place(grid.positions[corners[distances.argmin()]])}" if len(corners) else ""
        raise InputError(f"selects no cell-corner joint{hint}", f"{key}.within")
    arms = nodes * grid.slot_count + np.searchsorted(grid.cell.directions, SIDE_ANGLES[selector.side])
    if (taken := np.isin(arms, grid.strut_arms)).any():
        warnings.warn(
            f"{key}.side: the joint at {place(grid.positions[nodes[taken][0]])} has a strut on its "
            f"{selector.side} side, so this acts inside the structure",
            InputWarning,
            stacklevel=3,
        )
    return arms


def _require_room(grid: Grid) -> None:
    """A port for a support or a load must fit between its joint's struts."""
    masks = grid.masks(grid.strut_arms) | grid.held_masks | grid.loaded_masks
    for node in np.flatnonzero(grid.held_masks | grid.loaded_masks):
        if not arms_fit(tuple(grid.cell.directions[grid.slots_of(masks[node])]), grid.cell.reaches[0]):
            raise InputError(
                f"the joint at {place(grid.positions[node])} has no room between its struts for a port on that side",
                "loads.side" if grid.loaded_masks[node] else "supports.side",
            )
