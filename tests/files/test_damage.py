"""Every array of every stored sample is damaged in several ways. Each must be named as damage, with no traceback."""

import shutil
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from damage import ELSEWHERE, each_damage, unnoticed

import om_cwrom as cw
from om_cwrom.base.input_files import InputFile, record_of
from om_cwrom.cli.main import main
from om_cwrom.files.stored import FolderJournal, read_checkpoint, read_densities
from om_cwrom.plane.sizing.designs.stored import milestone_in
from om_cwrom.plane.sizing.frames.site import Limits, Site

STORED = Path(__file__).parents[1] / "stored"


@cache
def model(name):
    return cw.load_case(STORED / name / "case.toml").reduced_model()


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.iterdir()))
def test_any_damage_to_a_design_or_a_checkpoint_is_named(name):
    rom, folder = model(name), STORED / name
    fair = ELSEWHERE + [("rho", "missing")] * (name == "format-1")
    assert unnoticed(folder / "design.npz", lambda: cw.load_design(rom, "."), fair) == []
    if name != "format-3":  # which has no checkpoint
        assert unnoticed(folder / "checkpoint.npz", lambda: read_checkpoint(Path(), rom.structure), ELSEWHERE) == []


def test_so_is_damage_to_what_this_release_adds(rom):
    folder = cw.finish(rom, 1.0, method="threshold").save("out", files=[])
    fair = [*ELSEWHERE, ("rho", "missing")]
    assert unnoticed(folder / "design.npz", lambda: cw.load_design(rom, "."), fair) == []
    np.savez("design.npz", **(dict(np.load(folder / "design.npz")) | {"rho": np.full(len(rom.structure), np.nan)}))
    with pytest.raises(cw.InputError, match="is damaged"):
        read_densities(Path(), rom.structure)


@pytest.fixture
def sizing():
    """The stored journal's settings, and how it is read."""
    ground, stored = model("format-2").structure, np.load(STORED / "format-2" / "sizing.npz")
    site = Site(ground, np.ones(len(ground)), Limits(*stored["limits"]))
    return str(stored["settings"]), (ground, partial(milestone_in, site))


def test_any_damage_to_the_sizing_journal_costs_only_the_journal(sizing):
    settings, reading = sizing
    for damage in each_damage(STORED / "format-2" / "sizing.npz", "sizing.npz"):
        said = []
        assert FolderJournal(Path(), settings, [], True, said.append).read(*reading) is None, damage
        assert "starts again from the layout" in said[0]


def test_the_journal_is_not_gone_on_from_once_an_input_has_changed(sizing):
    (settings, reading), said, drawing = sizing, [], InputFile("drawing", Path("a.dxf"), "1")
    shutil.copy(STORED / "format-2" / "sizing.npz", ".")
    journal = FolderJournal(Path(), settings, record_of([drawing]), True, said.append)
    journal.write(reading[0], journal.read(*reading).arrays())
    assert journal.read(*reading) is not None
    journal.inputs = record_of([drawing._replace(sha256="2")])
    assert journal.read(*reading) is None
    assert "a change to the drawing a.dxf" in said[0]


def test_a_run_with_a_torn_journal_resumes_from_its_layout(capsys):
    shutil.copytree(STORED / "format-2", "out", ignore=shutil.ignore_patterns("design.npz", "result.json"))
    Path("out/sizing.npz").write_bytes(b"PK\x03\x04 torn")
    quick = ["--set", "finish.effort=0", "--set", "output.files=[]"]
    assert main(["run", "out/case.toml", "--out", "out", "--resume", *quick]) == 0
    said = capsys.readouterr()
    assert "sizing.npz is damaged" in said.err
    assert "Optimizing" not in said.out
