"""The README's first command, and cases that are typed in their own units."""

import re
import shutil
from pathlib import Path

import ezdxf
import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
from damage import ELSEWHERE, unnoticed

import om_cwrom as cw
from benchmarks.calculix import confirmed
from om_cwrom.cli.main import main
from om_cwrom.files.stored import read_design
from om_cwrom.geometry.step import has_step
from om_cwrom.plane.sizing.designs.stored import is_sized, part_in
from support import CASE, RUNS, needs_program, write_case

BRACKET = str(RUNS / "wall_bracket.toml")
IN_MM = '[units]\nlength = "mm"\nforce = "kN"\nstress = "MPa"\n' + (
    CASE.replace("0.4", "400")
    .replace("0.2]", "200]")
    .replace("-90000", "-90")
    .replace('"880 MPa"', "880")
    .replace('"5 cm"', "50")
)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bracket")
    assert main(["preview", BRACKET, "--out", str(folder)]) == 0
    assert [path.name for path in folder.iterdir()] == ["problem.png"]
    assert (
        main(["run", BRACKET, "--out", str(folder), "--set", "finish.effort=0", "--set", "optimizer.max_iterations=30"])
        == 0
    )
    return folder


def test_the_wall_bracket_is_light_and_its_bolts_carry_the_load(out):
    result = cw.load_result(out)
    design, (lower, upper) = result["design"], result["reactions"]
    assert design["mass"] < 0.18
    assert min(design["buckling_factor"], design["out_of_plane_factor"]) >= 2
    assert np.add(lower["force"], upper["force"]) == pytest.approx(np.array([[0, 6e3], [3e3, 0]]), abs=1e-3)
    assert (lower["force"][0][0], *lower["moment"]) == pytest.approx((6e3 * 200 / 120, 0, 0))
    assert re.search(
        r"<td>2</td><td>\(20, 140\) mm</td><td>hanging</td><td>-10,000 N", (out / "report.html").read_text()
    )


@needs_program("ccx")
def test_calculix_confirms_its_stress(out):
    theirs = confirmed(out)["CalculiX: peak stress (MPa)"]
    assert theirs == pytest.approx(cw.load_result(out)["design"]["max_stress"] / 1e6, rel=0.02)


def test_its_dxf_lies_over_the_drawing(out):
    lines = ezdxf.readfile(out / "design.dxf").modelspace()
    circles = {(*circle.dxf.center.vec2, circle.dxf.radius) for circle in lines.query("CIRCLE")}
    assert circles == {(20, 20, 5.5), (20, 140, 5.5), (220, 140, 6.5)}
    pieces = [piece for line in lines.query("LWPOLYLINE") for piece in line.virtual_entities()]
    assert len(pieces) < 100
    centres = np.array([piece.dxf.center.vec2 for piece in pieces if piece.dxftype() == "ARC"])
    assert all(np.linalg.norm(centres - (x, y), axis=1).min() < 1e-3 for x, y, _ in circles)


@pytest.mark.skipif(not has_step(), reason="the step extra is not installed")
def test_its_step_solid_is_sound_and_has_its_mass(out):
    from OCP.BRepCheck import BRepCheck_Analyzer
    from OCP.BRepGProp import BRepGProp
    from OCP.GProp import GProp_GProps
    from OCP.STEPControl import STEPControl_Reader

    reader, properties = STEPControl_Reader(), GProp_GProps()
    reader.ReadFile(str(out / "design.step"))
    reader.TransferRoots()
    BRepGProp.VolumeProperties_s(reader.OneShape(), properties)
    assert BRepCheck_Analyzer(reader.OneShape()).IsValid()
    assert properties.Mass() * 2700e-9 == pytest.approx(cw.load_result(out)["design"]["mass"], rel=1e-3)


def test_it_opens_as_the_same_part_and_is_held_to_new_limits(out):
    rom, stored = cw.load_case(BRACKET).reduced_model(), cw.load_result(out)["design"]
    design = cw.load_design(rom, out, min_width="4 mm", min_radius="20 mm")
    assert (design.mass, design.max_stress) == pytest.approx((stored["mass"], stored["max_stress"]))
    assert [name for name, verdict in design.checks.items() if not verdict.holds] == ["least width", "inside radius"]
    assert "against 4 mm" in design.failures[0]
    for axes in (design.plot(), rom.structure.plot(), rom.structure.plot(design.rho, plt.subplots()[1])):
        assert axes.get_xlabel() == "x (mm)"
        assert axes.get_xlim()[1] == pytest.approx(0.27, abs=0.02)
    plt.close("all")


