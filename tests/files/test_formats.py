"""Files stored by every released format must keep opening. Add a folder for a new format; change none."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import om_cwrom as cw
from om_cwrom.cli.main import main
from om_cwrom.files.stored import FORMAT

STORED = Path(__file__).parents[1] / "stored"
formats = pytest.mark.parametrize(
    "folder", [STORED / f"format-{number}" for number in range(1, FORMAT + 1)], ids=lambda path: path.name
)


@formats
def test_a_stored_design_and_result_open_whole(folder):
    result = cw.load_result(folder)
    design = cw.load_design(cw.load_case(folder / "case.toml").reduced_model(), folder)
    assert len(design.structure) == result["design"]["components"]
    if "relaxed" in result:
        relaxed = design.rho @ design.rom.structure.masses / design.rom.structure.mass
        assert relaxed == pytest.approx(result["relaxed"]["mass_fraction"], rel=1e-3)
    assert (design.mass, design.max_stress) == pytest.approx(
        (result["design"]["mass"], result["design"]["max_stress"]), rel=0.01
    )


def test_a_stored_checkpoint_resumes():
    folder = STORED / "format-1"
    Path("out").mkdir()
    shutil.copy(folder / "checkpoint.npz", "out")
    assert main(["run", str(folder / "case.toml"), "--out", "out", "--resume"]) == 0
    assert cw.load_result("out")["optimizer"]["evaluations"] > 31


def test_a_stored_sizing_resumes_without_searching_again(capsys):
    shutil.copytree(STORED / "format-2", "out", ignore=shutil.ignore_patterns("design.npz", "result.json"))
    assert main(["run", "out/case.toml", "--out", "out", "--resume"]) == 0
    assert "sizing:" not in capsys.readouterr().out
    stored = cw.load_result(STORED / "format-2")
    assert cw.load_result("out")["design"]["mass"] == pytest.approx(stored["design"]["mass"], rel=0.02)


def test_a_newer_format_is_refused_by_name():
    folder = STORED / "format-1"
    np.savez("design.npz", **(dict(np.load(folder / "design.npz")) | {"format": FORMAT + 1}))
    Path("result.json").write_text(json.dumps({"format": FORMAT + 1}))
    with pytest.raises(cw.InputError, match="Upgrade"):
        cw.load_design(cw.load_case(folder / "case.toml").reduced_model(), ".")
    with pytest.raises(cw.InputError, match="Upgrade"):
        cw.load_result(".")
