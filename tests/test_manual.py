"""The code of the docs, of runs/ and of the benchmarks, at a small size."""

import re
import runpy
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import om_cwrom as cw
from support import ROOT, RUNS, needs_ipopt

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def brief(monkeypatch):
    """Shorter searches and solves, in a folder that has runs/."""
    shutil.copytree(RUNS, "runs")
    monkeypatch.setattr(cw, "finish", partial(cw.finish, effort=0.06))
    monkeypatch.setattr(cw, "ipopt_driver", partial(cw.ipopt_driver, max_iter=15))
    monkeypatch.setattr(cw, "MMADriver", partial(cw.MMADriver, max_iterations=50))


@needs_ipopt
@pytest.mark.parametrize("script", sorted(RUNS.glob("*.py")), ids=lambda path: path.name)
def test_a_script_ends_in_a_verified_design(script, brief):
    found = runpy.run_path(str(script))
    assert found["design"].verified
    assert [cw.load_result(path)["status"] for path in Path().rglob("result.json")] == ["verified"]
    for entry in found.get("totals", {}).values():
        assert abs(entry["J_fd"]).max() > 0
        assert entry.get("J_rev", entry.get("J_fwd")) == pytest.approx(entry["J_fd"], rel=1e-6, abs=1e-9)


@needs_ipopt
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda path: path.name)
def test_a_pages_code_runs(page, brief):
    Path("page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    found = runpy.run_path("page.py")
    assert found["design"].verified if "design" in found else len(found["structure"])


def test_the_documented_case_file_loads():
    Path("case.toml").write_text(blocks(ROOT / "docs/case-file.md", "toml")[0], encoding="utf-8")
    assert cw.load_case("case.toml").plugins


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@needs_ipopt
def test_each_study_of_the_paper_writes_its_table():
    studies = {
        "aggregation": ["--regions=2", "--p=10,15"],
        "working_limit": ["--regions=2"],
        "element_order": ["--regions=2"],
        "rom_errors": ["--regions=2"],
        "cantilever_seeds": ["--seeds=1"],
    }
    assert {path.stem for path in RUNS.glob("paper/*.py")} == {*studies, "study"}
    for name, options in studies.items():
        subprocess.run([sys.executable, RUNS / f"paper/{name}.py", RUNS / "beam.toml", "--cap=5", *options], check=True)
    tables = {path.stem: path.read_text() for path in Path("results/paper/beam").glob("*.md")}
    assert len(tables) == 5
    assert tables["aggregation"].count("(capped)") == 2
    assert "failed" not in "".join(tables.values())
    assert "| default |" in tables["rom_errors"]


def test_the_benchmarks_baselines_compute_the_same_thing():
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks", "--quick", "aggregation", "iteration"],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
    )
    differences = re.findall(r"largest difference.*\| (\S+) \|", done.stdout)
    assert len(differences) == 2
    assert max(map(float, differences)) < 1e-8
