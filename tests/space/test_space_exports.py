"""The files of a space design, read by other programs' libraries, and the commands that write them."""

import json
import shutil
from pathlib import Path

import lib3mf
import manifold3d
import meshio
import numpy as np
import pytest
from scipy.spatial import KDTree

import om_cwrom as cw
from om_cwrom.cli.main import main
from om_cwrom.space.designs import writer
from om_cwrom.space.library.shape import side
from om_cwrom.space.solids.mesh import Mesh
from spaces import APEX, METAL, TOWER, at, block, busy_tower, meshing_program, tower
from support import ROOT


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    design = cw.load_design(cw.ReducedModel(busy_tower()), None)
    return design, design.save(tmp_path_factory.mktemp("tower"))


def read_3mf(path):
    model = lib3mf.get_wrapper().CreateModel()
    reader = model.QueryReader("3mf")
    reader.SetStrictModeActive(True)
    reader.ReadFromFile(str(path))
    assert reader.GetWarningCount() == 0 and model.GetUnit() == lib3mf.ModelUnit.MilliMeter
    (meshes := model.GetMeshObjects()).MoveNext()
    return model, meshes.GetCurrentMeshObject()


def body(points, triangles):
    solid = manifold3d.Manifold(manifold3d.Mesh(np.array(points, np.float32), np.array(triangles, np.uint32)))
    assert solid.status() == manifold3d.Error.NoError and len(solid.decompose()) == 1
    return solid


def loops(lattice):
    return len(lattice) - len(lattice.joints) + 1


def test_the_3mf_and_the_stl_are_one_closed_body_of_the_reported_mass(saved):
    design, folder = saved
    _, mesh = read_3mf(folder / "design.3mf")
    assert mesh.IsManifoldAndOriented()
    with np.errstate(over="ignore"):  # in meshio's test of the file's size
        stl = meshio.read(folder / "design.stl")
    of_3mf = [list(v.Coordinates) for v in mesh.GetVertices()], [list(t.Indices) for t in mesh.GetTriangleIndices()]
    for solid in (body(*of_3mf), body(stl.points, stl.cells[0].data)):
        assert solid.genus() == loops(design.structure)
        assert METAL.density * solid.volume() / 1e9 == pytest.approx(design.mass, rel=0.005)


def distances(lattice, points, struts):
    """From the nearer of its strut's outline and balls."""
    found, solids = np.empty(len(points)), lattice.solids
    for strut in np.unique(struts):
        start, frame, length = (
            lattice.joints[lattice.struts[strut, 0]],
            lattice.graph.frames[strut],
            solids.lengths[strut, 0],
        )
        local, radius, outline = (points[struts == strut] - start) @ frame.T, solids.radii[strut, 0], []
        for end, (origin, sign) in enumerate(((0, 1), (length, -1))):
            angle, polar = solids.angles[strut, end], np.linspace(solids.angles[strut, end], np.pi, 5000)
            own = np.c_[np.linspace(0, radius, 2000), np.zeros(2000)]
            if solids.is_cap[strut, end]:
                flare = solids.rims[strut, end] * np.transpose(
                    side(angle, solids.flares[strut, end], np.linspace(0, 1, 2000))
                )
                own = np.r_[flare, solids.balls[strut, end] * np.c_[np.sin(polar), np.cos(polar)]]
            outline.append(own * [1, sign] + [0, origin])
        shank = np.c_[np.full(20000, radius), solids.reaches[strut, 0] + np.linspace(0, solids.shanks[strut, 0], 20000)]
        tree = KDTree(np.concatenate([*outline, shank]))
        found[struts == strut] = tree.query(np.c_[np.hypot(local[:, 0], local[:, 1]), local[:, 2]])[0]
    return found


