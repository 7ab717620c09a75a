"""What the paper's studies share: its settings, a sweep that uses them, and a table."""

import argparse
import csv
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

CASES = Path(__file__).resolve().parents[1]
PAPER = ["rom.basis=pod", "stress.normalization=initial", "optimizer.name=ipopt", "finish.method=threshold"]
RUN_COLUMNS = [
    "evaluations",
    "gradients",
    "time (s)",
    "relaxed mass",
    "final mass",
    "relaxed peak (MPa)",
    "final peak (MPa)",
]


def options(description: str, case: str = "l_bracket_medium.toml", **lists: str) -> argparse.Namespace:
    """The command line. Each of ``lists`` is an option that takes values separated by commas."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("case", nargs="?", type=Path, default=CASES / case)
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    parser.add_argument("--cap", type=int, default=300, help="Ipopt's iteration limit")
    for name, default in lists.items():
        parser.add_argument(f"--{name}", default=default, help=f"default: {default}")
    return parser.parse_args()


def sweep(arguments: argparse.Namespace, name: str, vary: dict[str, str], *settings: str) -> list[dict[str, str]]:
    """The rows of a sweep with the paper's settings. Runs that are already there are not repeated."""
    folder = arguments.out / arguments.case.stem / name
    command = [sys.executable, "-m", "om_cwrom", "sweep", str(arguments.case), f"--out={folder}"]
    command += [f"--set={setting}" for setting in (*PAPER, f"optimizer.max_iterations={arguments.cap}", *settings)]
    status = subprocess.run(
        [*command, *(f"--vary={key}={values}" for key, values in vary.items())], check=False
    ).returncode
    if status not in (0, 3):
        sys.exit(status)
    with (folder / "summary.csv").open(encoding="utf-8", newline="") as file:
        return [row | {"folder": str(folder / row["folder"])} for row in csv.DictReader(file)]


def run_cells(row: dict[str, str], cap: int) -> list[str]:
    """One run under ``RUN_COLUMNS``. A final peak over the limit is bold."""
    if row["status"] == "failed":
        return [f"failed: {row['error']}", *[""] * (len(RUN_COLUMNS) - 1)]
    ending = (
        "" if row["converged"] == "True" else " (capped)" if int(row["gradient_evaluations"]) >= cap else " (stopped)"
    )
    peak = f"{float(row['max_stress']) / 1e6:.0f}"
    return [
        row["evaluations"] + ending,
        row["gradient_evaluations"],
        f"{float(row['optimizer_seconds']):.0f}",
        f"{float(row['relaxed_mass_fraction']):.1%}",
        f"{float(row['mass_fraction']):.1%}",
        f"{float(row['relaxed_max_stress']) / 1e6:.0f}",
        peak if row["status"] == "verified" else f"**{peak}**",
    ]


def write_table(
    arguments: argparse.Namespace, name: str, columns: Sequence[str], rows: Iterable[Sequence[str]]
) -> None:
    text = "".join(f"| {' | '.join(cells)} |\n" for cells in (columns, ["---"] * len(columns), *rows))
    path = arguments.out / arguments.case.stem / f"{name}.md"
    path.write_text(text, encoding="utf-8")
    print(f"\n{text}\nWritten to {path}")
