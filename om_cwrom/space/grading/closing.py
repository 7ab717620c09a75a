"""The last percent: the optimizer's limits are corrected by the verdict on the solid, until that holds.

The optimizer's model has few modes on each cap, and bounds in place of the buckling factor. So each of its limits gets
the offset by which it misreads the design that was last judged, and a short optimization follows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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
_MOST_ATTEMPTS = 12
_ATTEMPT = Schedule(evaluations=160, feasible=_MARGIN / 2, stall=np.inf, firmness=15.0)
# From this usage on, the first point that holds may have overshot, so the objective must settle too.
_NEAR, _FAR = 1.05, _ATTEMPT._replace(stall=0.01)


class Judged(NamedTuple):
    requirements: Requirements
    findings: Findings

    @property
    def worst(self) -> float:
        """The largest usage of a limit, of which the convergence of the stress is none."""
        return max(verdict.usage for name, verdict in self.findings.checks.items() if name != CONVERGENCE)

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better."""
        findings, goal = self.findings, self.requirements.goal
        is_known = goal is not None and "objective" not in findings.unchecked
        return (0.0 if findings.hold else max(self.worst, 1.0)), goal(
            findings.analysis
        ) if is_known and goal else findings.analysis.structure.mass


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
        program, x, found = self.program, self.x, [self.judge()]
        program.peaks = None
        self._margins = [np.full(len(limits.indices), _MARGIN) for limits in program.limits]
        self._broken = [np.zeros(len(limits.indices), bool) for limits in program.limits]
        self._size = abs(program.values(x)[0]) or 1.0
        self._share = 1.0  # of the stress limit
        for attempt in range(_MOST_ATTEMPTS):
            if found[-1] is not None and found[-1].findings.hold:
                break
            usage = f": {found[-1].worst:.3f} of a limit" if found[-1] else ""
            self.say(f"closing in on the full-order solid, step {attempt + 1}{usage}")
            try:
                program.values(x)
                self._correct(found[-1])
                state = minimized(
                    program, x, self.multipliers, _FAR if found[-1] and found[-1].worst > _NEAR else _ATTEMPT
                )[0]
                program.values(x := state.x)
            except Failed:
                break
            self.multipliers = state.multipliers
            found.append(self.judge())
            if _is_stuck([each.worst for each in found if each is not None]):
                break
        return min(filter(None, found), key=lambda each: each.rank, default=None)

    def prices(self) -> list[Price]:
        """For each constraint that binds."""
        size, found = self._size, []
        named = self.program.by_name(self.multipliers)
        for limits, own in zip(self.program.limits, named.values(), strict=False):
            if own.sum() > _NOTABLE * size:
                found.append(Price(limits.bounds.name, int((own > 0).sum()), float(own.sum() / size)))
        return sorted(found, key=lambda price: -price.gain)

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
            true = self._true_excess(limits, excess, judged.findings)
            margins[broken & (true > 0)] *= 2
            broken |= true > 0
            if (limits.bounds.lower == limits.bounds.upper).any():
                margins[:] = 0.0
            # A misreading shrinks with what is misread.
            # A peak that the model is blind to comes back when it is let off, so an offset falls only slowly.
            new, old = (
                (true - excess) / (1 + (true - _NEAR + 1).clip(0)) + margins,
                limits.sign * limits.offsets / limits.scales,
            )
            limits.offsets = (
                limits.sign * limits.scales * np.where(broken, np.maximum(new, _KEPT * old + (1 - _KEPT) * new), new)
            )

    def _true_excess(self, limits: Limits, excess: np.ndarray, findings: Findings) -> np.ndarray:
        """Over each of these limits, as a share of it. ``excess`` is the model's."""
        if limits.stress is None:
            # Only the worst is known. Those that the model does not read too low keep their own, cautious values.
            verdict = findings.record.verdicts.get(limits.bounds.name)
            is_its_side = (
                verdict is not None and verdict.minimum == (limits.sign < 0)
            ) or limits.source != limits.bounds.source
            return excess + (
                max(verdict.usage - 1 - excess.max(), 0.0)
                if verdict and is_its_side and np.isfinite(verdict.usage)
                else 0.0
            )
        design, coarse = lattice_of(findings.analysis), findings.analysis.peak_stresses
        fine = coarse if findings.finer is None else findings.finer.stresses
        # A stress that has not settled must have room to rise as much once more.
        peaks = np.maximum(coarse, fine) + (fine - coarse) * (fine > (1 + 0.8 * SETTLED / 100) * coarse)
        whole, own = np.zeros((len(peaks), len(design.ground))), limits.stress.rom.structure.material.stress_limit
        whole[:, design.source] = (
            peaks / design.material.stress_limit * own / (limits.stress.options["working_limit"] or own)
        )
        cases, _, struts = np.unravel_index(limits.indices, limits.stress.reduced_shape)
        shares = np.minimum(limits.limits, (np.zeros(len(peaks)) + findings.stress_shares)[cases])
        return whole[cases, struts] / (self._share * shares) - 1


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
