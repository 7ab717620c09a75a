"""Which requirements the sizing group does not see, and what stands for them in it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from om_cwrom.core.model import Analysis
from om_cwrom.finishing.judging import Findings
from om_cwrom.model.plugin import labelled, overrides
from om_cwrom.model.requirements import Check, Requirements
from om_cwrom.plane.sizing.method.differences import Differences, Measure, value_of
from om_cwrom.plane.sizing.method.program import Estimate
from om_cwrom.plane.sizing.model.problem import Sizing
from om_cwrom.plane.sizing.solids.zones import frame_of

_NEAR = 0.6  # of a limit; further from it a requirement is not worth its differences
_OBJECTIVE = "the objective"


class StandIns:
    """``goal`` is the logarithm of an objective that the group lacks.

    ``stress_share`` is the share of the stress limit left by checks that have turned out to limit only the peak.
    """

    def __init__(self, requirements: Requirements, sizing: Sizing, say: Callable[[str], None]) -> None:
        hosted = sizing.group.options["plugins"]
        hooked = {
            label
            for label, plugin in labelled(requirements.plugins)
            if overrides(plugin, "setup_sizing") and any(plugin is other for other in hosted)
        }
        self._checks = {name: check for name, check in requirements.steering.items() if name not in {"stress", *hooked}}
        self._hooked = {name: check for name, check in requirements.steering.items() if name in hooked}
        self._sizing, self._say, self._differences = sizing, say, Differences()
        self._against_peak: dict[str, list[tuple[float, float]]] = {}
        goal = requirements.goal if sizing.objective is sizing.mass else None
        self.goal: Measure | None = None if goal is None else lambda analysis: float(np.log(goal(analysis)))
        self.stress_share = 1.0

    def notice(self, findings: Findings) -> None:
        """Take on a plug-in whose check fails although its constraints in the group hold."""
        checks = findings.checks
        if all(checks[bounds.name].holds for bounds in self._sizing.steering if bounds.name in checks):
            self._checks |= {n: check for n, check in self._hooked.items() if n in checks and checks[n].usage > 1.001}

    def usages(self, analysis: Analysis) -> dict[str, float]:
        """Of those that are worth following. One that goes as the peak stress lowers ``stress_share`` instead."""
        peak, found = analysis.peak.stress / analysis.structure.material.stress_limit, {}
        for name, check in list(self._checks.items()):
            usage = value_of(partial(_usage, check), analysis)
            self._against_peak.setdefault(name, []).append((peak, usage / peak))
            peaks, ratios = np.transpose(self._against_peak[name])
            if np.ptp(peaks) > 1e-3 * peak and np.ptp(ratios) < 1e-7 * ratios[0]:
                self.stress_share = min(self.stress_share, 1 / ratios[0])
                del self._checks[name]
            elif usage > _NEAR or (self._differences.knows(name) and not np.isnan(usage)):
                found[name] = usage
        return found

    def estimates(
        self, usages: dict[str, float], analysis: Analysis, margin: float, again: bool
    ) -> tuple[tuple[Estimate, ...], Estimate | None]:
        """For those constraints, and for the objective. With ``again`` their slopes are taken afresh."""
        measures: dict[str, Measure] = {name: partial(_usage, self._checks[name]) for name in usages}
        if self.goal is not None and not np.isnan(value_of(self.goal, analysis)):
            measures[_OBJECTIVE] = self.goal
        self._differences.learn(measures, analysis, again, self._say)
        widths = frame_of(analysis).widths
        constraints = tuple(self._differences.estimate(name, usage, widths, margin) for name, usage in usages.items())
        return constraints, self._differences.objective(_OBJECTIVE, widths) if _OBJECTIVE in measures else None


def _usage(check: Check, analysis: Analysis) -> float:
    return np.nan if (verdict := check(analysis)) is None else verdict.usage
