"""From the tables to a lattice with its feet and its plates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from om_cwrom.base.errors import InputError, keyed_under
from om_cwrom.core.conditions import BodyForce, Load, Material, Selector, Support, require_alike
from om_cwrom.core.doubts import warn_of_units
from om_cwrom.space.plates.cutting import Plate, plates_in
from om_cwrom.space.plates.plating import Patch, Plating, holds_of, patch_of
from om_cwrom.space.plates.shapes import Plates
from om_cwrom.space.reading.graph_table import GraphTable
from om_cwrom.space.rom.settings import require_room_for
from om_cwrom.space.solids.sizes import solids_of
from om_cwrom.space.structures.feet import Bare
from om_cwrom.space.structures.filling import Filling
from om_cwrom.space.structures.lattice import SpaceLattice, plain_shape
from om_cwrom.space.structures.room import Room
from om_cwrom.space.structures.soundness import require_held, require_one_piece, require_solid, suspect_units


def lattice_in(
    table: GraphTable,
    folder: Path,
    material: Material,
    supports: Sequence[Support],
    loads: Sequence[Load],
    body_forces: Sequence[BodyForce],
    plates: Sequence[Plate] = (),
    usual_unit: str | None = None,
) -> SpaceLattice:
    require_alike(SpaceLattice.directions, supports, loads, body_forces)
    if not supports:
        raise InputError("are needed, or the lattice is a mechanism", "supports")
    if not loads and not body_forces:
        raise InputError("are needed, or a body force", "loads")
    if plates or isinstance(table.volume, str):
        bare, room = _filled(table, folder, usual_unit, plates, supports, loads)
        loads = (
            loads if bare.plating is None else list(map(partial(_with_force, bare.plating), loads, bare.plating.loaded))
        )
    else:
        bare, room = _as_given(table, folder, supports, loads)
    graph, diameters, faces = bare.with_feet()
    require_one_piece(graph)
    lattice = SpaceLattice(
        material=material.model_copy(update={"thickness": None}),
        references=(),
        supports=tuple(supports),
        loads=tuple(loads),
        body_forces=tuple(body_forces),
        source=np.arange(len(diameters)),
        drawn=graph,
        **plain_shape(graph, diameters),
        room=room,
        support_faces=tuple(faces[: len(supports)]),
        load_faces=tuple(faces[len(supports) :]),
    )
    require_solid(lattice)
    require_held(lattice)
    warn_of_units(suspect_units(lattice))
    return lattice


def _as_given(
    table: GraphTable, folder: Path, supports: Sequence[Support], loads: Sequence[Load]
) -> tuple[Bare, Room | None]:
    """Its own joints and struts, or whole cells in a box."""
    _patches(None, supports=supports, loads=loads)
    with keyed_under("lattice"):
        bare = table.bare(folder)
    bare, room = bare.selected_by(supports=supports, loads=loads), None
    if table.fit == "inside":
        room = Room(table.solid(folder, None))
        bare = _inside(bare, room.volume.bounds)
    return bare.merged() if table.merge_short else bare, room


def _patches(plates: Plates | None, **tables: Sequence[Selector]) -> list[Patch | None]:
    found: list[Patch | None] = []
    for name, selectors in tables.items():
        for index, selector in enumerate(selectors):
            with keyed_under(f"{name}[{index}]"):
                if selector.plate is not None and plates is None:
                    raise InputError("needs a table in [[plates]] with that name", "plate")
                found.append(patch_of(plates, selector) if plates and selector.plate is not None else None)
    return found


def _filled(
    table: GraphTable,
    folder: Path,
    usual_unit: str | None,
    given: Sequence[Plate],
    supports: Sequence[Support],
    loads: Sequence[Load],
) -> tuple[Bare, Room | None]:
    with keyed_under("lattice"):
        if table.volume is None:
            raise InputError("is required with plates, which lie against its faces", "volume")
        if given and table.fit == "axes":
            raise InputError('must be "inside" with plates', "fit")
        if len(diameters := table.strut_diameter or ()) != 1:
            raise InputError("must be one value in a volume that is a file, or that has plates", "strut_diameter")
        volume, pitch = table.solid(folder, usual_unit), np.array(table.pitch) * np.ones(3)
        require_room_for(
            table.pattern.struts_in(np.ptp(volume.bounds, axis=0) / pitch)
            * max(volume.content / np.ptp(volume.bounds, axis=0).prod(), 0.02),
            "pitch",
        )
    plates = plates_in(volume, given, table.pattern.spacing * pitch.mean()) if given else None
    patches = _patches(plates, supports=supports, loads=loads)
    plating = plates and Plating(plates, holds_of(plates, supports, patches[: len(supports)]), patches[len(supports) :])
    room, standoffs = Room(volume, plating or None), np.array([each.standoff or 0.0 for each in given])
    filling = Filling(room, table.pattern, pitch, diameters[0], standoffs, table.fit != "axes")
    return filling.filled(supports=supports, loads=loads), room if filling.inside else None


def _with_force(plating: Plating, load: Load, patch: Patch | None) -> Load:
    """A pressure pushes into its plate."""
    if patch is None or load.pressure is None:
        return load
    force = load.pressure * patch.shape.area * plating.plates[patch.plate].normal + 0.0
    return load.model_copy(update={"force": tuple(force.tolist()), "pressure": None})


def _inside(bare: Bare, box: np.ndarray) -> Bare:
    """Shrunk by its largest ball. That changes the angles, and so the balls, a little."""
    inner, margin = bare, 0.0
    while (needed := _largest_ball(inner)) > margin:
        if (share := 1 - 2 * (margin := 1.001 * needed) / np.ptp(box, axis=0)).min() <= 0:
            raise InputError(
                "leaves no room, since the box is thinner than a ball. Make the struts thinner", "lattice.fit"
            )
        inner = replace(bare, joints=box.mean(axis=0) + share * (bare.joints - box.mean(axis=0)))
    return inner


def _largest_ball(bare: Bare) -> float:
    graph, diameters, _ = bare.with_feet()
    return solids_of(graph, diameter=diameters).balls.max()
