"""The list of checks that a design must pass."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.finishing.space import Layout, Space
from om_cwrom.plugin import Plugin, Verdict, blamed, joint_restriction, labels, overrides
from om_cwrom.rom.analysis import Analysis
from om_cwrom.rom.model import ReducedModel

Check = Callable[[Analysis], Verdict | None]


def stress_check(analysis: Analysis) -> Verdict:
    return Verdict(analysis.peak.stress, analysis.structure.material.stress_limit, "Pa", at=analysis.peak.at)


def checks_of(plugins: Sequence[Plugin]) -> dict[str, Check]:
    """The stress limit, then each plug-in that has a check."""

    def guarded(label: str, plugin: Plugin) -> Check:
        def check(analysis: Analysis) -> Verdict | None:
            with blamed(label):
                verdict = plugin.check(analysis)
                if not isinstance(verdict, Verdict | None):
                    raise TypeError(f"check must return a Verdict, got {verdict!r}")
            return verdict

        return check

    named = zip(labels(plugins), plugins, strict=True)
    return {"stress": stress_check} | {label: guarded(label, p) for label, p in named if overrides(p, "check")}


def final_verdicts(plugins: Sequence[Plugin], analysis: Analysis) -> dict[str, Verdict]:
    """Every check, and every restriction too, which the search obeys without checking."""
    found = verdicts(checks_of(plugins), analysis)
    for label, plugin in zip(labels(plugins), plugins, strict=True):
        if (restriction := joint_restriction([plugin], analysis.structure.ground)) is not None:
            breaches = restriction.breaches(analysis.structure)
            if breaches or not overrides(plugin, "check"):
                found[label] = Verdict(breaches, 0, "components out of place")
    return found


def verdicts(checks: dict[str, Check], analysis: Analysis) -> dict[str, Verdict]:
    return {name: verdict for name, check in checks.items() if (verdict := check(analysis)) is not None}


class Candidate(NamedTuple):
    """``value`` is the mass or the plug-in's objective, and ``excess`` Σ ln(usage) over the broken checks."""

    layout: Layout
    value: float
    excess: float
    at: tuple[float, float] | None = None

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.value

    def cost(self, penalty: float) -> float:
        return float(np.log(self.value) + penalty * self.excess)


class Judge:
    """Scores layouts with the reduced model.

    ``margins`` multiplies each check's usage. It starts just above 1, and grows when a full-order solve
    shows that the reduced model read too low.
    """

    def __init__(self, rom: ReducedModel, space: Space, plugins: Sequence[Plugin]) -> None:
        self.rom, self.space, self.plugins = rom, space, plugins
        self.checks = checks_of(plugins)
        self.margins = dict.fromkeys(self.checks, 1.0) | {"stress": 1.003}
        goals = [(label, p) for label, p in zip(labels(plugins), plugins, strict=True) if overrides(p, "objective")]
        if len(goals) > 1:
            raise InputError(f"'{goals[0][0]}' and '{goals[1][0]}' both set the objective", "constraints")
        self.goal = goals[0] if goals else None

    def analysis(self, layout: Layout) -> Analysis:
        return self.rom.on(self.space.build(layout)).analyze()

    def __call__(self, layout: Layout, skip: Sequence[str] = (), enough: float = np.inf) -> Candidate:
        """Stops checking once the excess is more than ``enough``."""
        try:
            analysis = self.analysis(layout)
        except SolveError:
            return Candidate(layout, np.inf, np.inf)
        value, excess, at, worst = analysis.structure.mass, 0.0, None, 0.0
        if self.goal is not None:
            with blamed(self.goal[0]):
                value = float(self.goal[1].objective(analysis))  # type: ignore[arg-type]
        for name, check in self.checks.items():
            if name not in skip and excess <= enough and (verdict := check(analysis)) is not None:
                usage = verdict.usage * self.margins[name]
                excess += float(np.log(max(usage, 1.0)))
                if usage > worst and verdict.at is not None:
                    at, worst = verdict.at, usage
        return Candidate(layout, value, excess, at)
