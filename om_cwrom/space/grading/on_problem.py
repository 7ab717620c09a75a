"""Closing on an OpenMDAO Problem, the user's or our own: what may change in it, and how its designs are judged."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.components.internals import has_adjoint
from om_cwrom.core.structure import SHAPE_UNITS
from om_cwrom.drivers.multipliers import Failed, Schedule, minimized
from om_cwrom.drivers.program import ModelProgram
from om_cwrom.finishing.finish import stated
from om_cwrom.finishing.judging import judged
from om_cwrom.finishing.method import Job
from om_cwrom.model.plugin import restrictions_of
from om_cwrom.model.problem.bounds import Bounds, bounds_in, constraints_of, design_variables_of, objectives_of
from om_cwrom.model.problem.finding import Lattice, chosen_lattice, lattices_in
from om_cwrom.model.problem.running import Runner
from om_cwrom.model.problem.wiring import Wiring, downstream, upstream
from om_cwrom.space.designs.outcome import Price
from om_cwrom.space.grading.closing import Closing, Judged
from om_cwrom.space.grading.posing import Brief, shapes_of
from om_cwrom.space.plates.shapes import THINNEST
from om_cwrom.space.structures.lattice import lattice_of
from om_cwrom.space.structures.regions import shape_ties
from om_cwrom.space.structures.soundness import require_solid

_THINNEST = 0.98  # of its diameter at an optimum whose multipliers are not known. Closing is no second optimization.


class Closed(NamedTuple):
    judged: Judged
    notes: list[str]
    prices: list[Price]


def _shaping(wiring: Wiring, lattice: Lattice) -> list[Bounds]:
    """The design variables from which the lattice's shape is made, and not its densities."""
    shaping, others = (
        upstream(wiring.graph, [lattice.sources[name] for name in names])
        for names in (shapes_of(lattice.ground), ["rho"])
    )
    return [bounds for bounds in design_variables_of(wiring.model) if bounds.source in shaping - others]


def is_steerable(problem: om.Problem, path: str | None) -> bool:
    """Whether closing can work on the user's own model, and so with all its constraints."""
    lattice = chosen_lattice(lattices_in(wiring := Wiring(problem.model)), path)
    if lattice.group is None or not has_adjoint(problem) or not {"stress_ks", "mass"} <= lattice.sources.keys():
        return False
    is_given = not any(
        wiring.inputs[path] for path in upstream(wiring.graph, [lattice.sources["rho"]]) & wiring.components.keys()
    )
    return is_given and (bool(_shaping(wiring, lattice)) or lattice.is_set_freely(wiring, "diameter"))


def direct_variables(problem: om.Problem, path: str | None) -> list[Bounds] | None:
    """Its design variables that are shape inputs themselves, by those names. None if it leaves the shape open."""
    lattice = chosen_lattice(lattices_in(wiring := Wiring(problem.model)), path)
    names = {
        lattice.sources[name]: name for name in shapes_of(lattice.ground) if wiring.reads_whole(lattice.inputs[name])
    }
    if not (declared := _shaping(wiring, lattice)) and lattice.is_set_freely(wiring, "diameter"):
        return None
    direct = ((names[bounds.source], bounds) for bounds in declared if bounds.source in names)
    return [replace(bounds.in_units(SHAPE_UNITS[name]), name=name) for name, bounds in direct]


def closed(job: Job, brief: Brief, problem: om.Problem, kept: np.ndarray, is_copy: bool = False) -> Closed:
    """The design with the struts ``kept``, from the Problem's shape. The Problem is left as it was.

    One that ``is_copy`` has the user's design variables, and no others may change.
    """
    with Runner(wiring := Wiring(problem.model)).borrowed():
        return _OnProblem(job, brief, problem, wiring, kept, is_copy).closed()


