"""The tables of a space case, and the lattice that they describe."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, field_validator, model_validator

from om_cwrom.base.display import length, place
from om_cwrom.base.errors import InputError, keyed_under, warn_of_input
from om_cwrom.base.input_files import InputFile, beside
from om_cwrom.base.settings import Count, Length, Settings, Size, Triple, Word, normal_name, parsed
from om_cwrom.core.conditions import BodyForce, Load, Material, Support, require_alike
from om_cwrom.core.doubts import warn_of_units
from om_cwrom.core.tables import CaseTables
from om_cwrom.space.components.printing import Printing, PrintingTable
from om_cwrom.space.designs.settings import SpaceFinish, SpaceOutput
from om_cwrom.space.reading.beam_lattices import read_beams
from om_cwrom.space.rom.settings import CapSettings, require_room_for
from om_cwrom.space.solids.sizes import solids_of
from om_cwrom.space.structures.cells import SpaceCell, find_cell
from om_cwrom.space.structures.feet import Bare
from om_cwrom.space.structures.lattice import SpaceLattice, plain_shape
from om_cwrom.space.structures.soundness import require_held, require_one_piece, require_solid, suspect_units

_WAYS = {"volume": ("cell", "pitch", "fit"), "joints": ("struts",), "graph": ()}  # and the keys that go with each
_STRETCH = 1e-3  # of a pitch, that is worth a warning


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _one_or_many(value: Any) -> Any:
    return value if isinstance(value := _listed(value), list | tuple) else [value]


def _two_joints(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected the numbers of two joints, such as [0, 1], got {value!r}")
    return value


SpacePoint = Annotated[tuple[Length, Length, Length], Triple]
Sizes = Annotated[tuple[Size, ...], BeforeValidator(_one_or_many)]
Strut = Annotated[tuple[Count, Count], BeforeValidator(_two_joints)]


class GraphTable(Settings):
    """The ``[lattice]`` table: a ``volume`` of cells, or ``joints`` and ``struts``, or a 3MF ``graph``."""

    volume: Annotated[tuple[SpacePoint, SpacePoint], BeforeValidator(_listed)] | None = None
    cell: Any = None
    pitch: Sizes | None = None
    fit: Annotated[Literal["axes", "inside"], Word] | None = None
    joints: Annotated[tuple[SpacePoint, ...], BeforeValidator(_listed)] | None = None
    struts: Annotated[tuple[Strut, ...], BeforeValidator(_listed)] | None = None
    graph: str | None = None
    strut_diameter: Sizes | None = None
    merge_short: bool = False

    @field_validator("graph", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator("volume", mode="before")
    @classmethod
    def _is_a_box(cls, value: Any) -> Any:
        if value is not None and (not isinstance(value, list | tuple | np.ndarray) or len(value) != 2):
            raise InputError(f"must be a box by two corners, [[x0, y0, z0], [x1, y1, z1]], got {value!r}")
        return value

    @model_validator(mode="after")
    def _is_given_one_way(self) -> Self:
        if not (ways := [way for way in _WAYS if getattr(self, way) is not None]):
            raise InputError("is required, or in its place joints and struts, or graph", "volume")
        others = [key for way, keys in _WAYS.items() if way != ways[0] for key in (way, *keys)]
        for key in (key for key in others if getattr(self, key) is not None):
            raise InputError(f"cannot be given with {ways[0]}", key)
        for key in {"volume": ("pitch", "strut_diameter"), "joints": ("struts", "strut_diameter")}.get(ways[0], ()):
            if not getattr(self, key):
                raise InputError(f"is required with {ways[0]}", key)
        if self.pitch is not None and len(self.pitch) not in (1, 3):
            raise InputError(f"must be one edge or three, got {len(self.pitch)}", "pitch")
        return self

    def input_files(self, folder: Path) -> Iterator[InputFile]:
        if self.graph is not None:
            yield InputFile.at("beam lattice", beside(folder, self.graph))

    def bare(self, folder: Path) -> Bare:
        diameters = np.array(self.strut_diameter or ())
        if self.graph is not None:
            with keyed_under("graph"):
                joints, struts, own = read_beams(beside(folder, self.graph))
            diameters = diameters if len(diameters) else own
        else:
            joints, struts = self._typed() if self.volume is None else self._tiled()
        require_room_for(len(struts), "struts" if self.graph is None else "graph")
        if len(diameters) not in (1, len(struts)):
            raise InputError(
                f"needs one value, or one for each of {len(struts):,} struts, got {len(diameters):,}", "strut_diameter"
            )
        return Bare(joints, struts, diameters + np.zeros(len(struts)))

    def _tiled(self) -> tuple[np.ndarray, np.ndarray]:
        cell = self.cell if isinstance(self.cell, SpaceCell) else find_cell(normal_name(str(self.cell or "octet")))
        low, high = np.sort(np.array(self.volume), axis=0)
        if not (high > low).all():
            raise InputError(f"has no extent along {'xyz'[np.argmin(high - low)]}", "volume")
        counts = ((high - low) / np.array(self.pitch)).round()
        if not counts.all():
            raise InputError(f"is too large for a box that is {length((high - low)[counts.argmin()])} across", "pitch")
        require_room_for(cell.struts_in(counts), "pitch")
        if np.abs((pitch := (high - low) / counts) / np.array(self.pitch) - 1).max() > _STRETCH:
            warn_of_input(
                f"The pitch does not divide the box, so the cells' edges are {place(pitch, named=True, digits=4)}."
            )
        joints, struts = cell.tiled(counts)
        if not len(struts):
            raise InputError("has no strut that lies whole in this box", "cell")
        return low + joints * pitch, struts

    def _typed(self) -> tuple[np.ndarray, np.ndarray]:
        joints, struts = np.array(self.joints).reshape(-1, 3), np.array(self.struts)
        for strut in np.flatnonzero(struts.max(axis=1) >= len(joints)):
            raise InputError(
                f"there is no joint {struts[strut].max()}: the {len(joints)} are numbered from 0", f"struts[{strut}]"
            )
        for strut in np.flatnonzero((joints[struts[:, 0]] == joints[struts[:, 1]]).all(axis=1)):
            raise InputError(f"ends where it starts, at {place(joints[struts[strut, 0]])}", f"struts[{strut}]")
        _, firsts, kinds = np.unique(np.sort(struts, axis=1), axis=0, return_index=True, return_inverse=True)
        for strut in np.flatnonzero(firsts[kinds.ravel()] != np.arange(len(struts))):
            raise InputError(f"is the same as struts[{firsts[kinds.ravel()[strut]]}]", f"struts[{strut}]")
        for joint in np.setdiff1d(np.arange(len(joints)), struts):
            raise InputError("is a loose island: no strut uses it. Joints are numbered from 0", f"joints[{joint}]")
        return joints, struts


def lattice_in(
    table: GraphTable,
    folder: Path,
    material: Material,
    supports: Sequence[Support],
    loads: Sequence[Load],
    body_forces: Sequence[BodyForce],
) -> SpaceLattice:
    require_alike(SpaceLattice.directions, supports, loads, body_forces)
    if not supports:
        raise InputError("are needed, or the lattice is a mechanism", "supports")
    if not loads and not body_forces:
        raise InputError("are needed, or a body force", "loads")
    with keyed_under("lattice"):
        bare = table.bare(folder)
    bare = bare.selected_by(supports=supports, loads=loads)
    bare = _inside(bare, np.sort(np.array(table.volume), axis=0)) if table.fit == "inside" else bare
    graph, diameters, faces = (bare.merged() if table.merge_short else bare).with_feet()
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
        room=np.sort(np.array(table.volume), axis=0) if table.fit == "inside" else None,
        support_faces=tuple(faces[: len(supports)]),
        load_faces=tuple(faces[len(supports) :]),
    )
    require_solid(lattice)
    require_held(lattice)
    warn_of_units(suspect_units(lattice))
    return lattice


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


def built_lattice(material: Material, conditions: dict[str, Any], keys: dict[str, Any]) -> SpaceLattice:
    """For ``build_lattice``, from its supports, loads and body forces, and from the keys of ``[lattice]``."""
    with keyed_under("lattice"):
        table = parsed(GraphTable, **keys)
    files = tuple(table.input_files(Path()))
    return replace(lattice_in(table, Path(), material, **conditions), files=files)


class SpaceTables(CaseTables):
    marks: ClassVar[set[str]] = {*_WAYS, "struts", "strut_diameter"}

    lattice: GraphTable
    rom: CapSettings = CapSettings()
    finish: SpaceFinish = SpaceFinish()
    output: SpaceOutput | None = None
    printing: PrintingTable | None = None

    def own_plugins(self) -> list[Any]:
        return [] if self.printing is None else [Printing(**dict(self.printing))]

    def input_files(self, folder: Path) -> Iterator[InputFile]:
        return self.lattice.input_files(folder)

    def structure(self, folder: Path) -> SpaceLattice:
        return lattice_in(self.lattice, folder, self.material, self.supports, self.loads, self.body_forces)
