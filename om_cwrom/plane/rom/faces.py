"""From the public faces, which serve every family, to the plane's own parts behind them."""

from typing import cast

from om_cwrom.core.model import Analysis, ReducedModel, port_model_of, solution_of
from om_cwrom.plane.rom.port_model import PortModel
from om_cwrom.plane.rom.solution import Solution
from om_cwrom.plane.structures.structure import Structure


def plane_structure(face: Analysis | ReducedModel) -> Structure:
    return cast(Structure, face.structure)


def plane_model(rom: ReducedModel) -> PortModel:
    return cast(PortModel, port_model_of(rom))


def plane_solution(analysis: Analysis) -> Solution:
    return cast(Solution, solution_of(analysis))
