"""The ``[lattice]`` table of a plane case, whose keys ``build_lattice`` takes too."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import field_validator

from om_cwrom.base.errors import InputError, keyed_under
from om_cwrom.base.input_files import InputFile, beside
from om_cwrom.base.settings import Settings, Size, normal_name, parsed
from om_cwrom.core.conditions import BodyForce, Load, Material, Support
from om_cwrom.geometry.dxf.reader import outline_in
from om_cwrom.plane.sizing import inside_blank
from om_cwrom.plane.structures.cells import Cell, find_cell
from om_cwrom.plane.structures.lattice import Circle, Fit, LatticeShape, Ring, corners_of, on_axes, region_of
from om_cwrom.plane.structures.soundness import require_plane, require_sound
from om_cwrom.plane.structures.structure import Structure
from om_cwrom.plane.structures.tiling import tiled


class _Rings(Settings):
    outline: Ring


class LatticeTable(Settings):
    """``outline`` is a list of points or the path of a drawing, and each of ``holes`` is such a list or a circle."""

    cell: Any = "braced_square"
    pitch: Size
    strut_width: Size
    outline: Any
    holes: list = []  # noqa: RUF012
    unit: str | None = None
    layers: str | list[str] | None = None
    fit: Fit | None = None

    @field_validator("outline")
    @classmethod
    def _read_outline(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, str | os.PathLike) else _points(value, "")

    @field_validator("holes", mode="before")
    @classmethod
    def _read_holes(cls, values: Any) -> list:
        if isinstance(values, str | dict) or not hasattr(values, "__len__"):
            raise InputError("must be a list of holes")
        return [_hole(value, f"[{index}]") for index, value in enumerate(values)]

    def shape(self, folder: Path, usual_unit: str | None = None) -> LatticeShape:
        """With its drawing read from ``folder``. ``usual_unit`` serves if that declares none."""
        outline, holes = self.outline, [corners_of(hole) if isinstance(hole, Circle) else hole for hole in self.holes]
        drawn: list[np.ndarray] = []
        if isinstance(outline, str):
            outline, drawn = outline_in(beside(folder, outline), self.unit, self.layers, usual_unit)
        elif self.unit is not None:
            raise InputError('applies only to a DXF outline; write other lengths as "14 cm", or use [units]', "unit")
        elif self.layers is not None:
            raise InputError("applies only to a DXF outline", "layers")
        sizes = {"pitch": self.pitch, "strut_width": self.strut_width}
        shape = parsed(LatticeShape, cell=self.cell, outline=outline, holes=tuple(holes), fit=self.fit, **sizes)
        # A drawing's points are checked already, and may be hundreds of thousands.
        return shape.model_copy(update={"holes": (*shape.holes, *(list(map(tuple, ring.tolist())) for ring in drawn))})


def _points(value: Any, key: str) -> list:
    try:
        return parsed(_Rings, outline=value).outline
    except InputError as error:
        raise InputError(error.reason, key + error.key.removeprefix("outline")) from None


def _hole(value: Any, key: str) -> list | Circle:
    if not isinstance(value, dict):
        return _points(value, key)
    with keyed_under(key):
        return Circle(**{"centre" if name == "center" else name: each for name, each in value.items()})


def lattice_in(
    shape: LatticeShape,
    material: Material,
    supports: Sequence[Support],
    loads: Sequence[Load],
    body_forces: Sequence[BodyForce],
) -> Structure:
    require_plane(material, supports, loads, body_forces)
    drawn = [
        f"{table}[{index}].{selector.way}"
        for table, selectors in (("supports", supports), ("loads", loads))
        for index, selector in enumerate(selectors)
        if selector.within is None
    ]
    if drawn and shape.fit == "axes":
        raise InputError(f'must be "inside" for {drawn[0]}, or be left out', "lattice.fit")
    origin = np.min(shape.outline, axis=0)
    with keyed_under("lattice"):
        cell = shape.cell if isinstance(shape.cell, Cell) else find_cell(normal_name(str(shape.cell)))
        grid = tiled(material, region_of(shape), origin, cell, shape.pitch, shape.strut_width)
    grid = replace(grid, supports=tuple(supports), loads=tuple(loads), body_forces=tuple(body_forces))
    structure = (inside_blank if drawn or shape.fit == "inside" else on_axes)(grid, origin)
    require_sound(structure)
    return structure


def built_lattice(material: Material, conditions: dict[str, Any], keys: dict[str, Any]) -> Structure:
    """For ``build_lattice``, from its supports, loads and body forces, and from the keys of ``[lattice]``."""
    is_drawn = isinstance(keys.get("outline"), str | os.PathLike)
    files = (InputFile.at("drawing", beside(Path(), os.fspath(keys["outline"]))),) if is_drawn else ()
    with keyed_under("lattice"):
        shape = parsed(LatticeTable, **keys).shape(Path())
    return replace(lattice_in(shape, material, **conditions), files=files)
