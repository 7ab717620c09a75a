"""All that a Problem states of one design, as entries of the ledger. It is the same for a lattice and for a frame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import openmdao.api as om

from om_cwrom.base.display import quantity, shown_in
from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.core.model import Analysis, restated
from om_cwrom.core.structure import SHAPE_UNITS, AnyStructure
from om_cwrom.core.verdict import Verdict
from om_cwrom.model.hosting import Added, added_by_plugins
from om_cwrom.model.ledger import MEASURED, PART, PROBLEM, Entry, Measure, Shown, Unevaluable
from om_cwrom.model.plugin import Plugin, labelled, overrides
from om_cwrom.model.plugin_entries import Hosted, check_of
from om_cwrom.model.problem.bounds import Bounds, objectives_of, stated_constraints
from om_cwrom.model.problem.hidden import inner_models, keeps_a_model
from om_cwrom.model.problem.replay import Replay
from om_cwrom.model.problem.subject import CONDITIONS, condition_of
from om_cwrom.model.problem.wiring import upstream
from om_cwrom.model.requirements import Requirements

_SAME = 1e-6  # a load or a property, relatively
# A constraint's usage in the optimized model over its check's. That model's error or a smooth maximum explain so much.
_AGREES = 1.15


class Listing:
    """``slack`` is the driver's tolerance, which is allowed to what the optimizer alone has met."""

    def __init__(self, replay: Replay, plugins: Sequence[Plugin], slack: float = 0.0) -> None:
        self.replay, self.subject, self.model, self.slack = replay, replay.subject, replay.wiring.model, slack
        labels = {id(plugin): label for label, plugin in reversed(labelled(plugins))}
        added = [] if self.subject.group is None else added_by_plugins(self.subject.group)
        self._added = {labels[id(each.plugin)]: each for each in added if id(each.plugin) in labels}
        self.constraints, self.objectives = stated_constraints(self.model), objectives_of(self.model)
        self._conditions = [name for name in CONDITIONS if name in self.subject.inputs and name not in replay.written]
        behind = [self.subject.sources[name] for name in self._conditions]
        replay.examine([*behind, *(bounds.source for bounds in (*self.constraints, *self.objectives))])

    def added_to(self, requirements: Requirements) -> Requirements:
        """With the Problem's loads and material, and an entry for each thing that it states."""
        replay, subject = self.replay, self.subject
        rom = restated(requirements.rom, subject.conditions_in(self.model, requirements.rom.structure))
        inputs = {name: self._input(name) for name in self._conditions}
        following = [n for n, entry in inputs.items() if entry.measure and self._follows(subject.sources[n])]
        stated, notes = [*self._inner_constraints(), *self._plugins_of_others(), *self.own_entries()], []
        for declared, is_variable in ((replay.variables, True), (self.constraints, False)):
            for bounds in declared:
                if (other := replay.other_design(bounds.source)) is None:
                    stated += self.entries(bounds, is_variable)
                elif not is_variable:
                    notes.append(f"'{bounds.name}' is not part of this verdict: it belongs to {other}.")
        notes += [
            f"'{bounds.name}' depends neither on the design nor on a design variable. Is one of its inputs unconnected?"
            for bounds in filter(self._is_constant, self.constraints)
        ]
        methods = subject.hook, *["steps"] * (subject.hook == "setup")
        return replace(requirements, rom=rom).plus(
            inputs=inputs.values(),
            stated=stated,
            hosted=[
                Hosted(label, m, self._states_anything(added)) for label, added in self._added.items() for m in methods
            ],
            following=[inputs[name] for name in following],
            conditions=[partial(self._restated, following)] * bool(following),
            notes=notes,
        )

    def _states_anything(self, added: Added) -> bool:
        paths = tuple(f"{self.subject.key(name)}." for name in added.subsystems)
        return bool(added.responses) or any(self.subject.sources[name].startswith(paths) for name in self._conditions)

    def _plugins_of_others(self) -> Iterator[Entry]:
        """Those of a group that has no design of its own to be judged by them."""
        replay = self.replay
        for other in replay.others:
            if not replay.is_designed(other) or replay.concerned.intersection(other.design_sources):
                why = f"it is a plug-in of {other}, which is not the one that is being finished"
                for label, plugin in labelled(other.plugins):
                    if overrides(plugin, "check") or overrides(plugin, "restrict"):
                        yield Entry(other.key(label), PROBLEM, why=why)

    def _is_constant(self, bounds: Bounds) -> bool:
        behind = upstream(self.replay.graph, [bounds.source])
        is_moved = bounds.source in self.replay.concerned or any(v.source in behind for v in self.replay.variables)
        return not is_moved and not self.replay.obstacle(bounds.source)

    def own_entries(self) -> Iterator[Entry]:
        """Those that only this kind of design has."""
        return iter(())

    def entries(self, bounds: Bounds, is_variable: bool) -> list[Entry]:
        """For a constraint, or for the bounds of a design variable. There is none only if nothing is bounded."""
        if bounds.is_open:
            return []
        label = None if is_variable else self.plugin_of(bounds)
        entry = Entry(bounds.name, label or PROBLEM, part_of=PART if self.is_stress(bounds) else None)
        if label is not None and overrides(plugin := self._added[label].plugin, "check"):
            stand_in = partial(self._by_check, bounds, check_of(label, plugin))
            entry = replace(entry, part_of=label, stand_in=None if bounds.flaw else stand_in)
        if is_variable:
            entry = replace(entry, shown=Shown.NEVER)
        elif self.replay.is_ours and entry.part_of is not None:
            entry = replace(entry, shown=Shown.UNLESS_RESTATED)
        if why := bounds.flaw or self.replay.obstacle_to(bounds):
            return [replace(entry, why=why)]
        varies = bounds.source in self.replay.concerned and not is_variable
        measure = partial(self._verdict, bounds, None if varies else self.slack)
        return [replace(entry, measure=measure, steers=varies and self.steers(bounds))]

    def is_stress(self, bounds: Bounds) -> bool:
        """Whether it bounds the group's own measure of the peak stress."""
        raise NotImplementedError

    def steers(self, bounds: Bounds) -> bool:
        """Whether a search must measure this constraint in order to meet it."""
        raise NotImplementedError

    def plugin_of(self, bounds: Bounds) -> str | None:
        """The one that added this response, if that is still as it was added."""
        return next((label for label, added in self._added.items() if any(map(bounds.is_as_in, added.responses))), None)

    def has_method(self, bounds: Bounds, method: str) -> bool:
        return (label := self.plugin_of(bounds)) is not None and overrides(self._added[label].plugin, method)

    def _verdict(self, bounds: Bounds, slack: float | None, analysis: Analysis) -> Verdict:
        return bounds.verdict(self.replay.values(bounds, analysis), slack)

    def _by_check(self, bounds: Bounds, check: Measure, analysis: Analysis) -> Verdict:
        """A plug-in's check answers for its constraint, if the two are seen to agree where both have a value."""
        if not (verdict := check(analysis)).holds:
            return verdict
        try:
            witness = self.replay.witness(analysis)
            own = bounds.verdict(self.replay.modelled(bounds, witness.structure))
            usage = 1.0 if witness is analysis else check(witness).usage
        except (Unevaluable, SolveError) as reason:
            raise Unevaluable(f"its plug-in's check cannot be compared with it: {reason}") from reason
        has_scale = own.limit != 0 or not np.isnan(bounds.scaler).all()
        if own.usage > max(usage, usage * abs(usage)) * (_AGREES if has_scale else 1.0):
            raise Unevaluable(
                f"its plug-in's check cannot stand for it: the {self.subject.model} gives {own.value:.4g} against "
                f"{own.limit:.4g}, and the check does not come as near its own limit. Make the two say the same"
                + " and give the constraint a ref"
                * (not has_scale)
            )
        return verdict

    def _follows(self, source: str) -> bool:
        """In a Problem of ours, whatever a plug-in drives may differ from what the design was analysed with."""
        return source in self.replay.varying or self.replay.is_ours

    def _input(self, name: str) -> Entry:
        entry = Entry(self.subject.key(name), PROBLEM, shown=Shown.NEVER)
        if why := self.replay.obstacle(self.subject.sources[name]):
            return replace(entry, why=f"{why}, so the design is for the value that the {self.subject.model} gave")
        return replace(entry, measure=partial(self._analysed_with, name))

    def _analysed_with(self, name: str, analysis: Analysis) -> Verdict:
        wanted, used = (condition_of(s, name) for s in (self._restated([name], analysis), analysis.structure))
        if (differs := np.abs(wanted - used) > _SAME * np.abs(wanted).max(initial=0.0)).any():
            if name in SHAPE_UNITS:  # of which there are thousands
                wanted, used = wanted[differs][:1], used[differs][:1]
            with shown_in(analysis.structure.ground.units):
                here, there = (
                    ", ".join(quantity(x, CONDITIONS[name] or "") for x in each.flat) for each in (wanted, used)
                )
            raise Unevaluable(f"the Problem and its plug-ins give it two values, {here} and {there}; give it only one")
        return MEASURED

    def _restated(
        self, names: Sequence[str], analysis: Analysis, structure: AnyStructure | None = None
    ) -> AnyStructure:
        for name in names:
            self.replay.update(self.subject.sources[name], analysis)
        try:
            return self.subject.conditions_in(self.model, structure or analysis.structure, names)
        except InputError as error:
            raise Unevaluable(f"on the design it {error.reason}") from error

    def _inner_constraints(self) -> Iterator[Entry]:
        """The driver does not see the constraints of a Problem that a component keeps, but the user has stated them."""
        for path, part in self.replay.wiring.components.items():
            if not (models := list(inner_models(part, self.model))):
                continue
            if path in self.replay.concerned or (
                keeps_a_model(part, self.model) and not self.replay.other_design(path)
            ):
                why = f"it is stated inside '{path}', where nothing measures it; add it to the model around that"
                for bounds in (bounds for model in models for bounds in stated_constraints(model)):
                    yield Entry(f"{path}.{bounds.name}", PROBLEM, why=why)


def slack_of(problem: om.Problem) -> float:
    options = problem.driver.options
    return options["feasibility_tolerance"] if "feasibility_tolerance" in options else 0.0  # noqa: SIM401
