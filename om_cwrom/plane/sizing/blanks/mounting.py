"""Supports and loads, put on the features of a blank."""

import math
import warnings
from collections.abc import Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
import shapely

from om_cwrom.base.display import place, quantity
from om_cwrom.base.errors import InputError, InputWarning
from om_cwrom.core.conditions import Load, Material, Selector, Support
from om_cwrom.plane.elements.motions import SIDE_ANGLES
from om_cwrom.plane.sizing.blanks.blank import Blank, Kind, Mount
from om_cwrom.plane.structures.grid import Grid

# In strut widths.
_TOLERANCE = 0.04  # forgives a point typed to a few digits
_CORNER = 2.0  # a support's port needs this much edge on each side, and nearer to a corner it moves in
_GROOVE = 6.0  # between a loaded edge and a held one across it
_GAP = 0.1  # left between two ports that would touch, and more if one is held


class Mounting(NamedTuple):
    """The ``mounts``, and those of each support and of each load. The ``loads`` have a force in place of a pressure."""

    mounts: list[Mount]
    held: list[np.ndarray]
    loaded: list[np.ndarray]
    loads: tuple[Load, ...]


def mounted(blank: Blank, grid: Grid, supports: Sequence[Support], loads: Sequence[Load]) -> Mounting:
    selectors: dict[str, Selector] = {f"supports[{index}]": each for index, each in enumerate(supports)}
    selectors |= {f"loads[{index}]": each for index, each in enumerate(loads)}
    picked = {}
    for key, selector in selectors.items():
        try:
            picked[key] = _picked(blank, grid, selector)
        except InputError as error:
            raise error.under(key if error.key else f"{key}.{selector.way}") from None
    _warn_of_tight_corners(picked, grid.width)
    mounts, numbers = _distinct(picked, _TOLERANCE * grid.width)
    chosen = list(numbers.values())
    is_held = np.isin(np.arange(len(mounts)), np.concatenate([np.empty(0, int), *chosen[: len(supports)]]))
    stated = (_stated(load, picked[f"loads[{index}]"][0], grid.material) for index, load in enumerate(loads))
    return Mounting(
        _parted(mounts, is_held, grid.width), chosen[: len(supports)], chosen[len(supports) :], tuple(stated)
    )


def _picked(blank: Blank, grid: Grid, selector: Selector) -> list[Mount]:
    if selector.hole is not None:
        hole = blank.hole_at(np.array(selector.hole))
        if isinstance(selector, Load):
            _require_bearing(selector, hole.radius, grid.material)
        ends = hole.centre + np.array([[0, -hole.radius], [0, hole.radius]])
        return [Mount(Kind.RIM, ends, ends)]
    if selector.along is not None:
        ends = blank.stretch(np.array(selector.along), _TOLERANCE * grid.width)
        if isinstance(selector, Support):
            return [Mount(Kind.STRETCH, ends, ends, single=selector.rotation == "free")]
        for corner in blank.inside_corners:
            if np.linalg.norm(ends - corner, axis=1).min() < grid.width:
                raise InputError(
                    f"ends in the inside corner at {place(corner)}, where the part could have no fillet. Stop it "
                    f"{quantity(2 * grid.width, 'm')} short of that, or round the corner in the drawing"
                )
        return [Mount(Kind.CHORD, ends, ends)]
    nodes = grid.corners_in(selector)
    return [_port(blank, grid, selector, point, len(nodes)) for point in grid.positions[nodes]]


def _warn_of_tight_corners(picked: dict[str, list[Mount]], width: float) -> None:
    for (held, (wall, *_)), (loaded, (edge, *_)) in permutations(picked.items(), 2):
        if (wall.kind, edge.kind) == (Kind.STRETCH, Kind.CHORD) and abs(wall.normal @ edge.normal) < 0.7:
            gap = shapely.distance(shapely.LineString(wall.ends), shapely.LineString(edge.ends))
            if gap < _GROOVE * width:
                warnings.warn(
                    f"{loaded} ends {quantity(gap, 'm')} from {held}. The corner between them needs room for a groove, "
                    "or its stress has no finite peak, so the design may be heavy or fail. "
                    f"Leave {quantity(_GROOVE * width, 'm')} or more.",
                    InputWarning,
                    stacklevel=2,
                )


def _require_bearing(load: Load, radius: float, material: Material) -> None:
    pressure = 2 * math.hypot(*load.force) / (np.pi * radius * material.thickness)
    shear = abs(load.moment or 0) / (2 * np.pi * radius**2 * material.thickness)
    if (least := np.sqrt(0.75 * pressure**2 + 3 * shear**2)) > material.stress_limit:
        raise InputError(
            f"is too small for this load: whatever lies around it, its rim is stressed to {quantity(least, 'Pa')} "
            f"or more, and the limit is {quantity(material.stress_limit, 'Pa')}"
        )


