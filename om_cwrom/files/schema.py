"""The tables of a case file."""

from typing import Annotated, Any, Literal

from pydantic import Field

from om_cwrom.base.display import Unit, UnitSystem
from om_cwrom.base.errors import InputError
from om_cwrom.base.exports import OutputSettings
from om_cwrom.base.settings import Count, Number, Point, Pressure, Settings, Whole, Word
from om_cwrom.base.units import to_number
from om_cwrom.core.conditions import BodyForce, Load, Material, Support
from om_cwrom.finishing.method import FinishSettings
from om_cwrom.plane.reading.lattices import LatticeTable
from om_cwrom.plane.rom.settings import RomSettings


class UnitsTable(Settings):
    length: str | None = None
    force: str | None = None
    stress: str | None = None

    def system(self) -> UnitSystem:
        units = []
        for key, si, usual in (("length", "m", "mm"), ("force", "N", "kN"), ("stress", "Pa", "MPa")):
            name = getattr(self, key)
            try:
                units.append(None if name is None else Unit(name.strip(), to_number(f"1.0 {name.strip() or '?'}", si)))
            except ValueError:
                raise InputError(f"'{name}' is not a unit of {key}, such as {si} or {usual}", key) from None
        return UnitSystem(*units)


class ComponentTable(Settings):
    mesh: str
    ports: list[str]
    unit: str = "m"


class InstanceTable(Settings):
    component: str
    at: Point = (0.0, 0.0)
    rotate: Any = 0.0


class ProbeTable(Settings):
    at: Point


class StressSettings(Settings):
    regions: Annotated[Whole, Field(ge=1, le=200)] = 10
    p: Annotated[Number, Field(ge=1, le=1000)] = 15.0
    seed: Count = 0
    working_limit: Pressure | None = None
    normalization: Annotated[Literal["adaptive", "initial"], Word] = "adaptive"


class OptimizerSettings(Settings):
    name: Annotated[Literal["auto", "ipopt", "mma"], Word] = "auto"
    max_iterations: Count | None = None
    options: dict[str, str | int | float] = {}  # noqa: RUF012
    warm_start: bool | None = None
    start: str | None = None
    stress_points: Annotated[Literal["area", "boundary"], Word] | None = None


class CaseTables(Settings):
    units: UnitsTable | None = None
    material: Material
    lattice: LatticeTable | None = None
    components: dict[str, ComponentTable] = {}  # noqa: RUF012
    instances: tuple[InstanceTable, ...] = ()
    supports: tuple[Support, ...]
    loads: tuple[Load, ...] = ()
    body_forces: tuple[BodyForce, ...] = ()
    probes: tuple[ProbeTable, ...] = ()
    rom: RomSettings = RomSettings()
    stress: StressSettings = StressSettings()
    optimizer: OptimizerSettings = OptimizerSettings()
    finish: FinishSettings = FinishSettings()
    output: OutputSettings | None = None
    constraints: tuple[dict[str, Any], ...] = ()