class _OnProblem:
    def __init__(
        self, job: Job, brief: Brief, problem: om.Problem, wiring: Wiring, kept: np.ndarray, is_copy: bool
    ) -> None:
        self.job, self.brief, self.kept = job, brief, kept
        self.problem, self.model, self.wiring = problem, problem.model, wiring
        self.lattice = lattice = chosen_lattice(lattices_in(wiring), job.path if problem is job.source else None)
        self.multipliers, self.declared = getattr(problem.driver, "multipliers", {}), _shaping(wiring, lattice)
        # What the method is asked to vary and the Problem does not.
        asked = [*brief.sizes * (not self.declared and not is_copy), *["joint_shift"] * job.settings.move_joints]
        free = (name for name in asked if lattice.is_set_freely(wiring, name))
        self.added = [name for name in free if all(each.source != lattice.sources[name] for each in self.declared)]
        is_ours = (problem is not job.source and not is_copy) or "diameter" in self.added
        self.limits = ({"min_diameter": brief.least_diameter} if is_ours else {}) | job.settings.limits
        self.given_rho, self.fault = np.array(self.model.get_val(lattice.sources["rho"])), InputError("")

    def _set_densities(self, kept: np.ndarray | None) -> None:
        rho = self.given_rho.copy()
        if kept is not None:
            rho.flat[self.wiring.entries_read(self.lattice.inputs["rho"])] = kept
        self.model.set_val(self.lattice.sources["rho"], rho)

    def _judged(self) -> Judged | None:
        """The user's Problem is read with its own densities, which may be givens."""
        job, inputs = self.job, self.lattice.inputs
        shape = {
            name: self.model.get_val(inputs[name], SHAPE_UNITS[name]).copy() for name in shapes_of(self.brief.ground)
        }
        self._set_densities(None)
        try:
            with stated(job.source, job.path, job.plugins, job.settings) as (requirements, _):
                design = lattice_of(requirements.rom).with_ground_shape(**shape).cut_to(self.kept)
                try:
                    require_solid(design)
                except InputError as error:
                    self.fault = error
                    return None
                return Judged(requirements, judged(replace(requirements, limits=self.limits), design))
        finally:
            self._set_densities(self.kept)

    def _variables(self) -> Iterator[Bounds]:
        names = {self.lattice.sources[name]: name for name in shapes_of(self.brief.ground)}
        added = [
            bounds_in(self.model, name, {"source": self.lattice.sources[name]}, SHAPE_UNITS[name])
            for name in self.added
        ]
        for bounds in (*self.declared, *added):
            name = names.get(bounds.source)
            if name is None or not self.wiring.reads_whole(self.lattice.inputs[name]):
                yield bounds
                continue
            bounds = bounds.in_units(SHAPE_UNITS[name])
            low, high = (
                np.broadcast_to(side, self.brief.ground.shape[name].shape).ravel()[bounds.indices]
                for side in self._range(name, bounds)
            )
            high = np.minimum(bounds.upper, high).clip(bounds.lower)
            yield replace(bounds, lower=np.maximum(bounds.lower, low).clip(max=high), upper=high)

    def _range(self, name: str, bounds: Bounds) -> tuple[Any, Any]:
        """What holds for a shape input besides the bounds that it was declared with."""
        if name in self.added or name in ("flare", "ball_scale"):
            return self.brief.bounds(name)
        if name == "plate_thickness" and (plating := self.brief.ground.plating) is not None:
            return THINNEST * plating.plates.thickness, [plate.thickest for plate in plating.plates.plates]
        if name == "joint_shift":
            is_held = np.any([each.is_on_plate for each in self.brief.overhangs], axis=0)
            reach = np.where(is_held, 0.0, np.inf)[..., None]
            return -reach, reach
        low = self.limits.get("min_diameter", 0.0 if (bounds.lower > 0).all() else self.brief.least_diameter)
        if not self.multipliers and not self.added:
            values = self.model.get_val(self.lattice.inputs[name], "m")
            ties = shape_ties(self.brief.ground, restrictions_of(self.brief.plugins, self.brief.ground)).get(name)
            low = np.maximum(low, _THINNEST * (values if ties is None else ties @ values))
        return low, self.limits.get("max_diameter", np.inf)

    def _program(self) -> ModelProgram:
        """With those constraints that the shape bears on. The stress limit is among them, stated or not."""
        sources, variables = self.lattice.sources, list(self._variables())
        moved = downstream(self.wiring.graph, [bounds.source for bounds in variables])
        constraints = [b for b in constraints_of(self.model) if b.source in moved and not b.flaw and not b.is_open]
        bounded = [b.indices[b.upper <= 1] for b in constraints if b.source == sources["stress_ks"]]
        stress = bounds_in(self.model, "stress", {"source": sources["stress_ks"], "upper": 1.0}).outside(
            np.concatenate([[], *bounded])
        )
        objectives = [b for b in objectives_of(self.model) if b.source in moved and len(b.indices) == 1]
        objective = (
            objectives[0] if len(objectives) == 1 else bounds_in(self.model, "mass", {"source": sources["mass"]})
        )
        constraints += [stress] * bool(len(stress.indices))
        return ModelProgram(self.problem, variables, constraints, objective, self.model.run_solve_nonlinear)

    def closed(self) -> Closed:
        if not self.declared and not self.added:
            if (found := self._judged()) is None:
                raise self.fault
            return Closed(found, [], [])
        self._set_densities(self.kept)
        program, before = self._program(), [bounds.read(self.model) for bounds in self.declared]
        x, multipliers = program.start, program.in_a_row(self.multipliers)
        try:
            if self.added:
                schedule = Schedule.of(self.job.settings.effort)
                x, _, _, multipliers = minimized(
                    program, x, multipliers, schedule, lambda _: self.job.say("sizing the struts")
                )[0]
            program.values(x)
        except Failed as error:
            raise SolveError(f"the optimum cannot be analysed without its void struts: {error}") from error
        if (result := (closing := Closing(program, x, multipliers, self._judged, self.job.say)).closed()) is None:
            raise self.fault
        direct = [self.lattice.sources[name] for name in shapes_of(self.brief.ground)]
        notes = [
            f"Finishing changed '{bounds.name}', from which the shape is made. The Problem keeps its own values."
            for bounds, values in zip(self.declared, before, strict=True)
            if bounds.source not in direct and not np.allclose(bounds.read(self.model), values, 1e-9, 0)
        ]
        if "diameter" in self.added:
            notes.append("The Problem has no design variable for the shape, so finishing has sized the struts itself.")
        return Closed(result, notes, closing.prices())
