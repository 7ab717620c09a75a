"""What result.json says of each load case, and of the mesh on which they were solved."""

from typing import Any

import numpy as np

from om_cwrom.base.errors import SolveError
from om_cwrom.core.model import solution_of
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.plane.rom.mesh import Mesh


def described_mesh(design: Design) -> dict[str, Any]:
    finer = details_of(design).findings.finer
    return {
        "elements": design.structure.element_count,
        "order": design.analysis.rom.settings.order,
        "max_stress": design.analysis.peak.stress,
        "finer_elements": None if finer is None else finer.elements,
        "finer_max_stress": None if finer is None else max(finer.peaks).stress,
    }


def described_cases(design: Design, mesh: Mesh) -> list[dict[str, Any]]:
    details, structure, rows = details_of(design), design.structure, []
    limits = np.broadcast_to(details.findings.stress_shares, len(structure.cases)) * structure.material.stress_limit
    in_plane = None if isinstance(details.buckling, SolveError) else design.analysis.buckling_by_case
    sideways = None if isinstance(details.sideways, SolveError) else details.sideways_by_case
    modes = {"buckling": in_plane, "out_of_plane": sideways}
    for case, (name, peak) in enumerate(zip(structure.cases, details.findings.peaks, strict=True)):
        moved = np.linalg.norm(mesh.displacement(solution_of(design.analysis), case), axis=1)
        row = {"name": name, "max_stress": peak.stress, "peak_at": peak.at, "stress_limit": limits[case]}
        row |= {"max_displacement": moved.max(), "max_displacement_at": mesh.points[moved.argmax()]}
        for key, found in modes.items():
            row |= {f"{key}_factor": None if found is None else found[case].value, f"{key}_solved": found is not None}
        rows.append(row)
    return rows
