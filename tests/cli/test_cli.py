import json
import re
from pathlib import Path

import numpy as np
import pytest

import om_cwrom as cw
from om_cwrom.cli.main import main
from om_cwrom.cli.relax import plan
from support import needs_ipopt, write_case


def cli(*arguments, **settings):
    sets = [part for key, value in settings.items() for part in ("--set", f"{key.replace('__', '.')}={value}")]
    return main([arguments[0], write_case(), *arguments[1:], *sets])


def test_run_writes_everything_and_the_design_can_be_analysed_and_finished_again(capsys):
    assert cli("run", "--out", "a", finish__refine="true") == 0
    printed, result = capsys.readouterr().out, cw.load_result("a")
    assert "evaluation 1:" in printed
    assert result["model"]["backend"] in printed
    designs = [f"design.{suffix}" for suffix in ("dxf", "inp", "npz", "stl", "svg", "vtu")]
    pictures = [f"{name}.png" for name in ("problem", "densities", "stress", "buckling", "out_of_plane", "convergence")]
    assert {path.name for path in Path("a").iterdir()} == {*designs, *pictures, "report.html", "result.json"}
    assert {path.name for path in Path().iterdir()} == {"a", "case.toml"}
    assert (result["format"], result["status"]) == (1, "verified")
    assert result["model"]["components"] == 15 + 8 + 22 + 32
    assert (result["model"]["reduced_dofs"], result["model"]["full_dofs"]) == (4 * 109, 42 * 109)
    expected = {
        "name": "mma",
        "driver": "MMADriver",
        "converged": False,
        "gradient_evaluations": 30,
    }
    assert expected.items() <= result["optimizer"].items()
    assert result["optimizer"]["evaluations"] == 32  # the start, 30 steps, and one that overshoots and is halved
    assert result["relaxed"]["max_stress"] == pytest.approx(880e6, rel=0.1)
    assert result["design"]["plastic_mass"] < result["design"]["mass"]
    assert result["refinement"]["refined_max_stress"] == pytest.approx(result["refinement"]["max_stress"], rel=0.03)
    assert 0 < result["optimizer"]["seconds"] < result["seconds"]

    assert cli("analyze", "--out", "b", "--design", "a", "--compare") == 0
    again = cw.load_result("b")
    assert again["design"]["max_stress"] == pytest.approx(result["design"]["max_stress"])
    assert again["probes"][0]["displacement"] == pytest.approx(result["probes"][0]["displacement"])
    assert 0 < again["rom_error"]["stress_l2"] < 0.03
    assert set(again["solve_seconds"]) == {"reduced", "full"}
    assert cli("analyze", "--out", "c", "--design", "a", loads__force="[0, -900000]") == 3
    assert "The stress limit is not met" in capsys.readouterr().out

    assert (
        cli(
            "analyze",
            "--out",
            "x",
            "--design",
            "a",
            supports__within="[[0.4, 0], [0.4, 0]]",
            supports__side="right",
            supports__fix="xy",
            loads__within="[[0, 0], [0.3, 0]]",
            loads__side="bottom",
        )
        == 2
    )
    assert "do not all reach a support" in capsys.readouterr().err

    cli("run", "--out", "d", optimizer__start="a", optimizer__max_iterations=0, finish__method="threshold")
    assert np.array_equal(np.load("d/design.npz")["rho"], np.load("a/design.npz")["rho"])
    assert cw.load_result("d")["optimizer"]["gradient_evaluations"] == 0
    assert (
        cli(
            "analyze",
            "--out",
            "e",
            "--design",
            "a",
            lattice__outline="[[0,0],[0.5,0],[0.5,0.2],[0,0.2]]",
            probes="[]",
        )
        == 2
    )
    assert "another ground structure" in capsys.readouterr().err


def test_a_design_over_the_limit_exits_3():
    assert (
        cli(
            "run",
            "--out",
            "a",
            finish__method="threshold",
            finish__drop_below=0.99,
            loads__force="[0, -800000]",
        )
        == 3
    )
    assert json.loads(Path("a/result.json").read_text())["status"] == "violated"


