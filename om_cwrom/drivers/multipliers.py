"""The method of multipliers, for problems with a constraint on every strut. It knows nothing of OpenMDAO.

It minimizes f + Σ (max(0, λᵢ + rᵢ gᵢ)² − λᵢ²) / 2rᵢ with L-BFGS-B in short *rounds*, and moves the multipliers λ after
each. That takes one adjoint an evaluation, however many constraints g ≤ 0 there are. Two scalings make it quick:

- Each penalty rᵢ follows its own multiplier, so a thin strut is held to its limit as firmly as a thick one.
- Each variable is scaled by the curvature that the penalties give it, which a few adjoints with random signs estimate.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy.optimize

_ROUND = 20  # evaluations
_PATIENCE, _LITTLE = 5, 0.005  # a round ends early if so many have added less than this share to its gain
_MOVE = 0.25  # of each variable in a round
# Of the penalties in a round. Soft ones let the design find a lighter valley, so they grow slowly until it has stalled
# or only so many rounds are left.
_GROWTH, _LAST_GROWTH, _STALLED_GROWTH, _LAST_ROUNDS = 1.15, 1.6, 2.0, 6
# From the first firmness on the constraints are corrected closely. Past the second, a round is too short to solve.
_SETTLING, _FIRMEST = 2.0, 150.0
_MOST_BOOST = 64.0  # of the penalty of a limit that stays broken
_DEAR = 3.0  # an excess costs at most so many times its share of the objective to mend
_UNKNOWN = 1e300  # a change, before there are rounds enough to tell it
_PROBES = 2
_NEAR = 0.3  # a limit that is further away adds little curvature
# Added to every variable's curvature. One that seems idle soon meets a limit that no derivative has shown.
_LEAST_CURVATURE = 6.0
_CAUTION = 8.0  # times the curvature, since L-BFGS-B first steps as if the variables had no effect on each other


class Failed(Exception):
    """The model has no value at this point."""


class Program(Protocol):
    """Variables within ``lower`` and ``upper``, of which a change of 1 is large.

    ``shares`` has for each constraint one over the number of those of its kind, and ``slacks`` by how much it may be
    exceeded in the end.
    """

    lower: np.ndarray
    upper: np.ndarray
    shares: np.ndarray
    slacks: np.ndarray

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and the constraints, or :class:`Failed`."""

    def slope(self, of_objective: float, of_constraints: np.ndarray) -> np.ndarray:
        """Of this weighted sum, at the last point."""

    def refit(self, closely: bool) -> None:
        """Between rounds the constraints may be corrected at the last point: ``closely``, once the design settles."""


class State(NamedTuple):
    x: np.ndarray
    objective: float
    violation: float
    multipliers: np.ndarray


class Schedule(NamedTuple):
    """It ends when the limits hold within ``feasible``, and two rounds have changed the objective by under ``stall``.

    ``firmness`` is each penalty over its multiplier at the start.
    """

    evaluations: int = 500
    feasible: float = 0.01
    stall: float = 2e-3
    firmness: float = 1.0

    @staticmethod
    def of(effort: float) -> "Schedule":
        return Schedule(round(effort * Schedule().evaluations))


def minimized(
    program: Program,
    x: np.ndarray,
    multipliers: np.ndarray,
    schedule: Schedule,
    on_round: Callable[[State], None] = lambda _: None,
) -> tuple[State, bool]:
    """The best state that began or ended a round, and whether it has converged."""
    x, states, spent = x.clip(program.lower, program.upper), list[State](), 0
    penalties = _Penalties(program, schedule)
    while True:
        program.values(x)
        program.refit(penalties.firmness >= _SETTLING)
        objective, excess = program.values(x)
        states.append(State(x, objective, float((excess - program.slacks).max(initial=0.0)), multipliers))
        on_round(states[-1])
        pulls = np.abs(program.slope(1.0, np.zeros(len(excess))))
        size = pulls.sum() / 2 or 1.0  # for a mass, which goes as the squares of the sizes, about itself
        change = np.ptp([state.objective for state in states[-3:]]) / size if len(states) > 2 else _UNKNOWN
        if change < schedule.stall and states[-1].violation <= schedule.feasible:
            return states[-1], True
        is_stuck = (
            penalties.firmest > 2 and change < schedule.stall and states[-1].violation > 0.8 * states[-3].violation
        )
        if is_stuck or spent >= schedule.evaluations:
            ranks = [state.objective + _DEAR * size * max(state.violation - schedule.feasible, 0) for state in states]
            return states[np.argmin(ranks)], False
        if spent:
            penalties.grow(change < schedule.stall / 2, schedule.evaluations - spent <= _LAST_ROUNDS * _ROUND)
        weights = penalties.weights(multipliers, excess, size)
        scales = penalties.scales(weights, excess, pulls, size)
        x, count = _Round(program, multipliers, weights, size, x, scales).run(min(_ROUND, schedule.evaluations - spent))
        multipliers = (multipliers + weights * program.values(x)[1]).clip(0)
        spent += max(count, _PATIENCE)


