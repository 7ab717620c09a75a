"""Holes that are both held and loaded, against a monolithic solve and CalculiX."""

from pathlib import Path

import numpy as np
import pytest

import om_cwrom as cw
from benchmarks.calculix import confirmed
from blanks import ALUMINIUM, assert_balanced, circle, confirm_part, hanger
from monolithic import Monolithic
from om_cwrom.core.model import restated, solution_of
from om_cwrom.plane.designs.deck import write_inp
from om_cwrom.plane.rom.mesh import Mesh
from om_cwrom.plane.sizing.frames.site import Limits, Site
from om_cwrom.plane.sizing.solids.solid import solid_of
from om_cwrom.plane.structures.tractions import bearing_rims
from support import needs_program, relative

LEFT, RIGHT = [0.02, 0.02], [0.11, 0.03]
OUTLINE, HOLES = [[0, 0], [0.13, 0], [0.13, 0.05], [0, 0.05]], [circle(*LEFT, 0.01), circle(*RIGHT, 0.01)]
PIN, GUIDE = cw.Support(hole=LEFT, rotation="free"), cw.Support(hole=RIGHT, fix="y", rotation="free")
SLANTED = cw.Load(hole=RIGHT, force=[3e3, -2e3])
CONDITIONS = {
    "a guide": {"supports": [PIN, GUIDE], "loads": [SLANTED]},
    "a guide that cannot turn, two cases and weight": {
        "supports": [cw.Support(hole=LEFT), cw.Support(hole=RIGHT, fix="x")],
        "loads": [SLANTED, cw.Load(hole=RIGHT, force=[0, 1900]), cw.Load(hole=RIGHT, force=[0, 200], moment=3, case=2)],
        "body_forces": [cw.BodyForce(acceleration=[2e4, -5e3])],
    },
    "two pins with moments": {
        "supports": [PIN, cw.Support(hole=RIGHT, rotation="free")],
        "loads": [cw.Load(hole=LEFT, moment=9), cw.Load(hole=RIGHT, moment=4)],
        "body_forces": [cw.BodyForce(acceleration=[3e4, 0])],
    },
}


def link(conditions):
    return hanger(outline=OUTLINE, holes=HOLES, **conditions)


def solid_link(ground):
    """One member between two thin rings."""
    site = Site(ground, np.ones(len(ground)), Limits(2e-3, np.inf, 2e-3))
    nodes, members = site.port_centres[site.rims], np.array([[0, 1]])
    return solid_of(cw.Frame(site, nodes, members, np.array([6e-3]), site.rims, np.ones((1, 2)), np.full(2, 3e-3)))


def analysed(structure):
    return cw.ReducedModel(structure, basis="full").analyze()


@pytest.fixture(scope="module", params=CONDITIONS)
def analysis(request):
    return analysed(solid_link(link(CONDITIONS[request.param])))


def test_it_equals_a_monolithic_solve_and_is_balanced(analysis):
    whole, mesh = Monolithic(analysis.structure), Mesh(analysis.structure)
    for case, peaks in enumerate(analysis.peak_stresses):
        u = whole.solve(case)
        assert peaks == pytest.approx(whole.peaks(u), rel=3e-3)
        assert relative(mesh.displacement(solution_of(analysis), case), whole.at(u, mesh.points)) < 3e-3
    assert analysis.vibration.value == pytest.approx(whole.frequency(), rel=1e-3)
    assert analysis.buckling_by_case[0].value == pytest.approx(whole.buckling_factor(), rel=5e-3)
    assert_balanced(analysis)


@needs_program("ccx")
def test_calculix_agrees_on_the_deck(analysis):
    mesh = Mesh(analysis.structure)
    write_inp(Path("design.inp"), mesh)
    stress, deflection = confirmed(Path()).values()
    cases = range(len(analysis.U))
    nodal = np.array([mesh.nodal(mesh.stress(solution_of(analysis), case))[1] for case in cases])
    moved = np.array([mesh.displacement(solution_of(analysis), case) for case in cases])
    assert 1e6 * stress == pytest.approx(nodal.max(), rel=0.03)
    assert 1e-3 * deflection == pytest.approx(np.linalg.norm(moved, axis=2).max(), rel=0.003)


def test_a_guided_eye_is_stressed_as_a_free_one_under_the_same_net_force():
    """A link carries force only along itself, so the guide turns any load into that."""
    guided = analysed(solid_link(link(CONDITIONS["a guide"])))
    along = [3e3, 3e3 / 9]
    free = analysed(
        solid_link(link({"supports": [cw.Support(hole=LEFT)], "loads": [cw.Load(hole=RIGHT, force=along)]}))
    )
    assert guided.reactions[1].force[0] == pytest.approx([0, 2e3 + along[1]], abs=1e-3)
    assert guided.peak.stress == pytest.approx(free.peak.stress, rel=1e-5)
    assert not guided.peak.at_support
    held_flat = np.abs(guided.out_of_plane_vibration.motions[-1][0, :, 0])
    assert held_flat[guided.structure.references[-1].ports[-1]].max() == 0 < held_flat.max()


def test_it_survives_restating_and_refining():
    first = analysed(solid := solid_link(link(CONDITIONS["a guide"])))
    other = solid.restated(ALUMINIUM.model_copy(update={"thickness": 0.005}), np.array([[-1e3, 4e3]]))
    for again in (restated(first.rom, other).analyze(), analysed(other.refined())):
        whole = Monolithic(again.structure)
        assert bearing_rims(again.structure) == bearing_rims(solid) != []
        assert again.peak.stress == pytest.approx(whole.peaks(whole.solve()).max(), rel=3e-3)
    assert not bearing_rims(solid.ground)
    assert cw.ReducedModel(solid).analyze().peak.stress < first.peak.stress  # a reduced basis has rigid rims


def test_any_held_hole_can_have_a_loose_pin():
    solid = solid_link(link(CONDITIONS["a guide"]))
    both = analysed(solid.with_pins(solid.pinned, solid.rims))
    assert both.peak_stresses[0] == pytest.approx([analysed(solid).peak.stress] * 2, rel=0.02)


def test_a_guided_eye_is_sized_for_its_load_and_one_sized_as_rigid_is_violated():
    """The stored design is that of 5905a3c, which verified it."""
    rom = cw.ReducedModel(link(CONDITIONS["a guide"] | {"loads": [cw.Load(hole=RIGHT, force=[5e3, -2e3])]}))
    design = cw.finish(rom, 0.5, effort=0, min_width="2 mm")
    confirm_part(design, OUTLINE, HOLES, 2e-3)
    held, guided = design.frame.ring_widths
    assert guided > 1.2 * held
    stored = cw.load_design(rom, Path(__file__).with_name("rigid_eye.npz"))
    assert stored.status == "violated"
    assert stored.checks["stress"].at == pytest.approx(RIGHT, abs=0.01)
