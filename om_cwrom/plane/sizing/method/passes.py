"""From a sized frame to a solid that holds.

Each pass meshes and solves the real outline. Every joint then grows or shrinks towards the stress limit, and the
frame is sized again with each response corrected by what the solid showed.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import ShapeError, SolveError
from om_cwrom.core.model import Analysis
from om_cwrom.finishing.judging import Findings, confirmed, measured, on_finer_mesh
from om_cwrom.model.ledger import CONVERGENCE, Unevaluable
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.method.differences import value_of
from om_cwrom.plane.sizing.method.joints import Joints, Rings, first_flares, lug_widths, mirrored, most_flares
from om_cwrom.plane.sizing.method.program import Corrections, Estimate, optimized, scale_widths
from om_cwrom.plane.sizing.method.stand_ins import StandIns
from om_cwrom.plane.sizing.model.replay import SizingReplay
from om_cwrom.plane.sizing.solids.solid import FINE, ROUGH, solid_of
from om_cwrom.plane.sizing.solids.zones import zone_peaks

_MARGIN = 0.004  # of every limit, left for the finer mesh
_JOINT_MARGIN = 0.015  # more for the joints, whose stress moves with every new mesh
_NOISE = 1.05  # a usage that one mesh or one fillet can account for
_WIDENING = 1.3  # the most that a member grows in one pass
_SHAPING_PASSES, _SETTLING_PASSES, _GROWING_PASSES, _CONFIRMATIONS = 12, 7, 6, 4
# Slopes by differences cost a solve for each member, so they are taken afresh only in these passes of each kind.
_SHAPING_REFRESHES, _SETTLING_REFRESH = (4, 8), 3
# The corrections hold only near the solid that gave them. So in the first pass a node may move by this share of its
# shortest member and a member may narrow by that share, and each later pass allows the second figure times the last.
_TRAVEL, _TRAVEL_FADE = 0.03, 0.7
_NARROWING, _NARROWING_FADE = 0.2, 0.75


class Trial(NamedTuple):
    """``outputs`` are the model's, and ``cost`` is the logarithm of the objective."""

    frame: Frame
    findings: Findings
    outputs: np.ndarray
    cost: float


def _rank(trial: Trial) -> tuple[bool, float]:
    """Those that hold by their cost, and after them the others by how far they fail."""
    usages = [verdict.usage for verdict in trial.findings.checks.values() if not verdict.holds]
    return bool(usages), float(np.log(np.minimum(usages, 1e3)).sum()) if usages else trial.cost


def _is_stuck(last: Trial, trial: Trial) -> bool:
    """Far from holding, and not getting nearer."""
    return (
        trial.findings.worst > 1.1
        and not trial.findings.worst < 0.99 * last.findings.worst
        and abs(trial.cost - last.cost) < 0.003
    )


