"""Plates: against closed forms, their derivatives, their exports and their grading.

CalculiX checks them in benchmarks.
"""

import pickle
import re
import shutil
import subprocess
from dataclasses import replace

import manifold3d
import meshio
import numpy as np
import openmdao.api as om
import pytest
import trimesh

import om_cwrom as cw
from om_cwrom.model.checking import check_group
from om_cwrom.space.designs.bolts import bolts_of
from om_cwrom.space.library import layer
from om_cwrom_plugins import Buckling, Compliance, Displacement, Empty
from spaces import METAL, meshing_program, own_parts, sandwich

E, NU = METAL.youngs_modulus, METAL.poisson_ratio


def test_a_thick_layer_is_a_half_space_and_a_thin_one_is_kirchhoffs_plate():
    short, long = layer.compliance(np.array([layer.DEEP, 0.01]), layer.EXACT, 0, NU)[0]
    assert layer.DEEP * short == pytest.approx(layer.half_space(NU), abs=1e-3)
    assert long[2, 2] == pytest.approx(12 * (1 - NU**2) / 0.01**4, rel=1e-3)


def strip(supports, loads, **keys):
    """A plate of 120 × 14 × 2 mm, with one foot left on it."""
    lattice = sandwich(
        (120, 14, 18), [2], cell="cubic", pitch=0.012, strut_diameter=0.4e-3, supports=supports, loads=loads, **keys
    )
    return cw.ReducedModel(lattice.cut_to(np.arange(len(lattice)) == len(lattice) - 1))


def test_a_strip_on_two_rollers_bends_rings_and_buckles_as_a_beam():
    ends = [
        cw.Support(plate="a", within=[[x, 0, 0], [x + 0.002, 0.014, 0]], rotation="free", fix=fix)
        for x, fix in ((0, "xyz"), (0.118, "yz"))
    ]
    loads = [cw.Load(plate="a", pressure=1e4), cw.Load(plate="a", within=ends[1].within, force=[-1, 0, 0], case="push")]
    analysis, span, rigidity = strip(ends, loads).analyze(), 0.118, E * 0.014 * 0.002**3 / 12
    assert analysis.displacement_at([0.06, 0.007, 0.001])[0, 2] == pytest.approx(
        5 * 140 * span**4 / 384 / rigidity, rel=0.005
    )
    assert analysis.stress_at([0.06, 0.007, 0.002])[0, 0] == pytest.approx(
        140 * span**2 / 8 / (0.014 * 0.002**2 / 6), rel=0.01
    )
    assert [each.force[0, 2] for each in analysis.reactions] == pytest.approx([-8.4, -8.4])
    assert analysis.vibration.value == pytest.approx(
        np.pi / 2 / span**2 * np.sqrt(rigidity / (2700 * 28e-6)), rel=0.005
    )
    # The rollers lie on the outer face, so the push is a couple too, which linear buckling hardly feels.
    assert analysis.buckling_by_case[1].value == pytest.approx(np.pi**2 * rigidity / span**2, rel=0.01)


@pytest.fixture(scope="module")
def busy():
    side = cw.Load(plate="b", within=[[0.012, 0.005, 0.026], [0.022, 0.015, 0.026]], force=[10, 15, 0], case="side")
    return sandwich(
        loads=[cw.Load(plate="b", pressure=2e5), side], body_forces=[cw.BodyForce(acceleration=[3e3, -2e3, -9e3])]
    )


def test_a_clamp_balances_the_loads_and_the_weight(busy):
    (reaction,) = cw.ReducedModel(busy).analyze().reactions
    weight = busy.mass * busy.accelerations
    assert reaction.force == pytest.approx(-weight - [[0, 0, -2e5 * 0.022 * 0.02], [10, 15, 0]], rel=1e-6)
    arms = np.array([[0.011, 0.01, 0.026], [0.017, 0.01, 0.026]]) - reaction.at
    centre = (busy.masses @ busy.centres + busy.fixed_masses @ busy.fixed_centres) / busy.mass - reaction.at
    assert reaction.moment == pytest.approx(-np.cross(arms, busy.forces) - np.cross(centre, weight), abs=2e-3)


