"""The ledger: all that is asked of a design, listed once, and what was measured of it.

An entry is unchecked until its measure gives a verdict on the design's own analysis. A status is read from the
entries alone, so a requirement that nobody knows how to measure cannot pass.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

from om_cwrom.core.model import Analysis
from om_cwrom.core.verdict import Verdict

Measure = Callable[[Analysis], Verdict]

# Who states a requirement, if it is not a plug-in. The word tells two entries of one name apart.
PART, PROBLEM = "the part", "constraint"
STRESS, CONVERGENCE = "stress", "mesh convergence"
MEASURED = Verdict(0.0, 0.0)  # of an entry that only needs to have a value
_ROUNDING = 1 + 1e-6


class Unevaluable(Exception):
    """A requirement has no value on this design. The message says why."""


class NoMeaning(Unevaluable):
    """A requirement speaks of the lattice's instances, and the design is a sized one."""


class Shown(Enum):
    """When an entry that holds is among a design's ``checks``. One that is broken always is."""

    ALWAYS, UNLESS_RESTATED, NEVER = range(3)


@dataclass(frozen=True, eq=False)
class Entry:
    """One requirement, from an ``author``: ``PART``, ``PROBLEM`` or a plug-in's label.

    Without a ``measure`` it stays unchecked, for the reason ``why``. Where it has none, or that has no meaning on the
    design, a ``stand_in`` may answer for it. ``part_of`` is the author of a check that may say the same, and ``PART``
    for the stress limit. A search tries to meet the entries that ``steer``.
    """

    name: str
    author: str
    measure: Measure | None = None
    why: str = "nothing measures it"
    stand_in: Measure | None = None
    part_of: str | None = None
    shown: Shown = Shown.ALWAYS
    steers: bool = False

    def verdict(self, analysis: Analysis) -> Verdict:
        """Raises :class:`Unevaluable` if there is none."""
        try:
            if self.measure is None:
                raise NoMeaning(self.why)
            return self.measure(analysis)
        except NoMeaning:
            if self.stand_in is None:
                raise
            return self.stand_in(analysis)


class Line(NamedTuple):
    """An entry as it stands for one design: its ``verdict``, or ``why`` it has none.

    It has both if it was measured on one mesh and not on another. ``part_of`` names the check that it may restate.
    """

    name: str
    verdict: Verdict | None
    why: str | None
    part_of: str | None
    shown: Shown

    @property
    def is_broken(self) -> bool:
        return self.verdict is not None and not self.verdict.holds

    @property
    def is_met(self) -> bool:
        return self.verdict is not None and self.verdict.holds and self.why is None


@dataclass(frozen=True, eq=False)
class Ledger:
    entries: Sequence[Entry]

    @cached_property
    def names(self) -> list[str]:
        """Of each entry. Those of one name and one author are one check; any other is told apart by its author."""
        owners = {CONVERGENCE: PART}
        for entry in sorted(self.entries, key=lambda entry: (entry.shown is Shown.NEVER, entry.author != PART)):
            owners.setdefault(entry.name, entry.author)
        return [
            entry.name if owners[entry.name] == entry.author else f"{entry.name} ({entry.author})"
            for entry in self.entries
        ]

    @cached_property
    def _checks_by_author(self) -> dict[str, str]:
        own = {(STRESS, PART), *((entry.author, entry.author) for entry in self.entries)}
        return {e.author: name for e, name in zip(self.entries, self.names, strict=True) if (e.name, e.author) in own}

    def restated_by(self, entry: Entry) -> str | None:
        """The name of the check that may say the same."""
        return self._checks_by_author.get(entry.part_of or "")

    def measured(self, analysis: Analysis, unsettled: Mapping[Entry, str]) -> "Record":
        """The entries in ``unsettled`` are known to have no value, for the reasons that it gives."""
        lines = []
        for entry, name in zip(self.entries, self.names, strict=True):
            line = Line(name, None, unsettled.get(entry), self.restated_by(entry), entry.shown)
            try:
                lines.append(line if line.why else line._replace(verdict=entry.verdict(analysis)))
            except Unevaluable as reason:
                lines.append(line._replace(why=str(reason)))
        return Record((*lines, Line(CONVERGENCE, None, "the finer mesh was not solved", None, Shown.NEVER)))


