"""report.html: one page that needs no other file. Every piece of text passes through ``escape``."""

import base64
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from om_cwrom.base.display import Unit, place, quantity, shown, spread

_MOST_REACTIONS = 6  # among the key figures
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff; }
body { max-width: 60rem; margin: 0 auto; padding: 1.5rem; }
h1 { font-size: 1.5rem; margin: 0; } h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5d9de; }
h1, p, td, th { overflow-wrap: anywhere; }
img { display: block; max-width: 100%; max-height: 44rem; margin: 0.5rem auto; }
table { border-collapse: collapse; margin: 0.8rem 0; }
th { text-align: left; font-weight: 500; color: #56616e; min-width: 8rem; }
th, td { padding: 0.2rem 1.5rem 0.2rem 0; vertical-align: top; }
.wide { overflow-x: auto; } .wide th, .wide td { min-width: 0; text-align: right; white-space: nowrap; }
.box { padding: 0.8rem 1.1rem; margin: 0.7rem 0; border-left: 6px solid; border-radius: 4px; }
.box p { margin: 0.2rem 0 0; }
.verified { background: #e8f5e9; border-color: #2e7d32; } .violated { background: #fdecea; border-color: #c62828; }
.unchecked { background: #ede7f6; border-color: #5e35b1; }
.warning { background: #fff4dc; border-color: #e69500; } .danger { font-weight: 600; }
"""


def write_report(path: Path, title: str, summary: dict[str, Any], sections: Mapping[str, Mapping[str, str]]) -> None:
    """The pictures are read from beside ``path``."""
    body = "\n".join(_body(path.parent, title, summary, sections))
    path.write_text(
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}: {summary['status']}</title>\n"
        f"<style>{_STYLE}</style>\n</head>\n<body>\n{body}\n</body>\n</html>\n",
        encoding="utf-8",
        errors="replace",
    )


def key_figures(summary: dict[str, Any]) -> dict[str, str]:
    """The lines that the report and the command line both lead with."""
    design = summary["design"]
    rows = {"mass": f"{design['mass']:.4g} kg, {design['mass_fraction']:.1%} of the ground structure"}
    if blank := summary["model"].get("blank_mass"):
        rows["mass"] = f"{design['mass']:.4g} kg, {design['mass'] / blank:.1%} of the blank"
    for name, check in summary["checks"].items():
        value = "unbounded" if check["value"] is None else quantity(check["value"], check["unit"])
        relation = "equal to" if check.get("equal") else "at least" if check["minimum"] else "at most"
        bound = f"{relation} {quantity(check['limit'], check['unit'])}"
        if name == "fit" and check["holds"]:
            rows[name] = "in one piece, inside the outline and clear of its holes"
        elif "restates" not in check:
            rows["peak stress" if name == "stress" else name if " " in name else f"{name} limit"] = (
                f"{value} ({bound}: {'met' if check['holds'] else 'NOT MET'})"
            )
    if summary["unchecked"]:
        rows["NOT CHECKED"] = ", ".join(summary["unchecked"])
    rows["peak at"] = f"{place(design['peak_at'], named=True)}" + (
        f" in load case {design['peak_case']}" if len(summary["model"]["cases"]) > 1 else ""
    )
    for key, label in (("buckling", "buckling factor"), ("out_of_plane", "out of its plane")):
        missing = "none: it does not buckle" if design[f"{key}_solved"] else "NOT FOUND"
        rows[label] = missing if design[f"{key}_factor"] is None else f"{design[f'{key}_factor']:.3g}"
    if frame := summary.get("frame"):
        widths = [member["width"] for member in frame["members"]]
        rows["members"] = f"{len(widths)}, {spread(widths, 'm')} wide"
        rows["largest deflection"] = (
            f"{quantity(design['max_displacement'], 'm')} at {place(design['max_displacement_at'], named=True)}"
        )
    elif design["plastic_mass"] is not None:
        rows["plastic layout"] = f"{design['plastic_mass']:.3g} kg, if struts could have any width"
    if refinement := summary.get("refinement"):
        before, after = (quantity(refinement[key], "Pa") for key in ("max_stress", "refined_max_stress"))
        rows["finer mesh"] = f"{before} becomes {after}" + ("" if frame else ", away from the supports")
    for index, reaction in enumerate(summary["reactions"][:_MOST_REACTIONS]):
        force, moment = max(math.hypot(*each) for each in reaction["force"]), max(map(abs, reaction["moment"]))
        turning = f" and {quantity(moment, 'N*m')}" if moment > _noise(summary)[1] else ""
        most = "up to " * (len(reaction["force"]) > 1)
        rows[f"supports[{index}]"] = f"{most}{quantity(force, 'N')}{turning}, at {place(reaction['at'], named=True)}"
    for probe in summary["probes"]:
        for case, moved in probe["by_case"].items():
            label = f"probe {place(probe['at'])}" + (f", {case}" if len(probe["by_case"]) > 1 else "")
            rows[label] = "no material" if moved is None else "moves " + ", ".join(quantity(x, "m") for x in moved)
    if error := summary.get("rom_error"):
        seconds = summary["solve_seconds"]
        rows["reduced model"] = (
            f"errors of {error['max_stress']:+.2%} in the peak, {error['stress_l2']:.2%} in stress and "
            f"{error['displacement_l2']:.2%} in displacement; {seconds['full'] / seconds['reduced']:.0f} times faster"
        )
    return rows


def _table(rows: Mapping[str, Any]) -> str:
    cells = "".join(f"<tr><th>{escape(key)}</th><td>{escape(str(value))}</td></tr>\n" for key, value in rows.items())
    return f"<table>\n{cells}</table>"


def _noise(summary: dict[str, Any]) -> tuple[float, float]:
    """A reaction's force and its moment are rounding below these."""
    force = max(abs(x) for reaction in summary["reactions"] for case in reaction["force"] for x in case)
    moment = max(abs(x) for reaction in summary["reactions"] for x in reaction["moment"])
    size = (summary["design"]["mass"] / 1e4) ** (1 / 3)  # of a cube of it, roughly
    return 1e-6 * max(force, moment / size), 1e-6 * max(moment, force * size)


def _wide(heading: str, note: str, heads: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    body = "".join(f"<tr>{''.join(f'<td>{escape(str(cell))}</td>' for cell in row)}</tr>\n" for row in rows)
    head = "".join(f"<th>{escape(each)}</th>" for each in heads)
    return f'<h2>{heading}</h2>\n<p>{note}</p>\n<div class="wide"><table>\n<tr>{head}</tr>\n{body}</table></div>'


def _members(frame: dict[str, Any]) -> Iterator[str]:
    name, size = shown("m", Unit("mm", 1e-3))
    digits = max(0, round(math.log10(size / 1e-4)))

    def number(value: float, more: int = 0) -> str:
        return f"{round(value / size, digits + more) + 0.0:.{digits + more}f}"

    def row(index: int, member: dict[str, Any]) -> tuple:
        ends = (", ".join(map(number, frame["nodes"][node])) for node in member["nodes"])
        sizes = number(member["length"]), number(member["width"], 1)
        return index, *ends, *sizes, quantity(member["force"], "N"), quantity(member["max_stress"], "Pa")

    heads = "member", *(f"{each} ({name})" for each in ("from", "to", "length", "width")), "axial force", "peak stress"
    note = "The force is the beam model's largest, with tension positive. The stress is the solid's, joints included."
    yield _wide("Members", note, heads, (row(*each) for each in enumerate(frame["members"])))
    if frame["rings"]:
        heads = tuple(f"{each} ({name})" for each in ("centre", "hole's diameter", "ring's width"))
        rows = ((", ".join(map(number, r["at"])), number(r["hole"], 1), number(r["width"], 1)) for r in frame["rings"])
        yield _wide(
            "Rings", "A ring is narrower where the outline cuts it, and never below the least width.", heads, rows
        )


def _reactions(summary: dict[str, Any]) -> str:
    least_force, least_moment = _noise(summary)
    rows = (
        (
            f"supports[{index}]",
            place(reaction["at"], named=True),
            case,
            *(quantity(x * (abs(x) > least_force), "N") for x in (*force, math.hypot(*force))),
            quantity(moment * (abs(moment) > least_moment), "N*m"),
        )
        for index, reaction in enumerate(summary["reactions"])
        for case, force, moment in zip(summary["model"]["cases"], reaction["force"], reaction["moment"], strict=True)
    )
    note = "What each support exerts on the part. The moment is anticlockwise, about the point that is given."
    return _wide("Reactions", note, ("support", "at", "load case", "x", "y", "in all", "moment"), rows)


def _picture(path: Path, heading: str, note: str = "", titled: bool = True) -> Iterator[str]:
    if path.exists():
        data = base64.b64encode(path.read_bytes()).decode()
        yield f"<h2>{heading}</h2>\n" * titled + f'<img alt="{heading}" src="data:image/png;base64,{data}">'
        if note:
            yield f"<p>{escape(note)}</p>"


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for index, item in enumerate(value[:20]):
            yield from _flattened(item, f"{key}[{index}]")
        if len(value) > 20:
            yield key, f"and {len(value) - 20} more"
    elif value not in (None, []):
        yield (
            key,
            value if isinstance(value, str) else f"{value:.9g}" if isinstance(value, float) else json.dumps(value),
        )


def _body(
    folder: Path, title: str, summary: dict[str, Any], sections: Mapping[str, Mapping[str, str]]
) -> Iterator[str]:
    model, status = summary["model"], summary["status"]
    met = f"A full-order analysis meets the stated limits: {', '.join(summary['checks'])}."
    lines = "".join(f"<p>{escape(line)}</p>" for line in summary["failures"] or [met])
    yield f'<div class="box {status}"><h1>{status.capitalize()}: {escape(title)}</h1>{lines}</div>'
    for warning in summary["warnings"]:
        danger = " danger" * warning.startswith("This design buckles")
        yield f'<div class="box warning{danger}" role="alert">{escape(warning)}</div>'
    yield from _picture(folder / "design.png", "The drawing beside the part", titled=False)
    yield _table(key_figures(summary))
    sizes = (
        f"{model['elements']:,} elements. {model['full_dofs']:,} port unknowns at full order and "
        f"{model['reduced_dofs']:,} reduced, solved with {model['backend']}."
    )
    yield from _picture(folder / "problem.png", "Problem", sizes)
    yield from _picture(folder / "densities.png", "Densities")
    yield from _picture(folder / "frame.png", "Frame", "Line weights go as the widths, and are not to scale.")
    yield from _picture(
        folder / "stress.png",
        "Solid" if "frame" in summary else "Final stress",
        "Full order, read at element vertices. The circle marks the peak.",
    )
    yield from _picture(
        folder / "buckling.png",
        "Buckling",
        "Linear and in the plane, without imperfections. The size of the mode is arbitrary.",
    )
    held = "The same for a plate that every support holds flat."
    yield from _picture(folder / "out_of_plane.png", "Buckling out of the plane", held)
    yield _reactions(summary)
    if "frame" in summary:
        yield from _members(summary["frame"])
    if optimizer := summary.get("optimizer"):
        note = (
            f"{optimizer['driver']} {'converged' if optimizer['converged'] else 'stopped without converging'} after "
            f"{optimizer['evaluations']:,} evaluations and {optimizer['seconds']:.0f} s."
        )
        yield from _picture(folder / "convergence.png", "Convergence", note)
    for name, rows in sections.items():
        yield f"<h2>Plug-in: {escape(name)}</h2>\n{_table(rows)}"
    note = "Numbers are in SI units, but for the options of constraints, which are as they were typed."
    yield f"<h2>Settings</h2>\n<p>{note}</p>\n{_table(dict(_flattened(summary['settings'])))}"
