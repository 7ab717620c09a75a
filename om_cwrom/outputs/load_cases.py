"""What result.json says of each load case, and of the mesh on which they were solved."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from om_cwrom.base.errors import SolveError
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.rom.mesh import Mesh
from om_cwrom.rom.model import Mode, solution_of
from om_cwrom.rom.solution import Peak


def peaks_of(design: Design) -> Sequence[Peak]:
    """One for each load case."""
    return [solution_of(design.analysis).peak_in(case) for case in range(len(design.structure.cases))]


def described_mesh(design: Design) -> dict[str, Any]:
    return {
        "elements": design.structure.element_count,
        "order": design.analysis.rom.settings.order,
        "finer_elements": None,
    }


def described_cases(design: Design, mesh: Mesh) -> list[dict[str, Any]]:
    details, structure, rows = details_of(design), design.structure, []
    limits = np.broadcast_to(details.findings.stress_shares, len(structure.cases)) * structure.material.stress_limit
    in_plane = None if isinstance(details.buckling, SolveError) else design.analysis.buckling_by_case
    modes = {"buckling": in_plane, "out_of_plane": _out_of_plane(design)}
    for case, (name, peak) in enumerate(zip(structure.cases, peaks_of(design), strict=True)):
        moved = np.linalg.norm(mesh.displacement(solution_of(design.analysis), case), axis=1)
        row = {"name": name, "max_stress": peak.stress, "peak_at": peak.at, "stress_limit": limits[case]}
        row |= {"max_displacement": moved.max(), "max_displacement_at": mesh.points[moved.argmax()]}
        for key, found in modes.items():
            row |= {f"{key}_factor": None if found is None else found[case].value, f"{key}_solved": found is not None}
        rows.append(row)
    return rows


def _out_of_plane(design: Design) -> Sequence[Mode] | None:
    """By the model that gave the design's lowest factor."""
    if isinstance(lowest := details_of(design).sideways, SolveError):
        return None
    if len(design.structure.cases) == 1:
        return [lowest]
    try:
        return (design.analysis if lowest.rom is design.analysis.rom else lowest.rom.analyze()).out_of_plane_by_case
    except SolveError:
        return None
