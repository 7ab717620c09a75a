"""From a Problem to the ``Requirements`` on one of its lattices."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError
from om_cwrom.components.internals import added_since_setup, is_finally_set_up
from om_cwrom.components.ks import KSAggregates
from om_cwrom.model.hosting import plugin_responses, plugins_blamed
from om_cwrom.model.plugin import Plugin, Verdict, joint_restriction, labelled, labels, not_among, overrides
from om_cwrom.model.problem.bounds import Bounds, constraints_of, design_variables_of, objectives_of
from om_cwrom.model.problem.densities import MARGIN, DensityRange
from om_cwrom.model.problem.finding import CONDITIONS, Lattice, chosen_lattice, lattices_in
from om_cwrom.model.problem.objective import followed
from om_cwrom.model.problem.replaced import departures
from om_cwrom.model.problem.replay import Replay
from om_cwrom.model.problem.rerun import speaks_for_itself
from om_cwrom.model.problem.running import Runner
from om_cwrom.model.problem.wiring import Wiring, owner
from om_cwrom.model.requirements import Constraint, Requirements, Unevaluable, breaches
from om_cwrom.rom.model import Analysis, restated
from om_cwrom.structure.restriction import Restriction
from om_cwrom.structure.structure import Structure

_NOTABLE_FLOOR = 0.01


@contextmanager
def requirements_of(
    problem: om.Problem, path: str | None, plugins: Sequence[Plugin] = ()
) -> Iterator[tuple[Requirements, np.ndarray]]:
    """The requirements and the relaxed densities. The checks run the Problem's own components, so they work only
    inside this context, after which the Problem is as it was. ``plugins`` come on top of the lattice's own.
    """
    require_vectors(problem)
    runner = Runner(Wiring(problem.model))
    lattices = lattices_in(runner.wiring)
    lattice = chosen_lattice(lattices, path)
    if "rho" not in lattice.inputs:
        raise InputError(f"no step of the lattice '{lattice.path or 'model'}' reads rho")
    with plugins_blamed(), runner.borrowed():
        rho = lattice.rom.densities(problem.model.get_val(lattice.inputs["rho"]))
        reader = _Reader(problem, runner, lattice, [other for other in lattices if other is not lattice], plugins)
        yield reader.requirements(), rho


def require_vectors(problem: om.Problem) -> None:
    if problem.comm.size > 1:
        raise InputError("a Problem that is spread over MPI ranks cannot be finished")
    if problem.model.pathname is None:
        raise InputError("the Problem is not set up: call its setup(), and run it, before finishing")
    if late := added_since_setup(problem.model):
        raise InputError(
            f"'{late[0]}' was added after setup(), so it is not yet part of the Problem. Call setup() again"
        )
    if not is_finally_set_up(problem):  # only then, since it would start a closed recorder again
        problem.final_setup()


class _Reader:
    def __init__(
        self,
        problem: om.Problem,
        runner: Runner,
        lattice: Lattice,
        others: Sequence[Lattice],
        plugins: Sequence[Plugin],
    ) -> None:
        self.model, self.lattice = problem.model, lattice
        labels(plugins)
        self.plugins = [*lattice.plugins, *not_among(plugins, lattice.plugins)]
        options = problem.driver.options
        self.slack = options["feasibility_tolerance"] if "feasibility_tolerance" in options else 0.0  # noqa: SIM401
        self.variables = design_variables_of(self.model)
        self.rom = restated(lattice.rom, self._stated(lattice.rom.structure))

        self.unchecked: dict[str, str] = {}
        self.constraints: list[Constraint] = []
        self.restrictions: list[Restriction] = []
        self.notes: list[str] = []
        self.shares = np.ones(len(lattice.rom.structure.cases))

        self.ks: Any = runner.wiring.components.get(owner(lattice.sources.get("stress_ks", "")))
        sources = {bounds.source: bounds.name for bounds in self.variables}
        self.replay = Replay(runner, lattice, others, sources, *self._trust(runner))

    def _trust(self, runner: Runner) -> tuple[list[str], dict[str, str]]:
        """Whether the ``ks`` step may be read as the true peak, or else why not."""
        changed = departures(runner, self.lattice)
        for path in changed.displacement:
            self.unchecked[path] = "this step changes how a solid deforms, and the design is analysed without it"
        if not changed.stress:
            return [self.ks.pathname] if isinstance(self.ks, KSAggregates) else [], {}
        if self.ks.pathname in changed.stress and speaks_for_itself(self.ks):
            return [], {}
        return [], {self.ks.pathname: f"a stress that the step '{changed.stress[0]}' measures in its own way"}

    def _stated(self, structure: Structure) -> Structure:
        inputs = self.lattice.inputs
        values = {name: self.model.get_val(inputs[name], units) for name, units in CONDITIONS.items() if name in inputs}
        return self.lattice.stated(values, structure)

    def requirements(self) -> Requirements:
        following = self._following()
        self._design_variables()
        for label, plugin in labelled(self.plugins)[len(self.lattice.plugins) :]:
            if overrides(plugin, "setup") and not overrides(plugin, "check"):
                self.unchecked[label] = (
                    "it has no check, and its setup is not in the model; give it to the LatticeGroup"
                )
        for bounds in constraints_of(self.model):
            self._constraint(bounds)
        objective = self._objective()
        return Requirements(
            self.rom,
            self.plugins,
            self.shares,
            self.restrictions,
            self.constraints,
            objective,
            list(following),
            partial(self._conditions, list(following.values())) if following else None,
            self.unchecked,
            self.notes,
        )

    def _following(self) -> dict[str, str]:
        """The loads and properties that follow the design, and their sources."""
        following = {}
        for name in CONDITIONS:
            if (source := self.lattice.sources.get(name)) is None:
                continue
            key = ".".join(filter(None, [self.lattice.path, name]))
            if obstacle := self.replay.obstacle(source):
                self.unchecked[key] = f"{obstacle}, so the design is for the value at the relaxed optimum"
            elif source in self.replay.varying:
                following[key] = source
                self._keep_what_is_read(source)
        return following

    def _conditions(self, sources: Sequence[str], analysis: Analysis) -> Structure:
        for source in sources:
            self.replay.update(source, analysis)
        try:
            return self._stated(analysis.structure)
        except InputError as error:
            raise Unevaluable(f"on the design it {error.reason}") from error

    def _design_variables(self) -> None:
        replay = self.replay
        if len(np.unique(replay.entries)) < len(replay.entries):
            tied = Restriction.merged([Restriction(ties=replay.entries)], self.lattice.rom.structure)
            self.restrictions.append(tied)
            self.constraints.append(Constraint("src_indices of rho", partial(_ties_kept, tied), steers=False))
        rho = self.model.get_val(replay.rho)
        if self.variables and not replay.makers and all(bounds.source != replay.rho for bounds in self.variables):
            self._densities("rho", DensityRange(*np.tile(np.ravel(rho)[replay.entries], (2, 1))))  # it is a given
        for bounds in self.variables:
            if bounds.source in replay.makers:
                maker = owner(replay.rho)
                self.unchecked[bounds.name] = f"'{maker}' makes the densities from it, and may not reach this design"
                continue
            if bounds.source == replay.rho:
                self._densities(bounds.name, DensityRange.of(bounds, replay.entries, rho))
            if bounds.source == replay.rho or not replay.belongs_to_another(bounds.source):
                self._unaffected(bounds.outside(replay.entries) if bounds.source == replay.rho else bounds, False)

    def _unaffected(self, bounds: Bounds, always: bool = True) -> None:
        """Bounds on what no design changes. Unless ``always``, they get a verdict only if they are broken."""
        if not bounds.is_open:
            verdict = bounds.verdict(bounds.read(self.model), self.slack)
            if always or not verdict.holds:
                self.constraints.append(Constraint(bounds.name, partial(_fixed, verdict), steers=False))

    def _densities(self, name: str, wanted: DensityRange, always: bool = False, physical: bool = False) -> None:
        ground = self.lattice.rom.structure
        if not physical and (overruled := joint_restriction(self.lattice.plugins, ground)) is not None:
            wanted = wanted.less(np.asarray(overruled.solid) | np.asarray(overruled.empty))
        if wanted.binds or always:
            self.constraints.append(Constraint(name, wanted.check, steers=False))
        if wanted.restriction is not None:
            self.restrictions.append(wanted.restriction)
        if (floor := wanted.lower[wanted.lower <= MARGIN].max(initial=0.0)) > _NOTABLE_FLOOR:
            self.notes.append(
                f"The lower bound of {floor:g} on {name} was read as void. One above {MARGIN:g} keeps a part."
            )

    def _constraint(self, bounds: Bounds) -> None:
        replay, source, name = self.replay, bounds.source, bounds.name
        if bounds.is_open or replay.belongs_to_another(source):
            return
        if source in (replay.rho, self.lattice.sources.get("density")):
            entries = replay.entries if source == replay.rho else np.arange(len(replay.entries))
            wanted, ours = DensityRange.of(bounds, entries), bool(np.isin(bounds.indices, entries).any())
            self._densities(name, wanted, always=ours, physical=source != replay.rho)
            self._unaffected(bounds.outside(entries))
            return
        plugin = self._plugin_with("check", bounds)
        if obstacle := replay.obstacle(source):
            if plugin is None:
                self.unchecked[name] = obstacle
            else:
                self.constraints.append(Constraint(name, None, plugin))
        elif source not in replay.varying:
            self._unaffected(bounds)
        else:
            self._keep_what_is_read(source)
            limits_stress = self._limits_stress(bounds)
            check = partial(self._check, bounds)
            self.constraints.append(Constraint(name, check, "stress" if limits_stress else plugin, not limits_stress))

    def _check(self, bounds: Bounds, analysis: Analysis) -> Verdict:
        self.replay.update(bounds.source, analysis)
        if np.isnan(values := bounds.read(self.model)).any():
            raise Unevaluable("it is not a number on the design")
        return bounds.verdict(values)

    def _limits_stress(self, bounds: Bounds) -> bool:
        """Take upper bounds on ``stress_ks`` into the stress limit. Returns whether that is all that they say.

        Regions are random shares of the whole, so a bound on any region bounds its load case.
        """
        is_standard = getattr(type(self.ks), "from_analysis", None) is KSAggregates.from_analysis
        if bounds.source != self.lattice.sources.get("stress_ks") or not is_standard:
            return False
        usable = bounds.upper > 0
        cases = bounds.indices // self.ks.options["regions"]
        np.minimum.at(self.shares, cases[usable], bounds.upper[usable])
        return bool(usable.all() and not np.isfinite(bounds.lower).any())

    def _keep_what_is_read(self, source: str) -> None:
        for block in self.replay.blocks_behind(source):
            if callable(getattr(block, "restrict", None)) and (kept := block.restrict(self.lattice.rom.structure)):
                self.restrictions.append(kept)

    def _plugin_with(self, method: str, bounds: Bounds) -> str | None:
        """The plug-in that added this response, if it has that method and the response is still as it was added."""
        group = self.lattice.group
        for label, added in plugin_responses(group) if group is not None else ():
            if bounds.is_as_in(added):
                return label if overrides(dict(labelled(self.plugins))[label], method) else None
        return None

    def _objective(self) -> Callable[[Analysis], float] | None:
        replay = self.replay
        objectives = [bounds for bounds in objectives_of(self.model) if bounds.source in replay.concerned]
        for bounds in objectives:
            if self._plugin_with("objective", bounds):
                continue
            if len(objectives) > 1 or len(bounds.indices) > 1:
                self.unchecked[bounds.name] = "finishing follows one scalar objective, so it minimized mass"
            elif obstacle := replay.obstacle(bounds.source, others_stay=True):
                self.unchecked[bounds.name] = f"{obstacle}, so finishing minimized mass in place of this objective"
            elif objective := followed(replay, bounds, self.rom.structure.mass):
                self._keep_what_is_read(bounds.source)
                return objective
        return None


def _fixed(verdict: Verdict, _: Analysis) -> Verdict:
    return verdict


def _ties_kept(tied: Restriction, analysis: Analysis) -> Verdict:
    return Verdict(breaches(tied, analysis.structure), 0, "components out of place")
