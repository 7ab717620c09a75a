"""The tables of a plane case, and the structure that they describe."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import shapely

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError, keyed_under, suggest
from om_cwrom.base.input_files import InputFile, beside
from om_cwrom.base.settings import Point, Settings
from om_cwrom.core.tables import CaseTables
from om_cwrom.plane.designs.settings import PlaneFinish, PlaneOutput
from om_cwrom.plane.reading.gmsh import read_component
from om_cwrom.plane.reading.lattices import LatticeTable, lattice_in
from om_cwrom.plane.rom.settings import PortSettings
from om_cwrom.plane.structures.parts import Instance, build_assembly
from om_cwrom.plane.structures.structure import Structure


class ComponentTable(Settings):
    mesh: str
    ports: list[str]
    unit: str = "m"


class InstanceTable(Settings):
    component: str
    at: Point = (0.0, 0.0)
    rotate: Any = 0.0


class PlaneTables(CaseTables):
    marks: ClassVar[set[str]] = {"outline"}

    lattice: LatticeTable | None = None
    components: dict[str, ComponentTable] = {}  # noqa: RUF012
    instances: tuple[InstanceTable, ...] = ()
    rom: PortSettings = PortSettings()
    finish: PlaneFinish = PlaneFinish()
    output: PlaneOutput | None = None

    def input_files(self, folder: Path) -> Iterator[InputFile]:
        if self.lattice is not None and isinstance(self.lattice.outline, str):
            yield InputFile.at("drawing", beside(folder, self.lattice.outline))
        for name, table in self.components.items():
            yield InputFile.at(f"'{name}' mesh", beside(folder, table.mesh))

    def structure(self, folder: Path) -> Structure:
        conditions: dict[str, Any] = {"supports": self.supports, "loads": self.loads, "body_forces": self.body_forces}
        length = None if self.units is None else self.units.length
        if (self.lattice is None) == (not self.components and not self.instances):
            raise InputError("give either this table, or [components.NAME] with [[instances]]", "lattice")
        if self.lattice is not None:
            with keyed_under("lattice"):
                shape = self.lattice.shape(folder, length)
            return lattice_in(shape, self.material, **conditions)
        parts, instances = {}, []
        for name, table in self.components.items():
            with keyed_under(f"components.{name}"):
                unit = length if length and "unit" not in table.model_fields_set else table.unit
                parts[name] = read_component(beside(folder, table.mesh), table.ports, unit=unit, name=name)
        for index, entry in enumerate(self.instances):
            with keyed_under(f"instances[{index}]"):
                if entry.component not in parts:
                    raise InputError(
                        f"there is no component '{entry.component}'; {suggest(entry.component, parts)}", "component"
                    )
                instances.append(Instance(component=parts[entry.component], at=entry.at, rotate=entry.rotate))
        return build_assembly(self.material, instances, **conditions)

    def require_material(self, structure: Structure, point: tuple[float, ...]) -> None:
        if structure.blank is None:
            structure.locate(point)
        elif not structure.grid or not structure.grid.region.intersects(shapely.Point(point)):
            raise InputError(f"there is no material at {place(point)}")

    def mesh_keys(self, structure: Structure) -> list[str]:
        return [reference.key for reference in structure.references] if self.lattice is None else []
