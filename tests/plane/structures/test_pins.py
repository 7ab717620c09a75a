"""Supports with ``rotation="free"``."""

from pathlib import Path

import numpy as np
import pytest
import shapely

import om_cwrom as cw
from monolithic import Monolithic
from om_cwrom.cli.main import main
from om_cwrom.core.model import solution_of
from om_cwrom.model.checking import check_group
from om_cwrom.plane.rom.mesh import Mesh
from support import CASE, TITANIUM, bar, pinned_frame, relative, small_lattice, two_bar_truss, uneven, write_case

E, THICKNESS = TITANIUM.youngs_modulus, TITANIUM.thickness
bases = pytest.mark.parametrize("basis", ["legendre", "pod", "full"])


def simply_supported(length, depth, count, **loading):
    part = bar(length / count, depth)
    return cw.build_assembly(
        TITANIUM,
        [cw.Instance(component=part, at=[k * length / count, 0]) for k in range(count)],
        supports=[
            cw.Support(within=[[0, 0]] * 2, rotation="free"),
            cw.Support(within=[[length, 0]] * 2, fix="y", rotation="free"),
        ],
        **loading,
    )


@bases
def test_a_simply_supported_beam_under_its_own_weight_is_beam_theory(basis):
    length, depth = 0.8, 0.01
    beam = simply_supported(length, depth, 4, body_forces=[cw.BodyForce(acceleration=[0, -9.81])])
    analysis = cw.ReducedModel(beam, basis=basis, modes=None if basis == "full" else 8).analyze()
    weight, inertia = 4430 * 9.81 * THICKNESS * depth, THICKNESS * depth**3 / 12
    assert analysis.displacement_at([length / 2, 0])[0, 1] == pytest.approx(
        -5 * weight * length**4 / (384 * E * inertia), rel=2e-3
    )
    top, bottom = (analysis.displacement_at([length, y])[0, 0] for y in (depth / 2, -depth / 2))
    assert (bottom - top) / depth == pytest.approx(weight * length**3 / (24 * E * inertia), rel=2e-3)
    assert analysis.peak.stress == pytest.approx(weight * length**2 / 8 * depth / 2 / inertia, rel=0.01)


@pytest.mark.parametrize("basis", ["legendre", "full"])
def test_a_pinned_truss_is_truss_theory(basis):
    length, width, force = 0.5, 0.01, 2e3
    analysis = cw.ReducedModel(two_bar_truss(length, width, -force), basis=basis).analyze()
    assert analysis.displacement_at([0, 0])[0, 1] == pytest.approx(-force * length / (E * width * THICKNESS), rel=0.02)
    # A leg's stress along itself, near its pin, where a clamp would add a moment.
    leg = analysis.structure.references[analysis.structure.kinds[1]]
    near = np.abs(leg.vertices[leg.triangles][..., 0] - 0.44) < 0.01
    axial = analysis.vertex_stress(1)[0][near] @ [0.5, 0.5, 1]
    assert axial == pytest.approx(-force / np.sqrt(2) / (width * THICKNESS), rel=0.004)


@pytest.mark.parametrize("order", [2, 1])
def test_pins_and_rollers_equal_a_monolithic_solve(order):
    structure = pinned_frame(body_forces=[cw.BodyForce(acceleration=[3e3, -2e4])])
    rom = cw.ReducedModel(structure, order=order)
    rho = uneven(rom, 0.5)
    whole, mesh = Monolithic(structure, (rho + (1 - rho) * 1e-3) ** 3, rho, order), Mesh(structure)
    analysis, u, nodes = rom.full_order().analyze(rho), whole.solve(), np.unique(mesh.cells[:, : 3 * order])
    assert relative(mesh.displacement(solution_of(analysis), 0)[nodes], whole.at(u, mesh.points[nodes])) < 1e-8
    assert relative(analysis.peak_stresses[0], np.sqrt(rho) * whole.peaks(u)) < 1e-8
    assert cw.rom_errors(rom.analyze(rho), analysis)["displacement_l2"] < 0.01


def test_a_pin_on_a_port_between_two_parts_holds_both():
    with pytest.warns(cw.InputWarning, match="inside the structure"):
        structure = small_lattice(supports=[cw.Support(within=[[0.1, 0], [0.1, 0.1]], side="left", rotation="free")])
    whole = Monolithic(structure)
    assert (
        relative(cw.ReducedModel(structure, basis="full").analyze().peak_stresses[0], whole.peaks(whole.solve())) < 1e-8
    )


def test_the_derivatives_are_right_on_pins():
    assert all(finding.passed for finding in check_group(cw.LatticeGroup(rom=cw.ReducedModel(pinned_frame()))))


def test_a_design_on_pins_keeps_them_when_finished_refined_and_stored():
    supports = [
        cw.Support(within=[[0, 0]] * 2, side="bottom", rotation="free"),
        cw.Support(within=[[0.4, 0]] * 2, side="bottom", fix="y", rotation="free"),
    ]
    loads = [cw.Load(within=[[0.2, 0.2]] * 2, side="top", force=[0, -1.5e5])]
    rom = cw.ReducedModel(small_lattice(4, 2, supports=supports, loads=loads))
    design = cw.finish(rom, 0.5, effort=0.05)
    whole = Monolithic(design.structure)
    assert design.verified
    assert design.structure.pinned.sum() == design.structure.refined().pinned.sum() == 2
    assert design.analysis.peak.stress == pytest.approx(whole.peaks(whole.solve()).max(), rel=1e-7)
    assert design.mass_fraction < 0.4
    assert cw.load_design(rom, design.save("out")).max_stress == design.max_stress


def test_a_search_among_pins_never_ends_on_one_alone():
    """One clamp would carry this load through a single bar; one pin is a mechanism."""
    supports = [cw.Support(within=[[0, 0], [0, 0.2]], side="left", rotation="free")]
    loads = [cw.Load(within=[[0.2, 0.1]] * 2, side="right", force=[1e5, 0])]
    design = cw.finish(cw.ReducedModel(small_lattice(2, 2, supports=supports, loads=loads)), 0.5, effort=0.05)
    assert design.verified
    assert design.structure.pinned.sum() >= 2
    assert shapely.union_all(design.structure.outlines).buffer(1e-9).geom_type == "Polygon"


@pytest.mark.parametrize(
    ("supports", "message"),
    [
        ([{}], "can turn$"),
        ([{}, {"within": [[0.2, 0]] * 2, "fix": "x"}], "can turn$"),
        ([{"fix": "y"}, {"within": [[0.2, 0]] * 2, "fix": "y"}], "can slide along x$"),
        ([{}, {"rotation": "held", "fix": "x"}], r"supports\[1\].rotation: is 'held' .* supports\[0\] is 'free'"),
        ([{"rotation": "loose"}], "rotation: must be 'held' or 'free'"),
    ],
)
def test_supports_that_cannot_hold_are_refused(supports, message):
    pin = {"within": [[0, 0]] * 2, "side": "bottom", "rotation": "free"}
    with pytest.raises(cw.InputError, match=message):
        small_lattice(supports=[cw.Support(**(pin | changes)) for changes in supports])


def test_a_case_file_asks_for_pins():
    case = write_case(CASE.replace('side = "left"', 'side = "left"\nrotation = "Free"'))
    assert main(["run", case, "--out", "out"]) == 0
    assert cw.load_result("out")["settings"]["supports"][0]["rotation"] == "free"
    assert "*EQUATION" in Path("out/design.inp").read_text()
