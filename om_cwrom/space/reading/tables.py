"""The tables of a space case, and the same as keywords."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from om_cwrom.base.errors import keyed_under
from om_cwrom.base.input_files import InputFile
from om_cwrom.base.settings import Settings, parsed
from om_cwrom.core.conditions import Material
from om_cwrom.core.tables import CaseTables
from om_cwrom.space.components.printing import Printing, PrintingTable
from om_cwrom.space.designs.settings import SpaceFinish, SpaceOutput
from om_cwrom.space.plates.cutting import Plate
from om_cwrom.space.reading.graph_table import WAYS, GraphTable
from om_cwrom.space.reading.lattices import lattice_in
from om_cwrom.space.rom.settings import CapSettings
from om_cwrom.space.structures.lattice import SpaceLattice


class _Plates(Settings):
    plates: tuple[Plate, ...]


def built_lattice(material: Material, conditions: dict[str, Any], keys: dict[str, Any]) -> SpaceLattice:
    """For ``build_lattice``, from its supports, loads and body forces, and from the keys of ``[lattice]``."""
    plates = parsed(_Plates, plates=keys.pop("plates", ())).plates
    with keyed_under("lattice"):
        table = parsed(GraphTable, **keys)
    files = tuple(table.input_files(Path()))
    return replace(lattice_in(table, Path(), material, **conditions, plates=plates), files=files)


class SpaceTables(CaseTables):
    marks: ClassVar[set[str]] = {*WAYS, "struts", "strut_diameter", "plates"}

    lattice: GraphTable
    plates: tuple[Plate, ...] = ()
    rom: CapSettings = CapSettings()
    finish: SpaceFinish = SpaceFinish()
    output: SpaceOutput | None = None
    printing: PrintingTable | None = None

    def own_plugins(self) -> list[Any]:
        return [] if self.printing is None else [Printing(**dict(self.printing))]

    def input_files(self, folder: Path) -> Iterator[InputFile]:
        return self.lattice.input_files(folder)

    def structure(self, folder: Path) -> SpaceLattice:
        conditions, unit = (self.supports, self.loads, self.body_forces), self.units and self.units.length
        return lattice_in(self.lattice, folder, self.material, *conditions, self.plates, unit or None)
