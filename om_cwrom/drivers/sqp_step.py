"""One step of sequential quadratic programming, and the linear model that it is taken on."""

from typing import NamedTuple

import numpy as np
import piqp

PENALTY = 30.0  # the most that a unit of violation costs, against a unit of the objective
_OLDEST_CUT = 3  # steps
_MOST_ITERATIONS = 60  # of piqp, which seldom needs a third of them
_TOLERANCE, _RELATIVE_TOLERANCE = 1e-5, 1e-7  # on a program whose variables, rows and costs are scaled to 1
_NEARLY_SOLVED = 100 * _TOLERANCE  # still far finer than the linear model is true


class Linearization(NamedTuple):
    """The objective's row is the first. ``groups`` numbers the constraint that each further one belongs to."""

    values: np.ndarray
    gradients: np.ndarray
    groups: np.ndarray

    def worst(self, count: int) -> np.ndarray:
        """The objective, and the worst violation of each of so many constraints."""
        worst = np.zeros(count)
        np.maximum.at(worst, self.groups, self.values[1:])
        return np.r_[self.values[0], worst]

    def after(self, step: np.ndarray) -> "Linearization":
        return self._replace(values=self.values + self.gradients @ step)


class Cuts:
    """The tangents of rows that were violated at points nearby.

    Eigenvalues change places and mix, so the tangents at one point miss the mode that a step makes the lowest.
    """

    def __init__(self) -> None:
        self._found: list[tuple[int, Linearization]] = []

    def add(self, turn: int, x: np.ndarray, model: Linearization, rows: np.ndarray) -> None:
        values, gradients, groups = model.after(-x)
        self._found.append((turn, Linearization(values[1:][rows], gradients[1:][rows], groups[rows])))

    def added_to(self, model: Linearization, turn: int, x: np.ndarray, worst: np.ndarray) -> Linearization:
        """None of them is allowed to say that ``x`` is worse than its constraint's ``worst``."""
        recent = (cut.after(x) for made, cut in self._found if turn - made <= _OLDEST_CUT)
        lowered = (cut._replace(values=np.minimum(cut.values, worst[1 + cut.groups])) for cut in recent)
        return Linearization(*map(np.concatenate, zip(model, *lowered, strict=True)))


def quadratic_step(
    model: Linearization, hessian: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The step and the multipliers, or None if there is none to be trusted.

    What holds must go on holding; of a constraint's violations a share may stay.
    """
    values, gradients, groups = model
    # piqp does not check its data, and a row that is NaN would count as met.
    if np.isnan(values).any() or np.isposinf(values).any() or not np.isfinite(hessian).all():
        return None
    free = np.flatnonzero(high - low > 1e-12 * np.abs(high - low).max(initial=0))
    if not len(free):
        return None
    size = np.maximum(high, -low)[free]
    slopes, low, high = gradients[:, free] * size, low[free] / size, high[free] / size
    if not np.isfinite(slopes[~np.isneginf(values)]).all():
        return None
    active = np.flatnonzero(values[1:] + np.maximum(slopes[1:] * low, slopes[1:] * high).sum(axis=1) > 0)
    excess = values[1:][active]
    slack = excess.clip(0)[:, None] * (groups[active, None] == np.unique(groups[active][excess > 0]))
    matrix, extra = np.c_[slopes[1:][active], -slack], slack.shape[1]
    norms = np.abs(matrix).max(axis=1, initial=1e-12)
    costs = np.r_[slopes[0], PENALTY * slack.max(axis=0, initial=0)]
    unit = np.abs(slopes[0]).max() or 1.0
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = _TOLERANCE
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = _RELATIVE_TOLERANCE
    solver.settings.max_iter = _MOST_ITERATIONS
    curvature = np.pad(hessian[np.ix_(free, free)] * np.outer(size, size) / unit, (0, extra))
    rows = {"G": np.asfortranarray(matrix / norms[:, None]), "h_u": -excess / norms} if len(active) else {}
    # Given shapes that disagree, setup raises nothing and solve then crashes. All these are cut by the same indices.
    solver.setup(
        np.asfortranarray(curvature),
        costs / unit,
        x_l=np.r_[low, np.zeros(extra)],
        x_u=np.r_[high, np.full(extra, 1.001)],
        **rows,
    )
    if not _is_usable(solver.solve(), solver.result):
        return None
    step, prices = np.zeros(gradients.shape[1]), np.zeros(len(values) - 1)
    step[free] = solver.result.x[: len(free)].clip(low, high) * size
    prices[active] = solver.result.z_u * unit / norms if len(active) else 0
    return step, prices


def _is_usable(status: piqp.Status, result: piqp.Result) -> bool:
    """piqp's iterates need not be feasible, so the last of an unfinished solve counts only if it is nearly optimal."""
    if status == piqp.PIQP_MAX_ITER_REACHED:
        errors = result.info.primal_res, result.info.dual_res, result.info.duality_gap
        is_solved = all(abs(error) <= _NEARLY_SOLVED for error in errors)
    else:
        is_solved = status == piqp.PIQP_SOLVED
    return is_solved and bool(np.isfinite(result.x).all() and np.isfinite(result.z_u).all())
