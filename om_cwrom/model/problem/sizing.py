"""A Problem with a ``SizingGroup``, as finishing needs it: its variables, its responses and its present frame."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError
from om_cwrom.components.internals import assembled_jacobian
from om_cwrom.frame.fitting import beside_chords
from om_cwrom.frame.frame import Frame
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.hosting import plugin_responses
from om_cwrom.model.plugin import Plugin
from om_cwrom.model.problem.bounds import Bounds, bounds_in, constraints_of, design_variables_of, objectives_of
from om_cwrom.model.problem.reading import require_vectors
from om_cwrom.model.problem.substitution import Substitution
from om_cwrom.model.problem.wiring import Wiring
from om_cwrom.model.sizing import SizingGroup

_NOTCHED = 0.55  # of the limit, for a stub beside the end of a chord: between that and its toe is a notch
_READERS = {"width": "beams.mass", "position": "beams.nodes", "forces": "beams.loads"}


class Sizing:
    """``rules`` are the group's geometric constraints, and ``constraints`` all the others.

    ``inputs`` has an input that reads each of the group's, and ``sources`` the output that holds it.
    """

    def __init__(self, problem: om.Problem, group: SizingGroup) -> None:
        self.model, self.group = problem.model, group
        self.problem = problem  # the model needs it alive
        prefix = f"{group.pathname}." if group.pathname else ""
        self.inputs = {name: f"{prefix}{reader}.{name}" for name, reader in _READERS.items()}
        self.sources = {name: self.model.get_source(reader) for name, reader in self.inputs.items()}
        self.variables = design_variables_of(self.model)
        bounded = [bounds for bounds in constraints_of(self.model) if not bounds.is_open]
        self.rules = [bounds for bounds in bounded if bounds.source.startswith(f"{prefix}geometry.")]
        self.constraints = [bounds for bounds in bounded if bounds not in self.rules]
        self.stress = bounds_in(self.model, "stress", {"source": f"{prefix}beams.stress.stress_usage", "upper": 1.0})
        self.mass = bounds_in(self.model, "mass", {"source": f"{prefix}beams.mass.mass"})
        self._lengths = f"{prefix}beams.spans.length"
        self.objective = next(iter(objectives_of(self.model)), self.mass)
        self.steering = list(self.constraints)
        self.site = group.frame.site
        outputs = self.model.get_io_metadata("output", ["units", "size"], return_rel_names=False)
        self.units = {name: meta["units"] for name, meta in outputs.items()}
        vector, stored = self.model.get_nonlinear_vectors()[1], self.outputs().copy()
        vector.set_val(np.arange(len(stored)))
        self._places = {
            name: vector[name].ravel().astype(int) for name, meta in outputs.items() if not meta["discrete"]
        }
        vector.set_val(stored)
        self._substitution: Substitution | None = None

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
        sizing = Sizing(problem, group)
        upper = np.outer(
            np.broadcast_to(shares, len(frame.ground.cases)), np.where(beside_chords(frame), _NOTCHED, 1.0)
        )
        sizing.stress = replace(sizing.stress, upper=upper.repeat(len(sizing.stress.upper) // upper.size))
        return sizing

    def owner_of(self, bounds: Bounds) -> str | None:
        """The plug-in that added a response, if that is still as it was added."""
        return next((label for label, added in plugin_responses(self.group) if bounds.is_as_in(added)), None)

    @cached_property
    def metres(self) -> float:
        """In the unit of the source of ``width``."""
        return om.convert_units(1.0, self.units[self.sources["width"]] or "m", "m")

    @cached_property
    def width_limits(self) -> Bounds:
        """On the entries of its source that ``width`` reads."""
        frame, source = self.group.frame.on(self.site), self.sources["width"]
        is_whole = np.size(self.model.get_val(source)) == len(frame.members) and source.startswith("_auto_ivc.")
        entries = (
            np.arange(len(frame.members))
            if is_whole
            else Wiring(self.model).entries_read(self.inputs["width"], self.metres)
        )
        lower = frame.least_widths / self.metres
        upper = np.maximum(lower, self.site.limits.max_width / self.metres)
        return Bounds("width", source, entries, None, lower, upper, np.full(len(entries), np.nan), {})

    def widths(self) -> np.ndarray:
        return self.outputs()[self.places(self.width_limits)] * self.metres

    def lengths(self) -> np.ndarray:
        return self.outputs()[self._places[self._lengths]]

    def frame(self) -> Frame:
        width, position = (self.model.get_val(self.inputs[name], "m") for name in ("width", "position"))
        frame = self.group.frame.sized(width, position)
        forces = self.model.get_val(self.inputs["forces"], "N")
        return frame.on(self.site.under(frame.ground.restated(forces=forces)))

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
        _, d_outputs, d_residuals = self.model.get_linear_vectors()
        seeds = np.zeros((len(d_outputs.asarray()), len(columns)))
        seeds[columns, np.arange(len(columns))] = -1
        if (matrix := assembled_jacobian(self.model)) is not None:
            if self._substitution is None:
                starts: dict[str, int] = {}
                for name, places in self._places.items():
                    owner = name.rpartition(".")[0]
                    starts[owner] = places.min(initial=starts.get(owner, len(seeds)))
                self._substitution = Substitution(matrix, np.unique([0, *starts.values(), len(seeds)]))
            try:
                return self._substitution.solve(matrix.data, seeds)[rows]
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


def sizing_in(problem: om.Problem, path: str | None) -> Sizing | None:
    """The ``SizingGroup`` at ``path``, or the only one if the model has no lattice. None if a lattice is meant."""
    require_vectors(problem)
    groups = list(problem.model.system_iter(include_self=True, typ=SizingGroup))
    lattices = [group.pathname for group in problem.model.system_iter(include_self=True, typ=LatticeGroup)]
    paths = [*(group.pathname for group in groups), *lattices]
    if groups and path not in paths and (path is not None or len(paths) > 1):
        hint = (
            f"name one of {', '.join(map(repr, paths))}" if any(paths) else "it is the model itself, so leave this out"
        )
        raise InputError(f"must be the path of the group to finish; {hint}", "group")
    matching = [group for group in groups if path in (None, group.pathname)]
    return Sizing(problem, matching[0]) if matching else None
