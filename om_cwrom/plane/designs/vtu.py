"""design.vtu: the mesh with its fields, in SI units."""

from pathlib import Path

import numpy as np

from om_cwrom.core.model import Analysis
from om_cwrom.geometry.vtu import QUADRATIC_TRIANGLE, case_suffix, save_vtu
from om_cwrom.plane.elements.stress import von_mises
from om_cwrom.plane.rom.faces import plane_solution
from om_cwrom.plane.rom.mesh import Mesh


def write_vtu(path: Path, mesh: Mesh, analysis: Analysis) -> None:
    instances = mesh.structure.source[mesh.instances] if mesh.structure.keeps_instances else mesh.instances
    on_points, on_cells = {}, {"instance": instances.astype(np.int32)}
    for case in range(len(analysis.U)):
        suffix, stress = case_suffix(case), mesh.stress(plane_solution(analysis), case)
        on_points[f"displacement{suffix}"] = np.pad(mesh.displacement(plane_solution(analysis), case), ((0, 0), (0, 1)))
        on_points[f"stress{suffix}"], on_points[f"von_mises{suffix}"] = mesh.nodal(stress)
        on_cells[f"peak_von_mises{suffix}"] = von_mises(stress).max(axis=1)
    save_vtu(path, np.pad(mesh.points, ((0, 0), (0, 1))), mesh.cells, QUADRATIC_TRIANGLE, on_points, on_cells)
