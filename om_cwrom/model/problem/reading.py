"""From a Problem to the ``Requirements`` on one of its lattices."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError
from om_cwrom.components.internals import added_since_setup, is_finally_set_up
from om_cwrom.components.ks import KSAggregates
from om_cwrom.core.model import Analysis, in_default_basis
from om_cwrom.core.restriction import Restriction
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.hosting import plugins_blamed
from om_cwrom.model.ledger import PROBLEM, Entry, Shown
from om_cwrom.model.plugin import Plugin, joint_restriction, labelled, not_among, overrides
from om_cwrom.model.plugin_entries import is_listed, obeyed
from om_cwrom.model.problem.bounds import Bounds
from om_cwrom.model.problem.densities import MARGIN, DensityRange
from om_cwrom.model.problem.finding import Lattice, chosen_lattice, subjects_in
from om_cwrom.model.problem.lattice_replay import LatticeReplay
from om_cwrom.model.problem.listing import Listing, slack_of
from om_cwrom.model.problem.objective import followed
from om_cwrom.model.problem.running import Runner
from om_cwrom.model.problem.wiring import Wiring, owner, upstream
from om_cwrom.model.requirements import Requirements

_NOTABLE_FLOOR = 0.01


@contextmanager
def requirements_of(
    problem: om.Problem, path: str | None, plugins: Sequence[Plugin] = ()
) -> Iterator[tuple[Requirements, np.ndarray]]:
    """The requirements and the relaxed densities. The measures run the Problem's own components, so they work only
    inside this context, after which the Problem is as it was. ``plugins`` come on top of the lattice's own.
    """
    with _replayed(problem, path, is_ours=False) as replay:
        lattice = replay.lattice
        rho = lattice.rom.densities(problem.model.get_val(lattice.inputs["rho"]))
        bare = Requirements(lattice.rom, (*lattice.plugins, *not_among(plugins, lattice.plugins)))
        yield _LatticeListing(replay, bare.plugins, slack_of(problem)).added_to(bare), rho


@contextmanager
def with_setups(requirements: Requirements) -> Iterator[Requirements]:
    """With all that the plug-ins state in ``setup`` and ``steps``. Those that no model has yet get one of their own."""
    plugins = [
        plugin
        for label, plugin in labelled(requirements.plugins)
        if any(overrides(plugin, m) and not is_listed(label, m, requirements.hosted) for m in ("setup", "steps"))
    ]
    if not plugins:
        yield requirements
        return
    rom = requirements.rom
    group = LatticeGroup(rom=in_default_basis(rom) if rom.settings.basis == "full" else rom, plugins=plugins)
    if any(overrides(plugin, "steps") for plugin in plugins):  # one of them may measure the stress in its own way
        group.add_constraint("stress_ks", upper=1.0, alias="stress of its steps")
    with plugins_blamed():
        problem = om.Problem(group, reports=False).setup()
    with _replayed(problem, None, is_ours=True) as replay:
        yield _LatticeListing(replay, requirements.plugins).added_to(requirements)


@contextmanager
def _replayed(problem: om.Problem, path: str | None, is_ours: bool) -> Iterator[LatticeReplay]:
    with plugins_blamed():
        require_vectors(problem)
    runner = Runner(Wiring(problem.model))
    subjects = subjects_in(runner.wiring)
    lattice = chosen_lattice([each for each in subjects if isinstance(each, Lattice)], path)
    if "rho" not in lattice.inputs:
        raise InputError(f"no step of {lattice} reads rho")
    with plugins_blamed(), runner.borrowed():
        yield LatticeReplay(runner, lattice, [other for other in subjects if other is not lattice], is_ours)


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


class _LatticeListing(Listing):
    """Adds what the densities' bounds mean for kept struts, and what the search can meet without measuring."""

    replay: LatticeReplay

    def added_to(self, requirements: Requirements) -> Requirements:
        self._restrictions: list[Restriction] = []
        self._notes: list[str] = []
        self._shares = np.ones(len(self.subject.ground.cases))
        requirements = super().added_to(requirements)
        for source in (self.subject.sources[name] for name in self._conditions):
            if not self.replay.obstacle(source):
                self._keep_what_is_read(source)
        self._note_shapes_of_void()
        objective, unfollowed = self._objective(requirements.rom.structure.mass)
        shares = np.minimum(requirements.stress_shares, self._shares)
        requirements = replace(requirements, stress_shares=shares, objective=requirements.objective or objective)
        return requirements.plus(stated=unfollowed, restrictions=self._restrictions, notes=self._notes)

    def _note_shapes_of_void(self) -> None:
        """A dropped strut still has a diameter in the model, and only its density says that it is gone."""
        replay, sources = self.replay, self.subject.sources
        shapes = {sources[name] for name in self.subject.ground.shape_inputs if name in sources}
        for bounds in self.constraints if shapes and np.min(self.model.get_val(replay.rho)) < 0.5 else ():
            if (behind := upstream(replay.wiring.graph, [bounds.source])) & shapes and replay.rho not in behind:
                self._notes.append(
                    f"'{bounds.name}' reads the struts' shape and not rho, so it counts dropped struts too."
                )

    def own_entries(self) -> Iterator[Entry]:
        replay, entries = self.replay, self.replay.entries["rho"]
        for path in replay.departures.displacement:
            yield Entry(
                path, PROBLEM, why="this step changes how a solid deforms, and the design is analysed without it"
            )
        aggregates = self.subject.sources.get("stress_ks")
        if replay.is_ks_distrusted and all(bounds.source != aggregates for bounds in self.constraints):
            why = "this step measures stress in its own way, and the design is judged by von Mises stress alone"
            yield Entry(replay.departures.stress[0], PROBLEM, why=why)
        if len(np.unique(entries)) < len(entries):
            self._restrictions.append(tied := Restriction.merged([Restriction(ties=entries)], self.subject.ground))
            yield Entry("src_indices of rho", PROBLEM, partial(obeyed, tied))
        is_free = replay.is_ours or replay.makers or any(bounds.source == replay.rho for bounds in replay.variables)
        if replay.variables and not is_free:  # so it is a given
            rho = np.ravel(self.model.get_val(replay.rho))[entries]
            yield from self._densities("rho", DensityRange(rho, rho), unbounded=np.ones(len(rho), bool))

    def entries(self, bounds: Bounds, is_variable: bool) -> list[Entry]:
        replay, source = self.replay, bounds.source
        if source in replay.makers and is_variable:
            why = f"'{owner(replay.rho)}' makes the densities from it, and may not reach this design"
            return [Entry(bounds.name, PROBLEM, why=why)]
        if source not in (replay.rho, self.subject.sources.get("density")) or bounds.flaw:
            if not replay.obstacle(source):
                self._keep_what_is_read(source)
                self._take_shares(bounds)
            return super().entries(bounds, is_variable)
        entries = replay.entries["rho"] if source == replay.rho else np.arange(len(self.subject.ground))
        wanted = DensityRange.of(bounds, entries, self.model.get_val(source) if is_variable else None)
        always = not is_variable and not bounds.is_open and bool(np.isin(bounds.indices, entries).any())
        found = self._densities(bounds.name, wanted, ~np.isin(entries, bounds.indices), always)
        if not (rest := bounds.outside(entries)).is_open:  # no design changes these
            verdict = rest.verdict(rest.read(self.model), self.slack)
            found.append(
                Entry(rest.name, PROBLEM, lambda _: verdict, shown=Shown.NEVER if is_variable else Shown.ALWAYS)
            )
        return found

    def _densities(self, name: str, wanted: DensityRange, unbounded: np.ndarray, always: bool = False) -> list[Entry]:
        """The ``unbounded`` instances only stay at their values, which a plug-in's restriction may overrule."""
        if (overruled := joint_restriction(self.subject.plugins, self.subject.ground)) is not None:
            wanted = wanted.less(unbounded & (np.asarray(overruled.solid) | np.asarray(overruled.empty)))
        if wanted.restriction is not None:
            self._restrictions.append(wanted.restriction)
        if (floor := wanted.lower[wanted.lower <= MARGIN].max(initial=0.0)) > _NOTABLE_FLOOR:
            self._notes.append(
                f"The lower bound of {floor:g} on {name} was read as void. One above {MARGIN:g} keeps a part."
            )
        return [Entry(name, PROBLEM, wanted.check)] if wanted.binds or always else []

    def is_stress(self, bounds: Bounds) -> bool:
        is_standard = getattr(type(self.replay.ks), "from_analysis", None) is KSAggregates.from_analysis
        is_upper = (bounds.upper > 0).all() and not np.isfinite(bounds.lower).any()
        return bounds.source == self.subject.sources.get("stress_ks") and is_standard and bool(is_upper)

    def steers(self, bounds: Bounds) -> bool:
        return not self.is_stress(bounds)

    def _take_shares(self, bounds: Bounds) -> None:
        """Regions are random shares of the whole, so an upper bound on any region bounds its load case's stress."""
        usable = bounds.upper > 0
        if self.is_stress(replace(bounds, lower=bounds.lower[:0], upper=bounds.upper[usable])):
            cases = bounds.indices[usable] // self.replay.ks.options["regions"]
            np.minimum.at(self._shares, cases, bounds.upper[usable])

    def _keep_what_is_read(self, source: str) -> None:
        for block in self.replay.blocks_behind(source):
            if callable(getattr(block, "restrict", None)) and (kept := block.restrict(self.subject.ground)):
                self._restrictions.append(kept)

    def _objective(self, solid_mass: float) -> tuple[Callable[[Analysis], float] | None, list[Entry]]:
        """What the search follows in place of mass, and an entry for each objective that it cannot follow."""
        replay, unfollowed = self.replay, []
        objectives = [bounds for bounds in self.objectives if bounds.source in replay.concerned]
        for bounds in objectives:
            if self.has_method(bounds, "objective"):
                continue
            if len(objectives) > 1 or len(bounds.indices) > 1:
                why = "finishing follows one scalar objective, so it minimized mass"
            elif obstacle := replay.obstacle(bounds.source, others_stay=True):
                why = f"{obstacle}, so finishing minimized mass in place of this objective"
            else:
                if objective := followed(replay, bounds, solid_mass):
                    self._keep_what_is_read(bounds.source)
                return objective, []
            unfollowed.append(Entry(bounds.name, PROBLEM, why=why))
        return None, unfollowed
