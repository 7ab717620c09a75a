"""The last percent: the optimizer's limits are corrected by the verdict on the solid, until that holds.

The optimizer's model has few modes on each cap, and estimates in place of the buckling factor. So each of its limits
gets the offset by which it misreads the design that was last judged, and a short optimization follows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from om_cwrom.core.structure import part_count
from om_cwrom.drivers.local import Limits
from om_cwrom.drivers.multipliers import Failed, Schedule, minimized
from om_cwrom.drivers.program import ModelProgram
from om_cwrom.finishing.judging import SETTLED, Findings
from om_cwrom.model.ledger import CONVERGENCE, STRESS
from om_cwrom.model.requirements import Requirements
from om_cwrom.space.designs.outcome import Price
from om_cwrom.space.structures.lattice import lattice_of

_MARGIN = 0.004  # of each limit, at first. One that is broken again is given twice as much each time.
_NOTABLE = 0.002  # of the objective, for a change of a limit by all of itself
_GENTLY = 0.6  # the power of a usage by which the working stress is lowered. A frequency needs more, a deflection less.
_KEPT = 0.9  # of the offset of a limit that has been broken
_UNSETTLED = 1 + 0.8 * SETTLED / 100  # a rise with more modes that the next design may take past the verdict's
_ANY_FAULT = 2.0  # the usage of a limit that allows none
_MOST_ATTEMPTS = 12
_TETHER = 4.0  # times the objective's mean slope, for a step of 1. A step of a quarter then gains nothing by itself.
_ATTEMPT = Schedule(evaluations=160, feasible=_MARGIN / 2, stall=np.inf, firmness=15.0)
# From this usage on, the first point that holds may have overshot, so the objective must settle too.
_NEAR, _FAR = 1.05, _ATTEMPT._replace(stall=0.01)


class Judged(NamedTuple):
    requirements: Requirements
    findings: Findings

    @property
    def worst(self) -> float:
        """The largest usage of a limit, of which the convergence of the stress is none."""
        usages = (verdict.usage for name, verdict in self.findings.checks.items() if name != CONVERGENCE)
        return max(usage if np.isfinite(usage) else _ANY_FAULT for usage in usages)

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better."""
        findings, goal = self.findings, self.requirements.goal
        usage = 0.0 if findings.hold else max(self.worst, 1.0)
        if goal is None or "objective" in findings.unchecked:
            return usage, findings.analysis.structure.mass
        return usage, goal(findings.analysis)


class _Tethered:
    """A program whose objective also grows with the square of the distance from ``start``."""

    def __init__(self, program: ModelProgram, start: np.ndarray, stiffness: float) -> None:
        self.lower, self.upper, self.shares, self.slacks = program.lower, program.upper, program.shares, program.slacks
        self.refit, self._program, self._start, self._stiffness = program.refit, program, start, stiffness

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        (objective, excess), self._step = self._program.values(x), x - self._start
        return objective + self._stiffness / 2 * self._step @ self._step, excess

    def slope(self, of_objective: float, of_constraints: np.ndarray) -> np.ndarray:
        return self._program.slope(of_objective, of_constraints) + of_objective * self._stiffness * self._step


