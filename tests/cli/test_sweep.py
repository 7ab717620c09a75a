import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from om_cwrom.cli.main import main
from om_cwrom.files.survey import Row, write_survey
from support import COMMAND, write_case

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
GRID = ["--vary", "loads.force=[0,-90000],[0,-45000]", "--vary", "lattice.cell=braced_square,=1+1"]


def table(folder):
    with Path(folder, "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def timeless(rows):
    return [{key: value for key, value in row.items() if "seconds" not in key} for row in rows]


def test_a_sweep_records_failures_skips_finished_runs_and_matches_on_mpi_ranks(capsys):
    arguments = ["sweep", write_case(), *GRID]
    assert main([*arguments, "--out", "local"]) == 3
    rows = table("local")
    assert [row["status"] for row in rows] == ["verified", "failed"] * 2
    assert float(rows[0]["mass"]) > float(rows[2]["mass"])
    assert rows[1]["lattice.cell"] == "'=1+1"
    assert "lattice.cell: there is no cell" in rows[1]["error"]
    assert Path("local/summary.png").stat().st_size > 10_000

    stamps = {path: path.stat().st_mtime_ns for path in Path("local").glob("*/result.json")}
    assert main([*arguments[:4], "--vary", "lattice.cell=braced_square", "--out", "local"]) == 0
    assert "2 are already finished" in capsys.readouterr().out
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}
    assert main([*arguments, "--out", "local", "--set", "stress.p=20"]) == 2
    assert "other settings" in capsys.readouterr().err

    if not os.environ.get("CI"):
        pytest.importorskip("mpi4py")
    ranks = subprocess.run(
        [MPIEXEC, "-n", "2", *COMMAND, *arguments, "--out", "ranks", "--mpi"],
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert ranks.returncode == 3, ranks.stderr
    assert ranks.stdout.count("4 runs") == 1
    assert timeless(table("ranks")) == timeless(rows)


@pytest.mark.parametrize(
    ("vary", "message"),
    [("stress.pp=1,2", "did you mean 'p'"), ("stress.p", "--vary"), ("stress.p=1,,2", "--vary")],
)
def test_a_sweep_that_cannot_run_at_all_is_refused(vary, message, capsys):
    assert main(["sweep", write_case(), "--vary", vary, "--out", "out"]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers():
    typed = ["-1.5e3", "@cmd", "-A1", "+x", "1-2", "plain, with comma", "é $x^$"]
    write_survey(Path(), [Row({"k": value}, "f", None, "=oops") for value in typed])
    assert [row["k"] for row in table(".")] == ["-1.5e3", "'@cmd", "'-A1", "'+x", "'1-2", *typed[-2:]]
    assert table(".")[0]["error"] == "'=oops"
