"""The studies of the paper: their scripts, their stored rows, and the page that is made of those."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from support import CASE, ROOT, RUNS, needs_ipopt, write_case

PAGE = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
COMMANDS = re.findall(r"`python (runs/paper/.*?)`", PAGE)
DATA = RUNS / "paper/data"

# All in one process, and a thread in place of each pool of processes.
TOGETHER = """
import concurrent.futures as futures, runpy, sys
futures.ProcessPoolExecutor = lambda *_: futures.ThreadPoolExecutor(1)
sys.path.insert(0, "runs/paper")
for command in sys.argv[1:]:
    sys.argv = command.split()
    runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.fixture(autouse=True)
def _copies():
    shutil.copytree(RUNS, "runs")
    Path("docs").mkdir()
    Path("docs/paper.md").write_text(re.sub(r"(?m)(^\| .*\n\| --- .*\n)(^\| .*\n)+", _emptied, PAGE), encoding="utf-8")


def _emptied(table):
    is_generated = re.search(r"`python runs/paper/[^|]*$", PAGE[: table.start()].rpartition("\n#")[2])
    return "| gone |\n" if is_generated else table[0]


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_pages_commands_make_its_tables_and_its_figure_from_the_stored_rows():
    assert Path("docs/paper.md").read_text(encoding="utf-8").count("| gone |") == len(COMMANDS) - 1
    assert "still to measure" not in python("-c", TOGETHER, *COMMANDS)
    assert Path("docs/paper.md").read_text(encoding="utf-8") == PAGE
    assert Path("docs/paper.png").stat().st_size > 10_000


def test_no_stored_run_was_capped():
    rows = [json.loads(path.read_text(encoding="utf-8")) for path in DATA.glob("*/*.json")]
    assert {row["cap"] for row in rows} == {None}
    assert all(row["evaluations"] >= 7000 for row in rows if row.get("ending") == "no convergence")


def test_a_stored_optimum_still_gives_its_row():
    row = json.loads((DATA / "l_bracket_study/recipe.json").read_text(encoding="utf-8"))
    rho = np.load(DATA / "l_bracket_study/recipe.npz")["rho"]
    rom = cw.ReducedModel(cw.load_case(RUNS / "l_bracket_study.toml").structure, basis="pod")
    prob = om.Problem(cw.LatticeGroup(rom=rom, normalization="initial"), reports=False).setup()
    prob.set_val("rho", rho)
    prob.run_model()
    assert prob.get_val("stress_ks").max() == pytest.approx(1, abs=1e-4)
    assert prob.get_val("mass_fraction") == pytest.approx(row["relaxed_mass"], rel=1e-5)
    design = cw.finish(prob, method="threshold")
    assert (design.mass_fraction, design.analysis.peak.stress) == pytest.approx(
        (row["final_mass"], row["final_peak"]), rel=1e-4
    )


@needs_ipopt
def test_every_study_runs_on_a_case_of_ones_own_and_leaves_the_page_alone():
    write_case(CASE.replace("0.4", "0.2").replace("-90000", "-45000"))
    page, stored = Path("docs/paper.md").read_text(encoding="utf-8"), set(Path("runs/paper/data").rglob("*"))
    studies = {"aggregation": "--regions=2 --p=10,15", "cantilever_seeds": "--seeds=1", "alpha": "", "methods": ""}
    studies |= dict.fromkeys(("working_limit", "element_order", "rom_errors", "ipopt_tuning"), "--regions=2") | {
        "training": ""
    }
    assert {Path(command.split()[0]).stem for command in COMMANDS} == {*studies, "figure"}
    python("-c", TOGETHER, *(f"runs/paper/{name}.py case.toml --cap=3 {options}" for name, options in studies.items()))
    tables = {path.stem: path.read_text(encoding="utf-8") for path in Path("results/paper/case").glob("*.md")}
    assert len(tables) == len(studies)
    assert tables["aggregation"].count("(capped)") == 2
    assert "| default |" in tables["rom_errors"]
    assert Path("docs/paper.md").read_text(encoding="utf-8") == page
    assert set(Path("runs/paper/data").rglob("*")) == stored


@needs_ipopt
def test_a_study_measures_only_the_rows_that_are_missing_or_of_a_changed_case():
    def measured(regions):
        command = f"runs/paper/aggregation.py case.toml --cap=2 --p=15 --regions={regions}"
        return int(re.match(r"\d*", python("-c", TOGETHER, command))[0] or 0)

    write_case()
    assert python("runs/paper/aggregation.py", "case.toml", "--cap=2", "--p=15", "--regions=2").startswith("1 of 1")
    assert measured("2,3") == 1
    write_case(CASE.replace("-90000", "-80000"))
    assert measured("2,3") == 2


@needs_ipopt
def test_a_run_that_uses_up_its_evaluations_is_reported_so():
    limited = TOGETHER.replace("for command", "import recipe; recipe.MOST_EVALUATIONS = 4\nfor command")
    assert "| no convergence |" in python("-c", limited, f"runs/paper/working_limit.py {write_case()} --regions=2")
