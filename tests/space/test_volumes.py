"""Solids from files, as CAD programs save them, and the cells that fill them."""

import zipfile
from pathlib import Path

import manifold3d
import numpy as np
import pytest
import trimesh

import om_cwrom as cw
from om_cwrom.space.solids.mesh import Mesh
from om_cwrom.space.volumes.files import read_volume
from spaces import METAL, own_parts


def brick(size=(30, 20, 10), at=(0, 0, 0)):
    return trimesh.creation.box(bounds=[at, np.add(at, size)])


def read(name, unit="mm", body=None):
    return read_volume(Path(name), unit, None, body)


def saved(name, mesh):
    mesh.export(name)
    return name


@pytest.mark.parametrize("name", ["a.stl", "a.STL", "text.stl", "a.obj"])
def test_a_mesh_file_gives_its_solid(name):
    Path(name).write_bytes(
        trimesh.exchange.stl.export_stl_ascii(brick()).encode()
        if name == "text.stl"
        else trimesh.exchange.obj.export_obj(brick()).encode()
        if name == "a.obj"
        else brick().export(file_type="stl")
    )
    assert read(name).content == pytest.approx(6e-6) and read(name, "inch").size == pytest.approx(0.762)
    with pytest.raises(cw.InputError, match=r"unit: is required.*declares none"):
        read(name, None)


def write_3mf(items, unit="centimeter"):
    points = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in brick().vertices)
    faces = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in brick().faces)
    model = (
        f'<model unit="{unit}" xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02"><resources>'
        f'<object id="1" name="brick"><mesh><vertices>{points}</vertices><triangles>{faces}</triangles></mesh></object>'
        '<object id="2"><components><component objectid="1" transform="0 1 0 1 0 0 0 0 1 0 0 5"/></components></object>'
        f"</resources><build>{items}</build></model>"
    )
    with zipfile.ZipFile("a.3mf", "w") as archive:
        archive.writestr("3D/3dmodel.model", model)


def test_an_obj_that_starts_with_a_byte_order_mark_keeps_its_first_vertex():
    lines = trimesh.creation.box((10, 20, 30)).export(file_type="obj").splitlines()
    Path("a.obj").write_text("\n".join(line for line in lines if line[:2] in ("v ", "f ")), encoding="utf-8-sig")
    assert read_volume(Path("a.obj"), "mm", None, None).content == pytest.approx(6e-6)


def test_a_3mf_has_its_unit_and_its_placements_even_if_they_mirror():
    write_3mf('<item objectid="2" transform="1 0 0 0 1 0 0 0 1 100 0 0"/>')
    volume = read("a.3mf", None)
    assert volume.bounds == pytest.approx(np.array([[1, 0, 0.05], [1.2, 0.3, 0.15]]))
    assert volume.content == pytest.approx(6e-3)


def test_several_bodies_are_listed_and_one_can_be_picked():
    saved("a.stl", brick((5, 5, 5), (40, 0, 0)) + brick())
    with pytest.raises(cw.InputError, match=r"body: must pick one.*2 bodies: 1 has 6 cm³.*2 has 0.125 cm³"):
        read("a.stl")
    assert read("a.stl", body=2).bounds[0, 0] == pytest.approx(0.04)
    with pytest.raises(cw.InputError, match="has 2 bodies"):
        read("a.stl", body=3)


def test_a_surface_within_another_is_a_cavity():
    volume = read(saved("a.stl", brick() + brick((4, 4, 4), (3, 3, 3))))
    assert volume.content == pytest.approx(6e-6 - 64e-9)
    assert volume.depths(np.array([[5, 5, 5], [20, 10, 4], [-3, -4, 5]]) / 1e3).values == pytest.approx(
        [-2e-3, 4e-3, -5e-3]
    )


def test_flipped_faces_and_cracks_are_mended_with_a_warning():
    ball = trimesh.creation.icosphere(2, 10)
    faces = np.where((np.arange(len(ball.faces)) % 5 == 0)[:, None], ball.faces[:, ::-1], ball.faces)
    with pytest.warns(cw.InputWarning, match="64 of its triangles faced inward"):
        assert read(saved("a.stl", trimesh.Trimesh(ball.vertices, faces))).content == pytest.approx(ball.volume / 1e9)
    corners = ball.triangles + np.random.default_rng(0).normal(0, 1e-3, ball.triangles.shape)
    apart = trimesh.Trimesh(corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3), process=False)
    with pytest.warns(cw.InputWarning, match="cracks"):
        assert read(saved("b.stl", apart)).depths(np.zeros((1, 3))).values == pytest.approx(0.01, rel=0.03)


def test_a_hole_in_a_mesh_is_refused_with_its_place():
    mesh = brick()
    mesh.update_faces(mesh.face_normals[:, 0] < 0.5)
    with pytest.raises(cw.InputError, match=r"is not closed: it has a gap 0.02 m across at \(0.03,"):
        read(saved("a.stl", mesh))


