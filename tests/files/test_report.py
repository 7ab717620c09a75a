"""The report, as the engineer who signs it reads it."""

import html
import re
from datetime import UTC, datetime

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from blanks import hanger, shelf
from frames import frame_of, sizing_problem
from monolithic import Monolithic
from om_cwrom.core.structure import described_conditions
from om_cwrom.files.names import sentence_in_words
from om_cwrom.files.summary import _described_inputs
from om_cwrom.files.wording import printed_lines
from om_cwrom.plane.designs import pictures
from om_cwrom.plane.designs.statement import stated_problem
from om_cwrom.plane.designs.words import PlaneWords
from om_cwrom_plugins import Buckling
from support import TITANIUM, posed, small_lattice, two_bar_truss

INTERNAL = r"\w\[\d+\]|frontal|stress_ks|\w\.usage|\.margin|Driver|KS |unknowns|default|[a-z]_[a-z]|material\.\w|None"


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setattr(pictures.Pictures, "by_name", lambda *_: {})


def read(design, folder="out"):
    """The report's text, and result.json."""
    page = (design.save(folder, files=["report"]) / "report.html").read_text().split("<body>")[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split()), cw.load_result(folder)


def test_each_load_case_of_a_lattice_has_the_figures_of_a_monolithic_solve():
    rom = cw.ReducedModel(small_lattice(1, busy=True))
    design = cw.finish(rom, np.arange(len(rom.structure)) < len(rom.structure) - 1, method="threshold")
    (text, result), whole = read(design), Monolithic(design.structure)
    assert [case["name"] for case in result["load_cases"]] == ["default", "push"]
    for index, case in enumerate(result["load_cases"]):
        solved = whole.solve(index)
        assert case["max_stress"] == pytest.approx(whole.peaks(solved).max(), rel=1e-5)
        moved = np.linalg.norm(whole.at(solved, np.array([case["max_displacement_at"]])))
        assert case["max_displacement"] == pytest.approx(moved, rel=1e-5)
        assert case["buckling_factor"] == design.analysis.buckling_by_case[index].value
        assert case["out_of_plane_factor"] == pytest.approx(design.analysis.out_of_plane_by_case[index].value, rel=0.03)
        assert f"{case['buckling_factor']:.4g} {case['out_of_plane_factor']:.4g}" in text
    assert f"mesh {design.structure.element_count:,} quadratic triangles" in text
    assert design.structure.element_count != result["model"]["elements"]
    assert "own weight is left out" not in text


def test_it_opens_with_what_the_verdict_rests_on_and_has_no_internal_names(rom):
    model = cw.LatticeGroup(rom=rom, plugins=[Buckling(min=1e3)])
    model.add_subsystem("mine", om.ExecComp("y = 2 * mass_fraction"), promotes=["*"])
    model.add_constraint("y", upper=5.0, alias="Twice.the_mass")
    problem = posed(model, upper=0.5).setup()
    problem.set_val("thickness", 0.04)
    text, result = read(cw.finish(problem, method="threshold"))
    opening = text.split("Requirements")[0]
    assert opening.startswith("Violated")
    for words in ("thickness 40 mm", "Linear elastic", "Plane stress", "2, which allows 440 MPa", cw.__version__):
        assert words in opening
    assert result["inputs"]["digest"][:16] in opening
    assert result["date"][:10] in opening
    assert datetime.fromisoformat(result["date"]) <= datetime.now(UTC)
    for said in (text, " ".join(map(" ".join, printed_lines(PlaneWords(result))))):
        assert "Twice.the_mass" in said
        assert re.findall(INTERNAL, said.replace("Twice.the_mass", "")) == []


def test_nor_has_that_of_a_sizing_problem():
    frame = frame_of(small_lattice(), [[0, 0.1], [0.2, 0.1], [0, 0], [0.2, 0.1]])
    text, _ = read(cw.finish(sizing_problem(frame, plugins=[Buckling()]).setup()))
    assert "No safety factor" in text
    assert re.findall(INTERNAL, text) == []


def test_a_qualified_verdict_and_a_frequency_out_of_the_plane_are_shown(rom):
    result = read(cw.load_design(rom, None))[1]
    result["checks"]["frequency"] = result["checks"]["stress"] | {"of": "in its plane", "unit": "Hz", "value": 860}
    result["design"]["out_of_plane_frequency"] = 230.0
    lines = dict(printed_lines(PlaneWords(result)))
    assert lines["frequency in its plane"].startswith("860 Hz")
    assert lines["lowest frequency out of its plane"] == "230 Hz"


def test_our_names_are_put_into_words_and_the_users_are_left():
    names = {"buckling", "lat.buckling_out_of_plane.usage", "lat.stress_ks", "fuel.usage", "load_2"}
    said = "loads[0] nears supports[1].side; lat.buckling_out_of_plane.usage, lat.stress_ks, fuel.usage, load_2."
    assert sentence_in_words(said, names) == (
        "load 1 nears support 2; buckling constraint out of the plane, stress constraint, fuel.usage, load_2."
    )


def test_it_says_how_each_hole_and_edge_is_held_and_loaded():
    def said(structure):
        summary = {
            "problem": described_conditions(structure) | stated_problem(structure),
            "model": {"cases": list(structure.cases)},
        }
        return [text for _, text in PlaneWords(summary).conditions()]

    supports = [cw.Support(hole=[0.017, 0.016]), cw.Support(hole=[0.017, 0.063], fix="x", rotation="free")]
    bolt, guide, load = said(hanger(supports=supports, loads=[cw.Load(hole=[0.11, 0.056], force=[5, 0], moment=-2)]))
    assert bolt == "Held in x and y at the Ø9 mm hole at (0.017, 0.016) m. The rim is rigid, and cannot turn."
    assert guide == "Held in x only at the Ø9 mm hole at (0.018, 0.063) m. The rim is rigid, and is free to turn."
    assert re.match(r"\(5, 0\) N in the Ø12 mm hole at \(0.109, 0.057\) m, as a pin's bearing.* 2 N·m clockwise", load)
    wall, pressure = said(shelf())
    assert "the edge from (0, 0) m to (0, 0.08) m. Every point there is held" in wall
    assert pressure.startswith("(0, -2850) N in all")  # 3 MPa on 95 mm by 10 mm
    assert "rigid, and free to turn" in said(two_bar_truss())[0]


def test_a_structures_digest_follows_what_was_stated_and_not_how_it_was_typed():
    def digest(structure):
        return _described_inputs(structure, (), {})["digest"]

    assert digest(small_lattice()) == digest(small_lattice(pitch="10 cm", strut_width="12.5 mm"))
    structures = [
        small_lattice(),
        small_lattice(force=-60001),
        small_lattice(strut_width=0.012),
        small_lattice(material=TITANIUM.model_copy(update={"thickness": 0.04})),
        small_lattice(supports=[cw.Support(within=[[0, 0], [0, 0.1]], side="left", rotation="free")]),
        hanger(),
        hanger(outline=[[0, 0], [0.1301, 0], [0.13, 0.08], [0, 0.08]]),
        two_bar_truss(),
        two_bar_truss(width=0.011),
    ]
    assert len(set(map(digest, structures))) == len(structures)