def test_the_size_of_the_discs_changes_nothing():
    """The mesh then sees other tractions, and the tables must make up for just that."""
    lattice = sandwich(
        (34, 34, 26), (0.8, 3), supports=[cw.Support(plate="b")], loads=[cw.Load(plate="a", pressure=1e5)]
    )
    lattice = lattice.reshaped(diameter=1e-3)
    other = replace(lattice.plating)
    vars(other)["discs"] = np.full(len(other.under), 1.2e-3)
    drawn = replace(lattice.drawn, bases=lattice.drawn.bases._replace(plating=other))
    first, second = (cw.ReducedModel(each).analyze() for each in (lattice, replace(lattice, drawn=drawn)))
    assert lattice.plating.discs.max() > 5 * 1.2e-3
    assert second.compliance == pytest.approx(first.compliance, rel=0.01)
    assert second.peak.stress == pytest.approx(first.peak.stress, rel=0.02)


def test_a_stretched_mesh_is_the_plate_of_that_thickness(tmp_path):
    lattice = own_parts().small_knee(tmp_path)
    thinner = lattice.reshaped(plate_thickness=[1.3e-3, 1.9e-3])
    problem = om.Problem(cw.LatticeGroup(rom=cw.ReducedModel(lattice)), reports=False).setup()
    problem["plate_thickness"] = thinner.plate_thickness
    problem.run_model()
    stretched, meshed = problem.model.analysis(), cw.ReducedModel(thinner).analyze()
    assert stretched.compliance == pytest.approx(meshed.compliance, rel=1e-3)
    assert stretched.peak_stresses == pytest.approx(meshed.peak_stresses, abs=0.01 * meshed.peak.stress)
    assert problem["mass"] == pytest.approx(thinner.mass) and thinner.mass < 0.95 * lattice.mass


def test_every_derivative_is_right(busy):
    plugins = [Buckling(min=2.0), Compliance(max=1.0), Displacement(at=[0.02, 0.01, 0.025], max=3e-4)]
    findings = list(check_group(cw.LatticeGroup(rom=cw.ReducedModel(busy, modes=9), plugins=plugins, regions=1)))
    assert [str(each) for each in findings if not each.passed] == []
    assert sum("plate_thickness" in str(each) for each in findings) > 10


def test_an_overstressed_plate_is_violated_though_every_strut_holds():
    beside_the_clamp = cw.Load(plate="a", within=[[0.0095, 0.009, 0], [0.0115, 0.011, 0]], force=[0, 0, -60])
    lattice = sandwich(thickness=(0.7, 1.5), loads=[beside_the_clamp])
    design = cw.load_design(cw.ReducedModel(pickle.loads(pickle.dumps(lattice))), None)
    assert design.status == "violated" and design.analysis.peak.at == pytest.approx((0.009, 0.01, 0), abs=1.1e-3)
    assert design.analysis.peak_stresses[0, : len(lattice)].max() < METAL.stress_limit


@pytest.fixture(scope="module")
def knee(tmp_path_factory):
    folder = tmp_path_factory.mktemp("knee")
    design = cw.load_design(cw.ReducedModel(own_parts().small_knee(folder)), None)
    return design, design.save(folder / "out")


def test_plates_that_meet_are_exported_with_the_lattice_as_one_body(knee):
    design, folder = knee
    result, volume = cw.load_result(folder), 1e9 * design.mass / METAL.density
    assert not result["unwritten"] and sum(
        each["mass"] for each in [*result["plates"], result["lattice"]]
    ) == pytest.approx(design.mass)
    for name in ("design.3mf", "design.stl"):
        mesh = trimesh.load_mesh(folder / name)
        assert mesh.is_volume and mesh.body_count == 1 and mesh.volume == pytest.approx(volume, rel=0.005)
        assert mesh.bounds == pytest.approx(np.array([[0, 0, 0], [25, 18, 25]]), abs=0.02)
    (gmsh := meshing_program()).initialize(interruptible=False)
    try:
        (solid,) = gmsh.model.occ.importShapes(str(folder / "design.step"))
        assert gmsh.model.occ.getMass(*solid) == pytest.approx(volume, rel=1e-4)
    finally:
        gmsh.finalize()
    fields = meshio.read(folder / "design.vtu")
    assert np.linalg.norm(fields.point_data["displacement"], axis=1).max() == pytest.approx(
        result["design"]["max_displacement"], rel=0.05
    )


