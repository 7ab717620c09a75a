"""The contents of result.json."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from importlib.metadata import version
from typing import Any

import numpy as np

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.base.input_files import InputFile
from om_cwrom.core.model import Mode, ReducedModel
from om_cwrom.files.load_cases import described_cases, described_mesh
from om_cwrom.files.stored import FIRST_FORMAT
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.results.statement import described_inputs, stated_problem
from om_cwrom.plane.rom.mesh import Mesh
from om_cwrom.plane.rom.settings import RomSettings, port_modes
from om_cwrom.plane.sizing.results.members import described_frame


@dataclass
class Context:
    """What a command knows beyond the design itself. ``entries`` go into result.json as they are."""

    title: str = "Design"
    entries: dict[str, Any] = field(default_factory=dict)
    probes: Sequence[tuple[float, float]] = ()
    history: np.ndarray | None = None
    started: float | None = None
    relaxed_stress: float | None = None
    inputs: Sequence[InputFile] = ()
    overrides: Sequence[str] = ()


def model_sizes(rom: ReducedModel) -> dict[str, Any]:
    ground = rom.structure
    modes = port_modes(ground, RomSettings(basis="full", order=rom.settings.order))
    per_port = np.array(
        [modes[kind][local] for kind, local in zip(ground.kinds[ground.owners[:, 0]], ground.owners[:, 1], strict=True)]
    )
    free = (~ground.fixed).sum(axis=1)
    return {
        "components": len(ground),
        "elements": ground.element_count,
        "ports": len(ground.fixed),
        "reduced_dofs": rom.size,
        "full_dofs": int(np.where(ground.pinned, free + 1, per_port * free // DIRECTIONS).sum()),
        "mass": ground.mass,
        "cases": list(ground.cases),
        "backend": rom.backend,
    }


def summarize(design: Design, mesh: Mesh, context: Context) -> dict[str, Any]:
    ground, details = design.rom.structure, details_of(design)
    peak, cases = details.findings.peak, described_cases(design, mesh)
    warnings, probes, limit = design.warnings, [], details.findings.stress.limit
    for point in context.probes:
        try:
            moved = design.analysis.displacement_at(point).tolist()
        except InputError:
            moved = [None] * len(ground.cases)
            warnings.append(f"The design has no material at the probe {place(point)}.")
        probes.append(
            {
                "at": list(point),
                "displacement": moved[0],
                "by_case": dict(zip(ground.cases, moved, strict=True)),
            }
        )
    summary: dict[str, Any] = {
        "format": FIRST_FORMAT,
        "status": design.status,
        "unchecked": design.unchecked,
        "version": version("om-cwrom"),
        "date": datetime.now().astimezone().isoformat(timespec="seconds"),
        "inputs": described_inputs(ground, context.inputs, context.entries.get("settings", {}))
        | {"overrides": context.overrides},
        "problem": stated_problem(design.structure),
        "model": model_sizes(design.rom),
    }
    if design.rho is not None:
        stress = context.relaxed_stress or design.rom.analyze(design.rho).peak.stress
        summary["relaxed"] = {"mass_fraction": design.rho @ ground.masses / ground.mass, "max_stress": stress}
    summary["design"] = {
        "mass_fraction": design.mass_fraction,
        "mass": design.mass,
        "max_stress": peak.stress,
        "buckling_factor": None if isinstance(details.buckling, SolveError) else details.buckling,
        "buckling_solved": not isinstance(details.buckling, SolveError),
        "out_of_plane_factor": None if isinstance(details.sideways, SolveError) else details.sideways.value,
        "out_of_plane_solved": not isinstance(details.sideways, SolveError),
        "out_of_plane_reduced": isinstance(details.sideways, Mode) and details.sideways.rom.settings.basis != "full",
        "stress_limit": limit,
        "peak_at": peak.at,
        "peak_case": peak.case,
        "peak_at_support": peak.at_support,
        "components": len(design.structure),
        "compliance": design.analysis.compliance.tolist(),
        "plastic_mass": design.plastic_mass,
    }
    furthest = max(cases, key=lambda case: case["max_displacement"])
    summary["design"] |= {key: furthest[key] for key in ("max_displacement", "max_displacement_at")}
    summary |= {"mesh": described_mesh(design), "load_cases": cases}
    summary["reactions"] = [reaction._asdict() for reaction in design.analysis.reactions]
    if ground.blank is not None:
        summary["model"]["blank_mass"] = ground.blank_mass
    if design.frame is not None:
        summary["frame"] = described_frame(design.analysis)
    if details.findings.finer is not None:
        counted = ~design.structure.supported | (design.frame is not None)
        coarse = design.analysis.peak_stresses[:, counted].max(initial=0)
        summary["refinement"] = {"max_stress": coarse, "refined_max_stress": design.refined_max_stress}
    if isinstance(details.out_of_plane_frequency, float):
        summary["design"]["out_of_plane_frequency"] = details.out_of_plane_frequency
    summary["checks"] = {name: vars(verdict) | {"holds": verdict.holds} for name, verdict in design.checks.items()}
    for name, other in details.findings.restating.items():
        summary["checks"][name]["restates"] = other
    summary |= {"probes": probes, "failures": design.failures, "warnings": warnings}
    return _plain(summary | context.entries)


def _plain(value: Any) -> Any:
    """Strict JSON: Python's own types, and null for what is not finite."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not np.isfinite(value) else value
