"""The reduced model measured against the full-order one."""

import time

import numpy as np

from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import parallel_map
from om_cwrom.core.model import Analysis, ReducedModel, port_model_of, solution_of
from om_cwrom.plane.elements.dimensions import CORNERS, STRESSES
from om_cwrom.plane.elements.quadrature import QUADRATURE_POINTS, QUADRATURE_WEIGHTS
from om_cwrom.plane.elements.stress import von_mises
from om_cwrom.plane.rom.numbering import ComponentBlock
from om_cwrom.plane.rom.solution import Solution


def rom_errors(reduced: Analysis, full: Analysis) -> dict[str, float]:
    """The paper's three relative errors: of the peak (signed), and in L2 of relaxed stress and of displacement."""
    coarse, fine = solution_of(reduced), solution_of(full)
    coarse_of = dict(zip(fine.model.blocks, coarse.model.blocks, strict=True))

    def squares(chunk: tuple[ComponentBlock, np.ndarray]) -> np.ndarray:
        block, rows = chunk
        elements = block.component.elements
        weights = np.outer(elements.reference.areas, QUADRATURE_WEIGHTS)[..., None]
        total = np.zeros(4)
        for case in range(len(full.U)):
            fields = [
                b.component.shapes @ a.coefficients(b, rows)[case].T
                for a, b in ((coarse, coarse_of[block]), (fine, block))
            ]
            stresses = []
            for field in fields:
                at_points = QUADRATURE_POINTS @ (elements.vertex_stress @ field).reshape(len(weights), CORNERS, -1)
                stresses.append(von_mises(at_points.reshape(len(weights), -1, STRESSES, len(rows)).swapaxes(2, 3)))
            relaxed = weights * full.relaxation[block.instances[rows]] ** 2
            total[:2] += [(relaxed * stress**2).sum() for stress in (stresses[0] - stresses[1], stresses[1])]
            total[2:] += [(field * (elements.mass @ field)).sum() for field in (fields[0] - fields[1], fields[1])]
        return total

    stress_error, stress, displacement_error, displacement = np.sum(parallel_map(squares, fine.chunks()), axis=0)
    if not full.peak.stress:
        raise InputError("the full-order analysis has no stress, so it gives no relative errors")
    return {
        "max_stress": reduced.peak.stress / full.peak.stress - 1,
        "stress_l2": float(np.sqrt(stress_error / stress)),
        "displacement_l2": float(np.sqrt(displacement_error / displacement)),
    }


def solve_seconds(rom: ReducedModel, repeats: int) -> float:
    """The shortest of some times to assemble, factor and solve, once the symbolic analysis is done."""
    model, solid = port_model_of(rom), np.ones(len(rom.structure))
    if not model.system.factorizations:
        rom.analyze()
    times = []
    for repeat in range(repeats):
        start = time.perf_counter()
        Solution.of(model, solid * (1 + 1e-9 * (repeat + 1 + model.system.factorizations)), solid, solid)
        times.append(time.perf_counter() - start)
    return min(times)
