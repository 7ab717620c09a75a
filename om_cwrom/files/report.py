"""report.html: one page that needs no other file. Every piece of text passes through ``escape``."""

import base64
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from html import escape
from pathlib import Path

from om_cwrom.files import wording
from om_cwrom.files.names import check_in_words, driver_in_words, ending_in_words
from om_cwrom.finishing.writer import Line, Summary, Table, Words, case_name

Sections = Mapping[str, Mapping[str, str]]  # the plug-ins' parts

_MET = "meets every requirement listed below, under the assumptions stated."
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


def write_report(path: Path, title: str, words: Words, method: str, sections: Sections, viewer: str = "") -> None:
    """``method`` says how it was finished, and ``viewer`` is HTML. The pictures are read from beside ``path``."""
    body = "\n".join(_body(path.parent, title, words, method, sections, viewer))
    path.write_text(
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}: {words.summary['status']}</title>\n"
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


def _numbers(table: Table) -> str:
    return _wide(table.heading, table.note, table.heads, map(_row, table.rows), "numbers")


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


def _requirements(words: Words) -> str:
    rows = (
        _row((each.name, each.found, each.limit, each.outcome), style="" if each.holds else "unmet")
        for each in wording.requirements(words)
    )
    note = "The verdict covers these, and nothing else."
    return _wide("Requirements", note, ("requirement", "found", "limit", "result"), rows)


def _load_cases(words: Words) -> str:
    summary, cases = words.summary, words.summary["load_cases"]
    lines = [dict(wording.case_lines(words, case)) for case in cases]
    if not case_name(summary, cases[0]["name"]):
        return f"<h2>Under its loads</h2>\n{_table(lines[0].items())}"
    cells = ([text.replace(" at (", "\nat (") for text in each.values()] for each in lines)
    rows = (_row((case["name"], *each)) for case, each in zip(cases, cells, strict=True))
    return _wide("Load cases", "Each acts alone." * (len(cases) > 1), ("load case", *lines[0]), rows, "stacked")


def _picture(path: Path, heading: str, note: str = "", tag: str = "h2") -> Iterator[str]:
    if path.exists():
        data = base64.b64encode(path.read_bytes()).decode()
        yield f'<{tag}>{heading}</{tag}>\n<img alt="{heading}" src="data:image/png;base64,{data}">'
        if note:
            yield f"<p>{escape(note)}</p>"


def _origin(words: Words, method: str) -> Iterator[Line]:
    yield from words.lattice()
    if optimizer := words.summary.get("optimizer"):
        yield words.optimization, f"{driver_in_words(optimizer['driver'])} {ending_in_words(optimizer)}"
        yield "finish", method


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


def _basis(title: str, words: Words) -> Iterator[str]:
    """The verdict, and all that it rests on."""
    summary, status = words.summary, words.summary["status"]
    lines = "".join(
        f"<p>{escape(line)}</p>" for line in wording.sentences(summary, "failures") or [f"{words.analysis} {_MET}"]
    )
    yield f'<div class="box {status}"><h1>{status.capitalize()}: {escape(title)}</h1>{lines}</div>'
    for warning in wording.sentences(summary, "warnings"):
        danger = " danger" * warning.startswith("This design buckles")
        yield f'<div class="box warning{danger}" role="alert">{escape(warning)}</div>'
    yield f"<h2>Material</h2>\n{_table(wording.material_lines(summary))}"
    yield f"<h2>Assumptions</h2>\n<ul>{''.join(f'<li>{escape(line)}</li>' for line in wording.assumptions(words))}</ul>"
    yield _table(words.conditions())
    yield f"<h2>Record</h2>\n{_table(_record(summary))}"


def _body(folder: Path, title: str, words: Words, method: str, sections: Sections, viewer: str) -> Iterator[str]:
    pictures = dict(words.pictures())
    yield from _basis(title, words)
    yield _requirements(words)
    if typed := list(_as_typed(words.summary)):
        yield f"<h3>Constraints as they were typed</h3>\n{_table(typed)}"
    yield _load_cases(words)
    yield f"<h2>The part</h2>\n{_table([wording.mass_line(words), *wording.part_lines(words)])}"
    yield from _picture(folder / "design.png", "The drawing beside the part", tag="h3")
    yield from _picture(folder / "stress.png", *pictures.pop("stress"))
    yield viewer
    yield _numbers(words.reactions()[0])
    yield '<p class="signature"><span>Checked by</span><span>Date</span><span>Signature</span></p>'
    for name, (heading, note) in pictures.items():
        yield from _picture(folder / f"{name}.png", heading, note)
    yield from map(_numbers, words.tables())
    for name, rows in sections.items():
        yield f"<h2>More on {escape(check_in_words(name, sections))}</h2>\n{_table(rows.items())}"
    yield "<h2>How the shape was found</h2>\n<p>The verdict does not rest on this. result.json has every setting.</p>"
    yield _table(_origin(words, method))
    layout = {
        "problem": "Where it started",
        "densities": "Load paths",
        "convergence": f"Progress of the {words.optimization}",
    }
    for name, heading in layout.items():
        yield from _picture(folder / f"{name}.png", heading, tag="h3")
