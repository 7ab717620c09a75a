"""The plane family, as the shared code sees it."""

from pathlib import Path

from om_cwrom.base.arrays import Arrays
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.verdict import Verdict
from om_cwrom.finishing.family import Family
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane import sizing
from om_cwrom.plane.designs.inspection import PlaneInspection
from om_cwrom.plane.designs.restoring import LAYOUT_RULES, restored_layout, uncut_outcome
from om_cwrom.plane.designs.settings import PlaneFinish, PlaneOutput
from om_cwrom.plane.designs.statement import geometry_of
from om_cwrom.plane.designs.writer import PlaneWriter, write_problem
from om_cwrom.plane.reading.tables import PlaneTables
from om_cwrom.plane.rom.aggregation import aggregator_of
from om_cwrom.plane.rom.compare import field_errors
from om_cwrom.plane.rom.modes import buckling_modes, vibration_mode
from om_cwrom.plane.rom.port_model import PortModel
from om_cwrom.plane.rom.probes import QuadratureStress, displacement_probe
from om_cwrom.plane.rom.reactions import reactions
from om_cwrom.plane.rom.settings import PortSettings, require_room
from om_cwrom.plane.rom.sideways import modal_space
from om_cwrom.plane.rom.solution import Solution
from om_cwrom.plane.search.threshold import Threshold
from om_cwrom.plane.search.verified import Verified
from om_cwrom.plane.structures.clearing import enclosed_by_empty, keeping_clear, lattice_breaches
from om_cwrom.plane.structures.structure import Structure


def _breaches(restriction: Restriction, design: Structure) -> Verdict:
    if isinstance(design, sizing.SizedPart):
        count = sizing.solid_breaches(restriction, design)
    else:
        count = lattice_breaches(restriction, design)
    return Verdict(count, 0, "components out of place")


def _restored(requirements: Requirements, arrays: Arrays, path: Path) -> Outcome:
    return (sizing.restored_part if sizing.is_sized(arrays, path) else restored_layout)(requirements, arrays, path)


FAMILY = Family(
    settings=PortSettings,
    port_model=PortModel.of,
    require_room=require_room,
    solution=Solution,
    solved=Solution.of,
    aggregator=aggregator_of,
    displacement_probe=displacement_probe,
    stress_points=QuadratureStress,
    matrices=modal_space,
    reactions=reactions,
    buckling=buckling_modes,
    vibration=vibration_mode,
    field_errors=field_errors,
    keeping_clear=keeping_clear,
    forbidden_area=enclosed_by_empty,
    breaches=_breaches,
    tables=PlaneTables,
    finish=PlaneFinish,
    output=PlaneOutput,
    methods={"verified": Verified(), "threshold": Threshold(), "sized": sizing.Sized()},
    method_for=sizing.method_for,
    inspections={Structure: PlaneInspection(), sizing.SizedPart: sizing.SizedInspection()},
    writers={Structure: PlaneWriter, sizing.SizedPart: sizing.SizedWriter},
    uncut=uncut_outcome,
    restored=_restored,
    array_rules=LAYOUT_RULES | sizing.SIZED_RULES,
    geometry=geometry_of,
    write_problem=write_problem,
)
