"""A cell repeated inside a polygon: the ground structure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import shapely
from pydantic import BeforeValidator

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError, warn_of_input
from om_cwrom.base.settings import Point, Settings, Size, Word, normal_name
from om_cwrom.core.conditions import SIDE_ANGLES, BodyForce, Load, Material, Selector, Support, restraints
from om_cwrom.plane.library.shapes import arms_fit
from om_cwrom.plane.sizing.blanks.blank import Blank, Kind
from om_cwrom.plane.sizing.blanks.mounting import mounted
from om_cwrom.plane.sizing.blanks.pads import anchors, padded
from om_cwrom.plane.structures.cells import Cell, find_cell
from om_cwrom.plane.structures.grid import Grid
from om_cwrom.plane.structures.soundness import loose_instances, require_sound
from om_cwrom.plane.structures.streamlining import streamlined
from om_cwrom.plane.structures.structure import Structure
from om_cwrom.plane.structures.tiling import neck, pieces_of, tiled

_CIRCLE_CORNERS = 360


class Circle(Settings):
    centre: Point
    diameter: Size


def _points(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


Ring = Annotated[list[Point], BeforeValidator(_points)]
Fit = Annotated[Literal["axes", "inside"], Word]


def corners_of(circle: Circle) -> list[tuple[float, float]]:
    points = complex(*circle.centre) + circle.diameter / 2 * np.exp(
        2j * np.pi * np.arange(_CIRCLE_CORNERS) / _CIRCLE_CORNERS
    )
    return list(zip(points.real.tolist(), points.imag.tolist(), strict=True))


class LatticeShape(Settings):
    """The ``[lattice]`` table, once its drawing has been read."""

    cell: Any = "braced_square"
    pitch: Size
    strut_width: Size
    outline: Ring
    holes: tuple[Ring, ...] = ()
    fit: Fit | None = None


def lattice_in(
    shape: LatticeShape,
    material: Material,
    supports: Sequence[Support],
    loads: Sequence[Load],
    body_forces: Sequence[BodyForce],
) -> Structure:
    drawn = [
        f"{table}[{index}].{selector.way}"
        for table, selectors in (("supports", supports), ("loads", loads))
        for index, selector in enumerate(selectors)
        if selector.within is None
    ]
    if drawn and shape.fit == "axes":
        raise InputError(f'must be "inside" for {drawn[0]}, or be left out', "lattice.fit")
    origin = np.min(shape.outline, axis=0)
    try:
        cell = shape.cell if isinstance(shape.cell, Cell) else find_cell(normal_name(str(shape.cell)))
        grid = tiled(material, _region(shape), origin, cell, shape.pitch, shape.strut_width)
    except InputError as error:
        raise error.under("lattice") from None
    grid = replace(grid, supports=tuple(supports), loads=tuple(loads), body_forces=tuple(body_forces))
    structure = (_inside if drawn or shape.fit == "inside" else _on_axes)(grid, origin)
    require_sound(structure)
    return structure


def _on_axes(grid: Grid, origin: np.ndarray) -> Structure:
    held = [_select(grid, support, f"supports[{index}]") for index, support in enumerate(grid.supports)]
    holders, pinned = restraints(grid.supports, held, len(grid.fixed))
    load_arms = tuple(_select(grid, load, f"loads[{index}]") for index, load in enumerate(grid.loads))
    grid = replace(grid, holders=holders, pinned=pinned, load_arms=load_arms)
    _require_room(grid)
    structure = streamlined(grid, np.ones(len(grid.strut_nodes), bool))
    pieces, nodes = pieces_of(grid), np.flatnonzero(grid.held_masks)
    if len(nodes) and pieces.max() and (loose := loose_instances(structure)[: len(pieces)]).any():
        first = int(np.argmax(loose * (1 + (grid.loaded_masks > 0))))
        if len(others := nodes[pieces[nodes] != pieces[first]]) and (error := neck(grid, origin, first, others[0])):
            raise error
    return structure


def _inside(grid: Grid, origin: np.ndarray) -> Structure:
    if not isinstance(grid.region, shapely.Polygon):
        raise InputError("cut the outline into pieces", "lattice.holes")
    if not grid.supports:
        raise InputError("at least one is required", "supports")
    blank = Blank(grid.region)
    mounting = mounted(blank, grid, grid.supports, grid.loads)
    rims = [blank.hole_at(mount.centre).shape for mount in mounting.mounts if mount.kind == Kind.RIM]
    if rims:  # the lattice passes over them, where the pads will be
        filled = tiled(
            grid.material, shapely.union_all([grid.region, *rims]), origin, grid.cell, grid.pitch, grid.width
        )
        grid = replace(filled, supports=grid.supports, body_forces=grid.body_forces)
    pieces, linked = pieces_of(grid), anchors(grid, mounting.mounts)
    nodes = np.concatenate(linked)
    first = int(nodes[np.argmax(np.bincount(pieces)[pieces[nodes]])])
    for own in linked:
        if pieces[first] not in pieces[own] and (error := neck(grid, origin, own[0], first)):
            raise error
    return padded(grid.with_struts(pieces[grid.strut_nodes[:, 0]] == pieces[first]), blank, mounting)


def _polygon(ring: list[tuple[float, float]], key: str) -> shapely.Polygon:
    if len(set(ring)) < 3:
        raise InputError("needs at least three different points", key)
    polygon = shapely.Polygon(ring)
    if not polygon.is_valid:
        raise InputError(f"crosses itself or has no area ({shapely.is_valid_reason(polygon)})", key)
    return polygon


def _region(shape: LatticeShape) -> shapely.Geometry:
    outline = _polygon(shape.outline, "outline")
    holes = [_polygon(ring, f"holes[{index}]") for index, ring in enumerate(shape.holes)]
    shapely.prepare(outline)
    for index, hole in enumerate(holes):
        if not outline.contains_properly(hole) and not outline.intersection(hole).area:
            raise InputError("lies outside the outline", f"holes[{index}]")
    shapely.destroy_prepared(outline)
    return outline.difference(shapely.disjoint_subset_union_all(holes)) if holes else outline


def _select(grid: Grid, selector: Selector, key: str) -> np.ndarray:
    """The arms that a support or a load acts on."""
    try:
        nodes = grid.corners_in(selector)
    except InputError as error:
        raise error.under(key) from None
    arms = nodes * grid.slot_count + np.searchsorted(grid.cell.directions, SIDE_ANGLES[str(selector.side)])
    if (taken := np.isin(arms, grid.strut_arms)).any():
        warn_of_input(
            f"{key}.side: the joint at {place(grid.positions[nodes[taken][0]])} has a strut on its "
            f"{selector.side} side, so this acts inside the structure",
            stacklevel=6,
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