def test_any_damage_to_its_stored_design_is_named(out):
    ground = cw.load_case(BRACKET).structure

    def read():
        arrays = read_design(Path(), ground)
        assert is_sized(arrays, Path("design.npz"))
        part_in(arrays, ground, Path("design.npz"))

    assert unnoticed(out / "design.npz", read, ELSEWHERE) == []


def test_another_method_is_refused_at_once(capsys):
    assert main(["run", BRACKET, "--out", "out", "--set", "finish.method=verified"]) == 2
    assert 'finish.method: must be "sized"' in capsys.readouterr().err
    assert main(["preview", BRACKET, "--out", "out", "--set", "supports[0].hole=[30, 20]"]) == 2
    assert (
        "(30, 20) mm is in no hole of the outline; the nearest are the Ø11 mm hole at (20, 20) mm"
        in capsys.readouterr().err
    )


def test_a_case_in_its_own_units_is_the_same_case():
    extra = ['constraints=[{name="displacement", at=[400, 200], max=2}]', "finish.min_width=3"]
    si, typed = cw.load_case(write_case()), cw.load_case(write_case(IN_MM, "mm.toml"), extra)
    assert typed.structure.centres == pytest.approx(si.structure.centres)
    assert (typed.structure.material, typed.structure.loads) == (si.structure.material, si.structure.loads)
    assert (typed.plugins[0].max, typed.settings.finish.min_width, *typed.settings.probes[0].at) == pytest.approx(
        (2e-3, 3e-3, 0.4, 0.2)
    )
    with pytest.raises(cw.InputError, match=r"units.force: 'mm' is not a unit of force"):
        cw.load_case("mm.toml", ["units.force=mm"])


def test_the_summary_is_in_those_units_and_the_result_in_si_with_the_inputs_warnings(capsys):
    small = [
        "--set",
        "lattice.outline=[[300, 100], [400, 100], [400, 200], [300, 200]]",
        "--set",
        "supports.within=[[300, 100], [300, 200]]",
    ]
    assert main(["analyze", write_case(IN_MM), "--out", "out", *small, "--set", "loads.force=[0, -0.05]"]) == 0
    assert re.search(r"support 1 +0.05 kN and 6.25 kN·mm, at \(275, 150\) mm", capsys.readouterr().out)
    result = cw.load_result("out")
    assert result["reactions"][0]["force"] == [pytest.approx([0, 50], abs=1e-6)]
    assert "[units]" in result["warnings"][-1]
    assert "[units]" in Path("out/report.html").read_text()


def test_a_drawing_without_a_unit_takes_the_cases_and_its_layers_can_be_chosen():
    drawing = ezdxf.readfile(RUNS / "wall_bracket.dxf")
    drawing.units = 0
    drawing.modelspace().add_lwpolyline(
        [(-50, -50), (300, -50), (300, 200), (-50, 200)], close=True, dxfattribs={"layer": "FRAME"}
    )
    drawing.saveas("wall_bracket.dxf")
    assert cw.load_case(shutil.copy(BRACKET, "."), ['lattice.layers=["0"]']).structure.blank_mass == pytest.approx(
        1.19, rel=2e-3
    )


def test_a_part_far_from_the_origin_has_a_sound_stl():
    x, y = 50_000, 80_000
    case = cw.load_case(write_case()).structure
    outline = np.array([[0, 0], [0.1, 0], [0.1, 0.1], [0, 0.1]]) + np.array([x, y])
    supports, loads = (
        [cw.Support(within=outline[[0, 3]], side="left")],
        [cw.Load(within=outline[[2, 2]], side="top", force=[0, -2e4])],
    )
    far = cw.build_lattice(
        case.material, outline=outline, pitch=0.1, strut_width=0.0125, supports=supports, loads=loads
    )
    folder = cw.load_design(cw.ReducedModel(far), None).save("out")
    stl, origin = meshio.read(folder / "design.stl"), cw.load_result(folder)["stl_origin"]
    corners = stl.points[stl.cells_dict["triangle"]].astype(float)
    assert np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).min() > 0
    assert np.linalg.det(corners).sum() / 6 * 4430e-9 == pytest.approx(far.mass, rel=1e-4)
    assert stl.points[:, 0].min() / 1e3 + origin[0] == pytest.approx(x - 0.025, abs=1e-6)
