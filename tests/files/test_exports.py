import json
import re
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import meshio
import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

import om_cwrom as cw
from support import RUNS, needs_program, pinned_frame, relative, small_lattice, two_bar_truss


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The small bracket, finished."""
    design = cw.finish(cw.load_case(RUNS / "l_bracket_small.toml").reduced_model(), 0.5, effort=0.1)
    return design, design.save(tmp_path_factory.mktemp("bracket"))


def calculix(folder):
    """Nodal displacements and von Mises stresses for each step."""
    Path("job.inp").write_bytes((folder / "design.inp").read_bytes())
    log = subprocess.run(["ccx", "job"], capture_output=True, text=True, check=True).stdout
    assert "ERROR" not in log
    blocks = {"DISP": [], "STRESS": []}
    for name, body in re.findall(r"\n -4  (DISP|STRESS)(.*?)\n -3", Path("job.frd").read_text(), re.DOTALL):
        rows = [line for line in body.splitlines() if line.startswith(" -1")]
        blocks[name].append(np.array([[float(row[k : k + 12]) for k in range(13, len(row), 12)] for row in rows]))
    mises = [
        np.sqrt(((s[:, :3] - s[:, [1, 2, 0]]) ** 2).sum(axis=1) / 2 + 3 * (s[:, 3:] ** 2).sum(axis=1))
        for s in blocks["STRESS"]
    ]
    return blocks["DISP"], mises


@needs_program("ccx")
def test_calculix_agrees_on_the_small_bracket(saved):
    design, folder = saved
    (displacement,), (mises,) = calculix(folder)
    assert relative(displacement, meshio.read(folder / "design.vtu").point_data["displacement"]) < 0.01
    assert mises.max() == pytest.approx(design.max_stress, rel=0.05)


@needs_program("ccx")
def test_calculix_agrees_on_load_cases_rollers_and_body_forces(busy_rom):
    folder = cw.load_design(busy_rom, None).save("out")
    fields = meshio.read(folder / "design.vtu").point_data
    for displacement, name in zip(calculix(folder)[0], ("displacement", "displacement_2"), strict=True):
        assert relative(displacement, fields[name]) < 0.01


@needs_program("ccx")
@pytest.mark.parametrize("make", [pinned_frame, two_bar_truss])
def test_calculix_agrees_on_pins_and_true_rollers(make):
    design = cw.load_design(cw.ReducedModel(make()), None)
    folder = design.save("out")
    (displacement,), (mises,) = calculix(folder)
    assert relative(displacement, meshio.read(folder / "design.vtu").point_data["displacement"]) < 0.01
    assert mises.max() == pytest.approx(design.max_stress, rel=0.05)
    assert cw.load_result(folder)["model"]["full_dofs"] == design.analysis.rom.size


def test_the_vtu_is_one_conforming_mesh_with_the_reported_peak(saved):
    design, folder = saved
    mesh = meshio.read(folder / "design.vtu")
    cells, points = mesh.cells_dict["triangle6"], mesh.points[:, :2]
    assert not KDTree(points).query_pairs(1e-8)
    assert np.array_equal(np.unique(cells), np.arange(len(points)))
    assert points[cells[:, 3:]] == pytest.approx((points[cells[:, :3]] + points[cells[:, [1, 2, 0]]]) / 2)
    assert shapely.area(shapely.polygons(points[cells[:, :3]])).sum() * 0.05 * 4430 == pytest.approx(design.mass)
    assert mesh.point_data["von_mises"].max() == pytest.approx(design.analysis.peak.stress)
    node = np.argmax(np.abs(mesh.point_data["displacement"]).sum(axis=1))
    assert mesh.point_data["displacement"][node, :2] == pytest.approx(design.analysis.displacement_at(points[node])[0])


def test_the_stl_is_watertight_and_has_the_mass(saved):
    design, folder = saved
    mesh = meshio.read(folder / "design.stl")
    faces = mesh.cells_dict["triangle"]
    edges = [tuple(edge) for edge in np.c_[faces.ravel(), faces[:, [1, 2, 0]].ravel()].tolist()]
    assert len(set(edges)) == len(edges)
    assert set(edges) == {(b, a) for a, b in edges}
    assert np.linalg.det(mesh.points[faces].astype(float)).sum() / 6 * 1e-9 * 4430 == pytest.approx(
        design.mass, rel=1e-4
    )


def area_of(line):
    """Of a closed polyline with bulges, and negative if it runs clockwise."""
    x, y, bulges = np.transpose(line.get_points("xyb"))
    chords, turns = np.hypot(np.roll(x, -1) - x, np.roll(y, -1) - y)[bulges != 0], 4 * np.arctan(bulges[bulges != 0])
    return (
        x @ np.roll(y, -1) - y @ np.roll(x, -1) + (chords / 2 / np.sin(turns / 2)) ** 2 @ (turns - np.sin(turns))
    ) / 2


def test_the_dxf_and_the_svg_have_the_area(saved):
    design, folder = saved
    area = design.mass / (4430 * 0.05)
    outline, holes = cw.read_outline(folder / "design.dxf")
    assert holes
    # The DXF has the true arcs, to which the mesh's area converges as the square of its size.
    exact = area * (4 * design.structure.refined().mass / design.mass - 1) / 3
    lines = ezdxf.readfile(folder / "design.dxf").modelspace()
    assert sum(map(area_of, lines)) * 1e-6 == pytest.approx(exact, rel=2e-5)
    assert shapely.Polygon(outline, holes).area == pytest.approx(area, rel=1e-3)
    assert not ezdxf.readfile(folder / "design.dxf").audit().has_errors
    strokes = ElementTree.parse(folder / "design.svg").getroot()[0].get("d").split("Z")[:-1]
    rings = [np.array(re.split("[L,]", stroke[1:]), float).reshape(-1, 2) for stroke in strokes]
    assert shapely.Polygon(rings[0], rings[1:]).area * 1e-6 == pytest.approx(area, rel=1e-5)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += [data] if data.strip() and self.tags[-1] not in ("style", "title") else []


def test_the_report_leads_with_the_verdict_and_needs_no_other_file(saved):
    design, folder = saved
    page = Page(folder / "report.html")
    assert page.text[0].startswith("Verified")
    assert design.buckling_factor < 1
    assert page.text[2].startswith("This design buckles at")
    assert len(page.links) == 5
    assert all(link.startswith("data:image/png") for link in page.links)
    assert json.loads((folder / "result.json").read_text())["design"]["buckling_factor"] == design.buckling_factor


def test_text_from_the_user_stays_text():
    nasty = "<script>alert(1)</script> $\\frac$ &amp;\n*END STEP"

    class Talker(cw.Plugin):
        def report(self, analysis):
            return {nasty: nasty}

    loads = [
        cw.Load(within=[[0.1, 0.1]] * 2, side="top", force=[0, force], case=name)
        for force, name in ((1e4, "a"), (-5e4, nasty))
    ]
    folder = cw.load_design(cw.ReducedModel(small_lattice(1, loads=loads)), None, plugins=[Talker()]).save("<b>out")
    page = Page(folder / "report.html")
    assert not {"script", "b"} & set(page.tags)
    assert page.text.count(nasty) >= 3
    assert (folder / "design.inp").read_text().splitlines().count("*END STEP") == 2


def test_saving_never_replaces_a_result_unless_told_to(rom):
    design = cw.finish(rom, 1.0, method="threshold")
    (design.save("out") / "notes.txt").write_text("mine")
    with pytest.raises(cw.InputError, match="overwrite"):
        design.save("out")
    cw.load_design(rom, None).save("out", overwrite=True)
    assert Path("out/notes.txt").exists()
    assert not Path("out/densities.png").exists()
