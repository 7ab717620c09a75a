"""How far one solution's fields lie from another's."""

import numpy as np

from om_cwrom.base.threads import parallel_map
from om_cwrom.plane.elements.dimensions import CORNERS, STRESSES
from om_cwrom.plane.elements.quadrature import QUADRATURE_POINTS, QUADRATURE_WEIGHTS
from om_cwrom.plane.elements.stress import von_mises
from om_cwrom.plane.rom.numbering import ComponentBlock
from om_cwrom.plane.rom.solution import Solution


def field_errors(coarse: Solution, fine: Solution) -> tuple[float, float]:
    """Relative, in L2: of relaxed von Mises stress and of displacement."""
    coarse_of = dict(zip(fine.model.blocks, coarse.model.blocks, strict=True))

    def squares(chunk: tuple[ComponentBlock, np.ndarray]) -> np.ndarray:
        block, rows = chunk
        elements = block.component.elements
        weights = np.outer(elements.reference.areas, QUADRATURE_WEIGHTS)[..., None]
        total = np.zeros(4)
        for case in range(len(fine.U)):
            fields = [
                b.component.shapes @ a.coefficients(b, rows)[case].T
                for a, b in ((coarse, coarse_of[block]), (fine, block))
            ]
            stresses = []
            for field in fields:
                at_points = QUADRATURE_POINTS @ (elements.vertex_stress @ field).reshape(len(weights), CORNERS, -1)
                stresses.append(von_mises(at_points.reshape(len(weights), -1, STRESSES, len(rows)).swapaxes(2, 3)))
            relaxed = weights * fine.relaxation[block.instances[rows]] ** 2
            total[:2] += [(relaxed * stress**2).sum() for stress in (stresses[0] - stresses[1], stresses[1])]
            total[2:] += [(field * (elements.mass @ field)).sum() for field in (fields[0] - fields[1], fields[1])]
        return total

    stress_error, stress, displacement_error, displacement = np.sum(parallel_map(squares, fine.chunks()), axis=0)
    return float(np.sqrt(stress_error / stress)), float(np.sqrt(displacement_error / displacement))
