"""A sized design through the commands: its files, stopping and resuming, and opening it again."""

import os
import re
from pathlib import Path

import ezdxf.path
import meshio
import numpy as np
import pytest
import shapely

import om_cwrom as cw
from om_cwrom.cli.main import main
from support import CASE, command, write_case

SIZED = CASE + 'method = "sized"\nmin_width = "2 mm"\n'
SHEET = 0.05 * 4430e-6  # kg/mm²


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sized")
    assert main(["run", write_case(SIZED, str(folder / "case.toml")), "--out", str(folder / "out")]) == 0
    return folder / "out"


def test_every_export_is_the_reported_part(out):
    result = cw.load_result(out)
    design, lines = result["design"], ezdxf.readfile(out / "design.dxf").modelspace()
    areas = [
        shapely.Polygon([point.vec2 for point in ezdxf.path.make_path(line).flattening(1e-4)]).area
        * (1 if line.dxf.layer == "OUTLINE" else -1)
        for line in lines
    ]
    assert sum(areas) * SHEET == pytest.approx(design["mass"], rel=1e-3)
    arcs = [entity for line in lines for entity in line.virtual_entities() if entity.dxftype() == "ARC"]
    assert min(arc.dxf.radius for arc in arcs) >= 1.0
    assert len(re.findall(r"A[\d.e+]+,", (out / "design.svg").read_text())) == len(arcs)
    stl = meshio.read(out / "design.stl")
    assert np.linalg.det(stl.points[stl.cells_dict["triangle"]].astype(float)).sum() / 6 * 4430e-9 == pytest.approx(
        design["mass"], rel=1e-4
    )
    fields = meshio.read(out / "design.vtu").point_data
    assert fields["von_mises"].max() == pytest.approx(result["mesh"]["max_stress"])
    assert np.linalg.norm(fields["displacement"], axis=1).max() == pytest.approx(design["max_displacement"])
    assert max(member["max_stress"] for member in result["frame"]["members"]) == pytest.approx(
        result["mesh"]["max_stress"]
    )
    report = (out / "report.html").read_text()
    assert {"Where it started", "Load paths", "Frame", "Stress"} < set(re.findall('<img alt="(.*?)"', report))
    assert report.split("<h2>Members")[1].split("</table>")[0].count("<tr>") == len(result["frame"]["members"]) + 1
    assert not {"checkpoint.npz", "sizing.npz"} & set(os.listdir(out))


def test_it_is_judged_again_under_other_loads(out, capsys):
    arguments = ["analyze", str(out.parent / "case.toml"), "--design", str(out), "--overwrite", "--out", "again"]
    assert main([*arguments, "--set", "loads.force=[0, -108000]", "--compare"]) == 3
    before, after = cw.load_result(out)["design"], cw.load_result("again")["design"]
    assert (after["mass"], after["max_stress"]) == pytest.approx((before["mass"], 1.2 * before["max_stress"]))
    assert main([*arguments, "--set", "loads.within=[[0.3, 0.2], [0.3, 0.2]]"]) == 2
    assert "loads: act on a port that the design" in capsys.readouterr().err


@pytest.mark.parametrize("key", ["frame_members", "frame_widths", "outline_following", "outline_points", "limits"])
def test_a_damaged_design_is_refused(out, key):
    arrays = dict(np.load(out / "design.npz"))
    np.savez("design.npz", **(arrays | {key: arrays[key][:-1]}))
    with pytest.raises(cw.InputError, match="damaged"):
        cw.load_design(cw.load_case(out.parent / "case.toml").reduced_model(), ".")


def test_ctrl_c_during_sizing_is_resumed_from_its_frame(capsys):
    Path("alarm.py").write_text(
        "import os, signal\nimport om_cwrom as cw\n\n\nclass Alarm(cw.Plugin):\n    def check(self, analysis):\n"
        "        if 'ALARM' in os.environ:\n            os.kill(os.getpid(), signal.SIGINT)\n"
        "        return cw.Verdict(0.0, 1.0)\n"
    )
    arguments = ["run", write_case(SIZED), "--out", "out", "--plugin", "alarm.py", "--set", "constraints.name=alarm"]
    stopped = command(*arguments, env=os.environ | {"ALARM": "1"})
    assert (stopped.returncode, stopped.stderr) == (130, "")
    members = len(np.load("out/sizing.npz")["frame_members"])
    assert main([*arguments, "--resume"]) == 0
    assert not re.search("Resuming with|sizing:", capsys.readouterr().out)
    assert len(cw.load_result("out")["frame"]["members"]) == members


def test_limits_that_contradict_are_refused_before_the_layout(capsys):
    assert main(["run", write_case(SIZED), "--out", "out", "--set", "finish.max_width=1mm"]) == 2
    said = capsys.readouterr()
    assert "finish.max_width: is less than min_width" in said.err
    assert "Optimizing" not in said.out
