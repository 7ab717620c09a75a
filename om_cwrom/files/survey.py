"""A sweep's table and plot."""

import csv
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from om_cwrom.base.atomic import atomic_path

TABLE, PLOT = "summary.csv", "summary.png"
# Column name to its table and key in result.json.
_COLUMNS = {
    "mass": ("design", "mass"),
    "mass_fraction": ("design", "mass_fraction"),
    "max_stress": ("design", "max_stress"),
    "buckling_factor": ("design", "buckling_factor"),
    "relaxed_mass_fraction": ("relaxed", "mass_fraction"),
    "relaxed_max_stress": ("relaxed", "max_stress"),
    "converged": ("optimizer", "converged"),
    "evaluations": ("optimizer", "evaluations"),
    "gradient_evaluations": ("optimizer", "gradient_evaluations"),
    "optimizer_seconds": ("optimizer", "seconds"),
}


class Row(NamedTuple):
    """One run: the varied values as they were typed, and its result.json, or else what went wrong.

    Beside a result, ``error`` says why that may not be of the case as it is now.
    """

    values: dict[str, str]
    folder: str
    result: dict[str, Any] | None
    error: str

    @property
    def status(self) -> str:
        return "failed" if self.result is None else self.result["status"]


def write_survey(folder: Path, rows: Sequence[Row]) -> None:
    """A plot that fails costs only itself, and a warning."""
    with atomic_path(folder / TABLE) as path, path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(map(_as_text, [*rows[0].values, "status", *_COLUMNS, "seconds", "folder", "error"]))
        for row in rows:
            found = row.result or {}
            figures = [*(found.get(part, {}).get(key) for part, key in _COLUMNS.values()), found.get("seconds")]
            table.writerow(
                [*map(_as_text, row.values.values()), row.status, *figures, _as_text(row.folder), _as_text(row.error)]
            )
    try:
        with atomic_path(folder / PLOT) as path:
            _plot(rows, path)
    except Exception as error:
        warnings.warn(f"{folder / PLOT} could not be written: {error}", stacklevel=2)
        with suppress(OSError):  # an earlier one would pass for it
            (folder / PLOT).unlink()


def _as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from taking text for a formula or a date."""
    is_number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text)
    return f"'{text}" if not is_number and re.match(r"\s*[=+\-@]|[\t\r]|\d+[-/:]\d+", text) else text


def _plot(rows: Sequence[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    def plain(text: str) -> str:
        return text[:40].replace("$", r"\$")

    first, *others = rows[0].values
    ticks = list(dict.fromkeys(row.values[first] for row in rows))
    series: dict[str, list[tuple[int, dict[str, Any]]]] = {}
    for row in rows:
        if row.result is not None:
            label = ", ".join(f"{key}={row.values[key]}" for key in others)
            series.setdefault(label, []).append((ticks.index(row.values[first]), row.result))
    figure = Figure((8, 5.5), dpi=130, layout="constrained")
    panels = figure.subplots(2, 1, sharex=True)
    for axes, key, unit, name in zip(
        panels, ("mass", "max_stress"), (1, 1e6), ("mass (kg)", "peak stress (MPa)"), strict=True
    ):
        for label, runs in series.items():
            axes.plot(
                [x for x, _ in runs], [result["design"][key] / unit for _, result in runs], "o-", label=plain(label)
            )
        violated = [
            (x, result["design"][key] / unit)
            for runs in series.values()
            for x, result in runs
            if result["status"] != "verified"
        ]
        if violated:
            axes.plot(*zip(*violated, strict=True), "kx", markersize=11, label="not verified")
        axes.set(ylabel=name, xticks=range(len(ticks)), xticklabels=list(map(plain, ticks)))
        axes.grid(alpha=0.3)
    for limit in {result["design"]["stress_limit"] for runs in series.values() for _, result in runs}:
        panels[1].axhline(limit / 1e6, color="black", linestyle="--", linewidth=0.8)
    panels[1].set_xlabel(plain(first))
    handles, labels = panels[0].get_legend_handles_labels()
    if 0 < len(labels) <= 20:
        figure.legend(handles, labels, loc="outside right upper", frameon=False)
    figure.savefig(path)
