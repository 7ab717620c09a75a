"""All that a design must meet, as a plain value. Finishing reads this, and not the user's Problem."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
import shapely

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.frame.conformity import solid_breaches
from om_cwrom.frame.solid import NotOfTheLattice, Solid
from om_cwrom.model.plugin import (
    Plugin,
    PluginError,
    Verdict,
    blamed,
    joint_restriction,
    labelled,
    not_among,
    overrides,
    restrictions_of,
)
from om_cwrom.model.settling import settled
from om_cwrom.rom.model import Analysis, ReducedModel, solution_of
from om_cwrom.structure.restriction import Restriction
from om_cwrom.structure.structure import Structure

Check = Callable[[Analysis], Verdict | None]


class Unevaluable(Exception):
    """A requirement has no value on this design. The message says why."""


class NoMeaning(Unevaluable):
    """A requirement speaks of the lattice's instances, and the design is a sized one."""


class Constraint(NamedTuple):
    """``part_of`` names the check that it restates: the stress limit's, or its plug-in's.

    Without a ``check`` of its own, it takes that one's verdict. If the search meets it anyway, it does not ``steer``.
    """

    name: str
    check: Check | None
    part_of: str | None = None
    steers: bool = True


@dataclass(frozen=True, eq=False)
class Findings:
    """A design's ``analysis`` at full order, its ``checks``, and why each ``unchecked`` requirement has no verdict.

    ``restating`` maps a check to the one that says the same in other terms. ``stress`` is the verdict
    on the stress limit, of which each load case may use ``stress_shares``. ``refined_peak`` is the peak stress on a
    finer mesh, if that was solved.
    """

    analysis: Analysis
    checks: dict[str, Verdict]
    unchecked: dict[str, str]
    restating: dict[str, str]
    stress: Verdict
    stress_shares: np.ndarray | float
    refined_peak: float | None = None

    @property
    def worst(self) -> float:
        return max(verdict.usage for verdict in self.checks.values())

    @property
    def hold(self) -> bool:
        return all(verdict.holds for verdict in self.checks.values())


@dataclass(frozen=True, eq=False)
class Requirements:
    """``rom`` has the loads and the material, of whose stress limit each load case may use ``stress_shares``.

    ``restrictions`` come on top of the plug-ins', and ``objective`` is a positive quantity in place of mass.
    Where the loads or properties named in ``following`` depend on the design itself, ``conditions`` gives its
    structure with the values that it leads to.
    ``unchecked`` says why some requirements cannot be evaluated on any design. The ``hosted`` plug-ins' limits in a
    sizing group are among the ``constraints``.
    """

    rom: ReducedModel
    plugins: Sequence[Plugin] = ()
    stress_shares: np.ndarray | float = 1.0
    restrictions: Sequence[Restriction] = ()
    constraints: Sequence[Constraint] = ()
    objective: Callable[[Analysis], float] | None = None
    following: Sequence[str] = ()
    conditions: Callable[[Analysis], Structure] | None = None
    unchecked: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    hosted: Sequence[Plugin] = ()

    @cached_property
    def restriction(self) -> Restriction | None:
        """All the restrictions as one."""
        ground = self.rom.structure
        found = [*self.restrictions, *filter(None, [joint_restriction(self.plugins, ground)])]
        return Restriction.merged(found, ground) if found else None

    @cached_property
    def goal(self) -> Callable[[Analysis], float] | None:
        """What the search minimizes, if that is not mass."""
        goals = [(label, plugin) for label, plugin in labelled(self.plugins) if overrides(plugin, "objective")]
        if len(goals) > 1:
            raise InputError(f"'{goals[0][0]}' and '{goals[1][0]}' both set the objective", "constraints")
        return self.objective or (partial(_objective, *goals[0]) if goals else None)

    @cached_property
    def steering(self) -> dict[str, Check]:
        """The checks for the search, the stress limit's first. Each gives its worst verdict."""
        groups = {name: [check] for name, check in self._own_checks.items()}
        for constraint in self.constraints:
            if constraint.steers and constraint.check is not None:
                # The search has a faster way to the stress limit, and may skip the check of that name.
                name = constraint.part_of or constraint.name
                groups.setdefault(f"{constraint.name} constraint" if name == "stress" else name, []).append(
                    constraint.check
                )
        return {name: partial(_worst, checks) for name, checks in groups.items()}

    def sized_for(self, structure: Structure) -> Structure:
        return sized_for(structure, self.stress_shares)

    def judge(self, analysis: Analysis) -> Findings:
        """Evaluate everything on a design, given its analysis at full order under ``rom``'s loads."""
        unchecked = dict(self.unchecked)
        try:
            analysis = analysis if self.conditions is None else settled(analysis, self.conditions)
        except (Unevaluable, SolveError) as reason:
            unchecked |= dict.fromkeys(self.following, str(reason))
        checks: dict[str, Verdict] = {}

        def attempt(name: str, check: Check, stand_in: Verdict | None = None) -> None:
            try:
                verdict = check(analysis)
            except Unevaluable as reason:
                if (verdict := stand_in if isinstance(reason, NoMeaning) else None) is None:
                    unchecked[name] = str(reason)
            if verdict is not None:
                checks[name] = _worse(checks.get(name, verdict), verdict)

        for name, check in self._own_checks.items():
            attempt(name, check)
        own = dict(checks)
        for label, plugin in labelled(self.plugins):  # the search obeys these without checking
            for restriction in restrictions_of([plugin], analysis.structure.ground):
                attempt(label, partial(_obeyed, restriction, overrides(plugin, "check")))
            is_stated = overrides(plugin, "check") or overrides(plugin, "setup") or not not_among([plugin], self.hosted)
            if overrides(plugin, "setup_sizing") and not is_stated:
                unchecked[label] = "it states its limits only in setup_sizing, and no SizingGroup of this design has it"
        restating = {}
        for name, own_check, part_of, _ in self.constraints:
            if own_check is not None:
                attempt(name, own_check, None if part_of == "stress" else own.get(part_of or ""))
            elif part_of in own:
                checks[name] = _worse(checks.get(name, own[part_of]), own[part_of])
            else:
                unchecked[name] = f"the check of plug-in '{part_of}' gave no verdict"
            if part_of in own and name in checks and name != part_of and checks[name].holds == own[part_of].holds:
                restating[name] = part_of
        return Findings(analysis, checks, unchecked, restating, own["stress"], self.stress_shares)

    @cached_property
    def _own_checks(self) -> dict[str, Check]:
        named = {
            label: partial(_check, label, plugin)
            for label, plugin in labelled(self.plugins)
            if overrides(plugin, "check")
        }
        return {"stress": self.stress_check, **named}

    def stress_check(self, analysis: Analysis) -> Verdict:
        """The load case that comes closest to its limit."""
        limits = np.broadcast_to(self.stress_shares, len(analysis.U)) * analysis.structure.material.stress_limit
        case = int(np.argmax(analysis.peak_stresses.max(axis=1) / limits))
        peak = solution_of(analysis).peak_in(case)
        return Verdict(peak.stress, float(limits[case]), "Pa", at=peak.at)


