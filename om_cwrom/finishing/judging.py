"""The one judge: a design is solved at full order, on its own mesh and on a finer one, and its ledger measured."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.core.model import Analysis, Mode, ReducedModel, solution_of
from om_cwrom.geometry.outline import ShapeError
from om_cwrom.model.ledger import STRESS, Record, Shown
from om_cwrom.model.plugin import PluginError, Verdict
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane.results.manufacture import part_entries
from om_cwrom.plane.rom.solution import Peak
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.structures.structure import Structure

_SETTLED = 2.0  # per cent: a stress that moves no more than this when the elements are halved is taken as the true one
# A lattice's ports lie in plain struts, where so many modes give the stress of all of them to five digits.
_LATTICE_MODES = 16


class FinerMesh(NamedTuple):
    """What the mesh with elements half the size showed. ``peaks`` has one for each load case."""

    elements: int
    peaks: tuple[Peak, ...]
    away_from_supports: float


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


def judged(requirements: Requirements, design: Structure) -> Findings:
    return with_finer_mesh(requirements, measured(requirements, design))


def measured(requirements: Requirements, design: Structure) -> Findings:
    """On its own mesh alone, of quadratic elements. That leaves it unchecked at best."""
    analysis = ReducedModel(design, basis="full", backend=requirements.rom.backend).analyze()
    return findings_on(requirements, design, analysis)


def findings_on(requirements: Requirements, design: Structure, analysis: Analysis) -> Findings:
    listed = requirements.plus(stated=part_entries(design, requirements.limits))
    return Findings(*listed.measured(analysis), requirements.stress_shares)


def with_finer_mesh(requirements: Requirements, findings: Findings) -> Findings:
    """If that cannot be solved, the design stays unchecked."""
    try:
        return confirmed(findings, on_finer_mesh(requirements, findings))
    except PluginError:
        raise
    except (InputError, ShapeError, SolveError) as error:
        cause = error.reason if isinstance(error, InputError) else error
        return replace(findings, record=findings.record.with_mesh(f"with elements half the size, {cause}"))


def on_finer_mesh(requirements: Requirements, findings: Findings) -> Findings:
    """The same design with elements half the size.

    The square corners of a held port have no finite stress, so a finer mesh reads nothing truer there. Those two points
    count on the design's own mesh alone. A sized design has no such corners.
    """
    design, backend = findings.analysis.structure, requirements.rom.backend
    finer = replace(design.refined(), reads_held_corners=isinstance(design, SizedPart))
    if design.grid is None:
        analysis = ReducedModel(finer, basis="full", backend=backend).analyze()
    else:
        analysis = _FinerLattice.of(ReducedModel(finer, modes=_LATTICE_MODES, backend=backend).analyze(), findings)
    return findings_on(requirements, design, analysis)


@dataclass(frozen=True, eq=False)
class _FinerLattice(Analysis):
    """It has the modes of the lattice's own mesh. Those are proved at full order, and halving does not move them."""

    coarse: Analysis

    @staticmethod
    def of(finer: Analysis, findings: Findings) -> "_FinerLattice":
        scales = finer.stiffness_scale, finer.relaxation, finer.weight_scale
        return _FinerLattice(finer.rom, finer.U, *scales, findings.analysis)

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


def confirmed(findings: Findings, finer: Findings) -> Findings:
    """Everything must hold on both meshes, and the stress must be known well enough."""
    coarse, fine, record = findings.analysis, finer.analysis, findings.record.with_finer(finer.record)
    if is_sized := isinstance(coarse.structure, SizedPart):
        change = 100 * abs(fine.peak.stress / coarse.peak.stress - 1) if coarse.peak.stress else 0.0
        record = record.with_mesh(Verdict(change, _SETTLED, "%", at=fine.peak.at), Shown.ALWAYS)
    else:
        record = record.with_mesh(_rise(coarse, fine, findings.stress_shares))
    away = fine.peak_stresses[:, is_sized | ~fine.structure.supported].max(initial=0.0)
    return replace(findings, record=record, finer=FinerMesh(fine.structure.element_count, _peaks(fine), float(away)))


def _rise(coarse: Analysis, fine: Analysis, shares: np.ndarray | float) -> Verdict:
    """Each instance's stress must have settled, or have room below the limit to rise as much once more."""
    limits = np.reshape(shares, (-1, 1)) * fine.structure.material.stress_limit
    before, after = (each.peak_stresses.clip(1e-9 * limits) for each in (coarse, fine))
    rises = 100 * (after / before - 1)
    allowed = np.where(after > limits, np.inf, np.maximum(_SETTLED, 100 * (limits / after - 1)))
    case, instance = np.unravel_index(np.argmax(rises / allowed), rises.shape)
    at = tuple(fine.structure.centres[instance].tolist())
    return Verdict(float(rises[case, instance]), float(allowed[case, instance]), "%", at=at)


def _peaks(analysis: Analysis) -> tuple[Peak, ...]:
    return tuple(solution_of(analysis).peak_in(case) for case in range(len(analysis.U)))
