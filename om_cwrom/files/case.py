"""Case files."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import shapely

from om_cwrom.base.display import UnitSystem, place, shown_in
from om_cwrom.base.errors import InputError, input_warnings_noted, suggest
from om_cwrom.base.input_files import CASE_FILE, InputFile
from om_cwrom.base.settings import normal_name, typed_in
from om_cwrom.base.units import to_number
from om_cwrom.core.model import ReducedModel
from om_cwrom.files.schema import CaseTables, UnitsTable
from om_cwrom.files.text import apply_overrides, read_toml
from om_cwrom.finishing.finish import method_for
from om_cwrom.model.discovery import make_plugin, plugins_in_files
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.plugin import Plugin
from om_cwrom.plane.reading.gmsh import read_component
from om_cwrom.plane.reading.lattices import beside
from om_cwrom.plane.structures.lattice import lattice_in
from om_cwrom.plane.structures.parts import Instance, build_assembly
from om_cwrom.plane.structures.structure import Structure

_IMPLIED = {"rotation": "held"}


@dataclass(frozen=True, eq=False)
class Case:
    """A case file, read and checked. ``settings`` has its tables as attributes, in SI units."""

    path: Path
    structure: Structure
    plugins: tuple[Plugin, ...]
    settings: CaseTables

    def reduced_model(self) -> ReducedModel:
        """The model that its ``[rom]`` table asks for."""
        return ReducedModel(self.structure, **dict(self.settings.rom))

    def group(self, rom: ReducedModel | None = None) -> LatticeGroup:
        """A ``LatticeGroup`` with its ``[stress]`` table and its plug-ins."""
        return LatticeGroup(rom=rom or self.reduced_model(), plugins=self.plugins, **dict(self.settings.stress))


def files_of(case: Case) -> tuple[InputFile, ...]:
    """The case file, its plug-in files, and its drawing or meshes, as they were when it was read."""
    return case.structure.files


def described(case: Case) -> dict[str, Any]:
    """The settings as plain data, without the tables that are not used."""
    return {name: value for name, value in case.settings.model_dump(mode="json").items() if value}


def same_settings(now: object, stored: object) -> bool:
    """Equal but for rounding, such as between "14 cm" and 0.14. A key added by a later release may be unset,
    or have the value that was implied before it existed.
    """
    if isinstance(now, dict) and isinstance(stored, dict):
        return all(same_settings(now.get(key), stored.get(key, _IMPLIED.get(key))) for key in {*now, *stored})
    if isinstance(now, list) and isinstance(stored, list):
        return len(now) == len(stored) and all(map(same_settings, now, stored))
    if isinstance(now, float) and isinstance(stored, str):  # an outline's points were stored as they were typed
        with suppress(ValueError):
            stored = to_number(stored, "m")
    if isinstance(now, int | float) and isinstance(stored, int | float):
        return abs(now - stored) <= 1e-12 * abs(now)
    return now == stored


@contextmanager
def _inside(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.under(key) from error.__cause__


def load_case(
    path: str | os.PathLike, overrides: Sequence[str] = (), *, plugin_files: Sequence[str | os.PathLike] = ()
) -> Case:
    """Read a case file, or raise :class:`InputError` naming the key at fault.

    ``overrides`` are ``"table.key=value"``, as for ``--set``. ``plugin_files`` are Python files whose
    plug-ins and cells the case may name.
    """
    path = Path(path)
    files = [InputFile.at(CASE_FILE, path), *(InputFile.at("plug-in file", Path(each)) for each in plugin_files)]
    data = read_toml(path)
    apply_overrides(data, [overrides] if isinstance(overrides, str) else overrides)
    extra, units = plugins_in_files(plugin_files), _units(data)
    with input_warnings_noted() as doubts, shown_in(units):
        with typed_in(units):
            tables, plugins = CaseTables(**data), []
            for index, table in enumerate(tables.constraints):
                with _inside(f"constraints[{index}]"):
                    plugins.append(make_plugin(table, extra))
        files += _geometry_files(tables, path.parent)
        structure = replace(_structure(tables, path.parent), units=units, doubts=tuple(doubts), files=tuple(files))
        for index, probe in enumerate(tables.probes):
            with _inside(f"probes[{index}].at"):
                if structure.blank is None:
                    structure.locate(probe.at)
                elif not structure.grid or not structure.grid.region.intersects(shapely.Point(probe.at)):
                    raise InputError(f"there is no material at {place(probe.at)}")
    with _inside("finish"):
        if (method := method_for(structure, tables.finish)) != tables.finish.method:
            tables = tables.model_copy(update={"finish": tables.finish.model_copy(update={"method": method})})
    return Case(path, structure, tuple(plugins), tables)


def _units(data: dict[str, Any]) -> UnitSystem:
    table: Any = next((value for key, value in data.items() if normal_name(key) == "units"), {})
    with _inside("units"):
        if not isinstance(table, dict):
            raise InputError(f'must be a table, with such as length = "mm"; got {table!r}')
        return UnitsTable(**table).system()


def _geometry_files(tables: CaseTables, folder: Path) -> Iterator[InputFile]:
    if tables.lattice is not None and isinstance(tables.lattice.outline, str):
        yield InputFile.at("drawing", beside(folder, tables.lattice.outline))
    for name, table in tables.components.items():
        yield InputFile.at(f"'{name}' mesh", beside(folder, table.mesh))


def _structure(tables: CaseTables, folder: Path) -> Structure:
    conditions: dict[str, Any] = {
        "supports": tables.supports,
        "loads": tables.loads,
        "body_forces": tables.body_forces,
    }
    length = None if tables.units is None else tables.units.length
    if (tables.lattice is None) == (not tables.components and not tables.instances):
        raise InputError("give either this table, or [components.NAME] with [[instances]]", "lattice")
    if tables.lattice is not None:
        with _inside("lattice"):
            shape = tables.lattice.shape(folder, length)
        return lattice_in(shape, tables.material, **conditions)
    parts, instances = {}, []
    for name, table in tables.components.items():
        with _inside(f"components.{name}"):
            unit = length if length and "unit" not in table.model_fields_set else table.unit
            parts[name] = read_component(beside(folder, table.mesh), table.ports, unit=unit, name=name)
    for index, entry in enumerate(tables.instances):
        with _inside(f"instances[{index}]"):
            if entry.component not in parts:
                raise InputError(
                    f"there is no component '{entry.component}'; {suggest(entry.component, parts)}",
                    "component",
                )
            instances.append(Instance(component=parts[entry.component], at=entry.at, rotate=entry.rotate))
    return build_assembly(tables.material, instances, **conditions)