@dataclass
class Closing:
    """``judge`` gives the verdict on the program's last point, or None if that is no sound solid."""

    program: ModelProgram
    x: np.ndarray
    multipliers: np.ndarray
    judge: Callable[[], Judged | None]
    say: Callable[[str], None]

    def closed(self) -> Judged | None:
        """The first design that holds, or else the nearest to that."""
        program, x, last = self.program, self.x, self.judge()
        # Each verdict holds a full-order model, so only the best and the last are kept.
        best, usages = last, [] if last is None else [last.worst]
        program.peaks = None
        self._margins = [np.full(len(limits.indices), _MARGIN) for limits in program.limits]
        self._broken = [np.zeros(len(limits.indices), bool) for limits in program.limits]
        for limits in program.limits:
            if (limits.bounds.lower == limits.bounds.upper).any():  # so that what is feasible here is so in the verdict
                limits.scales = limits.bounds.closeness().min() / _MARGIN + 0 * limits.scales
        self._size = abs(program.values(x)[0]) or 1.0
        self._share = 1.0  # of the stress limit
        for attempt in range(_MOST_ATTEMPTS):
            if last is not None and last.findings.hold:
                break
            usage = f": {last.worst:.3f} of a limit" if last else ""
            self.say(f"closing in on the full-order solid, step {attempt + 1}{usage}")
            try:
                program.values(x)
                self._correct(last)
                is_far = last is not None and last.worst > _NEAR
                state = minimized(
                    _Tethered(program, x, self._tether(x, attempt)), x, self.multipliers, _FAR if is_far else _ATTEMPT
                )[0]
                program.values(x := state.x)
            except Failed:
                break
            self.multipliers = state.multipliers
            if (last := self.judge()) is not None:
                best = last if best is None or last.rank < best.rank else best
                usages.append(last.worst)
            if _is_stuck(usages):
                break
        return best

    def _tether(self, x: np.ndarray, attempt: int) -> float:
        """The offsets hold only near the design that was judged, so each attempt must stay nearer than the last."""
        return _TETHER * 2**attempt * np.abs(self.program.slope(1.0, 0 * self.multipliers)).sum() / len(x)

    def prices(self) -> list[Price]:
        """For each constraint that binds."""
        pairs = zip(self.program.limits, self.program.split(self.multipliers), strict=True)
        found = (Price(each.bounds.name, int((own > 0).sum()), float(own.sum() / self._size)) for each, own in pairs)
        return sorted((price for price in found if price.gain > _NOTABLE), key=lambda price: -price.gain)

    def _correct(self, judged: Judged | None) -> None:
        if judged is not None:
            self._share /= _unsteered(judged, {limits.bounds.name for limits in self.program.limits})
        for limits, margins, broken in zip(self.program.limits, self._margins, self._broken, strict=True):
            values = self.program.read(limits)
            excess = limits.sign * (values - limits.limits) / limits.scales
            if judged is None:  # the rules have not kept the solid sound
                limits.offsets = limits.offsets + limits.slack * (excess > -limits.slack)
            if judged is None or limits.slack:
                continue
            if limits.stress is None:
                true = _as_measured(limits, excess, judged.findings)
            else:
                true = _stress_usages(limits, judged.findings) / self._share - 1
            margins[broken & (true > 0)] *= 2
            broken |= true > 0
            if (limits.bounds.lower == limits.bounds.upper).any():
                margins[:] = 0.0
            # A misreading shrinks with what is misread.
            new = (true - excess) / (1 + (true - _NEAR + 1).clip(0)) + margins
            # A peak that the model is blind to comes back when it is let off, so an offset falls only slowly.
            slowly = _KEPT * limits.sign * limits.offsets / limits.scales + (1 - _KEPT) * new
            limits.offsets = limits.sign * limits.scales * np.where(broken, np.maximum(new, slowly), new)


def _as_measured(limits: Limits, excess: np.ndarray, findings: Findings) -> np.ndarray:
    """The solid's excess over each of these limits, from the model's. Only that of the worst is measured.

    If the model does not read that one too low, all keep their own, cautious values.
    """
    verdict, is_local = findings.record.verdicts.get(limits.bounds.name), limits.source != limits.bounds.source
    if verdict is None or not np.isfinite(verdict.usage) or not (is_local or verdict.minimum == (limits.sign < 0)):
        return excess
    return excess + max(verdict.usage - 1 - excess.max(), 0.0)


def _stress_usages(limits: Limits, findings: Findings) -> np.ndarray:
    """Of each of these limits by the solid's own peaks."""
    assert limits.stress is not None
    design, coarse = lattice_of(findings.analysis), findings.analysis.peak_stresses
    fine = coarse if findings.finer is None else findings.finer.stresses
    peaks = np.zeros((len(coarse), part_count(design.ground)))
    parts = np.r_[design.source, len(design.ground) : peaks.shape[1]]
    # A stress that has not settled must have room to rise as much once more.
    peaks[:, parts] = np.maximum(coarse, fine) + (fine - coarse) * (fine > _UNSETTLED * coarse)
    cases, _, struts = np.unravel_index(limits.indices, limits.stress.reduced_shape)
    shares = np.minimum(limits.limits, (np.zeros(len(peaks)) + findings.stress_shares)[cases])
    return peaks[cases, struts] / (shares * limits.stress.working_share * design.material.stress_limit)


def _unsteered(judged: Judged, steered: set[str]) -> float:
    """The worst usage of the requirements that the optimizer has no derivatives of, if that is above 1.

    Those are met, if more material can do it, by a lower working stress.
    """
    findings, requirements = judged.findings, judged.requirements
    covered = {STRESS, CONVERGENCE, *steered, *map(requirements.steered_as, steered)}
    broken = (
        verdict.usage**_GENTLY * (1 + 2 * _MARGIN)
        for name, verdict in findings.checks.items()
        if not verdict.holds and name not in covered and requirements.steered_as(name) and np.isfinite(verdict.usage)
    )
    return min(max(broken, default=1.0), 2.0)


def _is_stuck(usages: list[float]) -> bool:
    """Whether three steps have hardly helped a design that is far from holding."""
    return len(usages) > 3 and min(usages[-3:]) - 1 > max(0.7 * (min(usages[:-3]) - 1), 0.05)
