"""The one judge: a design is solved at full order, on its own mesh and on a finer one, and its ledger measured."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from om_cwrom.base.errors import InputError, ShapeError, SolveError
from om_cwrom.core.families import family_with
from om_cwrom.core.model import Analysis, Mode, ReducedModel, solution_of
from om_cwrom.core.port_model import Peak
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.verdict import Verdict
from om_cwrom.model.ledger import STRESS, Entry, Record, Shown
from om_cwrom.model.plugin import PluginError
from om_cwrom.model.requirements import Requirements

SETTLED = 2.0  # per cent: a stress that moves no more than this on a finer model is taken as the true one


class FinerMesh(NamedTuple):
    """What the mesh with elements half the size showed. ``peaks`` and ``stresses`` have a row for each load case."""

    elements: int
    peaks: tuple[Peak, ...]
    away_from_supports: float
    stresses: np.ndarray


@dataclass(frozen=True, eq=False)
class Findings:
    """A design's ``analysis`` at full order, and the ``record`` of its ledger. Only that says what its status is.

    Each load case may use ``stress_shares`` of the stress limit. ``finer`` is None until that mesh has been solved.
    If it ``is_linear``, the user has asked for the figures of linear elements, and the analysis is theirs.
    """

    analysis: Analysis
    record: Record
    stress_shares: np.ndarray | float
    finer: FinerMesh | None = None
    is_linear: bool = False

    @property
    def checks(self) -> dict[str, Verdict]:
        return self.record.checks

    @property
    def unchecked(self) -> dict[str, str]:
        return self.record.unchecked

    @property
    def restating(self) -> dict[str, str]:
        return self.record.restating

    @property
    def stress(self) -> Verdict:
        return self.record.verdicts[STRESS]

    @property
    def hold(self) -> bool:
        """Whether nothing that was measured is broken."""
        return self.record.status != "violated"

    @property
    def worst(self) -> float:
        return max(verdict.usage for verdict in self.checks.values())

    @property
    def peaks(self) -> tuple[Peak, ...]:
        """For each load case, the worse of the two meshes."""
        own = _peaks(self.analysis)
        return own if self.finer is None or self.is_linear else tuple(map(max, own, self.finer.peaks))

    @property
    def peak(self) -> Peak:
        return max(self.peaks)


def judged(requirements: Requirements, design: AnyStructure) -> Findings:
    return with_finer_mesh(requirements, measured(requirements, design))


def measured(requirements: Requirements, design: AnyStructure) -> Findings:
    """On its own mesh alone. That leaves it unchecked at best."""
    analysis = ReducedModel(design, basis="full", backend=requirements.rom.backend).analyze()
    return findings_on(requirements, design, analysis)


def findings_on(requirements: Requirements, design: AnyStructure, analysis: Analysis) -> Findings:
    listed = requirements.plus(stated=inspection_of(design).entries(design, requirements.limits))
    return Findings(*listed.measured(analysis), requirements.stress_shares)


def with_finer_mesh(requirements: Requirements, findings: Findings) -> Findings:
    """If that cannot be solved, the design stays unchecked."""
    try:
        return confirmed(findings, on_finer_mesh(requirements, findings))
    except PluginError:
        raise
    except (InputError, ShapeError, SolveError) as error:
        cause = error.reason if isinstance(error, InputError) else error
        return replace(
            findings,
            record=findings.record.with_mesh(f"{inspection_of(findings.analysis.structure).finer_words}, {cause}"),
        )


def on_finer_mesh(requirements: Requirements, findings: Findings) -> Findings:
    design = findings.analysis.structure
    return findings_on(requirements, design, inspection_of(design).finer(findings.analysis, requirements.rom.backend))


def confirmed(findings: Findings, finer: Findings) -> Findings:
    """Everything must hold on both meshes, and the stress must be known well enough."""
    coarse, fine, inspection = findings.analysis, finer.analysis, inspection_of(findings.analysis.structure)
    convergence = inspection.convergence(coarse, fine, findings.stress_shares)
    record = findings.record.with_finer(finer.record).with_mesh(convergence, inspection.mesh_shown)
    away = fine.peak_stresses[:, inspection.away_from_supports(fine.structure)].max(initial=0.0)
    return replace(
        findings,
        record=record,
        finer=FinerMesh(fine.structure.element_count, _peaks(fine), float(away), fine.peak_stresses),
    )


def _peaks(analysis: Analysis) -> tuple[Peak, ...]:
    return tuple(solution_of(analysis).peak_in(case) for case in range(len(analysis.U)))


@dataclass(frozen=True, eq=False)
class FinerAnalysis(Analysis):
    """It has the modes of the ``coarse`` one. Those are proved at full order, and refining does not move them."""

    coarse: Analysis

    @property
    def buckling_by_case(self) -> tuple[Mode, ...]:
        return self.coarse.buckling_by_case

    @property
    def out_of_plane_by_case(self) -> tuple[Mode, ...]:
        return self.coarse.out_of_plane_by_case

    @property
    def vibration(self) -> Mode:
        return self.coarse.vibration

    @property
    def out_of_plane_vibration(self) -> Mode:
        return self.coarse.out_of_plane_vibration


class Inspection(ABC):
    """A family has one for each type of structure that its methods make."""

    finer_words = "with elements half the size"
    mesh_shown = Shown.NEVER  # whether the verdict on convergence is among a design's checks while it holds

    @abstractmethod
    def entries(self, design: Any, limits: Mapping[str, float]) -> Iterator[Entry]:
        """For these limits of manufacture, and for all else that such a design must meet of itself."""

    @abstractmethod
    def finer(self, coarse: Analysis, backend: str) -> Analysis:
        """The same design, solved finely enough to show whether its stress has converged."""

    @abstractmethod
    def away_from_supports(self, design: Any) -> np.ndarray:
        """The instances whose stress converges."""

    def convergence(self, coarse: Analysis, fine: Analysis, shares: np.ndarray | float) -> Verdict:
        """Each instance's stress must have settled, or have room below the limit to rise as much once more."""
        limits = np.reshape(shares, (-1, 1)) * fine.structure.material.stress_limit
        before, after = (each.peak_stresses.clip(1e-9 * limits) for each in (coarse, fine))
        rises = 100 * (after / before - 1)
        allowed = np.where(after > limits, np.inf, np.maximum(SETTLED, 100 * (limits / after - 1)))
        case, instance = np.unravel_index(np.argmax(rises / allowed), rises.shape)
        at = tuple(np.r_[fine.structure.centres, fine.structure.fixed_centres][instance].tolist())
        return Verdict(float(rises[case, instance]), float(allowed[case, instance]), "%", at=at)


def inspection_of(design: AnyStructure) -> Inspection:
    return family_with(design.directions).inspections[type(design)]