@pytest.mark.parametrize("share", [0.05, 0.02, 0.004])
@pytest.mark.parametrize("cell", [None, "octet", "kelvin"])
def test_the_mesh_keeps_its_tolerance(cell, share):
    lattice = tower() if cell is None else block(cell, (1, 1, 1), 7e-4)
    lattice = lattice.reshaped(diameter=lattice.diameter * np.random.default_rng(0).uniform(0.3, 1, len(lattice)))
    pieces = list(Mesh(lattice.graph, lattice.solids, tolerance := share * np.median(lattice.diameter)).pieces())
    points = np.concatenate([piece.points[piece.is_new] for piece in pieces])
    solid = body(1e3 * points, np.concatenate([piece.numbers[piece.triangles] for piece in pieces]))
    assert solid.genus() == loops(lattice)
    assert solid.volume() / 1e9 == pytest.approx(lattice.solids.volumes.sum(), rel=share / 2)
    weights, worst = np.array([[1, 0, 0], [0.5, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [1 / 3] * 3]), 0.0
    for piece in pieces:
        samples, struts = weights @ piece.points[piece.triangles], piece.ends[piece.triangles[:, 0]] // 2
        worst = max(worst, distances(lattice, samples.reshape(-1, 3), struts.repeat(len(weights))).max())
    assert 0.3 * tolerance < worst < tolerance


@pytest.mark.parametrize("cell", [None, "octet", "bcc", "kelvin"])
def test_the_step_is_one_solid_of_the_very_mass(saved, cell, tmp_path):
    gmsh, (design, folder) = meshing_program(), saved
    if cell is not None:
        design = cw.load_design(cw.ReducedModel(block(cell, (1, 1, 1), 7e-4)), None)
        folder = design.save(tmp_path, files=["step"])
    gmsh.initialize(interruptible=False)
    try:
        ((dimension, solid),) = gmsh.model.occ.importShapes(str(folder / "design.step"))
        assert METAL.density * gmsh.model.occ.getMass(dimension, solid) / 1e9 == pytest.approx(design.mass, rel=1e-4)
    finally:
        gmsh.finalize()


def test_a_large_step_is_left_out_with_a_note_unless_it_is_named(saved, monkeypatch):
    monkeypatch.setattr(writer, "MOST_IN_STEP", 5)
    monkeypatch.setattr(writer.SpaceWriter, "_draw", lambda *_: None)
    assert "above 5 struts" in cw.load_result(saved[0].save("all"))["left_out"]["design.step"]
    assert not Path("all/design.step").exists() and "left out: above 5" in Path("all/report.html").read_text("utf-8")
    assert (saved[0].save("named", files=["step"]) / "design.step").exists()


def test_the_beam_lattice_and_the_tables(saved):
    design, folder = saved
    lattice, (_, mesh) = design.structure, read_3mf(folder / "beams.3mf")
    beams, balls = mesh.BeamLattice().GetBeams(), mesh.BeamLattice().GetBalls()
    joints, struts = (np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True) for name in ("joints", "struts"))
    assert (joints.dtype.names, struts.dtype.names) == (
        ("x", "y", "z", "ball"),
        ("start", "end", "diameter", "force", "max_stress"),
    )
    assert (
        [list(beam.Indices) for beam in beams]
        == np.c_[struts["start"], struts["end"]].tolist()
        == lattice.struts.tolist()
    )
    assert [beam.Radii[1] / 500 for beam in beams] == pytest.approx(struts["diameter"])
    assert [ball.Radius / 500 for ball in balls] == pytest.approx(joints["ball"][:5]) and not joints["ball"][5:].any()
    assert struts["max_stress"].max() == pytest.approx(design.max_stress, rel=1e-3)
    foot = lattice.load_instances[0][0]  # which carries its load, and some of its own weight
    assert struts["force"][foot] == pytest.approx(-200, rel=0.01)


def test_the_vtu_has_the_fields_of_each_load_case(saved):
    design, folder = saved
    grid = meshio.read(folder / "design.vtu")
    top = np.linalg.norm(grid.points - np.add(APEX, [0, 0, 0.008]), axis=1) < 0.0016
    top &= np.isclose(grid.points[:, 2], 0.029)
    for case, suffix in enumerate(("", "_2")):
        peak = design.analysis.peak_stresses[case].max()
        assert grid.point_data[f"von_mises{suffix}"].max() == pytest.approx(peak, rel=0.04)
        assert grid.cell_data[f"peak_von_mises{suffix}"][0].max() == pytest.approx(peak)
        expected = design.analysis.displacement_at(np.add(APEX, [0, 0, 0.008]))[case]
        assert grid.point_data[f"displacement{suffix}"][top].mean(axis=0) == pytest.approx(expected, rel=1e-5)
    assert grid.point_data["stress"].shape == (len(grid.points), 6)