def _port(blank: Blank, grid: Grid, selector: Selector, joint: np.ndarray, count: int) -> Mount:
    """On the edge that lies to the joint's ``side``."""
    angle, width = np.radians(SIDE_ANGLES[str(selector.side)]), grid.width
    centre, edge = blank.edge_ahead(joint, np.array([np.cos(angle), np.sin(angle)]).round(), _TOLERANCE * width)
    length = float(np.linalg.norm(edge[1] - edge[0]))
    tangent = (edge[1] - edge[0]) / length
    at, room = float((centre - edge[0]) @ tangent), _CORNER * width
    if isinstance(selector, Load):  # off its line, a force needs a face as wide as this
        needed = math.hypot(*selector.force) / count / (grid.material.stress_limit * grid.material.thickness)
        room = max(room / 2, 3 * needed) if min(at, length - at) < max(room / 2, needed) else 0.0
    if np.linalg.norm(centre - joint) > 1.01 * grid.pitch or length < max(2 * room, width):
        raise InputError(
            f"the joint at {place(joint)} has no straight edge on its {selector.side} side with room for a port; "
            "use hole or along"
        )
    inside = float(np.clip(at, room, length - room))
    if isinstance(selector, Support) and inside != at:
        reach = min(max(0.6 * grid.pitch, 2 * room), length / 2)
        ends = edge[0] + np.outer([0, reach] if at < inside else [length - reach, length], tangent)
        return Mount(Kind.STRETCH, ends, ends, single=True)
    return Mount(Kind.PORT, edge[0] + np.outer(inside + np.array([-0.5, 0.5]) * width, tangent), edge, at - inside)


def _distinct(picked: dict[str, list[Mount]], tolerance: float) -> tuple[list[Mount], dict[str, np.ndarray]]:
    """Those that are the same are one mount, and so are chords that overlap or touch."""
    groups: list[tuple[Mount, list[str]]] = []
    for key, mount in ((key, mount) for key, mounts in picked.items() for mount in mounts):
        keys, kept = [key], []
        for other, others in groups:
            along, across = ((other.ends - mount.ends[0]) @ np.c_[mount.tangent, mount.normal]).T
            overlap = min(along[1], mount.length) - max(along[0], 0)
            on_one_edge = Kind.RIM not in (mount.kind, other.kind) and np.abs(across).max() < tolerance < np.diff(along)
            if mount.kind == other.kind and np.abs(mount.ends - other.ends).max() < tolerance * 1e-3:
                keys += others
            elif on_one_edge and mount.kind == other.kind == Kind.CHORD and overlap > -tolerance:
                ends = mount.ends[0] + np.outer([min(along[0], 0), max(along[1], mount.length)], mount.tangent)
                mount, keys = mount._replace(ends=ends, span=ends), keys + others
            elif on_one_edge and overlap > tolerance:
                raise InputError(f"overlaps {others[0]} on the edge at {place(mount.centre)}", key)
            else:
                kept.append((other, others))
        groups = [*kept, (mount, keys)]
    numbers = {key: np.flatnonzero([key in keys for _, keys in groups]) for key in picked}
    return [mount for mount, _ in groups], numbers


def _parted(mounts: list[Mount], is_held: np.ndarray, width: float) -> list[Mount]:
    """Two ports cannot share a point. Where they would, a support gives way, or else both do by a hair."""
    mounts = list(mounts)
    for pair in combinations([index for index, mount in enumerate(mounts) if mount.kind != Kind.RIM], 2):
        lines = [shapely.LineString(mounts[index].ends) for index in pair]
        for index, other in zip(pair, lines[::-1], strict=True):
            mount, gap = mounts[index], _GAP * width * (5 if is_held[index] else not is_held[list(pair)].any())
            if (near := shapely.distance(other, shapely.points(mount.ends)) < gap).any() and mount.kind != Kind.PORT:
                ends = mount.ends + np.outer(near * [1, -1], min(gap, 0.2 * mount.length) * mount.tangent)
                mounts[index] = mount._replace(ends=ends, span=ends)
    return mounts


def _stated(load: Load, mount: Mount, material: Material) -> Load:
    if load.along is None:
        return load
    changes: dict[str, object] = {"along": tuple(map(tuple, mount.ends.tolist()))}
    if load.pressure is not None:
        force = -load.pressure * mount.length * material.thickness * mount.normal + 0.0
        changes |= {"force": tuple(force.tolist()), "pressure": None}
    return load.model_copy(update=changes)
