"""A case's own files are never touched, and no result passes for one of theirs once they have changed."""

import csv
import json
import shutil
from pathlib import Path

import ezdxf
import pytest

import om_cwrom as cw
from gmsh_files import entities_of, write_msh
from om_cwrom.base.input_files import changed_files, record_of
from om_cwrom.cli import commands, sweep
from om_cwrom.cli.main import main
from om_cwrom.files.case import files_of
from support import CASE, bar, write_case

QUICK = CASE.replace("effort = 0.03", "effort = 0").replace("max_iterations = 30", "max_iterations = 1")
QUICK += "\n[output]\nfiles = []\n"
OUTLINE = "[[0, 0], [0.4, 0], [0.4, 0.2], [0, 0.2]]"
SWEEP = ["sweep", "case.toml", "--vary", "stress.p=10", "--out", "out", "--plugin", "mine.py"]


def draw(name, height=200):
    drawing = ezdxf.new(units=ezdxf.units.MM)
    drawing.modelspace().add_lwpolyline([(0, 0), (400, 0), (400, height), (0, height)], close=True)
    drawing.saveas(name)


def drawn_case(name="plate.dxf"):
    draw(name)
    Path("mine.py").write_text("# Nothing yet.\n")
    return write_case(QUICK.replace(OUTLINE, f'"{name}"'))


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(arguments, words, capsys):
    capsys.readouterr()
    before = everything()
    assert main(arguments) == 2
    said = capsys.readouterr()
    assert words in said.err
    assert said.out == ""
    assert everything() == before


class Ended:
    """A run of a sweep, made in this process."""

    def __init__(self, command, **_):
        self.status = main(command[3:])

    def poll(self):
        return self.status


@pytest.fixture
def swept(monkeypatch):
    """The result.json of a sweep of one run."""
    monkeypatch.setattr(sweep, "subprocess", type("InProcess", (), {"Popen": Ended, "DEVNULL": None}))
    monkeypatch.setattr("om_cwrom.files.survey._plot", lambda _, path: path.touch())
    drawn_case()
    assert main(SWEEP) == 0
    return next(Path("out").glob("*/result.json"))


@pytest.mark.parametrize("command", ["run", "analyze"])
@pytest.mark.parametrize("options", [[], ["--overwrite"], ["--overwrite", "--set", 'output.files=["dxf"]']])
def test_a_drawing_with_an_exports_name_is_kept(command, options, capsys):
    assert_refused([command, drawn_case("design.dxf"), "--out", ".", *options], "design.dxf is the drawing", capsys)


def test_a_script_keeps_its_drawing_too():
    case = cw.load_case(drawn_case("design.dxf"))
    conditions = {"supports": case.structure.supports, "loads": case.structure.loads}
    built = cw.build_lattice(case.structure.material, outline="design.dxf", pitch=0.1, strut_width=0.0125, **conditions)
    before = everything()
    for structure in (case.structure, built.restated(forces=built.forces / 2)):
        with pytest.raises(cw.InputError, match="is the drawing"):
            cw.load_design(cw.ReducedModel(structure), None).save(".", overwrite=True)
    assert everything() == before


def test_so_is_every_other_input_under_any_name(capsys):
    for command, name in (("run", "checkpoint.npz"), ("analyze", "result.json"), ("preview", "problem.png")):
        assert_refused([command, write_case(QUICK, name), "--out", ".", "--overwrite"], "is the case file", capsys)
    arguments = ["sweep", write_case(QUICK, "summary.csv"), "--vary", "stress.p=10", "--out", "."]
    assert_refused(arguments, "is the case file", capsys)
    drawn_case()
    Path("out").mkdir()
    Path("plate.dxf").rename("out/design.dxf")
    Path("plate.dxf").symlink_to("out/design.dxf")
    assert_refused(["run", "case.toml", "--out", "out", "--overwrite"], "is the drawing", capsys)
    Path("left/.writing-x").mkdir(parents=True)
    plugin = shutil.copy("mine.py", "left/.writing-x")
    assert_refused(["run", "case.toml", "--out", "left", "--plugin", plugin], "is the plug-in file", capsys)


