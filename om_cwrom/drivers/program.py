"""An OpenMDAO Problem as a ``Program`` for the method of multipliers."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.algebra.steering import steering
from om_cwrom.base.errors import SolveError
from om_cwrom.core.families import numerics_of
from om_cwrom.core.structure import SHAPE_UNITS
from om_cwrom.drivers.local import Limits, TruePeaks, limits_of
from om_cwrom.drivers.multipliers import Failed
from om_cwrom.drivers.refitting import adaptive_systems
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.plugin import restrictions_of
from om_cwrom.model.problem.bounds import Bounds
from om_cwrom.model.problem.finding import Lattice, lattices_in
from om_cwrom.model.problem.wiring import Wiring, downstream, local_name

_BEND = 0.5  # from this share of a limit on, a constraint counts by its logarithm, as stress is a power of the sizes


class ModelProgram:
    """A variable that must stay positive is taken by its logarithm, and any other as a share of its range.

    ``run`` runs the model. ``peaks`` gives the true stresses to which the local limits are refitted, unless it is None.
    A shape input that a plug-in ties is set to its mean over the ties.
    """

    def __init__(
        self,
        problem: om.Problem,
        variables: Sequence[Bounds],
        constraints: Sequence[Bounds],
        objective: Bounds,
        run: Callable[[], Any],
    ) -> None:
        self.problem, self.objective, self._run = problem, objective, run
        self.peaks: TruePeaks | None = TruePeaks(list(problem.model.system_iter(include_self=True, typ=LatticeGroup)))
        wiring = Wiring(model := problem.model)
        self.variables = [bounds.in_units(wiring.units[bounds.source]) for bounds in variables]
        self.limits = [limits for bounds in constraints for limits in limits_of(bounds, wiring)]
        self._of_variables, self._of_limits = (_slices(each) for each in (self.variables, self.limits))
        self.shares = np.concatenate(
            [np.empty(0), *(np.full(len(each.indices), 1 / len(each.indices)) for each in self.limits)]
        )
        self.slacks = np.repeat([each.slack for each in self.limits], [len(each.indices) for each in self.limits])
        low, high, scaler = (
            np.concatenate([getattr(each, key) for each in self.variables]) for key in ("lower", "upper", "scaler")
        )
        start = np.concatenate([bounds.read(model) for bounds in self.variables]).clip(low, high)
        usual = np.maximum(np.abs(start), np.nan_to_num(1 / np.abs(scaler), nan=1.0))
        self._is_logged, self._spans = low > 0, np.where(high > low, np.minimum(high - low, 2 * usual), 1.0)
        self.lower, self.upper, self.start = map(self._scaled, (low, high, start))
        self._sense, self._bounds = -1.0 if objective.scaler[0] < 0 else 1.0, (low, high)
        local = [each.stress for each in self.limits]
        self._adaptive = [each for each in adaptive_systems(model) if getattr(each, "stress", each) not in local]
        lattices, moved = lattices_in(wiring), downstream(wiring.graph, [bounds.source for bounds in variables])
        self._ties = _ties_in(wiring, lattices)
        inputs = (each for sources in wiring.inputs.values() for each in sources.items())
        self._idle = SHAPE_UNITS.keys() - {local_name(name) for name, source in inputs if source in moved}
        self._x, self._is_linearized, self.adjoints = np.empty(0), False, 0

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._is_logged, np.log(np.where(self._is_logged, values, 1.0)), values / self._spans)

    def _physical(self, x: np.ndarray) -> np.ndarray:
        return np.where(self._is_logged, np.exp(x * self._is_logged), x * self._spans).clip(*self._bounds)

    def _read(self, source: str, indices: np.ndarray) -> np.ndarray:
        return np.ravel(self.problem.model.get_val(source))[indices]

    def _move_to(self, x: np.ndarray) -> None:
        model, physical, self._x = self.problem.model, self._physical(x), np.empty(0)
        for bounds, own in zip(self.variables, self._of_variables, strict=True):
            values = np.array(model.get_val(bounds.source), float)
            values.flat[bounds.indices] = physical[own]
            if (ties := self._ties.get(bounds.source)) is not None:
                values.flat[bounds.indices] = (ties @ values.ravel())[bounds.indices].clip(bounds.lower, bounds.upper)
            model.set_val(bounds.source, values)
        with steering(self._idle):
            self._run()
        self._x, self._is_linearized = x.copy(), False

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            if not np.array_equal(x, self._x):
                self._move_to(x)
        except om.AnalysisError as error:
            raise Failed(str(error)) from error
        excesses = (
            each.sign * (self._read(each.source, each.indices) + each.offsets - each.limits) / each.scales
            for each in self.limits
        )
        usages = 1 + np.concatenate([np.empty(0), *excesses])
        objective = self._sense * float(self._read(self.objective.source, self.objective.indices)[0])
        if not np.isfinite(objective) or not np.isfinite(usages).all():
            raise Failed("the objective or a constraint is not finite")
        self._rates = 1 / usages.clip(_BEND)
        return objective, np.log(usages.clip(_BEND)) + (usages - _BEND).clip(max=0) / _BEND

    def slope(self, of_objective: float, of_constraints: np.ndarray) -> np.ndarray:
        model, weights, physical = self.problem.model, of_constraints * self._rates, self._physical(self._x)
        responses = [self.objective.source, *(limits.source for limits in self.limits)]
        seeds = {source: np.zeros(np.shape(model.get_val(source))) for source in responses}
        seeds[self.objective.source].flat[self.objective.indices] = self._sense * of_objective
        for limits, own in zip(self.limits, self._of_limits, strict=True):
            seeds[limits.source].flat[limits.indices] += limits.sign * weights[own] / limits.scales
        sources = list(dict.fromkeys(bounds.source for bounds in self.variables))
        try:
            with steering(self._idle):
                slopes = self.problem.compute_jacvec_product(
                    list(seeds), sources, "rev", seeds, linearize=not self._is_linearized
                )
        except om.AnalysisError as error:
            raise Failed(str(error)) from error
        self._is_linearized, self.adjoints, found = True, self.adjoints + 1, []
        for bounds in self.variables:
            slope, ties = np.ravel(slopes[bounds.source]), self._ties.get(bounds.source)
            found.append((slope if ties is None else ties.T @ slope)[bounds.indices])
        if not np.isfinite(slope := np.concatenate(found) * np.where(self._is_logged, physical, self._spans)).all():
            raise Failed("a derivative is not finite")
        return slope

    def read(self, limits: Limits) -> np.ndarray:
        """The values that these bound, at the last point and without their offsets."""
        return self._read(limits.source, limits.indices)

    def refit(self, closely: bool) -> None:
        if self.peaks is None:
            return
        if any([system.adapt(1.0) for system in self._adaptive]):  # noqa: C419
            self._move_to(self._x)
        with steering(self._idle), suppress(SolveError):  # then the last offsets serve
            for limits in self.limits:
                limits.refit(self.read(limits), self.peaks, closely)

    def split(self, multipliers: np.ndarray) -> list[np.ndarray]:
        """Those of each of the ``limits``."""
        return [multipliers[own] for own in self._of_limits]

    def by_name(self, multipliers: np.ndarray) -> dict[str, np.ndarray]:
        """The multipliers of each constraint's limits, under its name and their side."""
        return dict(zip(map(_key, self.limits), self.split(multipliers), strict=True))

    def in_a_row(self, named: dict[str, np.ndarray]) -> np.ndarray:
        """The way back. Any that are missing, or are for other limits, are zero."""
        found = ((named.get(_key(limits), ()), len(limits.indices)) for limits in self.limits)
        return np.concatenate(
            [np.empty(0), *(each if len(each) == count else np.zeros(count) for each, count in found)]
        )


def _key(limits: Limits) -> str:
    return f"{limits.bounds.name} {'<' if limits.sign > 0 else '>'}"


def _slices(blocks: Sequence[Any]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(block.indices) for block in blocks)]))]


def _ties_in(wiring: Wiring, lattices: Sequence[Lattice]) -> dict[str, Any]:
    """By the output that holds a whole shape input in its own order."""
    found = {}
    for lattice in lattices:
        ground = lattice.ground
        for name, ties in numerics_of(ground).shape_ties(ground, restrictions_of(lattice.plugins, ground)).items():
            if wiring.reads_whole(lattice.inputs[name]):
                found[lattice.sources[name]] = ties
    return found