def sized_for(structure: Structure, stress_shares: np.ndarray | float) -> Structure:
    """The structure under loads that reach its material's limit where the true ones reach their share of it."""
    cases = [structure.cases.index(load.case) for load in structure.loads]
    return structure.restated(
        forces=structure.forces / np.broadcast_to(stress_shares, len(structure.cases))[cases, None]
    )


def breaches(restriction: Restriction, design: Structure) -> int:
    """How many parts a design wrongly has or lacks."""
    try:
        if isinstance(design, Solid):
            return solid_breaches(restriction, design)
    except NotOfTheLattice as error:
        raise NoMeaning(str(error)) from error
    if (count := Restriction.merged([restriction], design.ground).breaches(design)) or restriction.area is None:
        return count
    return int(
        (
            shapely.area(
                shapely.intersection(
                    design.outlines[shapely.intersects(restriction.area, design.outlines)], restriction.area
                )
            )
            > 0
        ).sum()
    )


def _obeyed(restriction: Restriction, only_if_broken: bool, analysis: Analysis) -> Verdict | None:
    count = breaches(restriction, analysis.structure)
    return Verdict(count, 0, "components out of place") if count or not only_if_broken else None


def _check(label: str, plugin: Plugin, analysis: Analysis) -> Verdict | None:
    try:
        with blamed(label):
            verdict = plugin.check(analysis)
            if not isinstance(verdict, Verdict | None):
                raise TypeError(f"check must return a Verdict, got {verdict!r}")
    except PluginError as error:
        if isinstance(error.__cause__, SolveError):  # which is this design's fault, not the plug-in's
            raise Unevaluable(str(error.__cause__)) from error
        if isinstance(error.__cause__, NotOfTheLattice):
            raise NoMeaning(f"its check reads source, and {error.__cause__}") from error
        raise
    return verdict


def _objective(label: str, plugin: Plugin, analysis: Analysis) -> float:
    with blamed(label):
        if not (value := float(plugin.objective(analysis))) > 0:  # type: ignore[arg-type]
            raise InputError(f"its objective must be positive, got {value:g}")
    return value


def _worse(first: Verdict, second: Verdict) -> Verdict:
    return max(first, second, key=lambda verdict: (not verdict.holds, verdict.usage))


def _worst(checks: Sequence[Check], analysis: Analysis) -> Verdict | None:
    """The worst verdict, with a place from any of them."""
    verdicts: list[Verdict] = []
    for check in checks:
        with suppress(NoMeaning):  # the final verdict says so
            verdicts += filter(None, [check(analysis)])
    if not verdicts:
        return None
    worst = reduce(_worse, verdicts)
    return worst if worst.at is not None else replace(worst, at=verdicts[0].at)
