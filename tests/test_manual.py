"""The code of the docs, of runs/ and of the benchmarks, at a small size."""

import ast
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path

import pytest

import om_cwrom as cw
from om_cwrom.cli.main import main
from support import ROOT, RUNS, needs_ipopt, needs_mpi, write_case

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
KINDS = {"python", "toml", "sh", "mermaid"}  # the last is a picture


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    """The words of each command in a page's shell blocks, but for whole scripts."""
    lines = re.split(r"\n|&&", "".join(block for block in blocks(page, "sh") if not block.startswith("#!")))
    return [shlex.split(line.replace(".venv/bin/", "")) for line in lines if line]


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


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda path: path.name)
def test_a_pages_case_file_loads(page):
    shutil.copy(RUNS / "wall_bracket.dxf", ".")
    assert cw.load_case(write_case("\n".join(blocks(page, "toml")))).plugins


def test_the_tutorials_case_is_the_shipped_one():
    shown = "\n".join(blocks(ROOT / "docs/tutorial-part.md", "toml"))
    assert tomllib.loads(shown) == tomllib.loads((RUNS / "wall_bracket.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda path: path.name)
def test_a_pages_commands_run(page):
    shutil.copytree(RUNS, "runs")
    tree = ast.parse("\n".join(blocks(page, "python")))
    tree.body = [node for node in tree.body if isinstance(node, ast.Import | ast.FunctionDef | ast.ClassDef)]
    Path("level.py").write_text(ast.unparse(tree), encoding="utf-8")
    for program, *words in commands(page):
        if words[:2] == ["run", "runs/pedestal.toml"]:  # the benchmark "pedestal" runs it
            assert ["om-cwrom", "preview", *words[1:]] in commands(ROOT / "docs/plates.md")
        elif page.name == "README.md" and program == "om-cwrom":  # it is the tutorial's, but for the folder
            assert [program, *words[:-1]] in [line[:-1] for line in commands(ROOT / "docs/tutorial-part.md")]
        elif program == "om-cwrom":
            short = ["--set=optimizer.name=mma", "--set=optimizer.max_iterations=30"]
            status = main([*words[:2], *short, *words[2:], "--set=finish.effort=0.03"])
            assert status == (3 if "results/heavier" in words else 0), words
        else:
            assert is_run_elsewhere(program, words), words


def is_run_elsewhere(program, words):
    """.ci/run installs and tests as the README says, and a test below runs the benchmarks."""
    if program == "pip":
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"][
            "optional-dependencies"
        ]
        return set(words[-1].strip(".[]").split(",")) <= set(extras)
    if program == "sudo":
        return set(words) <= set((ROOT / ".ci/run").read_text(encoding="utf-8").split())
    return program == "pytest" or words[:2] in (["-m", "venv"], ["-m", "benchmarks"])


@needs_mpi
def test_the_slurm_script_runs():
    (script,) = (block for block in blocks(ROOT / "docs/commands.md", "sh") if block.startswith("#!"))
    write_case()
    Path(".venv/bin").mkdir(parents=True)
    Path(".venv/bin/activate").write_text(f'PATH="{Path(sys.executable).parent}:$PATH"', encoding="utf-8")
    Path("cache").symlink_to(os.environ["OM_CWROM_CACHE"])
    Path(os.environ["OM_CWROM_CACHE"]).mkdir(exist_ok=True)
    subprocess.run(
        ["bash", "-ec", script], env=os.environ | {"SLURM_NTASKS": "2", "SLURM_CPUS_PER_TASK": "1"}, check=True
    )
    assert Path("sweep/summary.csv").read_text(encoding="utf-8").count("verified") == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_every_snippet_is_of_a_kind_that_is_run(page):
    assert set(re.findall(r"```(\w*)\n.*?```", page.read_text(encoding="utf-8"), re.DOTALL)) <= KINDS


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / (target or page.name)
        assert linked.exists()
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8").lower())
            assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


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