@needs_ipopt
@pytest.mark.parametrize(
    "settings",
    [
        {"optimizer__name": "auto"},
        {"optimizer__name": "ipopt", "stress__normalization": "initial", "rom__basis": "pod"},
    ],
)
def test_ipopt_runs_from_a_case_file(settings):
    assert cli("run", "--out", "a", optimizer__max_iterations=1000, optimizer__options__tol=1e-5, **settings) == 0
    optimizer = cw.load_result("a")["optimizer"]
    assert (optimizer["name"], optimizer["driver"], optimizer["converged"]) == (
        "ipopt",
        type(cw.ipopt_driver()).__name__,
        True,
    )


@needs_ipopt
def test_a_case_file_cannot_make_ipopt_load_a_library(capsys):
    assert cli("run", "--out", "a", optimizer__name="ipopt", optimizer__options__hsllib="./evil.so") == 2
    assert "optimizer.options.hsllib" in capsys.readouterr().err


def test_check_reports_each_derivative(capsys):
    assert cli("check") == 0
    printed = capsys.readouterr().out
    assert all(name in printed for name in ("simp by rho", "solve by U", "stress by relaxation", "total of stress_ks"))


def test_bad_input_is_one_line_and_leaves_earlier_results_alone(capsys):
    assert cli("analyze", "--out", "a") == 0
    before = {path: path.read_bytes() for path in Path("a").iterdir()}
    capsys.readouterr()
    for arguments, settings, cause in [
        (["--overwrite"], {"material__poisson_ratio": 0.7}, "material.poisson_ratio"),
        (["--overwrite"], {"optimizer__options__mvoe": 0.1}, "did you mean 'move'"),
        (
            ["--overwrite"],
            {"constraints": '[{name = "displacement", at = [9, 9], max = 1}]'},
            "no material at (9, 9)",
        ),
        ([], {}, "--overwrite"),
        (["--resume"], {}, "nothing to resume"),
    ]:
        assert cli("run", "--out", "a", *arguments, **settings) == 2
        message = capsys.readouterr().err
        assert message.count("\n") == 1
        assert cause in message
    assert {path: path.read_bytes() for path in Path("a").iterdir()} == before
    assert cli("run", "--out", "case.toml/inside") == 2


def test_the_user_chooses_the_exports(capsys):
    assert cli("run", "--out", "a", output__files='["dxf", "stress.png"]') == 0
    assert {path.name for path in Path("a").iterdir()} == {"result.json", "design.npz", "design.dxf", "stress.png"}
    assert "report.html" not in capsys.readouterr().out
    design = cw.load_design(cw.load_case("case.toml").reduced_model(), "a")
    design.save("a", overwrite=True, files=["report"])
    assert {path.name for path in Path("a").iterdir()} == {"result.json", "design.npz", "report.html"}
    assert Path("a/report.html").read_text().count("<img") == 5
    for files, reason in (('["dfx"]', "did you mean 'dxf'"), ('["step"]', "only for a design by"), ("3", "a list")):
        assert cli("run", "--out", "b", output__files=files) == 2
        assert re.search(f"output.files: .*{reason}", capsys.readouterr().err)
    assert not Path("b/checkpoint.npz").exists()


def test_the_papers_recipe_keeps_the_papers_integral():
    for index, (settings, points) in enumerate(
        [
            ({}, "boundary"),
            ({"optimizer__stress_points": "area"}, "area"),
            ({"finish__method": "threshold"}, "area"),
            ({"stress__normalization": "initial"}, "area"),
        ]
    ):
        cli("run", "--out", str(index), optimizer__max_iterations=1, finish__effort=0, output__files="[]", **settings)
        assert cw.load_result(str(index))["optimizer"]["stress_points"] == points


def test_mma_stops_sooner_only_where_its_optimum_is_a_start():
    def tolerance(*changes):
        return plan(cw.load_case(write_case(), changes))[1][0].options["stall_tolerance"]

    assert tolerance() == tolerance("finish.method=sized") == 0.01
    assert tolerance("finish.method=threshold") is None
    assert tolerance("optimizer.options.stall_tolerance=0.002") == 0.002


def test_only_a_first_run_says_what_it_condenses(capsys, monkeypatch):
    monkeypatch.setenv("OM_CWROM_CACHE", "cache")
    for is_first in (True, False):
        assert cli("run", "--out", "a", "--overwrite", finish__method="threshold", output__files="[]") in (0, 3)
        assert bool(re.search(r"first run: condensing components, \d of \d", capsys.readouterr().out)) == is_first
