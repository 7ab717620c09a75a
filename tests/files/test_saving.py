"""Whatever goes wrong while a result is saved, nothing else is lost."""

import os
from pathlib import Path

import numpy as np
import pytest

import om_cwrom as cw
from om_cwrom.base.errors import ShapeError
from om_cwrom.files import folder
from om_cwrom.files.replacing import replacing
from om_cwrom.geometry.outline import Outline
from om_cwrom.geometry.step import has_step
from om_cwrom.plane.designs import cad, pictures
from om_cwrom.plane.designs import writer as plane_writer
from om_cwrom.plane.sizing.designs.step import write_step

NAMES = "a", "b", "gone", "fresh", "mark"


def contents(path):
    return {each.name: each.read_bytes() for each in Path(path).iterdir() if each.is_file()}


def broken(*arguments):
    if isinstance(arguments[0], Path):
        arguments[0].write_text("half of it")
    raise RuntimeError("it broke")


@pytest.fixture(scope="module")
def design(rom):
    return cw.load_design(rom, None)


def hold_open(monkeypatch, held):
    """As Windows does: the file can be read, but not replaced, moved or deleted."""
    for real in (os.replace, os.rename, os.unlink):

        def guarded(*paths, real=real, **options):
            if held in map(Path, paths):
                raise PermissionError(13, "Access is denied")
            return real(*paths, **options)

        monkeypatch.setattr(os, real.__name__, guarded)


def write_set(word, names):
    with replacing(Path("out"), NAMES) as staging:
        for name in names:
            (staging / name).write_text(word)


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("held", NAMES)
def test_whichever_file_cannot_be_replaced_both_sets_stay_whole(held, has_links, monkeypatch):
    Path("out").mkdir()
    write_set("old", ["a", "b", "gone", "mark"])
    before = contents("out")
    if not has_links:
        monkeypatch.setattr(os, "link", lambda *_, **__: os.stat("no links here"))
    hold_open(monkeypatch, Path("out", held))
    for kept in ("new-result", "new-result-2"):
        with pytest.raises(OSError, match=f"out/{held} .*new result is in out/{kept}, and the earlier one is as it"):
            write_set("new", ["a", "b", "fresh", "mark"])
        assert contents("out") == before
        assert contents(f"out/{kept}") == dict.fromkeys(["a", "b", "fresh", "mark"], b"new")
    assert not list(Path("out").glob(".*"))


def test_a_result_that_could_not_take_the_old_ones_place_opens_where_it_is_kept(rom, design, monkeypatch):
    before = contents(cw.finish(rom, 1.0, method="threshold").save("out", files=["dxf", "svg", "vtu"]))
    hold_open(monkeypatch, Path("out/design.svg"))
    with pytest.raises(OSError, match="out/new-result"):
        design.save("out", overwrite=True, files=["dxf", "svg"])
    assert contents("out") == before
    assert (
        cw.load_design(rom, "out/new-result").mass == cw.load_result("out/new-result")["design"]["mass"] == design.mass
    )


def test_a_folder_with_an_exports_name_is_not_deleted(design):
    Path("out/design.stl").mkdir(parents=True)
    Path("out/design.stl/mine").write_text("mine")
    with pytest.raises(OSError, match="new-result"):
        design.save("out", overwrite=True, files=[])
    assert Path("out/design.stl/mine").exists()


@pytest.mark.parametrize(
    ("module", "writer", "name"),
    [
        (plane_writer, "write_vtu", "design.vtu"),
        (plane_writer, "write_inp", "design.inp"),
        (cad, "write_dxf", "design.dxf"),
        (cad, "write_stl", "design.stl"),
        (pictures, "problem", "problem.png"),
        (folder, "write_report", "report.html"),
    ],
)
def test_an_export_that_raises_costs_only_itself(design, module, writer, name, monkeypatch):
    Path("out").mkdir()
    Path("out", name).write_text("of an earlier design")
    monkeypatch.setattr(
        pictures.Pictures, "by_name", lambda *_: {"problem": lambda: pictures.problem(design.structure)}
    )
    monkeypatch.setattr(module, writer, broken)
    with pytest.warns(UserWarning, match=f"{name} could not be written: it broke") as caught:
        design.save("out", overwrite=True, files=[name, "svg", "report"])
    assert caught[0].filename == __file__
    assert set(contents("out")) == {"result.json", "design.npz", "design.svg", "report.html"} - {name}
    result = cw.load_result("out")
    assert result["unwritten"] == {name: "it broke"}
    assert result["warnings"][-1].startswith(name)
    assert name == "report.html" or f"{name} could not be written" in Path("out/report.html").read_text()


SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * 0.1


@pytest.mark.skipif(not has_step(), reason="the step extra is not installed")
@pytest.mark.parametrize(
    "rings",
    [
        [SQUARE[[0, 1, 1, 2, 3]]],  # an edge of no length
        [SQUARE, SQUARE[::-1] + 0.05],  # a hole across the outside
        [SQUARE[::-1]],
    ],
)
def test_no_step_file_is_written_of_what_is_no_solid(rings):
    with pytest.raises(ShapeError):
        write_step(Path("design.step"), Outline.through(rings), 0.01)
    assert not Path("design.step").exists()
