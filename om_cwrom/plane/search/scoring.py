"""Scoring the layouts that the search proposes."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from om_cwrom.base.errors import SolveError
from om_cwrom.core.model import Analysis, ReducedModel
from om_cwrom.model.ledger import Unevaluable
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane.layouts.spaces import Layout, Space

# The excess of a check that has no value: such a design is the last resort, but the other checks still steer.
_UNEVALUABLE = 1.0


class Candidate(NamedTuple):
    """``value`` is the mass or another objective, and ``excess`` Σ ln(usage) over the broken checks."""

    layout: Layout
    value: float
    excess: float
    at: tuple[float, ...] | None = None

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

    def __init__(self, rom: ReducedModel, space: Space, requirements: Requirements) -> None:
        self.rom, self.space, self.requirements = rom, space, requirements
        self.checks, self.goal = requirements.steering, requirements.goal
        self.margins = dict.fromkeys(self.checks, 1.0) | {"stress": 1.003}
        self.gaps: dict[str, str] = {}  # why a check had no value on some design

    def analysis(self, layout: Layout) -> Analysis:
        return self.rom.on(self.space.build(layout)).analyze()

    def usages(self, analysis: Analysis) -> dict[str, float]:
        """Of each check that has a value on this design, without its margin."""
        found = {}
        for name, check in self.checks.items():
            with suppress(Unevaluable):
                if (verdict := check(analysis)) is not None:
                    found[name] = verdict.usage
        return found

    def __call__(self, layout: Layout, skip: Sequence[str] = (), enough: float = np.inf) -> Candidate:
        """Stops checking once the excess is more than ``enough``."""
        try:
            analysis = self.analysis(layout)
            value = analysis.structure.mass if self.goal is None else self.goal(analysis)
        except (SolveError, Unevaluable):
            return Candidate(layout, np.inf, np.inf)
        excess, at, worst = 0.0, None, 0.0
        for name, check in self.checks.items():
            try:
                verdict = check(analysis) if name not in skip and excess <= enough else None
            except Unevaluable as reason:
                verdict, excess = None, excess + _UNEVALUABLE
                self.gaps.setdefault(name, str(reason))
            if verdict is not None:
                usage = verdict.usage * self.margins[name]
                excess += float(np.log(max(usage, 1.0)))
                if usage > worst and verdict.at is not None:
                    at, worst = verdict.at, usage
        return Candidate(layout, value, excess, at)
