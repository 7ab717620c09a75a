"""A sizing Problem in the terms in which it is nearest to linear: logarithms of widths, and of usages."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om

from om_cwrom.drivers.sqp import Optimum, descend
from om_cwrom.frame.margins import FOR_ROOM
from om_cwrom.model.problem.bounds import Bounds
from om_cwrom.model.problem.sizing import Sizing

_WIDTH_STEP = 0.4  # in its logarithm
_NODE_STEP = 0.15  # of the node's shortest member
_OTHER_STEP = 0.05  # of a variable's size
_LINEAR_BELOW = 0.3  # of a bound; further down its logarithm would be too steep

# From the widths: values that must not exceed 0, and their derivatives.
Estimate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Corrections:
    """What the solid has shown of the frame model, and how far the next solve may go on that.

    ``shifts`` are added to the model's outputs, and ``margin`` is the share of every limit that is left unused.
    ``estimates`` are further constraints, and ``objective`` stands for the Problem's. A width may change by the
    factor ``freedom``, and a node may move by the share ``travel`` of its shortest member. Unless it
    ``keeps_room``, the rules that only leave room for joints are waived, since the outline now shows what there is.
    """

    shifts: np.ndarray | None = None
    margin: float = 0.0
    estimates: tuple[Estimate, ...] = ()
    objective: Estimate | None = None
    freedom: float = np.inf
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
    program = _Program(sizing, corrections or Corrections())
    optimum = descend(program, program.start, steps, **options)
    program.values(optimum.x)
    return optimum


def scale_widths(sizing: Sizing, factor: float) -> None:
    """As far as they are design variables, and their bounds allow."""
    program = _Program(sizing, Corrections())
    program.values((program.start + np.log(factor) * program.is_width).clip(program.lower, program.upper))


class _Program:
    def __init__(self, sizing: Sizing, corrections: Corrections) -> None:
        self.sizing, self.corrections = sizing, corrections
        sizing.model.run_solve_nonlinear()
        self._shifts = 0 * sizing.outputs() if corrections.shifts is None else corrections.shifts
        self._read_variables()
        rules = [rule for rule in sizing.rules if corrections.keeps_room or rule.source.split(".")[-2] not in FOR_ROOM]
        sides = [self._sides(bounds, 0.0, 1.0) for bounds in rules]
        sides += [self._sides(bounds, corrections.margin) for bounds in (sizing.stress, *sizing.steering)]
        if not self.is_width.any():  # then the limits on the widths are no bounds
            sides.append(self._sides(sizing.width_limits, 1e-6))
        self._rows = _Side(*map(np.concatenate, zip(*sides, strict=True)))
        self._widths = sizing.places(sizing.width_limits)
        sizes = [len(side.places) for side in sides] + [
            len(estimate(self._width())[0]) for estimate in corrections.estimates
        ]
        self.groups = np.arange(len(sizes)).repeat(sizes)
        goal = sizing.objective
        self._goal, self._sign = sizing.places(goal)[0], -1.0 if goal.scaler[0] < 0 else 1.0
        # A mass is compared between frames, so its scale must not depend on the start.
        self._goal_size = 1e-9 if goal.source == sizing.mass.source else 0.1 * abs(sizing.outputs()[self._goal]) or 1.0

    def _read_variables(self) -> None:
        sizing, parts, members = self.sizing, [], []
        for given in sizing.variables:
            bounds, places = given.in_units(sizing.units[given.source]), sizing.places(given)
            lower, upper, now = bounds.lower, bounds.upper, sizing.outputs()[places]
            is_width, is_position = (sizing.holds_directly(bounds, name) for name in ("width", "position"))
            if is_width:
                limits = sizing.width_limits
                lower, upper = (
                    np.maximum(lower, limits.lower[bounds.indices]),
                    np.minimum(upper, limits.upper[bounds.indices]),
                )
                now = now.clip(lower, upper)
                lower, upper = (
                    np.maximum(lower, now / self.corrections.freedom),
                    np.minimum(upper, now * self.corrections.freedom),
                )
            elif is_position:
                room = self.corrections.travel * self._shortest()[bounds.indices // 2]
                now = now.clip(lower, upper)
                lower, upper = np.maximum(lower, now - room), np.minimum(upper, now + room)
            rows = np.broadcast_arrays(
                places, lower, upper, is_width, (lower > 0) & (not is_position), bounds.indices if is_position else -1
            )
            members.append(bounds.indices)
            parts.append([*rows, np.full(len(places), _OTHER_STEP * (np.abs(now).max() or 1.0))])
        self._places, lower, upper, self.is_width, self._is_log, self._coordinates, self._steps = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self._members = np.concatenate(members)
        self._steps[self._is_log] = _WIDTH_STEP
        self._bounds = lower, upper
        now = sizing.outputs()[self._places].clip(lower, upper)
        self.lower, self.upper, self.start = (np.log(x, out=x.copy(), where=self._is_log) for x in (lower, upper, now))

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

    def _width(self) -> np.ndarray:
        return self.sizing.outputs()[self._widths] * self.sizing.metres

    def values(self, x: np.ndarray) -> np.ndarray:
        outputs, rows = self.sizing.outputs(), self._rows
        self._variables = outputs[self._places] = np.exp(x, out=x.copy(), where=self._is_log).clip(*self._bounds)
        self.sizing.model.run_solve_nonlinear()
        excess = (outputs[rows.places] + rows.shifts - rows.limits) * rows.factors
        ratios = np.where(rows.is_ratio, np.maximum(1 + excess, _LINEAR_BELOW), 1.0)
        excess = np.log(ratios) + (1 + excess - ratios) / ratios + rows.margins
        goal = self._sign * (outputs[self._goal] + self._shifts[self._goal])
        self._rates = np.r_[self._sign / np.hypot(goal, self._goal_size), rows.factors / ratios]
        self._estimated = [estimate(self._width()) for estimate in self.corrections.estimates]
        values = np.concatenate([[np.arcsinh(goal / self._goal_size)], excess, *(v for v, _ in self._estimated)])
        if self.corrections.objective is not None:
            values[0] = self.corrections.objective(self._width())[0][0]
        if not np.isfinite(values).all():
            raise om.AnalysisError("the objective or a constraint is not finite")
        return values

    def gradients(self) -> np.ndarray:
        totals = self.sizing.totals(np.r_[self._goal, self._rows.places, self._widths], self._places)
        own, by_width = (
            totals[: len(self._rates)] * self._rates[:, None],
            totals[len(self._rates) :] * self.sizing.metres,
        )
        if self.corrections.objective is not None:
            own[0] = self.corrections.objective(self._width())[1][0] @ by_width
        rows = np.vstack([own, *(slopes @ by_width for _, slopes in self._estimated)])
        return np.nan_to_num(rows) * np.where(self._is_log, self._variables, 1.0)

    def _shortest(self) -> np.ndarray:
        """Of each free node's members. A stub is held in its box anyway."""
        frame, lengths = self.sizing.group.frame, self.sizing.model.get_val(self.sizing.lengths)
        return frame.at_nodes(np.where(frame.is_stub, 3 * lengths, lengths), np.minimum)[frame.free]

    def reach(self) -> np.ndarray:
        return np.where(
            self._coordinates >= 0, _NODE_STEP * np.r_[self._shortest(), 0][self._coordinates // 2], self._steps
        )

    def curvature(self) -> np.ndarray:
        """The logarithm of the mass curves by a member's share in its width, and by that over length² in its ends."""
        frame, lengths = self.sizing.group.frame, self.sizing.model.get_val(self.sizing.lengths)
        shares = self._width() * lengths / (self._width() @ lengths)
        at_nodes = np.bincount(frame.members.ravel(), (shares / lengths**2).repeat(2))[frame.free]
        guess = np.where(
            self._coordinates >= 0, np.r_[at_nodes, 0][self._coordinates // 2], 0.1 / len(self._steps) / self._steps**2
        )
        guess[self.is_width] = shares[self._members[self.is_width]]
        return guess
