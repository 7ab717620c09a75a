"""A sizing Problem in the terms in which it is nearest to linear: logarithms of widths, and of usages."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om

from om_cwrom.drivers.sqp import Optimum, descend
from om_cwrom.model.problem.bounds import Bounds
from om_cwrom.plane.sizing.frames.rules import FOR_ROOM
from om_cwrom.plane.sizing.method.variables import Freedom, Variables
from om_cwrom.plane.sizing.model.problem import Sizing

_LINEAR_BELOW = 0.3  # of a bound; further down its logarithm would be too steep

# From the widths: values that must not exceed 0, and their derivatives.
Estimate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Corrections:
    """What the solid has shown of the frame model, and how far the next solve may go on that.

    ``shifts`` are added to the model's outputs, and ``margin`` is the share of every limit that is left unused.
    ``estimates`` are further constraints, and ``objective`` stands for the Problem's. ``freedom`` and ``travel`` are
    those of :class:`Variables`. Unless it ``keeps_room``, the rules that only leave room for joints are waived, since
    the outline now shows what there is.
    """

    shifts: np.ndarray | None = None
    margin: float = 0.0
    estimates: tuple[Estimate, ...] = ()
    objective: Estimate | None = None
    freedom: Freedom = (0.0, np.inf)
    travel: float = np.inf
    keeps_room: bool = True


class _Side(NamedTuple):
    """One side of a constraint: (output - limit) · factor ≤ -margin, or in logarithms where ``is_ratio``."""

    places: np.ndarray
    limits: np.ndarray
    factors: np.ndarray
    shifts: np.ndarray
    margins: np.ndarray
    is_ratio: np.ndarray


def optimized(sizing: Sizing, steps: int, corrections: Corrections | None = None, **options: Any) -> Optimum:
    """Leaves the model at the optimum. ``options`` are those of ``descend``."""
    corrections = corrections or Corrections()
    sizing.model.run_solve_nonlinear()
    variables = Variables(sizing, corrections.freedom, corrections.travel)
    optimum = descend(_Program(variables, corrections), variables.start, steps, **options)
    variables.set(optimum.x)
    return optimum


def scale_widths(sizing: Sizing, factor: float) -> None:
    """As far as they are design variables, and their bounds allow."""
    variables = Variables(sizing)
    variables.set(variables.start + np.log(factor) * variables.is_width)


class _Program:
    def __init__(self, variables: Variables, corrections: Corrections) -> None:
        sizing = self.sizing = variables.sizing
        self.variables, self.corrections, self.lower, self.upper = (
            variables,
            corrections,
            variables.lower,
            variables.upper,
        )
        self._shifts = 0 * sizing.outputs() if corrections.shifts is None else corrections.shifts
        rules = [rule for rule in sizing.rules if corrections.keeps_room or rule.source.split(".")[-2] not in FOR_ROOM]
        sides = [self._sides(bounds, 0.0, 1.0) for bounds in rules]
        sides += [self._sides(bounds, corrections.margin) for bounds in (sizing.stress, *sizing.steering)]
        if not variables.is_width.any():  # then the limits on the widths are no bounds
            sides.append(self._sides(sizing.width_limits, 1e-6))
        self._rows = _Side(*map(np.concatenate, zip(*sides, strict=True)))
        sizes = [len(side.places) for side in sides]
        sizes += [len(estimate(sizing.widths())[0]) for estimate in corrections.estimates]
        self.groups = np.arange(len(sizes)).repeat(sizes)
        self.kinked = np.isin(self.groups, len(rules) + 1 + np.arange(len(sizing.steering)))
        # What the solid adds to a member's stress is taken to fall as that member widens.
        is_added = (self.groups[: len(self._rows.places)] == len(rules)) & (self._rows.shifts > 0)
        self._added, self._start_widths = np.flatnonzero(is_added), sizing.widths()
        shape = sizing.model.get_val(sizing.stress.source).shape
        self._owners = np.unravel_index(self._rows.places[is_added] - sizing.places(sizing.stress)[0], shape)[1]
        self._goal, self._sign = sizing.places(sizing.objective)[0], -1.0 if sizing.objective.scaler[0] < 0 else 1.0
        # The objective counts by its logarithm, whatever its sign, so that the merits of two frames compare.
        self._goal_size = 1e-9 if sizing.outputs()[self._goal] else 1.0

    def _sides(self, given: Bounds, margin: float, scale: float | None = None) -> _Side:
        bounds, places = given.in_units(self.sizing.units[given.source]), self.sizing.places(given)
        limits = np.r_[bounds.upper, bounds.lower]
        finite, sign = np.isfinite(limits), np.repeat([1.0, -1.0], len(places))
        unscaled = np.nan_to_num(1 / np.abs(bounds.scaler), nan=np.abs(self.sizing.outputs()[places]).max() or 1.0)
        scales = scale or np.where(finite & (limits != 0), np.abs(limits), np.tile(unscaled, 2))
        margins = np.minimum(margin, np.tile(bounds.upper - bounds.lower, 2) / scales / 4)
        shifts = np.tile(self._shifts[places], 2)
        now, is_ratio = np.tile(self.sizing.outputs()[places], 2), (sign > 0) & (limits > 0)
        # An error in a stress is its bending's, and stays. In a stiffness or a mode it goes with the value.
        scaled = (
            is_ratio & (np.minimum(now, now + shifts) > 0.05 * scales) & (given.source != self.sizing.stress.source)
        )
        gains = np.divide(now + shifts, now, out=np.ones(len(now)), where=scaled)
        parts = np.tile(places, 2), limits / gains, sign / scales * gains, shifts * ~scaled, margins, is_ratio
        return _Side(*(part[finite] for part in parts))

    def values(self, x: np.ndarray) -> np.ndarray:
        self.variables.set(x)
        outputs, rows, widths = self.sizing.outputs(), self._rows, self.sizing.widths()
        shifts = rows.shifts.copy()
        shifts[self._added] *= (self._start_widths / widths)[self._owners]
        self._relief = shifts[self._added] / widths[self._owners]
        excess = (outputs[rows.places] + shifts - rows.limits) * rows.factors
        ratios = np.where(rows.is_ratio, np.maximum(1 + excess, _LINEAR_BELOW), 1.0)
        excess = np.log(ratios) + (1 + excess - ratios) / ratios + rows.margins
        goal = self._sign * (outputs[self._goal] + self._shifts[self._goal])
        self._rates = np.r_[self._sign / np.hypot(goal, self._goal_size), rows.factors / ratios]
        self._estimated = [estimate(widths) for estimate in self.corrections.estimates]
        values = np.concatenate([[np.arcsinh(goal / self._goal_size)], excess, *(v for v, _ in self._estimated)])
        if self.corrections.objective is not None:
            values[0] = self.corrections.objective(widths)[0][0]
        if not np.isfinite(values).all():
            raise om.AnalysisError("the objective or a constraint is not finite")
        return values

    def gradients(self) -> np.ndarray:
        sizing, count = self.sizing, len(self._rates)
        places = np.r_[self._goal, self._rows.places, sizing.places(sizing.width_limits)]
        totals = sizing.totals(places, self.variables.places)
        by_width = totals[count:] * sizing.metres
        totals[1 + self._added] -= self._relief[:, None] * by_width[self._owners]
        own = totals[:count] * self._rates[:, None]
        if self.corrections.objective is not None:
            own[0] = self.corrections.objective(sizing.widths())[1][0] @ by_width
        rows = np.vstack([own, *(slopes @ by_width for _, slopes in self._estimated)])
        return np.nan_to_num(rows) * self.variables.rates()

    def reach(self) -> np.ndarray:
        return self.variables.reach()

    def curvature(self) -> np.ndarray:
        return self.variables.curvature()
