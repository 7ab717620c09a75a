"""The public names. The package hands them out, and imports this module when the first is asked for."""

from om_cwrom.base.errors import InputError, InputWarning, SolveError
from om_cwrom.base.settings import read_number
from om_cwrom.building import Cell, build_lattice, register_cell
from om_cwrom.components.assembly import SchurAssembly
from om_cwrom.components.base import BuildingBlock
from om_cwrom.components.energy import StrainEnergy
from om_cwrom.components.ks import KSAggregates
from om_cwrom.components.mass import Mass
from om_cwrom.components.points import PointDisplacement, PointStress
from om_cwrom.components.self_weight import SelfWeight
from om_cwrom.components.simp import SimpScaling
from om_cwrom.components.solve import SchurSolve
from om_cwrom.components.stress import StressOperators
from om_cwrom.core.compare import rom_errors
from om_cwrom.core.conditions import BodyForce, Load, Material, Support
from om_cwrom.core.families import read_points
from om_cwrom.core.matrices import ReducedMatrices
from om_cwrom.core.model import Analysis, ReducedModel
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.verdict import Verdict
from om_cwrom.drivers.ipopt import CyIpoptDriver, ipopt_driver
from om_cwrom.drivers.lagrangian import LagrangianDriver
from om_cwrom.drivers.mma import MMADriver
from om_cwrom.drivers.stages import optimize
from om_cwrom.files.case import Case, load_case
from om_cwrom.files.stored import load_result
from om_cwrom.finishing.design import Design
from om_cwrom.geometry.dxf.reader import read_outline
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.plugin import Plugin, PluginError
from om_cwrom.plane.library.polygon import mesh_component
from om_cwrom.plane.library.reference import ReferenceComponent
from om_cwrom.plane.reading.gmsh import read_component
from om_cwrom.plane.sizing import Frame, FrameBuckling, FrameDisplacement, FrameFrequency, SizingGroup, extract_frame
from om_cwrom.plane.structures.parts import Instance, build_assembly
from om_cwrom.plane.structures.structure import Structure
from om_cwrom.space.components.buckling import StrutBuckling
from om_cwrom.space.components.printing import Printing
from om_cwrom.space.plates.cutting import Plate
from om_cwrom.workflow import assert_partials, finish, load_design

__all__ = [
    "Analysis",
    "BodyForce",
    "BuildingBlock",
    "Case",
    "Cell",
    "CyIpoptDriver",
    "Design",
    "Frame",
    "FrameBuckling",
    "FrameDisplacement",
    "FrameFrequency",
    "InputError",
    "InputWarning",
    "Instance",
    "KSAggregates",
    "LagrangianDriver",
    "LatticeGroup",
    "Load",
    "MMADriver",
    "Mass",
    "Material",
    "Plate",
    "Plugin",
    "PluginError",
    "PointDisplacement",
    "PointStress",
    "Printing",
    "ReducedMatrices",
    "ReducedModel",
    "ReferenceComponent",
    "Restriction",
    "SchurAssembly",
    "SchurSolve",
    "SelfWeight",
    "SimpScaling",
    "SizingGroup",
    "SolveError",
    "StrainEnergy",
    "StressOperators",
    "Structure",
    "StrutBuckling",
    "Support",
    "Verdict",
    "assert_partials",
    "build_assembly",
    "build_lattice",
    "extract_frame",
    "finish",
    "ipopt_driver",
    "load_case",
    "load_design",
    "load_result",
    "mesh_component",
    "optimize",
    "read_component",
    "read_number",
    "read_outline",
    "read_points",
    "register_cell",
    "rom_errors",
]