@pytest.mark.parametrize("name", ["a.stl", "a.obj", "a.3mf", "a.step", "a.dxf"])
@pytest.mark.parametrize("data", [b"", b"solid a\nfacet \xff v 1 2", None])
def test_a_damaged_or_missing_file_is_named(name, data, capfd):
    if data is not None:
        Path(name).write_bytes(data)
    with pytest.raises(cw.InputError, match=rf"volume: .*{name}"):
        read(name, None if name == "a.step" else "mm")
    assert not capfd.readouterr().out


def test_a_step_file_gives_its_solid_in_its_own_unit():
    parts = own_parts()
    volume = read(parts.written(Path("a.step"), parts.stand), None)
    assert volume.content == pytest.approx(1e-9 * (36 * 22 * 30 - 15 * np.pi * 1.7**2), rel=1e-4)
    Path("b.step").write_text(Path("a.step").read_text().replace(".MILLI.,.METRE.", ".CENTI.,.METRE."))
    assert read("b.step", None).size == pytest.approx(0.36)


def random_volume(seed):
    """A block or a cone, with a passage and a bite taken out of it."""
    random, solids = np.random.default_rng(seed), manifold3d.Manifold
    size = random.uniform(30, 45, 3)
    solid = (
        solids.cylinder(size[2], size[0] / 1.6, size[1] / 3, 48)
        if seed % 2
        else solids.cube(size).translate([-size[0] / 2, -size[1] / 2, 0])
    )
    passage = solids.cylinder(200, random.uniform(3, 6), -1, 24, True).rotate([90, 0, random.uniform(0, 180)])
    mesh = (
        solid - passage.translate([0, 0, size[2] / 2]) - solids.sphere(9, 24).translate([size[0] / 2, 0, size[2] / 2])
    ).to_mesh()
    return trimesh.Trimesh(mesh.vert_properties, mesh.tri_verts), size


@pytest.mark.parametrize(("seed", "cell"), list(enumerate(["octet", "bcc", "kelvin", "cubic", "fcc", "diamond"])))
def test_cells_fill_any_volume_and_no_material_lies_outside(seed, cell):
    mesh, size = random_volume(seed)
    lattice = cw.build_lattice(
        METAL,
        volume=saved("a.stl", mesh),
        unit="mm",
        cell=cell,
        pitch=0.013 if cell in ("kelvin", "diamond") else 0.01,
        strut_diameter=0.7e-3,
        plates=[cw.Plate(name=side, side=side, thickness="1.5 mm") for side in ("-z", "+z")],
        supports=[cw.Support(plate="-z")],
        loads=[cw.Load(plate="+z", force=[0, 0, -10])],
    )
    pieces = list(Mesh(lattice.graph, lattice.solids, 1e-5).closed())
    points = np.concatenate([piece.points[piece.is_new] for piece in pieces])
    triangles = np.concatenate([piece.numbers[piece.triangles] for piece in pieces])
    part, volume = (
        manifold3d.Manifold(manifold3d.Mesh(np.array(corners, np.float32), np.array(faces, np.uint32)))
        for corners, faces in ((1e3 * points, triangles), (mesh.vertices, mesh.faces))
    )
    assert len(part.decompose()) == 1 and 1e-9 * METAL.density * part.volume() == pytest.approx(lattice.mass, rel=0.005)
    assert (part - volume).volume() < 1e-4 * part.volume() and not len(
        lattice.room.breaches(lattice.graph, lattice.solids)
    )
    assert np.bincount(lattice.struts.ravel())[lattice.balls > 0].min() > 1  # no stubs
    # The balls come out to the surface, but for their own size.
    gaps = -mesh.bounds[0, :2] + 1e3 * (lattice.joints - lattice.balls[:, None] / 2).min(axis=0)[:2]
    assert gaps.max() < 0.12 * size.max()


def test_a_strut_or_a_ball_that_grows_out_of_the_volume_is_found():
    mesh = random_volume(0)[0]
    sites = {"within": [[-1, -1, 0], [1, 1, 0]], "side": "-z"}
    top = {"within": [[-1, -1, mesh.bounds[1, 2] / 1e3], [1, 1, 1]], "side": "+z"}
    lattice = cw.build_lattice(
        METAL,
        volume=saved("a.stl", mesh),
        unit="mm",
        cell="cubic",
        pitch=0.012,
        strut_diameter=1e-3,
        supports=[cw.Support(**sites)],
        loads=[cw.Load(**top, force=[0, 0, -1])],
    )
    verdicts = [
        cw.load_design(cw.ReducedModel(lattice.reshaped(diameter=diameter)), None).checks["fit"]
        for diameter in (1e-3, 1.05e-3)
    ]
    assert verdicts[0].holds and not verdicts[1].holds and verdicts[1].at is not None
