"""Case files."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from om_cwrom.base.display import UnitSystem, shown_in
from om_cwrom.base.errors import InputError, input_warnings_noted, keyed_under
from om_cwrom.base.input_files import CASE_FILE, InputFile
from om_cwrom.base.settings import normal_name, require_directions, typed_in
from om_cwrom.base.units import to_number
from om_cwrom.core.model import ReducedModel
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.tables import CaseTables, UnitsTable
from om_cwrom.files.text import apply_overrides, read_toml
from om_cwrom.finishing.family import Family, families, family_of
from om_cwrom.model.discovery import make_plugin, plugins_in_files
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.plugin import Plugin

_IMPLIED = {"rotation": "held"}


@dataclass(frozen=True, eq=False)
class Case:
    """A case file, read and checked. ``settings`` has its tables as attributes, in SI units."""

    path: Path
    structure: AnyStructure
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
    with input_warnings_noted() as warned, shown_in(units):
        with typed_in(units):
            tables, plugins = _family_reading(data).tables(**data), []
            for index, table in enumerate(tables.constraints):
                with keyed_under(f"constraints[{index}]"):
                    plugins.append(make_plugin(table, extra))
        plugins += tables.own_plugins()
        files += tables.input_files(path.parent)
        structure = replace(tables.structure(path.parent), units=units, doubts=tuple(warned), files=tuple(files))
        for index, probe in enumerate(tables.probes):
            with keyed_under(f"probes[{index}].at"):
                require_directions(probe.at, structure.directions, "")
                tables.require_material(structure, probe.at)
    with keyed_under("finish"):
        if (method := family_of(structure).method_for(structure, tables.finish)) != tables.finish.method:
            tables = tables.model_copy(update={"finish": tables.finish.model_copy(update={"method": method})})
    return Case(path, structure, tuple(plugins), tables)


def _table(data: dict[str, Any], name: str) -> Any:
    return next((value for key, value in data.items() if normal_name(key) == name), {})


def _family_reading(data: dict[str, Any]) -> Family:
    keys = set(map(normal_name, lattice)) if isinstance(lattice := _table(data, "lattice"), dict) else set()
    return max(families(), key=lambda family: len(family.tables.marks & keys))


def _units(data: dict[str, Any]) -> UnitSystem:
    table = _table(data, "units")
    with keyed_under("units"):
        if not isinstance(table, dict):
            raise InputError(f'must be a table, with such as length = "mm"; got {table!r}')
        return UnitsTable(**table).system()
