"""The space family, as the shared code sees it."""

from om_cwrom.finishing.family import Family
from om_cwrom.space.designs.outcome import RULES, SpaceInspection, restored_outcome, uncut_outcome
from om_cwrom.space.designs.settings import SpaceFinish, SpaceOutput
from om_cwrom.space.designs.writer import SpaceWriter, write_problem
from om_cwrom.space.grading import progress
from om_cwrom.space.grading.methods import Graded, Threshold
from om_cwrom.space.reading.tables import SpaceTables
from om_cwrom.space.rom.aggregation import StrutAggregator
from om_cwrom.space.rom.matrices import StrutMatrices, buckling_modes, vibration_mode
from om_cwrom.space.rom.port_model import SpaceModel
from om_cwrom.space.rom.probes import SurfaceStress, displacement_probe
from om_cwrom.space.rom.settings import CapSettings, require_room
from om_cwrom.space.rom.solution import SpaceSolution, field_errors, reactions
from om_cwrom.space.structures import regions
from om_cwrom.space.structures.clearances import ClearanceRules
from om_cwrom.space.structures.lattice import SpaceLattice

FAMILY = Family(
    settings=CapSettings,
    port_model=SpaceModel.of,
    require_room=require_room,
    solution=SpaceSolution,
    solved=SpaceSolution.of,
    aggregator=StrutAggregator,
    displacement_probe=displacement_probe,
    stress_points=SurfaceStress,
    matrices=StrutMatrices,
    reactions=reactions,
    buckling=buckling_modes,
    vibration=vibration_mode,
    field_errors=field_errors,
    keeping_clear=regions.keeping_clear,
    forbidden_area=regions.forbidden_area,
    breaches=regions.breaches,
    has_whole_instances=True,
    shape_ties=regions.shape_ties,
    clearances=ClearanceRules,
    tables=SpaceTables,
    finish=SpaceFinish,
    output=SpaceOutput,
    methods={"graded": Graded(), "threshold": Threshold()},
    method_for=lambda _, settings: settings.method,
    inspections={SpaceLattice: SpaceInspection()},
    writers={SpaceLattice: SpaceWriter},
    uncut=uncut_outcome,
    restored=restored_outcome,
    array_rules=RULES | progress.RULES,
    geometry=lambda ground: [
        ground.joints,
        ground.struts,
        ground.diameter,
        *[ground.fixed_centres, 1e3 * ground.fixed_masses] * bool(ground.plating),
    ],
    write_problem=write_problem,
)