class Passes:
    """``requirements`` has those of the ``replay``'s Problem too.

    ``report`` is given each pass's frame, and ``say`` a line of progress.
    """

    def __init__(
        self,
        requirements: Requirements,
        replay: SizingReplay,
        say: Callable[[str], None],
        report: Callable[[Frame], None],
    ) -> None:
        self.replay, self.sizing, self.say, self.report = replay, replay.sizing, say, report
        sizing, self.requirements = self.sizing, requirements
        self._stand_ins = StandIns(requirements, sizing, say)
        shape = sizing.model.get_val(sizing.stress.source).shape
        self._allowed = np.ones(shape) * np.reshape(requirements.stress_shares, (-1, 1, 1, 1))
        for bounds in sizing.steering:
            if bounds.source == sizing.stress.source:
                np.minimum.at(self._allowed.reshape(-1), bounds.indices, np.where(bounds.upper > 0, bounds.upper, 1))
        self._margin, self._count = _MARGIN, 0
        self._joints, self._rings = Joints(), Rings()
        self._stress_shifts = np.zeros(self._allowed.size)

    def run(self) -> Findings:
        """The best solid's, confirmed on a finer mesh. Raises ``ShapeError`` if not even the first can be made."""
        self.sizing.stress = replace(
            self.sizing.stress, upper=np.minimum(self.sizing.stress.upper, self._allowed.ravel())
        )
        optimized(self.sizing, 40, Corrections(margin=self._margin), stride=0.3, tolerance=1e-4)
        usage = (self.sizing.model.get_val(self.sizing.stress.source) / self._allowed).max(axis=(0, 3))[:, [0, -1]]
        frame = self.sizing.frame()
        trial = self._tried(
            frame if (frame.flares > 1).any() else replace(frame, flares=first_flares(frame, usage)), ROUGH
        )
        best, change = None, 0.0
        for step in range(_SHAPING_PASSES):
            fineness, travel = ROUGH if step < 2 else FINE, _TRAVEL * _TRAVEL_FADE**step
            last, trial = (
                trial,
                self._next(trial, fineness, shrink=0.5, travel=travel, again=step in _SHAPING_REFRESHES),
            )
            best = min(best or trial, trial, key=_rank) if fineness == FINE else None
            change = max(abs(trial.cost - last.cost), change / 4)  # one small step after a large one may be chance
            if step >= 3 and change < 0.003 and (trial.findings.worst < 1.02 or _is_stuck(last, trial)):
                break
        trial = min(best or trial, self._settled(trial, FINE), key=_rank)
        for attempt in range(_CONFIRMATIONS):
            self.say("confirming with elements half the size")
            self._restore(trial)
            findings = confirmed(trial.findings, finer := on_finer_mesh(self.requirements, trial.findings))
            if findings.hold or not trial.findings.hold or attempt == _CONFIRMATIONS - 1:
                break
            # The finer mesh now steers. If the peak still moves after that, it becomes the design's own.
            fineness = 2 * FINE if attempt and not findings.checks[CONVERGENCE].holds else FINE
            self._margin *= 1.5
            growth = self._underread(trial.findings.analysis, finer.analysis)
            trial = self._next(trial._replace(findings=finer), fineness, shrink=0.0, least_growth=growth)
            if attempt == _CONFIRMATIONS - 2:  # the last chance
                with suppress(ShapeError, SolveError, om.AnalysisError):
                    trial = self._grown(trial, max(finer.worst, 1) + _JOINT_MARGIN, fineness)
            trial = self._settled(trial, fineness)
        return findings

    def _underread(self, coarse: Analysis, fine: Analysis) -> np.ndarray:
        """For each member that is overstressed on the finer mesh alone, by what factor the other reads it too low."""
        allowed = self._allowed * coarse.structure.material.stress_limit
        low, high = ((zone_peaks(each).whole / allowed).max(axis=(0, 2, 3)) for each in (coarse, fine))
        return np.where(high > 1, high / np.maximum(low, high / _WIDENING), 1.0).clip(1)

    def _settled(self, trial: Trial, fineness: int) -> Trial:
        """The first trial that holds, or else the nearest, from passes that may only add material.

        Each leaves more of every limit unused than the last. If none holds, all members are widened by one factor.
        """
        best = trial
        for step in range(_SETTLING_PASSES):
            if trial.findings.hold:
                return trial
            last, trial = (
                trial,
                self._next(trial, fineness, shrink=0.0, caution=max(step, 1), again=step == _SETTLING_REFRESH),
            )
            best = min(best, trial, key=_rank)
            if _is_stuck(last, trial):
                break
        trial = best
        for _ in range(0 if best.findings.hold else _GROWING_PASSES):
            try:
                last, trial = trial, self._grown(trial, trial.findings.worst, fineness)
            except (ShapeError, SolveError, om.AnalysisError):
                break
            best = min(best, trial, key=_rank)
            if trial.findings.hold or (_rank(trial) >= _rank(last) and trial.findings.worst > _NOISE):
                break
        return best

    def _grown(self, trial: Trial, usage: float, fineness: int) -> Trial:
        """With every member and ring wider alike, by enough to mend that usage."""
        self._restore(trial)
        scale_widths(self.sizing, factor := min(usage, 1.5) + _MARGIN)
        return self._tried(replace(trial.frame, rings=factor * trial.frame.ring_widths), fineness)

    def _restore(self, trial: Trial) -> None:
        self.sizing.outputs()[:] = trial.outputs
        self.sizing.model.run_solve_nonlinear()
        self.replay.forget()

    def _tried(self, shaped: Frame, fineness: int) -> Trial:
        """The model's present frame as a solid with that one's joints. Flares that leave no outline are halved."""
        frame, outputs = replace(self.sizing.frame(), rings=shaped.rings), self.sizing.outputs().copy()
        for share in (1.0, 0.5, 0.0):
            try:
                solid = solid_of(replace(frame, flares=1 + share * (mirrored(frame, shaped.flares) - 1)), fineness)
                break
            except ShapeError:
                if not share:
                    raise
        self.replay.forget()
        findings = measured(self.requirements, solid)
        self._count += 1
        self.say(f"solid {self._count}: {solid.mass:.4g} kg, peak stress {findings.stress.usage:.1%} of its limit")
        self.report(solid.frame)
        return Trial(solid.frame, findings, outputs, self._cost(findings.analysis))

    def _cost(self, analysis: Analysis) -> float:
        cost = value_of(self._stand_ins.goal or self.replay.log_objective, analysis)
        return float(np.log(analysis.structure.mass)) if np.isnan(cost) else cost

    def _next(
        self,
        trial: Trial,
        fineness: int,
        shrink: float,
        travel: float = 1e-4,
        caution: float = 1.0,
        again: bool = False,
        least_growth: np.ndarray | float = 1.0,
    ) -> Trial:
        analysis, frame, margin = trial.findings.analysis, trial.frame, caution * self._margin
        self._restore(trial)
        estimates, objective = self._estimates(trial.findings, margin, again)
        peaks, limit = zone_peaks(analysis), analysis.structure.material.stress_limit
        # A joint that can grow no more is relieved by a wider member.
        full = frame.flares > 0.98 * most_flares(frame)
        shanks, joints = peaks.shanks / limit, peaks.joints / limit
        shanks[:, :, [0, -1]] = np.maximum(shanks[:, :, [0, -1]], joints[:, :, [0, -1]] * full[..., None])
        shifts = self._shifts(trial, shanks)
        # Once the joints have stopped shrinking, so do the members.
        freedom = least_growth - _NARROWING * _NARROWING_FADE**self._count * bool(shrink), _WIDENING
        if estimates or objective:  # the differences are by widths alone
            freedom, travel = (0.5, 2.0), min(travel, 1e-4)
        corrections = Corrections(shifts, margin, estimates, objective, freedom, travel, keeps_room=travel > 0.005)
        self._optimize(20, corrections, stride=0.3 if not estimates else 0.6)
        relief = frame.widths / self.sizing.frame().widths
        excess = (joints / self._allowed).max(axis=(0, 3))[:, [0, -1]] * relief[:, None] / (1 - margin - _JOINT_MARGIN)
        in_rings = (peaks.rings / limit / self._allowed).max(axis=(0, 3))[:, [0, -1]] / (1 - margin - _JOINT_MARGIN / 2)
        flares = self._joints.reshaped(frame, excess, shrink, self._count > 3)
        rings = self._rings.resized(frame, in_rings, shrink, self._count > 3, lug_widths(analysis))
        try:
            return self._tried(replace(frame, flares=flares, rings=rings), fineness)
        except (ShapeError, SolveError):
            self._restore(trial)
            return self._tried(frame, fineness)

    def _optimize(self, steps: int, corrections: Corrections, stride: float) -> None:
        self.sizing.stress = replace(self.sizing.stress, upper=self._allowed.ravel().copy())
        optimized(self.sizing, steps, corrections, stride=stride, tolerance=1e-4)

    def _shifts(self, trial: Trial, shanks: np.ndarray) -> np.ndarray:
        """For every output, the solid's value less the beam model's. The joints answer for their own stress."""
        sizing = self.sizing
        self._restore(trial)
        self.replay.align(trial.findings.analysis)
        self._restore(trial)
        beams = sizing.outputs().copy()
        for bounds in (sizing.objective, *sizing.steering):
            if bounds.source != sizing.stress.source and not self.replay.obstacle(bounds.source):
                try:
                    self.replay.update(bounds.source, trial.findings.analysis)
                except Unevaluable:
                    continue
        shifts = np.nan_to_num(sizing.outputs() - beams, posinf=0.0, neginf=0.0)
        places = sizing.places(sizing.stress)
        found = np.where(shanks.ravel() > 0, shanks.ravel() - beams[places], 0.0)
        if self._count == 1:  # the first joints are only a guess
            found = found.clip(None, 0.15)
        elif self._count > 3:  # slow to forget, or a member and its joint would take turns to fail
            found = np.maximum(found, 0.4 * found + 0.6 * self._stress_shifts)
        shifts[places] = self._stress_shifts = found
        self._restore(trial)
        return shifts

    def _estimates(
        self, findings: Findings, margin: float, again: bool
    ) -> tuple[tuple[Estimate, ...], Estimate | None]:
        if self._count > 3:
            self._stand_ins.notice(findings)
        usages = self._stand_ins.usages(findings.analysis)
        self._allowed = np.minimum(self._allowed, self._stand_ins.stress_share)
        if self._count < 2:  # the first pass only shapes the joints
            return (), None
        return self._stand_ins.estimates(usages, findings.analysis, margin, again and not findings.hold)
