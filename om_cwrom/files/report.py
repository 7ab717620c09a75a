"""report.html: one page that needs no other file. Every piece of text passes through ``escape``."""

import base64
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from html import escape
from pathlib import Path
from typing import Any

from om_cwrom.base.display import Unit, quantity, shown
from om_cwrom.files import wording
from om_cwrom.files.names import check_in_words, driver_in_words
from om_cwrom.files.wording import Line, Summary
from om_cwrom.plane.results.assumptions import assumptions, load_lines, support_lines

_MET = (
    "A finite element analysis of the finished part meets every requirement listed below, under the assumptions stated."
)
_METHODS = {
    "verified": "struts of one width, kept or dropped by a search",
    "threshold": "struts of one width, dropped where their density is low",
    "sized": "members sized one by one",
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff; }
body { max-width: 60rem; margin: 0 auto; padding: 1.5rem; }
h1 { font-size: 1.5rem; margin: 0; } h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5d9de; }
h1, p, td, th { overflow-wrap: anywhere; }
img { display: block; max-width: 100%; max-height: 44rem; margin: 0.5rem auto; }
table { border-collapse: collapse; margin: 0.8rem 0; }
th { text-align: left; font-weight: 500; color: #56616e; width: 16rem; }
ul { margin: 0.6rem 0; padding-left: 1.2rem; } h3 { font-size: 1rem; margin: 1.2rem 0 0; }
th, td { padding: 0.2rem 1.5rem 0.2rem 0; vertical-align: top; }
.wide { overflow-x: auto; } .wide th { width: auto; }
.wide th, .wide td { overflow-wrap: normal; } .stacked td + td { white-space: pre; }
.wide tr + tr { border-top: 1px solid #e6e9ec; }
.numbers th, .numbers td { text-align: right; white-space: nowrap; } .unmet { color: #c62828; font-weight: 600; }
.signature { display: flex; gap: 2rem; margin: 4rem 0 2rem; color: #56616e; }
.signature span { flex: 1; border-top: 1px solid; }
@media print { body { font-size: 10pt; } tr, img, .box { break-inside: avoid; } h2, h3 { break-after: avoid; } }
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


def _table(lines: Iterable[Line]) -> str:
    cells = "".join(f"<tr><th>{escape(label)}</th><td>{escape(text)}</td></tr>\n" for label, text in lines)
    return f"<table>\n{cells}</table>"


def _row(cells: Iterable[object], tag: str = "td", style: str = "") -> str:
    opening = f'<tr class="{style}">' if style else "<tr>"
    return opening + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>\n"


def _wide(heading: str, note: str, heads: Sequence[str], rows: Iterable[str], style: str = "") -> str:
    table = f'<div class="wide {style}"><table>\n{_row(heads, "th")}{"".join(rows)}</table></div>'
    return f"<h2>{heading}</h2>\n" + f"<p>{note}</p>\n" * bool(note) + table


def _record(summary: Summary) -> Iterator[Line]:
    date, inputs = datetime.fromisoformat(summary["date"]), summary["inputs"]
    yield "made by", f"om-cwrom {summary['version']}, on {date:%Y-%m-%d at %H:%M %Z}"
    covers = "every setting and input file" if inputs["files"] else "the geometry, material, supports and loads"
    yield "digest of the inputs", f"{inputs['digest'][: wording.SHORT_DIGEST]}, of {covers}"
    for file in inputs["files"]:
        yield file["role"], f"{file['name']}, whose SHA-256 begins {file['sha256'][: wording.SHORT_DIGEST]}"
    if count := len(inputs["overrides"]):
        yield (
            "changed for this run",
            f"{count} of the case file's settings, by --set. This report gives the values used.",
        )


def _requirements(summary: Summary) -> str:
    rows = (
        _row((each.name, each.found, each.limit, each.outcome), style="" if each.holds else "unmet")
        for each in wording.requirements(summary)
    )
    note = "The verdict covers these, and nothing else."
    return _wide("Requirements", note, ("requirement", "found", "limit", "result"), rows)


def _load_cases(summary: Summary) -> str:
    cases = summary["load_cases"]
    lines = [dict(wording.case_lines(case)) for case in cases]
    if not wording.case_name(summary, cases[0]["name"]):
        return f"<h2>Under its loads</h2>\n{_table(lines[0].items())}"
    cells = ([text.replace(" at (", "\nat (") for text in each.values()] for each in lines)
    rows = (_row((case["name"], *each)) for case, each in zip(cases, cells, strict=True))
    return _wide("Load cases", "Each acts alone." * (len(cases) > 1), ("load case", *lines[0]), rows, "stacked")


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
    note = "The force is the largest of any load case, with tension positive. The stress includes the joints."
    yield _wide("Members", note, heads, (_row(row(*each)) for each in enumerate(frame["members"])), "numbers")
    if frame["rings"]:
        heads = tuple(f"{each} ({name})" for each in ("centre", "hole's diameter", "ring's width"))
        rows = ((", ".join(map(number, r["at"])), number(r["hole"], 1), number(r["width"], 1)) for r in frame["rings"])
        yield _wide(
            "Rings",
            "A ring is narrower where the outline cuts it, and never below the least width.",
            heads,
            map(_row, rows),
            "numbers",
        )


def _reactions(summary: Summary) -> str:
    least_force, least_moment = wording.reaction_noise(summary)
    named = bool(wording.case_name(summary, summary["model"]["cases"][0]))
    rows = (
        (
            number,
            wording.point(reaction["at"]),
            *[case] * named,
            *(quantity(x * (abs(x) > least_force), "N") for x in (*force, math.hypot(*force))),
            quantity(moment * (abs(moment) > least_moment), "N*m"),
        )
        for number, reaction in enumerate(summary["reactions"], 1)
        for case, force, moment in zip(summary["model"]["cases"], reaction["force"], reaction["moment"], strict=True)
    )
    note = "What each support exerts on the part. The moment is anticlockwise, about the point that is given."
    heads = "support", "at", *["load case"] * named, "x", "y", "in all", "moment"
    return _wide("Reactions", note, heads, map(_row, rows), "numbers")


def _picture(path: Path, heading: str, note: str = "", tag: str = "h2") -> Iterator[str]:
    if path.exists():
        data = base64.b64encode(path.read_bytes()).decode()
        yield f'<{tag}>{heading}</{tag}>\n<img alt="{heading}" src="data:image/png;base64,{data}">'
        if note:
            yield f"<p>{escape(note)}</p>"


def _origin(summary: Summary) -> Iterator[Line]:
    settings = summary["settings"]
    if lattice := settings.get("lattice"):
        pitch, width = (quantity(lattice[key], "m") for key in ("pitch", "strut_width"))
        yield "starting lattice", f"{lattice['cell'].replace('_', ' ')} cells of {pitch}, with struts {width} wide"
    if optimizer := summary.get("optimizer"):
        ending = "converged" if optimizer["converged"] else "stopped without converging"
        yield (
            "layout",
            f"{driver_in_words(optimizer['driver'])} {ending} after {optimizer['evaluations']:,} evaluations",
        )
        yield "finish", _METHODS.get(settings["finish"]["method"], settings["finish"]["method"])


def _as_typed(summary: Summary) -> Iterator[Line]:
    """The case's constraints, whose options may say more than their verdicts do, such as at which point."""
    for table in summary["settings"].get("constraints", ()):
        options = {key.lower(): value for key, value in table.items()}
        name = str(options.pop("name", ""))
        words = (
            (key.replace("_", " "), ("yes" if value else "no") if isinstance(value, bool) else value)
            for key, value in options.items()
        )
        yield name, "; ".join(f"{key}: {value}" for key, value in words) or "with no options"


def _basis(title: str, summary: Summary) -> Iterator[str]:
    """The verdict, and all that it rests on."""
    status = summary["status"]
    lines = "".join(f"<p>{escape(line)}</p>" for line in wording.sentences(summary, "failures") or [_MET])
    yield f'<div class="box {status}"><h1>{status.capitalize()}: {escape(title)}</h1>{lines}</div>'
    for warning in wording.sentences(summary, "warnings"):
        danger = " danger" * warning.startswith("This design buckles")
        yield f'<div class="box warning{danger}" role="alert">{escape(warning)}</div>'
    yield f"<h2>Material</h2>\n{_table(wording.material_lines(summary))}"
    yield f"<h2>Assumptions</h2>\n<ul>{''.join(f'<li>{escape(line)}</li>' for line in assumptions(summary))}</ul>"
    yield _table([*support_lines(summary), *load_lines(summary)])
    yield f"<h2>Record</h2>\n{_table(_record(summary))}"


def _body(folder: Path, title: str, summary: Summary, sections: Mapping[str, Mapping[str, str]]) -> Iterator[str]:
    yield from _basis(title, summary)
    yield _requirements(summary)
    if typed := list(_as_typed(summary)):
        yield f"<h3>Constraints as they were typed</h3>\n{_table(typed)}"
    yield _load_cases(summary)
    lines = [wording.mass_line(summary), *wording.mesh_lines(summary), *wording.other_lines(summary)]
    yield f"<h2>The part</h2>\n{_table(lines)}"
    yield from _picture(folder / "design.png", "The drawing beside the part", tag="h3")
    worst = "the largest of any load case, " * (len(summary["load_cases"]) > 1)
    note = (
        f"Von Mises stress on the exported mesh, {worst}at the corners of the elements and not averaged. "
        "The circle marks the peak."
    )
    yield from _picture(folder / "stress.png", "Stress", note)
    yield _reactions(summary)
    yield '<p class="signature"><span>Checked by</span><span>Date</span><span>Signature</span></p>'
    yield from _picture(folder / "buckling.png", "Buckling in the plane", "The size of the mode is arbitrary.")
    yield from _picture(folder / "out_of_plane.png", "Buckling out of the plane")
    yield from _picture(folder / "frame.png", "Frame", "Line weights go as the widths, and are not to scale.")
    if "frame" in summary:
        yield from _members(summary["frame"])
    for name, rows in sections.items():
        yield f"<h2>More on {escape(check_in_words(name, sections))}</h2>\n{_table(rows.items())}"
    pictures = {"problem": "Where it started", "densities": "Load paths", "convergence": "Progress of the layout"}
    yield "<h2>How the shape was found</h2>\n<p>The verdict does not rest on this. result.json has every setting.</p>"
    yield _table(_origin(summary))
    for name, heading in pictures.items():
        yield from _picture(folder / f"{name}.png", heading, tag="h3")
