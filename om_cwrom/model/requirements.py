"""All that is asked of a design, as a plain value: its ledger, and what a search needs in order to meet that."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.core.model import Analysis, ReducedModel, solution_of
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.verdict import Verdict
from om_cwrom.model.ledger import (
    MEASURED,
    PART,
    PROBLEM,
    STRESS,
    Entry,
    Ledger,
    Measure,
    NoMeaning,
    Record,
    Shown,
    Unevaluable,
    worse,
)
from om_cwrom.model.plugin import Plugin, joint_restriction, labelled, overrides
from om_cwrom.model.plugin_entries import Hosted, objective_of, plugin_entries
from om_cwrom.model.settling import settled

Kind = TypeVar("Kind", bound=AnyStructure)
Check = Callable[[Analysis], Verdict | None]
# From a design's analysis and its structure: that structure, with the loads and properties that the design leads to.
Conditions = Callable[[Analysis, AnyStructure], AnyStructure]


@dataclass(frozen=True, eq=False)
class Requirements:
    """``rom`` has the loads and the material, of whose stress limit each load case may use ``stress_shares``.

    ``inputs`` are the entries for the loads and properties that a Problem gives. Those in ``following`` depend on the
    design itself, through ``conditions``. ``stated`` are all the other entries but the plug-ins' own, and ``hosted``
    says which of their methods have added to them. ``restrictions`` come on top of the plug-ins', and ``objective`` is
    a positive quantity in place of mass. ``limits`` are those of manufacture that were asked for, by their keys.
    """

    rom: ReducedModel
    plugins: Sequence[Plugin] = ()
    stress_shares: np.ndarray | float = 1.0
    inputs: Sequence[Entry] = ()
    stated: Sequence[Entry] = ()
    hosted: Sequence[Hosted] = ()
    following: Sequence[Entry] = ()
    conditions: Sequence[Conditions] = ()
    restrictions: Sequence[Restriction] = ()
    objective: Callable[[Analysis], float] | None = None
    limits: Mapping[str, float] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def plus(self, **more: Iterable[object]) -> "Requirements":
        """With these added to the fields of those names."""
        return replace(self, **{name: (*getattr(self, name), *added) for name, added in more.items()})  # type: ignore[arg-type]

    @cached_property
    def ledger(self) -> Ledger:
        """The inputs come first. Measuring one clears its model of all that is not the design's, for those after it."""
        stress = Entry(STRESS, PART, self._stress, steers=True)
        own = plugin_entries(self.plugins, self.rom.structure.ground, self.hosted)
        goal = [] if self.goal is None else [Entry("objective", PROBLEM, self._has_objective, shown=Shown.NEVER)]
        return Ledger((*self.inputs, stress, *own, *self.stated, *goal))

    def _has_objective(self, analysis: Analysis) -> Verdict:
        assert self.goal is not None
        try:
            self.goal(analysis)
        except Unevaluable as reason:
            raise Unevaluable(f"{reason}, so finishing minimized mass in its place") from reason
        return MEASURED

    def measured(self, analysis: Analysis) -> tuple[Analysis, Record]:
        """A design's analysis under the loads that it leads to, and every entry measured on that."""
        unsettled = {}
        try:
            analysis = settled(analysis, self._conditions) if self.conditions else analysis
        except (Unevaluable, SolveError) as reason:
            unsettled = dict.fromkeys(self.following, str(reason))
        return analysis, self.ledger.measured(analysis, unsettled)

    def _conditions(self, analysis: Analysis) -> AnyStructure:
        structure = analysis.structure
        for conditions in self.conditions:
            structure = conditions(analysis, structure)
        return structure

    def stress_limits(self, structure: AnyStructure) -> np.ndarray:
        """For each load case, in Pa."""
        return np.broadcast_to(self.stress_shares, len(structure.cases)) * structure.material.stress_limit

    def _stress(self, analysis: Analysis) -> Verdict:
        """The load case that comes closest to its limit."""
        limits = self.stress_limits(analysis.structure)
        case = int(np.argmax(analysis.peak_stresses.max(axis=1) / limits))
        peak = solution_of(analysis).peak_in(case)
        return Verdict(peak.stress, float(limits[case]), "Pa", at=peak.at)

    @cached_property
    def restriction(self) -> Restriction | None:
        """All the restrictions as one."""
        ground = self.rom.structure.ground
        found = [*self.restrictions, *filter(None, [joint_restriction(self.plugins, ground)])]
        return Restriction.merged(found, ground) if found else None

    @cached_property
    def goal(self) -> Callable[[Analysis], float] | None:
        """What the search minimizes, if that is not mass."""
        goals = [(label, plugin) for label, plugin in labelled(self.plugins) if overrides(plugin, "objective")]
        if len(goals) > 1:
            raise InputError(f"'{goals[0][0]}' and '{goals[1][0]}' both set the objective", "constraints")
        return self.objective or (partial(objective_of, *goals[0]) if goals else None)

    def steered_as(self, name: str) -> str | None:
        """The one of the search's checks by which an entry of this name is met. A plug-in's constraints count as it."""
        entries = (entry for entry, each in zip(self.ledger.entries, self.ledger.names, strict=True) if each == name)
        return next(filter(None, (self._group_of(entry, name) for entry in entries)), None)

    def _group_of(self, entry: Entry, name: str) -> str | None:
        if entry.steers and entry.part_of == PART:  # a search has its own way to the stress, and may skip that check
            return name
        return self.ledger.restated_by(entry) or (name if entry.steers else None)

    @cached_property
    def steering(self) -> dict[str, Check]:
        """The checks for the search, the stress limit's first. Each gives its worst verdict."""
        groups: dict[str, list[Measure]] = {}
        for entry, name in zip(self.ledger.entries, self.ledger.names, strict=True):
            if entry.steers and entry.measure is not None:
                groups.setdefault(self._group_of(entry, name) or name, []).append(entry.measure)
        return {name: partial(_worst, measures) for name, measures in groups.items()}

    def sized_for(self, structure: Kind) -> Kind:
        return sized_for(structure, self.stress_shares)


def sized_for(structure: Kind, stress_shares: np.ndarray | float) -> Kind:
    """The structure under loads that reach its material's limit where the true ones reach their share of it."""
    cases = [structure.cases.index(load.case) for load in structure.loads]
    return structure.restated(
        forces=structure.forces / np.broadcast_to(stress_shares, len(structure.cases))[cases, None]
    )


def _worst(measures: Sequence[Measure], analysis: Analysis) -> Verdict | None:
    """The worst verdict, with a place from any of them."""
    verdicts: list[Verdict] = []
    for measure in measures:
        with suppress(NoMeaning):  # the ledger says so
            verdicts.append(measure(analysis))
    if not verdicts:
        return None
    worst = worse(*verdicts)
    return worst if worst.at is not None else replace(worst, at=verdicts[0].at)
