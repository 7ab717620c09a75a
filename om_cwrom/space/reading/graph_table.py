"""The ``[lattice]`` table of a space case, and the joints and struts or the solid that it gives."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from om_cwrom.base.display import length, place
from om_cwrom.base.errors import InputError, keyed_under, warn_of_input
from om_cwrom.base.input_files import InputFile, beside
from om_cwrom.base.settings import Count, Length, Settings, Size, Triple, Word, normal_name, parsed
from om_cwrom.space.reading.beam_lattices import read_beams
from om_cwrom.space.rom.settings import require_room_for
from om_cwrom.space.structures.cells import SpaceCell, find_cell
from om_cwrom.space.structures.feet import Bare
from om_cwrom.space.volumes.files import read_volume
from om_cwrom.space.volumes.volume import Volume

WAYS = {
    "volume": ("cell", "pitch", "fit", "unit", "body"),
    "joints": ("struts",),
    "graph": (),
}  # and the keys that go with each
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


class _Box(Settings):
    corners: Annotated[tuple[SpacePoint, SpacePoint], BeforeValidator(_listed)]


class GraphTable(Settings):
    """The ``[lattice]`` table: a ``volume`` of cells, or ``joints`` and ``struts``, or a 3MF ``graph``."""

    volume: Any = None
    unit: str | None = None
    body: Annotated[Count, Field(ge=1)] | None = None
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
    def _is_a_file_or_a_box(cls, value: Any) -> Any:
        if value is None or isinstance(value, str | os.PathLike):
            return value and os.fspath(value)
        if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
            raise InputError(f"must be a file, or a box by two corners, [[x0, y0, z0], [x1, y1, z1]], got {value!r}")
        try:
            return parsed(_Box, corners=value).corners
        except InputError as error:
            raise InputError(error.reason, error.key.removeprefix("corners")) from None

    @model_validator(mode="after")
    def _is_given_one_way(self) -> Self:
        if not (ways := [way for way in WAYS if getattr(self, way) is not None]):
            raise InputError("is required, or in its place joints and struts, or graph", "volume")
        others = [key for way, keys in WAYS.items() if way != ways[0] for key in (way, *keys)]
        for key in (key for key in others if getattr(self, key) is not None):
            raise InputError(f"cannot be given with {ways[0]}", key)
        for key in {"volume": ("pitch", "strut_diameter"), "joints": ("struts", "strut_diameter")}.get(ways[0], ()):
            if not getattr(self, key):
                raise InputError(f"is required with {ways[0]}", key)
        if self.pitch is not None and len(self.pitch) not in (1, 3):
            raise InputError(f"must be one edge or three, got {len(self.pitch)}", "pitch")
        for key in (key for key in ("unit", "body") if getattr(self, key) and not isinstance(self.volume, str)):
            raise InputError("applies only to a volume that is a file", key)
        return self

    def input_files(self, folder: Path) -> Iterator[InputFile]:
        if self.graph is not None:
            yield InputFile.at("beam lattice", beside(folder, self.graph))
        if isinstance(self.volume, str):
            yield InputFile.at("volume", beside(folder, self.volume))

    def solid(self, folder: Path, usual_unit: str | None) -> Volume:
        if isinstance(self.volume, str):
            return read_volume(beside(folder, self.volume), self.unit, usual_unit, self.body)
        if not (spans := np.ptp(self.volume, axis=0)).all():
            raise InputError(f"has no extent along {'xyz'[spans.argmin()]}", "volume")
        return Volume.of_box(np.array(self.volume))

    @property
    def pattern(self) -> SpaceCell:
        return self.cell if isinstance(self.cell, SpaceCell) else find_cell(normal_name(str(self.cell or "octet")))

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
        cell, (low, high) = self.pattern, self.solid(Path(), None).bounds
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