def test_a_part_far_from_the_origin_keeps_its_shape(tmp_path):
    joints = np.array([[0, 0, 0], [0.01, 0.002, 0.01]]) + 500.0
    conditions = {
        "supports": [at(joints[0], cw.Support, side="-z")],
        "loads": [at(joints[1], side="+z", force=[0, 0, 1])],
    }
    design = cw.load_design(
        cw.ReducedModel(cw.build_lattice(METAL, joints=joints, struts=[[0, 1]], strut_diameter=1e-3, **conditions)),
        None,
    )
    result = cw.load_result(design.save(tmp_path, files=["stl", "3mf"], tolerance="0.005 mm"))
    stl = meshio.read("design.stl")
    assert METAL.density * body(stl.points, stl.cells[0].data).volume() / 1e9 == pytest.approx(design.mass, rel=0.003)
    assert result["stl_origin"] == pytest.approx([500, 500, 500], abs=0.01) and result["mesh_tolerance"] == 5e-6
    with pytest.raises(cw.InputError, match=r"output\.tolerance: is finer than can be written"):
        design.save("finer", tolerance=1e-9)


def test_every_file_is_written_and_the_report_shows_the_pictures(saved):
    design, folder = saved
    result, report = cw.load_result(folder), (folder / "report.html").read_text("utf-8")
    assert not result["unwritten"] and not result["warnings"]
    assert report.count("<img") == len(list(folder.glob("*.png"))) == 5
    assert "Held in z on the face of a foot" in report and "Plane stress" not in report
    assert design.plot().get_title().endswith(design.status)


def test_the_commands(capsys):
    brief = ["--set", "output.files=['csv']"]
    assert main(["preview", str(TOWER), "--out", "drawn"]) == 0 and Path("drawn/problem.png").exists()
    assert (
        main(["analyze", str(TOWER), "--out", "first", "--compare", "--set", "probes=[{at=[15, 8, 24]}]", *brief]) == 0
    )
    result = json.loads(Path("first/result.json").read_text())
    assert abs(result["rom_error"]["max_stress"]) < 1e-3 and len(result["probes"][0]["displacement"]) == 3
    with pytest.warns(cw.InputWarning, match="was made for a force of"):
        assert not cw.load_design(cw.ReducedModel(tower("loads.force=[20, 0, -400]")), "first").verified
    assert (
        main(["analyze", str(TOWER), "--out", "again", "--design", "first", "--set", "finish.min_diameter=2.1", *brief])
        == 3
    )
    assert main(["check", str(TOWER)]) == 0
    assert "least diameter" in capsys.readouterr().out


def test_a_stored_design_of_format_3_opens():
    shutil.copytree(ROOT / "tests/stored/format-3", "stored")
    design = cw.load_design(cw.load_case("stored/case.toml", ["lattice.strut_diameter=1"]).reduced_model(), "stored")
    assert design.verified and design.max_stress == pytest.approx(
        cw.load_result("stored")["design"]["max_stress"], rel=1e-3
    )


def test_a_stored_graded_design_opens_with_its_own_struts():
    case = cw.load_case((folder := ROOT / "tests/stored/format-3/graded") / "case.toml")
    design, stored = (
        cw.load_design(case.reduced_model(), folder, plugins=case.plugins),
        cw.load_result(folder)["design"],
    )
    assert design.verified and len(design.structure) == stored["components"] < len(case.structure)
    assert (design.mass, design.max_stress) == pytest.approx((stored["mass"], stored["max_stress"]), rel=1e-3)


def test_a_stored_design_opens_with_its_plates_thickness():
    case = cw.load_case((folder := ROOT / "tests/stored/format-3/plates") / "case.toml")
    design, stored = cw.load_design(case.reduced_model(), folder), cw.load_result(folder)["design"]
    assert design.verified and design.structure.plate_thickness == pytest.approx([2e-3, 0.6e-3], rel=1e-3)
    assert (design.mass, design.max_stress) == pytest.approx((stored["mass"], stored["max_stress"]), rel=1e-3)
    assert cw.load_result(design.save("out", files=[]))["lattice"]["largest_shift"] == 0  # only feet have grown
