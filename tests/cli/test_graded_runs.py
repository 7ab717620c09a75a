"""The commands on a space lattice that is graded."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import om_cwrom as cw
from om_cwrom.cli.console import Screen
from om_cwrom.cli.main import main
from spaces import TOWER

QUICK = "--set=finish.effort=0.12", "--set=output.files=['csv']"
PRINTING = "--set=printing={up='+z', min_angle=35, max_bridge=31}"


def command(name, out, *words):
    return main([name, str(TOWER), "--out", str(out), *QUICK, *words])


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    out = tmp_path_factory.mktemp("printed") / "out"
    assert (
        command("run", out, PRINTING, "--set=finish.move_joints=true", "--set=output.files=['csv', 'report', 'png']")
        == 0
    )
    return out


def test_the_tables_hold_a_lattice_that_can_be_printed(printed):
    joints, struts = (np.loadtxt(printed / f"{name}.csv", delimiter=",", skiprows=1) for name in ("joints", "struts"))
    spans = np.diff(joints[struts[:, :2].astype(int), :3], axis=1)[:, 0]
    lengths, result = np.linalg.norm(spans, axis=1), cw.load_result(printed)
    assert ((np.abs(spans[:, 2]) / lengths >= np.sin(np.radians(35))) | (lengths <= 0.031)).all()
    assert len(struts) == 13 - result["lattice"]["dropped"] < 13 and result["lattice"]["largest_shift"] > 1e-4
    assert struts[:, 4].max() == pytest.approx(160e6, rel=0.03) and result["checks"]["printing"]["holds"]
    assert not {"checkpoint.npz", "sizing.npz"} & {path.name for path in printed.iterdir()}


def test_the_report_has_the_diameters_and_what_governs(printed):
    report, (stress, *_) = (printed / "report.html").read_text(encoding="utf-8"), cw.load_result(printed)["governing"]
    assert all(
        words in report
        for words in ("Struts by diameter", "What governs the design", 'alt="Diameters"', "can be printed")
    )
    assert stress["constraint"] == "stress_ks" and 0.5 < stress["gain"] < 1.3  # between bending's 2/3 and tension's 1


def test_the_stored_design_is_judged_again(printed, capsys):
    assert command("analyze", "same", "--design", str(printed), PRINTING) == 0
    assert cw.load_result("same")["design"]["mass"] == pytest.approx(
        cw.load_result(printed)["design"]["mass"], rel=1e-12
    )
    assert command("analyze", "heavier", "--design", str(printed), "--set=loads.force=[10, -5, -210]") == 3
    assert "too flat for a metal printer" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("kept_struts", False, "lacks a foot that a load acts on"),
        ("flare", 2.0, "is damaged: its flare must be between"),
    ],
)
def test_a_damaged_design_is_refused(printed, key, value, words, capsys):
    arrays = dict(np.load(printed / "design.npz"))
    np.savez("design.npz", **arrays | {key: np.full_like(arrays[key], value)})
    assert command("analyze", "out", "--design", "design.npz") == 2 and words in capsys.readouterr().err


def test_an_interrupted_run_goes_on(monkeypatch, capsys):
    def impatient(self, message):
        if "evaluation 30:" in message:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Screen, "progress", impatient)
        assert command("run", "out") == 130
    assert len(np.load("out/sizing.npz")["history"]) == 30 and command("run", "out") == 2
    shutil.copytree("out", "damaged")
    lines = []
    monkeypatch.setattr(Screen, "progress", lambda self, message: lines.append(message))
    assert command("run", "out", "--resume") == 0 and "evaluation 31: 0.001" in lines[0]
    Path("damaged/sizing.npz").write_bytes(b"x")
    assert command("run", "damaged", "--resume", "--set=finish.keep_struts=true", "--set=finish.effort=0") == 0
    assert "starts again" in capsys.readouterr().err


@pytest.mark.parametrize(
    "words",
    [
        ["--set=optimizer.name=mma", "--set=finish.keep_struts=true"],
        ["--set=optimizer.name=mma", "--set=finish.method=threshold"],
    ],
)
def test_the_other_optimizers_and_the_papers_recipe_run(words):
    assert command("run", "out", "--set=optimizer.max_iterations=25", *words) in (0, 3)
    result = cw.load_result("out")
    assert result["optimizer"]["driver"] == "MMADriver"
    if "threshold" in words[1]:
        assert result["lattice"]["diameters"][0] >= 2e-3 and result["relaxed"]["mass_fraction"] < 0.8
    else:
        assert result["status"] == "verified" and result["design"]["mass_fraction"] < 0.45


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("finish={min_diameter=2, max_diameter=1}", "finish.min_diameter: is more than max_diameter"),
        ("finish={min_diameter=12}", "finish.min_diameter: is too thick"),
        ("finish={method='threshold', move_joints=true}", "finish.move_joints: needs"),
        ("printing={up='+x', max_bridge=2}", "printing: the foot of the joint at (36, 22, 21) mm carries a load"),
        ("optimizer.options={tol=1}", "optimizer.options.tol: The optimizer has no such option"),
    ],
)
def test_what_cannot_be_done_is_said_at_once(setting, words, capsys):
    assert command("run", "out", f"--set={setting}") == 2 and words in capsys.readouterr().err