def test_so_is_the_result_that_is_analysed_or_started_from(capsys):
    shutil.copytree(Path(__file__).parents[1] / "stored" / "format-1", "a", ignore=shutil.ignore_patterns("check*"))
    again = [write_case(QUICK), "--out", "a", "--overwrite"]
    assert_refused(["analyze", *again, "--design", "a"], "is the analysed design", capsys)
    assert_refused(["run", *again, "--set", "optimizer.start=a"], "optimizer.start", capsys)
    assert main(["run", *again, "--set", "optimizer.start=a", "--set", "optimizer.max_iterations=0"]) == 0


def test_a_sweep_knows_that_its_drawing_or_its_plug_in_file_was_edited(swept, capsys):
    write_case("# A new comment.\n" + Path("case.toml").read_text())
    assert main(SWEEP) == 0
    assert "1 are already finished" in capsys.readouterr().out
    Path("mine.py").write_text("# More.\n")
    assert_refused(SWEEP, "before a change to the plug-in file mine.py.", capsys)
    draw("plate.dxf", 210)
    assert_refused(SWEEP, "the drawing plate.dxf", capsys)
    assert main([*SWEEP, "--overwrite"]) == main(SWEEP) == 0
    Path("plate.dxf").write_text("no drawing")
    assert_refused([*SWEEP[:3], "stress.p=10,12", *SWEEP[4:]], "its case is now refused", capsys)


def test_a_sweep_says_that_it_cannot_vouch_for_a_result_without_digests(swept, capsys):
    swept.write_text(json.dumps({key: value for key, value in cw.load_result(swept).items() if key != "inputs"}))
    assert main(SWEEP) == 0
    assert "1 verified, 0 violated, 0 unchecked, 0 failed; the input files of 1 may have" in capsys.readouterr().out
    assert "cannot tell of a change" in next(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))["error"]
    draw("plate.dxf", 300)
    assert_refused(SWEEP, "before a change", capsys)


def interrupt(*_):
    raise KeyboardInterrupt


def test_a_run_is_not_resumed_after_an_edit_and_its_earlier_result_does_not_stand_in(swept, monkeypatch, capsys):
    arguments = ["run", "case.toml", "--out", str(swept.parent), "--plugin", "mine.py", "--set", "stress.p=10"]
    with monkeypatch.context() as patch:
        patch.setattr(commands, "finished", interrupt)
        assert main([*arguments, "--overwrite"]) == 130
    drawing = Path("plate.dxf").read_bytes()
    draw("plate.dxf", 210)  # the same lattice
    assert_refused([*arguments, "--resume"], "cannot be resumed after a change to the drawing plate.dxf", capsys)
    assert main(SWEEP) == 3
    assert "0 verified" in capsys.readouterr().out
    Path("plate.dxf").write_bytes(drawing)
    assert main([*arguments, "--resume"]) == 0


def test_an_edit_while_a_sweep_is_under_way_is_noticed(swept, monkeypatch, capsys):
    deliver = commands.write_output
    monkeypatch.setattr(commands, "write_output", lambda *given: draw("plate.dxf", 210) or deliver(*given))
    assert main([*SWEEP, "--overwrite"]) == 3
    assert "under way during a change to the drawing" in capsys.readouterr().out


def test_a_mesh_is_an_input_too():
    def record(width):
        part = bar(0.1, width)
        write_msh(Path("bar.msh"), part.vertices, entities_of(part))
        return record_of(files_of(cw.load_case("case.toml")))

    parts = '[components.bar]\nmesh = "bar.msh"\nports = ["left", "right"]\n[[instances]]\ncomponent = "bar"\n'
    ends = "[[supports]]\nwithin = [[0, 0], [0, 0]]\n[[loads]]\nwithin = [[0.1, 0], [0.1, 0]]\nforce = [1e4, 0]\n"
    write_case(CASE.split("[lattice]")[0] + parts + ends)
    assert changed_files(record(0.02), record(0.02)) == ""
    assert changed_files(record(0.02), record(0.03)) == "the 'bar' mesh bar.msh"
