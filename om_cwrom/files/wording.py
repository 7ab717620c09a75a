"""A result in words, for the report and for the command line alike. All of it is read from result.json's contents."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from om_cwrom.base.display import place, quantity, spread
from om_cwrom.core.conditions import DEFAULT_CASE
from om_cwrom.files.made_for import PROPERTIES
from om_cwrom.files.names import check_in_words, sentence_in_words

Summary = dict[str, Any]
Line = tuple[str, str]
_MOST_LISTED = 6  # load cases or supports, on the command line
_TYPED_DIGITS = 6  # of what the user stated, which is not rounded like a result
_PLACE_DIGITS = 4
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


def case_name(summary: Summary, name: str) -> str:
    """Empty for the only load case, unless the user named it."""
    return "" if summary["model"]["cases"] == [DEFAULT_CASE] else name


def point(at: Any) -> str:
    """Where a result was found, to a precision that suits it."""
    return place([round(x, 9) for x in at], named=True, digits=_PLACE_DIGITS + 1)


def material_lines(summary: Summary) -> list[Line]:
    material = summary["problem"]["material"]
    return [(name, quantity(material[key], unit, _TYPED_DIGITS)) for key, (name, unit) in PROPERTIES.items()]


def requirements(summary: Summary) -> Iterator[Requirement]:
    """Each once: those that only say the same as another are left out."""
    names = _names(summary)
    for name, check in summary["checks"].items():
        if "restates" in check:
            continue
        label = {"stress": "peak stress"}.get(name) or check_in_words(name, names)
        found = "unbounded" if check["value"] is None else quantity(check["value"], check["unit"])
        relation = "equal to" if check.get("equal") else "at least" if check["minimum"] else "at most"
        limit = "none" if check["limit"] is None else f"{relation} {quantity(check['limit'], check['unit'])}"
        if check["limit"] == 0 and " " in check["unit"] and not check["minimum"]:  # it counts faults
            limit = "none allowed"
            if check["holds"] and "outside the drawing" in check["unit"]:
                found, limit = "in one piece, inside the outline and clear of its holes", ""
        yield Requirement(f"{label} {check.get('of') or ''}".strip(), found, limit, check["holds"])
    for name in summary["unchecked"]:
        yield Requirement(check_in_words(name, names), "", "", None)


def case_lines(case: dict[str, Any]) -> list[Line]:
    lines = [
        ("peak stress", f"{quantity(case['max_stress'], 'Pa')} at {point(case['peak_at'])}"),
        ("largest deflection", f"{quantity(case['max_displacement'], 'm')} at {point(case['max_displacement_at'])}"),
    ]
    for key, way in (("buckling", "in"), ("out_of_plane", "out of")):
        factor, missing = case[f"{key}_factor"], "none: it does not buckle" if case[f"{key}_solved"] else "NOT FOUND"
        lines.append((f"buckling factor {way} its plane", missing if factor is None else f"{factor:.4g}"))
    return lines


def mass_line(summary: Summary) -> Line:
    design = summary["design"]
    if blank := summary["model"].get("blank_mass"):
        return "mass", f"{design['mass']:.4g} kg, {design['mass'] / blank:.1%} of the blank"
    return "mass", f"{design['mass']:.4g} kg, {design['mass_fraction']:.1%} of the uncut structure"


def mesh_lines(summary: Summary) -> Iterator[Line]:
    mesh = summary["mesh"]
    kind, peak = "quadratic" if mesh["order"] == 2 else "linear", quantity(mesh["max_stress"], "Pa")
    yield "mesh", f"{mesh['elements']:,} {kind} triangles, with a peak of {peak}"
    if mesh["finer_elements"]:
        peak = quantity(mesh["finer_max_stress"], "Pa") + " away from the supports' corners" * ("frame" not in summary)
        yield "finer mesh", f"{mesh['finer_elements']:,} triangles, with a peak of {peak}"


def other_lines(summary: Summary) -> Iterator[Line]:
    """The results that are neither a requirement's nor a load case's."""
    design = summary["design"]
    if (frequency := design.get("out_of_plane_frequency")) is not None:
        yield "lowest frequency out of its plane", quantity(frequency, "Hz")
    if frame := summary.get("frame"):
        widths = [member["width"] for member in frame["members"]]
        yield "members", f"{len(widths)}, {spread(widths, 'm')} wide"
    elif design["plastic_mass"] is not None:
        yield "ideal truss", f"{design['plastic_mass']:.3g} kg, if struts could have any width"
    for probe in summary["probes"]:
        for case, moved in probe["by_case"].items():
            label = f"probe {place(probe['at'])}" + (f", {case}" if len(probe["by_case"]) > 1 else "")
            yield label, "no material" if moved is None else "moves " + ", ".join(quantity(x, "m") for x in moved)
    if error := summary.get("rom_error"):
        seconds = summary["solve_seconds"]
        errors = (
            f"errors of {error['max_stress']:+.2%} in the peak, {error['stress_l2']:.2%} in stress and "
            f"{error['displacement_l2']:.2%} in displacement; {seconds['full'] / seconds['reduced']:.0f} times faster"
        )
        yield "reduced model", errors


def reaction_noise(summary: Summary) -> tuple[float, float]:
    """A reaction's force and its moment are rounding below these."""
    force = max(abs(x) for reaction in summary["reactions"] for case in reaction["force"] for x in case)
    moment = max(abs(x) for reaction in summary["reactions"] for x in reaction["moment"])
    size = (summary["design"]["mass"] / 1e4) ** (1 / 3)  # of a cube of it, roughly
    return 1e-6 * max(force, moment / size), 1e-6 * max(moment, force * size)


def printed_lines(summary: Summary) -> Iterator[Line]:
    """The summary on the command line."""
    material, cases = dict(material_lines(summary)), summary["load_cases"]
    yield "plate", f"{material['thickness']} thick, with a stress limit of {material['stress limit']}"
    yield mass_line(summary)
    for each in requirements(summary):
        bound = f"{each.limit}: " * bool(each.limit)
        yield each.name, each.outcome if each.holds is None else f"{each.found} ({bound}{each.outcome})"
    for case in sorted(cases, key=lambda case: -case["max_stress"] / case["stress_limit"])[:_MOST_LISTED]:
        yield f"load case {name}" if (name := case_name(summary, case["name"])) else "under its loads", ""
        yield from ((f"  {label}", text) for label, text in case_lines(case))
    if len(cases) > _MOST_LISTED:
        yield "other load cases", f"{len(cases) - _MOST_LISTED}, with lower stresses"
    yield from mesh_lines(summary)
    yield from other_lines(summary)
    for number, reaction in enumerate(summary["reactions"][:_MOST_LISTED], 1):
        force, moment = max(math.hypot(*each) for each in reaction["force"]), max(map(abs, reaction["moment"]))
        turning = f" and {quantity(moment, 'N*m')}" if moment > reaction_noise(summary)[1] else ""
        most = "up to " * (len(reaction["force"]) > 1)
        yield f"support {number}", f"{most}{quantity(force, 'N')}{turning}, at {point(reaction['at'])}"
    yield "digest of the inputs", summary["inputs"]["digest"][:SHORT_DIGEST]
