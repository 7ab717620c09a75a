import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import om_cwrom as cw
from blanks import hanger, shelf
from om_cwrom.base.display import Unit, UnitSystem
from om_cwrom.files.stored import made_for_others
from support import TITANIUM

STORED = Path(__file__).parents[1] / "stored"


def test_a_design_says_how_a_structure_differs_from_its_own(busy_rom):
    ground, folder = busy_rom.structure, cw.load_design(busy_rom, None).save("out", files=[])
    (folder / "result.json").unlink()
    assert made_for_others(folder, ground) == []
    other = ground.restated(TITANIUM.model_copy(update={"thickness": 0.050001}), ground.forces * [[1], [2]])
    other = replace(other, body_forces=(), units=UnitSystem(Unit("cm", 0.01), Unit("kN", 1e3)))
    assert made_for_others(folder / "design.npz", other) == [
        "The design was made for a thickness of 5 cm, and is judged here with 5.0001 cm.",
        "The design was made for a force of (-90, 20) kN as load 2, and is judged here with (-180, 40) kN.",
        "The design was made for a body force of (3000, -20000) m/s², and is judged here with none.",
    ]
    for key, value in TITANIUM.model_dump().items():
        assert len(made_for_others(folder, ground.restated(TITANIUM.model_copy(update={key: 1.01 * value})))) == 1
    together = tuple(load.model_copy(update={"case": "one"}) for load in ground.loads)
    assert "other load cases" in made_for_others(folder, replace(ground, loads=together))[0]
    assert "2 loads" in made_for_others(folder, replace(ground, loads=ground.loads[:1]))[0]


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_a_released_design_has_them_in_its_result(name):
    ground = cw.load_case(STORED / name / "case.toml").structure
    assert made_for_others(STORED / name, ground) == []
    assert "(0, -90000) N" in made_for_others(STORED / name, ground.restated(forces=2 * ground.forces))[0]
    assert (
        made_for_others(Path(shutil.copy(STORED / name / "design.npz", ".")), ground.restated(forces=np.ones((1, 2))))
        == []
    )


def test_a_released_results_pressure_and_moment_are_understood():
    shutil.copy(STORED / "format-1" / "design.npz", ".")
    turned = cw.Load(hole=[0.11, 0.056], moment=5)
    for structure, typed, changed in (
        (shelf(), cw.Load(along=[[0.03, 0.08], [0.125, 0.08]], pressure=3e6), {"pressure": -3e6}),
        (hanger(loads=[turned]), turned, {"moment": 6}),
    ):
        for changes, count in (({}, 0), (changed, 1)):
            settings = {"material": structure.material.model_dump(), "loads": [typed.model_dump() | changes]}
            Path("result.json").write_text(json.dumps({"format": 1, "settings": settings}))
            assert len(made_for_others(Path(), structure)) == count
