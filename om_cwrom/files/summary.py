"""The contents of result.json, with the digest of all that a design was judged under."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from importlib.metadata import version
from typing import Any

import numpy as np

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.base.input_files import CASE_FILE, InputFile, record_of
from om_cwrom.core.model import restated
from om_cwrom.core.structure import AnyStructure, described_conditions
from om_cwrom.files.stored import FIRST_FORMAT
from om_cwrom.finishing.design import Design, outcome_of
from om_cwrom.finishing.family import family_of
from om_cwrom.finishing.judging import inspection_of
from om_cwrom.finishing.outcome import lowest
from om_cwrom.finishing.writer import Summary, Writer

_DIGITS = 10  # of a number in the digest, so that "14 cm" and 0.14 are the same
_DECIMALS = 12  # and of a coordinate in metres, where 0 may be off by rounding


@dataclass
class Context:
    """What a command knows beyond the design itself. ``entries`` go into result.json as they are."""

    title: str = "Design"
    entries: dict[str, Any] = field(default_factory=dict)
    probes: Sequence[tuple[float, ...]] = ()
    history: np.ndarray | None = None
    started: float | None = None
    relaxed_stress: float | None = None
    inputs: Sequence[InputFile] = ()
    overrides: Sequence[str] = ()
    method: str = ""  # in words


def summarize(writer: Writer, context: Context) -> Summary:
    design = writer.design
    ground, findings, warnings = design.rom.structure, outcome_of(design).findings, design.warnings
    inputs = _described_inputs(ground, context.inputs, context.entries.get("settings", {}))
    summary: Summary = {
        "format": FIRST_FORMAT,
        "status": design.status,
        "unchecked": design.unchecked,
        "version": version("om-cwrom"),
        "date": datetime.now().astimezone().isoformat(timespec="seconds"),
        "inputs": inputs | {"overrides": context.overrides},
        "problem": described_conditions(design.structure),
        "model": {
            "components": len(ground),
            "elements": ground.element_count,
            "reduced_dofs": design.rom.size,
            "mass": ground.mass,
            "cases": list(ground.cases),
            "backend": design.rom.backend,
        },
    }
    if design.rho is not None:
        relaxed = ground.reshaped(**design.structure.ground_shape)
        stress = context.relaxed_stress or restated(design.rom, relaxed).analyze(design.rho).peak.stress
        mass = design.rho @ relaxed.masses + relaxed.fixed_masses.sum()
        summary["relaxed"] = {"mass_fraction": mass / ground.mass, "max_stress": stress}
    cases = list(_load_cases(writer))
    furthest = max(cases, key=lambda case: case["max_displacement"])
    summary["design"] = {
        "mass_fraction": design.mass_fraction,
        "mass": design.mass,
        "max_stress": findings.peak.stress,
        **_buckling(design, slice(None)),
        "stress_limit": findings.stress.limit,
        "peak_at": findings.peak.at,
        "peak_case": findings.peak.case,
        "peak_at_support": findings.peak.at_support,
        "components": len(design.structure),
        "compliance": design.analysis.compliance.tolist(),
        **{key: furthest[key] for key in ("max_displacement", "max_displacement_at")},
    }
    summary |= {"load_cases": cases, "reactions": [reaction._asdict() for reaction in design.analysis.reactions]}
    writer.add_figures(summary)
    if findings.finer is not None:
        counted = inspection_of(design.structure).away_from_supports(design.structure)
        coarse = design.analysis.peak_stresses[:, counted].max(initial=0)
        summary["refinement"] = {"max_stress": coarse, "refined_max_stress": design.refined_max_stress}
    summary["checks"] = {name: vars(verdict) | {"holds": verdict.holds} for name, verdict in design.checks.items()}
    for name, other in findings.restating.items():
        summary["checks"][name]["restates"] = other
    probes = [_probed(design, point, warnings) for point in context.probes]
    return _plain(summary | {"probes": probes, "failures": design.failures, "warnings": warnings} | context.entries)


def _load_cases(writer: Writer) -> Iterator[dict[str, Any]]:
    structure, findings = writer.design.structure, outcome_of(writer.design).findings
    limits = np.broadcast_to(findings.stress_shares, len(structure.cases)) * structure.material.stress_limit
    for case, (name, peak) in enumerate(zip(structure.cases, findings.peaks, strict=True)):
        row = {"name": name, "max_stress": peak.stress, "peak_at": peak.at, "stress_limit": limits[case]}
        row["max_displacement"], row["max_displacement_at"] = writer.largest_displacement(case)
        yield row | _buckling(writer.design, slice(case, case + 1))


def _buckling(design: Design, cases: slice) -> dict[str, Any]:
    """The lowest factors of these load cases."""
    found: dict[str, Any] = {}
    for key, modes in outcome_of(design).buckling().items():
        factor = None if isinstance(modes, SolveError) else lowest(modes[cases]).value
        found |= {f"{key}_factor": factor, f"{key}_solved": factor is not None}
    return found


def _probed(design: Design, point: tuple[float, ...], warnings: list[str]) -> dict[str, Any]:
    try:
        moved = design.analysis.displacement_at(point).tolist()
    except InputError:
        moved = [None] * len(design.structure.cases)
        warnings.append(f"The design has no material at the probe {place(point)}.")
    return {
        "at": list(point),
        "displacement": moved[0],
        "by_case": dict(zip(design.structure.cases, moved, strict=True)),
    }


def _plain(value: Any) -> Any:
    """Strict JSON: Python's own types, and null for what is not finite."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _described_inputs(ground: AnyStructure, files: Sequence[InputFile], settings: dict[str, Any]) -> dict[str, Any]:
    """``digest`` is of the geometry, the material, the supports and the loads; for a case, of all else in it too."""
    record = record_of(files)
    geometry = family_of(ground).geometry(ground)
    stated = [geometry, described_conditions(ground), [support.model_dump() for support in ground.supports]]
    if record:
        stated += [settings, [entry["sha256"] for entry in record if entry["role"] != CASE_FILE]]
    text = json.dumps(_rounded(stated), sort_keys=True)
    return {"digest": hashlib.sha256(text.encode()).hexdigest(), "files": record}


def _rounded(value: Any) -> Any:
    """Without keys that are unset, so that a release which adds one keeps the digest."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray):
        return _rounded(value.round(_DECIMALS).tolist())
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return f"{value + 0.0:.{_DIGITS}g}" if isinstance(value, float) else value