def test_the_reactions_size_the_bolts(knee):
    held, loaded = cw.load_result(knee[1])["bolts"]
    moment = np.cross([-0.016, 0, 0.016], [40, 10, -60])
    assert (held["thread"], held["shear"]) == ("M3", pytest.approx(np.hypot(40, 10)))
    assert held["pull"] == pytest.approx(np.hypot(*moment[:2]) / 0.0035 - 60, rel=1e-3)
    assert (loaded["pull"], loaded["stress"]) == (0, pytest.approx(np.sqrt(3) * np.hypot(10, 60) / 5.03e-6, rel=1e-3))


def bolted(opening, at, washer):
    """A block of two cells, with this opening in its lower plate."""
    mesh = (manifold3d.Manifold.cube([40, 20, 26]) - opening.translate([*at, 0])).to_mesh()
    trimesh.Trimesh(mesh.vert_properties, mesh.tri_verts).export("block.stl")
    return sandwich(
        volume="block.stl",
        unit="mm",
        pitch=[0.012, 0.015, 0.015],
        strut_diameter=1e-3,
        supports=[cw.Support(plate="a", hole=[at[0] / 1e3, at[1] / 1e3, 0], washer=washer)],
        loads=[cw.Load(plate="b", force=[1, 0, 0])],
    )


@pytest.mark.filterwarnings("ignore::om_cwrom.InputWarning")
def test_a_bolt_in_a_slot_pries_about_the_seat_that_it_has():
    ends = [manifold3d.Manifold.cylinder(2.5, 2, -1, 48).translate([x, 0, 0]) for x in (-4, 4)]
    (bolt,) = bolts_of(cw.ReducedModel(bolted(manifold3d.Manifold.batch_hull(ends), (20, 10), "6 mm")).analyze())
    assert bolt["pull"] == pytest.approx(26 / np.sqrt(3**2 - 2**2), rel=1e-3)


def test_a_washer_that_overhangs_or_crowds_the_lattice_out_is_named():
    hole = manifold3d.Manifold.cylinder(2.5, 2, -1, 48)
    with pytest.warns(cw.InputWarning) as caught:
        lattice = bolted(hole, (6, 10), "22 mm")
    said = " ".join(str(each.message) for each in caught)
    assert "A washer of 0.022 m overhangs" in said and "heads are in the way, on washers of up to 0.022 m" in said
    assert next(bolts_of(cw.ReducedModel(lattice).analyze()))["at"] == pytest.approx([0.006, 0.01, 0], abs=1e-6)


@pytest.mark.skipif(not shutil.which("prusa-slicer"), reason="PrusaSlicer is not installed")
def test_a_slicer_finds_one_manifold_body(knee):
    done = subprocess.run(
        ["prusa-slicer", "--info", knee[1] / "design.3mf"], capture_output=True, text=True, check=True
    )
    found = dict(re.findall(r"(\w+) = +(\S+)", done.stdout))
    assert (found["manifold"], found["number_of_parts"]) == ("yes", "1")
    assert float(found["volume"]) == pytest.approx(1e9 * knee[0].mass / METAL.density, rel=0.01)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_viewer_turns_cuts_and_finds_the_peak_offline(knee):
    browsers = pytest.importorskip("playwright.sync_api")
    with browsers.sync_playwright() as started:
        browser = started.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"]
        )
        page, faults, pictures = browser.new_page(offline=True), [], []
        page.set_default_timeout(120_000)
        page.on("pageerror", faults.append)
        page.on(
            "request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request.url)
        )
        page.goto((knee[1] / "report.html").as_uri())
        steps = (
            lambda: None,
            lambda: page.select_option("#viewer-colour", "diameter"),
            lambda: page.fill("#viewer-cut", "50"),
            lambda: page.click("#viewer-peak"),
        )
        for count, step in enumerate(steps, 1):
            step()
            page.wait_for_selector(f'#viewer[data-drawn="{count}"]')
            pictures.append(page.locator("#viewer").screenshot())
        x, y = (page.locator("#viewer").bounding_box()[key] + 200 for key in "xy")
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 120, y + 30, steps=3)
        page.mouse.up()
        pictures.append(page.locator("#viewer").screenshot())
        assert not faults and len(set(pictures)) == 5 and "peak, 174" in page.inner_text("#viewer")