class _Penalties:
    """``firmest`` counts the rounds for which they could grow no more."""

    def __init__(self, program: Program, schedule: Schedule) -> None:
        self.program, self.feasible, self.firmness, self.firmest = program, schedule.feasible, schedule.firmness, 0
        self._boosts, self._excess = np.ones(len(program.shares)), np.zeros(len(program.shares))
        self._random = np.random.default_rng(0)
        self._curvature: np.ndarray | None = None

    def grow(self, has_stalled: bool, is_late: bool) -> None:
        growth = _STALLED_GROWTH if has_stalled else _LAST_GROWTH if is_late else _GROWTH
        self.firmness = min(self.firmness * growth, _FIRMEST)
        self.firmest += self.firmness == _FIRMEST

    def weights(self, multipliers: np.ndarray, excess: np.ndarray, size: float) -> np.ndarray:
        """The rᵢ. A limit without a multiplier has an even share of the objective, and more if it stays broken."""
        is_stubborn = (np.minimum(excess, self._excess) > self.feasible) & (excess > self._excess / 2)
        self._boosts, self._excess = (self._boosts * np.where(is_stubborn, 2.0, 0.8)).clip(1, _MOST_BOOST), excess
        return self.firmness * (multipliers + self._boosts * size * self.program.shares)

    def scales(self, weights: np.ndarray, excess: np.ndarray, pulls: np.ndarray, size: float) -> np.ndarray:
        """Of the variables: the root of each one's curvature. The mean of (Jᵀ√r ξ)² is the diagonal of Jᵀ r J."""
        roots = np.sqrt(weights) * np.exp(-((excess.clip(max=0) / _NEAR) ** 2) / 2)
        signs = self._random.choice([-1.0, 1.0], (_PROBES, len(roots)))
        probes = np.mean([self.program.slope(0.0, roots * each) ** 2 for each in signs], axis=0)
        self._curvature = probes if self._curvature is None else (probes + self._curvature) / 2
        least = _LEAST_CURVATURE * self.firmness / len(pulls)
        return np.sqrt(_CAUTION * ((self._curvature + 2 * pulls) / size + least))


@dataclass
class _Round:
    program: Program
    multipliers: np.ndarray
    penalties: np.ndarray
    size: float
    start: np.ndarray
    scales: np.ndarray

    def run(self, evaluations: int) -> tuple[np.ndarray, int]:
        """The lowest point that it passed, and how many it tried."""
        self._best, self._count, self._most = (np.inf, self.start), 0, evaluations
        self._records: list[float] = []
        sides = (self.program.lower - self.start).clip(-_MOVE), (self.program.upper - self.start).clip(max=_MOVE)
        bounds, options = scipy.optimize.Bounds(*(self.scales * side for side in sides)), {"ftol": 1e-9, "gtol": 1e-12}
        with suppress(_Spent):
            scipy.optimize.minimize(
                self._merit,
                0 * self.start,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options=options | {"maxcor": _ROUND},
            )
        return self._best[1], self._count

    def _merit(self, step: np.ndarray) -> tuple[float, np.ndarray]:
        records = self._records
        is_done = len(records) > _PATIENCE and records[-1 - _PATIENCE] - records[-1] < _LITTLE * (
            records[0] - records[-1]
        )
        if self._count >= self._most or is_done:
            raise _Spent
        self._count += 1
        x = (self.start + step / self.scales).clip(self.program.lower, self.program.upper) if step.any() else self.start
        try:
            objective, excess = self.program.values(x)
            weights = (self.multipliers + self.penalties * excess).clip(0)
            slope = self.program.slope(1.0, weights) / self.scales / self.size
        except Failed:
            if not step.any():
                raise
            return self._best[0] + 0.1, 0.2 * step / (step @ step)  # a wall, from which the line search steps back
        merit = (objective + ((weights**2 - self.multipliers**2) / (2 * self.penalties)).sum()) / self.size
        self._best = min(self._best, (merit, x), key=lambda each: each[0])
        records.append(self._best[0])
        return merit, slope


class _Spent(Exception):
    """A round has had its evaluations."""
