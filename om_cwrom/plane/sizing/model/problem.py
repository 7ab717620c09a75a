"""A Problem with a ``SizingGroup``, as finishing needs it: its variables, its responses and its present frame."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import openmdao.api as om
from scipy.sparse.linalg import splu

from om_cwrom.components.internals import approximates_totals, assembled_jacobian
from om_cwrom.model.plugin import Plugin
from om_cwrom.model.problem.bounds import (
    Bounds,
    bounds_in,
    constraints_of,
    design_variables_of,
    objectives_of,
    rules_in,
)
from om_cwrom.model.problem.subject import subject_of
from om_cwrom.model.problem.wiring import Wiring, owner
from om_cwrom.plane.sizing.frames.fitting import beside_chords
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.model.group import SizingGroup

_NOTCHED = 0.55  # of the limit, for a stub beside the end of a chord: between that and its toe is a notch
_DIFFERENCE = 1e-7  # of a variable's largest entry


class Sizing:
    """``rules`` are the group's geometric constraints, and ``steering`` all the others.

    ``members`` is the group in the model's terms. It ``is_ours`` if no user wrote the Problem.
    """

    def __init__(self, problem: om.Problem, group: SizingGroup, is_ours: bool = False) -> None:
        self.model, self.group, self.is_ours = problem.model, group, is_ours
        self.problem = problem  # the model needs it alive
        self.wiring = Wiring(self.model)
        self.members = subject_of(group, self.wiring)
        self.inputs, self.sources = self.members.inputs, self.members.sources
        self.variables = design_variables_of(self.model)
        bounded = [bounds for bounds in constraints_of(self.model) if not bounds.is_open]
        rules = rules_in(bounded, self.model)
        self.rules = [bounds for bounds in rules if owner(bounds.source) in self.members.steps]
        self.steering = [bounds for bounds in bounded if bounds not in rules and not bounds.flaw]
        self.stress = bounds_in(self.model, "stress", {"source": self.sources["stress_usage"], "upper": 1.0})
        self.mass = bounds_in(self.model, "mass", {"source": self.sources["mass"]})
        self.objective = next(iter(objectives_of(self.model)), self.mass)
        self.site, self.units, self._places = group.frame.site, self.wiring.units, self.wiring.places

    @staticmethod
    def of(frame: Frame, plugins: Sequence[Plugin], shares: np.ndarray | float = 1.0) -> "Sizing":
        """The Problem of least mass, or of a plug-in's objective, with these ``shares`` of the stress limit."""
        group = SizingGroup(frame=frame, plugins=plugins)
        group.add_design_var("width")
        if len(frame.free):
            group.add_design_var("position")
        problem = om.Problem(group, reports=False)
        problem.setup()
        problem.final_setup()
        sizing = Sizing(problem, group, is_ours=True)
        upper = np.outer(
            np.broadcast_to(shares, len(frame.ground.cases)), np.where(beside_chords(frame), _NOTCHED, 1.0)
        )
        sizing.stress = replace(sizing.stress, upper=upper.repeat(len(sizing.stress.upper) // upper.size))
        return sizing

    @cached_property
    def metres(self) -> float:
        """In the unit of the source of ``width``."""
        return om.convert_units(1.0, self.units[self.sources["width"]] or "m", "m")

    @cached_property
    def width_limits(self) -> Bounds:
        """On the entries of its source that ``width`` reads."""
        frame, source = self.group.frame.on(self.site), self.sources["width"]
        entries = self.wiring.entries_read(self.inputs["width"])
        lower = frame.least_widths / self.metres
        upper = np.maximum(lower, frame.most_widths / self.metres)
        return Bounds("width", source, entries, None, lower, upper, np.full(len(entries), np.nan), {})

    def widths(self) -> np.ndarray:
        return self.outputs()[self.places(self.width_limits)] * self.metres

    def lengths(self) -> np.ndarray:
        return self.outputs()[self._places[self.sources["length"]]]

    def frame(self) -> Frame:
        width, position = (self.model.get_val(self.inputs[name], "m") for name in ("width", "position"))
        frame = self.group.frame.sized(width, position)
        return frame.on(self.site.under(self.members.conditions_in(self.model, frame.ground)))

    def holds_directly(self, bounds: Bounds, name: str) -> bool:
        """Whether a design variable is this input of the group as it stands."""
        return bounds.source == self.sources[name] and np.array_equal(
            np.ravel(self.model.get_val(bounds.source)), np.ravel(self.model.get_val(self.inputs[name], "m"))
        )

    def places(self, bounds: Bounds) -> np.ndarray:
        """Where its entries lie among all the model's outputs."""
        return self._places[bounds.source][bounds.indices]

    def outputs(self) -> np.ndarray:
        """All of them, flat. Setting an entry sets the model's."""
        return self.model.get_nonlinear_vectors()[1].asarray()

    def totals(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The derivatives of some outputs by independent ones, at the last run."""
        if approximates_totals(self.model):
            return self._differences(rows, columns)
        _, d_outputs, d_residuals = self.model.get_linear_vectors()
        seeds = np.zeros((len(d_outputs.asarray()), len(columns)))
        seeds[columns, np.arange(len(columns))] = -1
        if (matrix := assembled_jacobian(self.model)) is not None:
            try:
                return splu(matrix).solve(seeds)[rows]
            except RuntimeError as error:
                raise om.AnalysisError(f"the sizing model's Jacobian cannot be solved: {error}") from error
        self.model.run_linearize()
        result = np.empty((len(rows), len(columns)))
        for column, seed in enumerate(seeds.T):
            for vector in self.model.get_linear_vectors():
                vector.set_val(0.0)
            d_residuals.set_val(seed)
            self.model.run_solve_linear("fwd")
            result[:, column] = d_outputs.asarray()[rows]
        return result

    def _differences(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """For a model that approximates its derivatives, since its components need have none."""
        outputs, result = self.outputs(), np.empty((len(rows), len(columns)))
        start, steps = outputs.copy(), np.empty(len(outputs))
        for places in self._places.values():
            steps[places] = _DIFFERENCE * (np.abs(start[places]).max(initial=0.0) or 1.0)
        try:
            for index, column in enumerate(columns):
                outputs[:] = start
                outputs[column] += steps[column]
                self.model.run_solve_nonlinear()
                result[:, index] = (outputs[rows] - start[rows]) / steps[column]
        finally:
            outputs[:] = start
            self.model.run_solve_nonlinear()
        return result
