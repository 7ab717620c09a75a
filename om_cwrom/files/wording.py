"""A result in words, for the report and for the command line alike. All of it is read from result.json's contents."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from om_cwrom.base.display import place, quantity
from om_cwrom.files.made_for import PROPERTIES
from om_cwrom.files.names import check_in_words, sentence_in_words
from om_cwrom.finishing.writer import TYPED_DIGITS, Line, Summary, Words, case_name, result_place

_MOST_LISTED = 6  # load cases or supports, on the command line
_ROUNDING = 1e-9
SHORT_DIGEST = 16  # characters


class Requirement(NamedTuple):
    """``holds`` is None if it was not checked."""

    name: str
    found: str
    limit: str
    holds: bool | None

    @property
    def outcome(self) -> str:
        return "NOT CHECKED" if self.holds is None else "met" if self.holds else "NOT MET"


def sentences(summary: Summary, key: str) -> list[str]:
    """Its "failures" or its "warnings"."""
    return [sentence_in_words(line, _names(summary)) for line in summary[key]]


def _names(summary: Summary) -> set[str]:
    return {*summary["checks"], *summary["unchecked"]}


def material_lines(summary: Summary) -> list[Line]:
    material = summary["problem"]["material"]
    return [
        (name, quantity(material[key], unit, TYPED_DIGITS))
        for key, (name, unit) in PROPERTIES.items()
        if material.get(key) is not None
    ]


def assumptions(words: Words) -> Iterator[str]:
    of_stress, of_buckling = words.theory()
    yield "Linear elastic and isotropic, with small deflections and static loads. Fatigue is not assessed."
    yield f"{of_stress} Stresses are von Mises."
    yield _safety_factor(words.summary)
    if not words.summary["problem"]["body_forces"]:
        yield "Its own weight is left out."
    theory = "They are by linear theory, for a part without imperfections."
    yield f"Buckling factors multiply the loads. {theory} {of_buckling}"


def _safety_factor(summary: Summary) -> str:
    stated, cases = summary["problem"]["material"]["stress_limit"], summary["load_cases"]
    factors = [
        f"{stated / case['stress_limit']:.4g}"
        + f" in load case {case['name']}" * (len(cases) > 1)
        + f", which allows {quantity(case['stress_limit'], 'Pa')}"
        for case in cases
        if case["stress_limit"] != stated
    ]
    if not factors:
        return "No safety factor is applied. Any margin must already be in the stress limit or in the loads."
    return f"The problem puts a safety factor on the stress limit: {'; '.join(factors)}. No other is applied."


def requirements(words: Words) -> Iterator[Requirement]:
    """Each once: those that only say the same as another are left out."""
    names = _names(summary := words.summary)
    for name, check in summary["checks"].items():
        if "restates" in check:
            continue
        label = {"stress": "peak stress"}.get(name) or check_in_words(name, names)
        found = "unbounded" if check["value"] is None else quantity(check["value"], check["unit"])
        relation = "equal to" if check.get("equal") else "at least" if check["minimum"] else "at most"
        limit = "none" if check["limit"] is None else f"{relation} {quantity(check['limit'], check['unit'])}"
        if check["limit"] == 0 and " " in check["unit"] and not check["minimum"]:  # it counts faults
            limit = "none allowed"
        if check["holds"] and check["unit"] in words.when_met:
            found, limit = words.when_met[check["unit"]], ""
        yield Requirement(f"{label} {check.get('of') or ''}".strip(), found, limit, check["holds"])
    for name in summary["unchecked"]:
        yield Requirement(check_in_words(name, names), "", "", None)


def case_lines(words: Words, case: dict[str, Any]) -> list[Line]:
    lines = [
        ("peak stress", f"{quantity(case['max_stress'], 'Pa')} at {result_place(case['peak_at'])}"),
        (
            "largest deflection",
            f"{quantity(case['max_displacement'], 'm')} at {result_place(case['max_displacement_at'])}",
        ),
    ]
    for key, label in words.buckling.items():
        factor, missing = case[f"{key}_factor"], "none: it does not buckle" if case[f"{key}_solved"] else "NOT FOUND"
        lines.append((label, missing if factor is None else f"{factor:.4g}"))
    return lines


def mass_line(words: Words) -> Line:
    design = words.summary["design"]
    if blank := words.summary["model"].get("blank_mass"):
        return "mass", f"{design['mass']:.4g} kg, {design['mass'] / blank:.1%} of the blank"
    return "mass", f"{design['mass']:.4g} kg, {design['mass_fraction']:.1%} of {words.whole}"


def part_lines(words: Words) -> Iterator[Line]:
    """The results that are neither a requirement's nor a load case's."""
    summary = words.summary
    yield from words.part()
    for probe in summary["probes"]:
        for case, moved in probe["by_case"].items():
            label = f"probe {place(probe['at'])}" + (f", {case}" if len(probe["by_case"]) > 1 else "")
            parts = (quantity(x * (abs(x) > _ROUNDING * max(map(abs, moved))), "m") for x in moved or ())
            yield label, "no material" if moved is None else f"moves {', '.join(parts)}"
    if error := summary.get("rom_error"):
        seconds = summary["solve_seconds"]
        errors = (
            f"errors of {error['max_stress']:+.2%} in the peak, {error['stress_l2']:.2%} in stress and "
            f"{error['displacement_l2']:.2%} in displacement; {seconds['full'] / seconds['reduced']:.0f} times faster"
        )
        yield "reduced model", errors


def printed_lines(words: Words) -> Iterator[Line]:
    """The summary on the command line."""
    summary, cases = words.summary, words.summary["load_cases"]
    yield words.material()
    yield mass_line(words)
    for each in requirements(words):
        bound = f"{each.limit}: " * bool(each.limit)
        yield each.name, each.outcome if each.holds is None else f"{each.found} ({bound}{each.outcome})"
    for case in sorted(cases, key=lambda case: -case["max_stress"] / case["stress_limit"])[:_MOST_LISTED]:
        yield f"load case {name}" if (name := case_name(summary, case["name"])) else "under its loads", ""
        yield from ((f"  {label}", text) for label, text in case_lines(words, case))
    if len(cases) > _MOST_LISTED:
        yield "other load cases", f"{len(cases) - _MOST_LISTED}, with lower stresses"
    yield from part_lines(words)
    yield from words.reactions()[1][:_MOST_LISTED]
    yield "digest of the inputs", summary["inputs"]["digest"][:SHORT_DIGEST]
