"""Sequential quadratic programming in a trust region, for a few hundred variables and as many active constraints.

It is made for a search that sizes hundreds of frames, each from a start near its optimum: it needs no interior
point, and every step leaves a usable design. The Hessian is a damped BFGS estimate. A step that the constraints'
curvature spoils is corrected once before it is refused.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import openmdao.api as om
import piqp

_PENALTY = 30.0  # the most that a unit of violation costs, against a unit of the objective
_LEAST_WEIGHT = 0.3
_SMALLEST_RADIUS = 1e-4
_MEMORY = 3  # a step must beat the worst of this many points, which lets it follow a curved valley


class Program(Protocol):
    """Least ``values[0]``, with the other values at most 0. All are of the order of 1, or logarithms.

    ``groups`` numbers the constraint that each of those belongs to. At the last point, ``reach`` is each variable's
    longest step, and ``curvature`` a first guess at the diagonal of the Hessian.
    """

    lower: np.ndarray
    upper: np.ndarray
    groups: np.ndarray

    def values(self, x: np.ndarray) -> np.ndarray: ...
    def gradients(self) -> np.ndarray: ...
    def reach(self) -> np.ndarray: ...
    def curvature(self) -> np.ndarray: ...


class Optimum(NamedTuple):
    """``merit`` is the objective, plus what it would cost to remove the ``violation``."""

    x: np.ndarray
    merit: float
    violation: float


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
    x, groups = x.clip(program.lower, program.upper), program.groups
    values, count = program.values(x), int(groups.max(initial=-1)) + 1

    def summary(values: np.ndarray) -> np.ndarray:
        """The objective, and each constraint's worst violation."""
        worst = np.zeros(count)
        np.maximum.at(worst, groups, values[1:])
        return np.r_[values[0], worst]

    def tried(step: np.ndarray) -> tuple[np.ndarray, float]:
        try:
            found = program.values(x + step)
        except om.AnalysisError:
            return values, np.inf
        return found, float(summary(found) @ weights)

    points, rows, weights = [x], [summary(values)], np.ones(1 + count)
    gradients, reach, hessian, radius = program.gradients(), program.reach(), np.diag(program.curvature()), stride
    for _ in range(steps):
        low, high = np.maximum(program.lower - x, -radius * reach), np.minimum(program.upper - x, radius * reach)
        if (found := _step(values, gradients, hessian, groups, low, high)) is None:
            break
        step, prices = found
        # A step that is too short to reach a limit prices it at the penalty, so the weights fall only by degrees.
        weights[1:] = np.maximum(1.2 * np.bincount(groups, prices, count), 0.5 * weights[1:]).clip(
            _LEAST_WEIGHT, _PENALTY
        )
        merits, now = np.array(rows) @ weights, float(rows[-1] @ weights)
        promised = now - summary(values + gradients @ step) @ weights - step @ hessian @ step / 2
        history = np.minimum.accumulate(merits).tolist()
        stalled = len(history) > 6 and history[-7] - history[-1] < tolerance
        if promised < tolerance / 10 or stalled or radius < _SMALLEST_RADIUS or (hopeless and hopeless(history)):
            break
        new, merit = tried(step)
        if now - merit < 0.5 * promised and np.isfinite(merit):
            corrected = _step(new - gradients @ step, gradients, hessian, groups, low, high)
            if corrected is not None:
                first = step, merit
                new, merit = tried(step := corrected[0])
                if merit > first[1] and first[1] < merits[-_MEMORY:].max():
                    new, merit = tried(step := first[0])
        taken = float(np.abs(step / reach).max())
        if not merit < merits[-_MEMORY:].max():
            radius = 0.35 * taken
            continue
        radius = min(2 * radius, 1.0) if now - merit > 0.5 * promised else radius if merit < now else 0.6 * taken
        x, values, old = x + step, new, gradients
        gradients, reach = program.gradients(), program.reach()
        points.append(x)
        rows.append(summary(values))
        if weights.max() < _PENALTY:
            hessian = _updated(hessian, step, np.r_[1, prices] @ (gradients - old))
    table = np.array(rows)
    # A large violation may cost far more to remove than its multiplier says.
    best = int(np.argmin(scores := table @ weights + _PENALTY * (table[:, 1:] ** 2).sum(axis=1)))
    return Optimum(points[best], float(scores[best]), float(rows[best][1:].max(initial=0)))


def _updated(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """By BFGS, with Powell's damping to keep it definite."""
    image = hessian @ step
    expected, seen = step @ image, step @ change
    if not expected > 0:
        return hessian
    if seen < 0.2 * expected:
        change = image + (change - image) * 0.8 * expected / (expected - seen)
    return hessian - np.outer(image, image) / expected + np.outer(change, change) / (step @ change)


def _step(
    values: np.ndarray,
    gradients: np.ndarray,
    hessian: np.ndarray,
    groups: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The step and the multipliers. What holds must go on holding; of a constraint's violations a share may stay."""
    free = np.flatnonzero(high - low > 1e-12 * np.abs(high - low).max(initial=0))
    if not len(free):
        return None
    size = np.maximum(high, -low)[free]
    slopes, low, high = gradients[:, free] * size, low[free] / size, high[free] / size
    active = np.flatnonzero(values[1:] + np.maximum(slopes[1:] * low, slopes[1:] * high).sum(axis=1) > 0)
    excess = values[1:][active]
    slack = excess.clip(0)[:, None] * (groups[active, None] == np.unique(groups[active][excess > 0]))
    matrix, extra = np.c_[slopes[1:][active], -slack], slack.shape[1]
    norms = np.abs(matrix).max(axis=1, initial=1e-12)
    costs = np.r_[slopes[0], _PENALTY * slack.max(axis=0, initial=0)]
    unit = np.abs(slopes[0]).max() or 1.0
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-5
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-7
    solver.settings.max_iter = 60
    curvature = np.pad(hessian[np.ix_(free, free)] * np.outer(size, size) / unit, (0, extra))
    rows = {"G": np.asfortranarray(matrix / norms[:, None]), "h_u": -excess / norms} if len(active) else {}
    solver.setup(
        np.asfortranarray(curvature),
        costs / unit,
        x_l=np.r_[low, np.zeros(extra)],
        x_u=np.r_[high, np.full(extra, 1.001)],
        **rows,
    )
    if solver.solve() not in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED) or not np.isfinite(solver.result.x).all():
        return None
    step, prices = np.zeros(gradients.shape[1]), np.zeros(len(values) - 1)
    step[free] = solver.result.x[: len(free)].clip(low, high) * size
    prices[active] = solver.result.z_u * unit / norms if len(active) else 0
    return step, prices
