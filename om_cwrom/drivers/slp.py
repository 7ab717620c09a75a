"""Sequential linear programming, with a move limit for each variable that shrinks when it swings.

A sized frame has about as many active constraints as variables, so its optimum is nearly a vertex. A few dozen
linear programs come close to it, from any start, which suits a search that sizes hundreds of frames.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import openmdao.api as om
import scipy.sparse as sp

from om_cwrom.base.highs import new_solver, solved

_PENALTY = 30.0  # the price in a step of a unit of violation, against a unit of the objective
_SHRINK, _GROW = 0.5, 1.3


class Program(Protocol):
    """Least ``values[0]``, with the other values at most 0. All are of the order of 1, or logarithms.

    ``groups`` numbers the constraint that each of those belongs to. ``reach`` is the longest step from the last point.
    """

    lower: np.ndarray
    upper: np.ndarray
    groups: np.ndarray

    def values(self, x: np.ndarray) -> np.ndarray: ...
    def gradients(self) -> np.ndarray: ...
    def reach(self) -> np.ndarray: ...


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
    """The best point passed. ``stride`` scales the first moves, and ``hopeless`` may stop it, given the best merits."""
    x = x.clip(program.lower, program.upper)
    points, values = [x], program.values(x)
    count = int(program.groups.max(initial=-1)) + 1
    rows, weights = [_summary(values, program.groups, count)], np.ones(count)
    limits, last = np.full(len(x), stride), np.zeros(len(x))
    for _ in range(steps):
        moves = limits * program.reach()
        low, high = np.maximum(program.lower - x, -moves), np.minimum(program.upper - x, moves)
        if (found := _step(values, program.gradients(), low, high)) is None:
            break
        step, prices, gain = found
        weights = np.clip(1.1 * np.bincount(program.groups, prices, count), 1.0, _PENALTY)
        merits = np.minimum.accumulate(np.array(rows) @ np.r_[1, weights]).tolist()
        stalled = (
            len(merits) > 7 and merits[-8] - merits[-1] < tolerance and rows[-1][1:].max(initial=0) < 10 * tolerance
        )
        if stalled or abs(gain) + rows[-1][1:].max(initial=0) < tolerance / 3 or (hopeless and hopeless(merits)):
            break
        for _ in range(5):
            try:
                values = program.values(x + step)
                break
            except om.AnalysisError:
                step, limits = step / 4, limits / 2
        else:
            break
        swung, pressed = step * last < 0, (step * last > 0) & (np.abs(step) > 0.99 * moves)
        limits = np.minimum(limits * np.where(swung, _SHRINK, np.where(pressed, _GROW, 1.0)), 1.0)
        x, last = (x + step).clip(program.lower, program.upper), np.where(step != 0, step, last)
        points.append(x)
        rows.append(_summary(values, program.groups, count))
        if rows[-1] @ np.r_[1, weights] > rows[-2] @ np.r_[1, weights] + tolerance:
            limits *= 0.8
    best = int(np.argmin(scores := np.array(rows) @ np.r_[1, weights]))
    return Optimum(points[best], float(scores[best]), float(rows[best][1:].max(initial=0)))


def _summary(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """The objective, and each constraint's worst violation."""
    worst = np.zeros(count)
    np.maximum.at(worst, groups, values[1:])
    return np.r_[values[0], worst]


def _step(
    values: np.ndarray, gradients: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The step, each constraint's multiplier, and the gain. What holds must go on holding; the rest has a price."""
    size = np.maximum(high, -low).clip(1e-300)
    slopes = gradients * size
    rise = np.maximum(slopes[1:] * (low / size), slopes[1:] * (high / size)).sum(axis=1)
    active = np.flatnonzero(values[1:] + rise > 0)
    broken, matrix = np.flatnonzero(values[1:][active] > 0), slopes[1:][active]
    matrix[np.abs(matrix) < 1e-4 * np.abs(matrix).max(axis=1, keepdims=True, initial=0)] = 0
    slack = sp.csr_array((-np.ones(len(broken)), (broken, np.arange(len(broken)))), (len(active), len(broken)))
    unit = np.abs(slopes[0]).max() or 1.0
    whole = sp.hstack([sp.csr_array(matrix / unit), slack], format="csr")
    solver, columns = new_solver(), whole.shape[1]
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("simplex_iteration_limit", 20 * sum(whole.shape))
    solver.addVars(columns, np.r_[low / size, np.zeros(len(broken))], np.r_[high / size, np.full(len(broken), np.inf)])
    solver.changeColsCost(
        columns, np.arange(columns, dtype=np.int32), np.r_[slopes[0] / unit, np.full(len(broken), _PENALTY)]
    )
    limits = -values[1:][active] / unit
    solver.addRows(
        len(active), np.full(len(active), -np.inf), limits, whole.nnz, whole.indptr[:-1], whole.indices, whole.data
    )
    if not solved(solver):
        return None
    solution, prices = solver.getSolution(), np.zeros(len(values) - 1)
    prices[active] = np.abs(solution.row_dual)
    step = np.array(solution.col_value)[: len(size)] * size
    return step, prices, float(-gradients[0] @ step)