@dataclass(frozen=True, eq=False)
class Record:
    """A line for each entry of a ledger, and a last one for the mesh. It keeps no reference to the user's Problem."""

    lines: tuple[Line, ...]

    @property
    def status(self) -> str:
        if any(line.is_broken for line in self.lines):
            return "violated"
        return "verified" if all(line.is_met for line in self.lines) else "unchecked"

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        """The worst of each name. A line that is never shown while it holds does not take the place of another."""
        found: dict[str, Verdict] = {}
        for line in sorted(self.lines, key=lambda line: line.shown is Shown.NEVER):
            if line.verdict is not None and (line.name not in found or line.shown is not Shown.NEVER or line.is_broken):
                found[line.name] = worse(found.get(line.name, line.verdict), line.verdict)
        return found

    @cached_property
    def checks(self) -> dict[str, Verdict]:
        """The verdicts that a user is shown."""
        shown = {
            line.name
            for line in self.lines
            if line.shown is Shown.ALWAYS
            or (line.name not in self._restated and (line.shown is Shown.UNLESS_RESTATED or line.is_broken))
        }
        return {name: verdict for name, verdict in self.verdicts.items() if name in shown}

    @cached_property
    def unchecked(self) -> dict[str, str]:
        """Why each requirement without a verdict is so. One that may only restate another of those is left out."""
        found = {line.name: line.why for line in self.lines if line.why is not None}
        restating = (line for line in self.lines if line.shown is Shown.UNLESS_RESTATED and line.part_of != line.name)
        hidden = {line.name for line in restating if line.part_of in found}
        return {name: why for name, why in found.items() if name not in hidden}

    @cached_property
    def _restated(self) -> dict[str, str]:
        return {
            name: part_of
            for name, _, _, part_of, _ in self.lines
            if part_of not in (None, name)
            and {name, part_of} <= self.verdicts.keys()
            and _adds_nothing(self.verdicts[name], self.verdicts[part_of])
        }

    @property
    def restating(self) -> dict[str, str]:
        """For each check that adds nothing to another, that other."""
        return {name: other for name, other in self._restated.items() if name in self.checks}

    def with_finer(self, finer: "Record") -> "Record":
        """A requirement is met only if it is on both meshes. The stress is the worse of the two.

        Any other value stays that of the mesh which is handed over, unless only the finer one breaks its limit.
        """
        lines = []
        for line, twin in zip(self.lines, finer.lines, strict=True):
            verdict = line.verdict or twin.verdict
            if verdict and twin.verdict and (STRESS in (line.name, line.part_of) or twin.is_broken > line.is_broken):
                verdict = worse(verdict, twin.verdict)
            lines.append(line._replace(verdict=verdict, why=line.why or twin.why))
        return Record(tuple(lines))

    def with_mesh(self, answer: Verdict | str, shown: Shown = Shown.NEVER) -> "Record":
        """With the verdict on the mesh, which takes two analyses, or with why there is none."""
        verdict, why = (None, answer) if isinstance(answer, str) else (answer, None)
        return Record((*self.lines[:-1], Line(CONVERGENCE, verdict, why, None, shown)))


def worse(*verdicts: Verdict) -> Verdict:
    return max(verdicts, key=lambda verdict: (not verdict.holds, verdict.usage))


def _adds_nothing(verdict: Verdict, check: Verdict) -> bool:
    """It is no nearer its limit than the check. Past the limit it may be the check's square, as a frequency's is."""
    return verdict.holds == check.holds and verdict.usage <= _ROUNDING * max(check.usage, check.usage * check.usage)