def test_grading_thins_a_plate_and_the_design_is_stored_with_it():
    plates = [
        cw.Plate(name="a", side="-z", thickness="2 mm"),
        cw.Plate(name="b", side="+z", thickness="2 mm", min_thickness="0.6 mm"),
    ]
    rom = cw.ReducedModel(
        sandwich(plates=plates, supports=[cw.Support(plate="a")], loads=[cw.Load(plate="b", pressure=1.5e5)])
    )
    design = cw.finish(rom, effort=0.07, keep_struts=True)
    first, second = design.structure.plate_thickness
    assert design.verified and first == 2e-3 and second < 1.2e-3 and design.max_stress > 0.9 * METAL.stress_limit
    again = cw.load_design(rom, design.save("out", files=[]))
    assert again.verified and (again.mass, again.max_stress) == pytest.approx((design.mass, design.max_stress))


def test_a_design_keeps_its_plates_joined():
    rom = cw.ReducedModel(sandwich(loads=[cw.Load(plate="b", force=[0, 0, -1])]))
    design = cw.finish(rom, method="threshold", rho=np.zeros(len(rom.structure)))
    assert design.verified and len(design.structure) == 4 and len(design.structure.graph.standing) == 2


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"supports": [cw.Support(plate="c")]}, r"supports\[0\].plate: there is no plate 'c'"),
        ({"supports": [cw.Support(plate="a", hole=[0.01, 0.01, 0])]}, "lies in no hole of the plate 'a'. It has none"),
        ({"supports": [cw.Support(plate="a", within=[[0, 0, 0.01], [1, 1, 1]])]}, "has no area on the outer face"),
        ({"supports": [cw.Support(plate="a", fix="z")]}, "it can slide along x and y"),
        ({"supports": [cw.Support(plate="a"), cw.Support(plate="a", fix="x")]}, r"that supports\[0\] holds too"),
        ({"thickness": (14, 14)}, "leave no room between them"),
        ({"thickness": (8, 8)}, "pitch: is too large for a volume .* or thinner plates"),
        ({"thickness": (2, 0.2)}, "too wide for so thin a plate. .* or the plate 0.000359 m thick"),
        ({"fit": "axes"}, 'must be "inside" with plates'),
        ({"plates": []}, r"needs a table in \[\[plates\]\]"),
        (
            {"plates": [{"name": side, "side": side, "thickness": 1e-3} for side in ("-x", "-y", "-z")]},
            "Leave one of the plates out",
        ),
        ({"plates": [{"name": "a", "side": "up", "thickness": 1e-3}]}, r"plates\[0\].side: must be one of"),
    ],
)
def test_what_cannot_be_built_is_refused_by_its_key(keys, words):
    with pytest.raises(cw.InputError, match=words):
        sandwich(**keys)


def test_a_plate_counts_in_an_empty_box_and_for_the_printer(busy):
    with pytest.raises(cw.InputError, match="reaches into the plate 'b'"):
        Empty([[0.01, 0.009, 0.025], [0.012, 0.011, 0.03]]).restrict(busy)
    with pytest.raises(cw.InputError, match=r"'b' hangs flat over the lattice, and would have to bridge 0.02"):
        cw.Printing(min_angle=20, max_bridge="10 mm").require_possible(busy, False)
    analysis = cw.ReducedModel(busy).analyze()
    assert [cw.Printing(min_angle=20, max_bridge=span).check(analysis).value for span in (0.01, 0.03)] == [1, 0]
