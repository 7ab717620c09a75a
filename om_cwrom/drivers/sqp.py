"""Sequential quadratic programming in a trust region, for a few hundred variables and as many active constraints.

It is made for a search that sizes hundreds of frames, each from a start near its optimum: it needs no interior
point, and every step leaves a usable design. The Hessian is a damped BFGS estimate. A step that the constraints'
curvature or kinks spoil is corrected before it is refused.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import openmdao.api as om

from om_cwrom.drivers.sqp_step import PENALTY, Cuts, Linearization, quadratic_step

_LEAST_WEIGHT = 0.3
_SMALLEST_RADIUS = 1e-4
_CORRECTIONS = 2
_NEARLY_MET = 0.01
_MEMORY = 3  # a step must beat the worst of this many points, which lets it follow a curved valley


class Program(Protocol):
    """Least ``values[0]``, with the other values at most 0. All are of the order of 1, or logarithms.

    ``groups`` numbers the constraint that each of those belongs to, and ``kinked`` marks those that may not be smooth.
    At the last point, ``reach`` is each variable's longest step, and ``curvature`` a guess at the Hessian's diagonal.
    """

    lower: np.ndarray
    upper: np.ndarray
    groups: np.ndarray
    kinked: np.ndarray

    def values(self, x: np.ndarray) -> np.ndarray: ...
    def gradients(self) -> np.ndarray: ...
    def reach(self) -> np.ndarray: ...
    def curvature(self) -> np.ndarray: ...


class Optimum(NamedTuple):
    """``merit`` is the objective, plus what it would cost to remove the ``violation``."""

    x: np.ndarray
    merit: float
    violation: float


class _Trial(NamedTuple):
    merit: float
    step: np.ndarray
    values: np.ndarray


def descend(
    program: Program,
    x: np.ndarray,
    steps: int,
    *,
    stride: float = 1.0,
    tolerance: float = 3e-4,
    hopeless: Callable[[list[float]], bool] | None = None,
) -> Optimum:
    """The best point passed. ``stride`` scales the first step, and ``hopeless`` may stop it, given the best merits."""
    x, groups, cuts = x.clip(program.lower, program.upper), program.groups, Cuts()
    count = int(groups.max(initial=-1)) + 1
    here, weights = Linearization(program.values(x), program.gradients(), groups), np.ones(1 + count)
    points, rows = [x], [here.worst(count)]
    reach, hessian, radius = program.reach(), np.diag(program.curvature()), stride

    def merit(row: np.ndarray) -> np.ndarray:
        # A large violation may cost far more to remove than its multiplier says.
        return row @ weights + PENALTY * (row[..., 1:] ** 2).sum(axis=-1)

    def tried(step: np.ndarray) -> _Trial:
        try:
            values = program.values(x + step)
        except om.AnalysisError:
            return _Trial(np.inf, step, here.values)
        return _Trial(float(merit(here._replace(values=values).worst(count))), step, values)

    for turn in range(steps):
        box = np.maximum(program.lower - x, -radius * reach), np.minimum(program.upper - x, radius * reach)
        model = cuts.added_to(here, turn, x, rows[-1])
        if (found := quadratic_step(model, hessian, *box)) is None:
            break
        step, prices = found
        # A step that is too short to reach a limit prices it at the penalty, so the weights fall only by degrees.
        wanted = 1.2 * np.bincount(model.groups, prices, count)
        weights[1:] = np.maximum(wanted, 0.5 * weights[1:]).clip(_LEAST_WEIGHT, PENALTY)
        merits = merit(np.array(rows))
        now, bar, history = merits[-1], merits[-_MEMORY:].max(), np.minimum.accumulate(merits).tolist()
        promised = now - merit(model.after(step).worst(count)) - step @ hessian @ step / 2
        stalled = len(history) > 6 and history[-7] - history[-1] < tolerance
        stalled &= rows[np.argmin(merits)][1:].max(initial=0) < _NEARLY_MET
        if promised < tolerance / 10 or stalled or radius < _SMALLEST_RADIUS or (hopeless and hopeless(history)):
            break
        best = trial = tried(step)
        for attempt in range(_CORRECTIONS):
            broken = program.kinked & (trial.values[1:] > 0)
            if not np.inf > trial.merit > now - 0.5 * promised or (attempt and not broken.any()):
                break
            shifted = trial.values - here.gradients @ trial.step
            if broken.any():
                cuts.add(turn, x + trial.step, Linearization(trial.values, program.gradients(), groups), broken)
                shifted[1:][program.kinked] = here.values[1:][program.kinked]
            model = cuts.added_to(here._replace(values=shifted), turn, x, rows[-1])
            if (corrected := quadratic_step(model, hessian, *box)) is None:
                break
            best = min(best, trial := tried(corrected[0]), key=lambda each: each.merit)
        if best is not trial and best.merit < bar:
            trial = tried(best.step)  # the gradients are those of the last point
        taken = float(np.abs(trial.step / reach).max())
        if not trial.merit < bar:
            radius = 0.35 * taken
            continue
        gain = now - trial.merit
        radius = min(2 * radius, 1.0) if gain > 0.5 * promised else radius if gain > 0 else 0.6 * taken
        x, old, here = x + trial.step, here, Linearization(trial.values, program.gradients(), groups)
        reach = program.reach()
        points.append(x)
        rows.append(here.worst(count))
        if weights.max() < PENALTY:
            hessian = _updated(hessian, trial.step, np.r_[1, prices[: len(groups)]] @ (here.gradients - old.gradients))
    chosen = int(np.argmin(merits := merit(np.array(rows))))
    return Optimum(points[chosen], float(merits[chosen]), float(rows[chosen][1:].max(initial=0)))


def _updated(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """By BFGS, with Powell's damping to keep it definite."""
    image = hessian @ step
    expected, seen = step @ image, step @ change
    if not expected > 0:
        return hessian
    if seen < 0.2 * expected:
        change = image + (change - image) * 0.8 * expected / (expected - seen)
    return hessian - np.outer(image, image) / expected + np.outer(change, change) / (step @ change)
