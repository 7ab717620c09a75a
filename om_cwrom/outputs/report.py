"""report.html: one page that needs no other file. Every piece of text passes through ``escape``."""

import base64
import json
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

from om_cwrom.base.display import place, quantity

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
    for name, check in summary["checks"].items():
        value = "unbounded" if check["value"] is None else quantity(check["value"], check["unit"])
        relation = "equal to" if check.get("equal") else "at least" if check["minimum"] else "at most"
        bound = f"{relation} {quantity(check['limit'], check['unit'])}"
        if "restates" not in check:
            rows["peak stress" if name == "stress" else name if " " in name else f"{name} limit"] = (
                f"{value} ({bound}: {'met' if check['holds'] else 'NOT MET'})"
            )
    if summary["unchecked"]:
        rows["NOT CHECKED"] = ", ".join(summary["unchecked"])
    rows["peak at"] = f"{place(design['peak_at'], named=True)}" + (
        f" in load case {design['peak_case']}" if len(summary["model"]["cases"]) > 1 else ""
    )
    if "buckling" not in summary["checks"]:
        missing = "none: it does not buckle" if design["buckling_solved"] else "NOT FOUND"
        rows["buckling factor"] = missing if design["buckling_factor"] is None else f"{design['buckling_factor']:.3g}"
    if frame := summary.get("frame"):
        widths = [member["width"] for member in frame["members"]]
        rows["members"] = f"{len(widths)}, from {quantity(min(widths), 'm')} to {quantity(max(widths), 'm')} wide"
        rows["largest deflection"] = (
            f"{quantity(design['max_displacement'], 'm')} at {place(design['max_displacement_at'], named=True)}"
        )
    elif design["plastic_mass"] is not None:
        rows["plastic layout"] = f"{design['plastic_mass']:.3g} kg, if struts could have any width"
    if refinement := summary.get("refinement"):
        before, after = (quantity(refinement[key], "Pa") for key in ("max_stress", "refined_max_stress"))
        rows["finer mesh"] = f"{before} becomes {after}" + ("" if frame else ", away from the supports")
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


def _members(frame: dict[str, Any]) -> str:
    def row(number: int, member: dict[str, Any]) -> str:
        ends = (", ".join(f"{1e3 * x + 0.0:.1f}" for x in frame["nodes"][node]) for node in member["nodes"])
        sizes = f"{1e3 * member['length']:.1f}", f"{1e3 * member['width']:.2f}"
        cells = number, *ends, *sizes, quantity(member["force"], "N"), quantity(member["max_stress"], "Pa")
        return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>\n"

    heads = "member", "from (mm)", "to (mm)", "length (mm)", "width (mm)", "axial force", "peak stress"
    rows = "".join(row(number, member) for number, member in enumerate(frame["members"]))
    return (
        "<h2>Members</h2>\n<p>The force is the beam model's largest, with tension positive. The stress is the solid's, "
        f'joints included.</p>\n<div class="wide"><table>\n<tr>{"".join(f"<th>{head}</th>" for head in heads)}</tr>\n'
        f"{rows}</table></div>"
    )


def _picture(path: Path, heading: str, note: str = "") -> Iterator[str]:
    if path.exists():
        data = base64.b64encode(path.read_bytes()).decode()
        yield f'<h2>{heading}</h2>\n<img alt="{heading}" src="data:image/png;base64,{data}">'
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
    model, status, buckling = summary["model"], summary["status"], summary["design"]["buckling_factor"]
    met = f"A full-order analysis meets the stated limits: {', '.join(summary['checks'])}."
    lines = "".join(f"<p>{escape(line)}</p>" for line in summary["failures"] or [met])
    yield f'<div class="box {status}"><h1>{status.capitalize()}: {escape(title)}</h1>{lines}</div>'
    for index, warning in enumerate(summary["warnings"]):
        danger = " danger" if index == 0 and buckling is not None and buckling < 1 else ""
        yield f'<div class="box warning{danger}" role="alert">{escape(warning)}</div>'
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
    if "frame" in summary:
        yield _members(summary["frame"])
    if optimizer := summary.get("optimizer"):
        note = (
            f"{optimizer['driver']} {'converged' if optimizer['converged'] else 'stopped without converging'} after "
            f"{optimizer['evaluations']:,} evaluations and {optimizer['seconds']:.0f} s."
        )
        yield from _picture(folder / "convergence.png", "Convergence", note)
    for name, rows in sections.items():
        yield f"<h2>Plug-in: {escape(name)}</h2>\n{_table(rows)}"
    yield f"<h2>Settings</h2>\n<p>Numbers are in SI units.</p>\n{_table(dict(_flattened(summary['settings'])))}"
