"""A cell repeated inside a polygon: the ground structure."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import shapely
from pydantic import BeforeValidator

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError, keyed_under, warn_of_input
from om_cwrom.base.settings import Point, Settings, Size, Word
from om_cwrom.core.conditions import Selector
from om_cwrom.plane.elements.motions import SIDE_ANGLES
from om_cwrom.plane.library.shapes import arms_fit
from om_cwrom.plane.structures.grid import Grid
from om_cwrom.plane.structures.soundness import loose_instances, restraints
from om_cwrom.plane.structures.streamlining import streamlined
from om_cwrom.plane.structures.structure import Structure
from om_cwrom.plane.structures.tiling import neck, pieces_of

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


def on_axes(grid: Grid, origin: np.ndarray) -> Structure:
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


def _polygon(ring: list[tuple[float, float]], key: str) -> shapely.Polygon:
    if len(set(ring)) < 3:
        raise InputError("needs at least three different points", key)
    polygon = shapely.Polygon(ring)
    if not polygon.is_valid:
        raise InputError(f"crosses itself or has no area ({shapely.is_valid_reason(polygon)})", key)
    return polygon


def region_of(shape: LatticeShape) -> shapely.Geometry:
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
    with keyed_under(key):
        nodes = grid.corners_in(selector)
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
