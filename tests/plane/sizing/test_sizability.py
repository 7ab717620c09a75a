"""What is refused, or warned of, before sizing starts. The numbers are from statics and from handbook factors."""

import re

import numpy as np
import pytest

import om_cwrom as cw
from blanks import ALUMINIUM, circle, hanger, random_blank, shelf
from om_cwrom.plane.sizing.frames.least_sections import weakest_cut
from om_cwrom.plane.sizing.frames.site import Limits, Site
from om_cwrom.plane.sizing.solids.sizability import require_sizable
from support import small_lattice

pytestmark = pytest.mark.filterwarnings("error::om_cwrom.InputWarning")
LIMIT, THICKNESS = ALUMINIUM.stress_limit, ALUMINIUM.thickness


def check(ground, shares=1.0, **limits):
    require_sizable(ground, Limits.of(ground, *map(limits.get, Limits._fields)), shares)


def scaled(ground, factor):
    return ground.restated(forces=factor * ground.forces)


def stress_in(message):
    return 1e6 * float(re.search(r"stressed to ([\d.,]+) MPa", str(message))[1].replace(",", ""))


@pytest.fixture(scope="module")
def beam():
    return small_lattice(6, 2, force=-2e4)


@pytest.mark.parametrize(
    ("factor", "limits", "message"),
    [
        (1, {"max_width": 1e-5}, r"^max_width: is 1e-05 m, and a member that takes loads\[0\] .* 0.000394 m wide"),
        (1e-3, {"max_width": 1e-5}, "^max_width: .* lost in rounding"),
        (1, {"min_width": 1e-6}, "^min_width: .* lost in rounding"),
        (1, {"min_width": 0.25}, "^min_width: .* nowhere wider than 0.2 m"),
        (1e6, {}, r"^loads\[0\].force: needs a face at least 394 m wide"),
        (1e6, {"max_width": 0.01}, r"^loads\[0\].force: "),
    ],
)
def test_what_no_design_can_meet_is_refused_by_its_key(beam, factor, limits, message):
    with pytest.raises(cw.InputError, match=message):
        check(scaled(beam, factor), **limits)


def test_a_near_miss_of_max_width_is_only_warned_of(rom):
    with pytest.warns(cw.InputWarning, match="^max_width: .* at least 0.00118 m wide"):
        check(rom.structure, min_width=5e-4, max_width=6e-4)


def test_the_members_round_a_loaded_hole_must_carry_it():
    with pytest.raises(cw.InputError, match=r"^max_width: .* takes loads\[0\] at \(0.109, 0.057\)"):
        check(hanger(), max_width=5e-6)


def test_loaded_faces_must_have_room_beside_each_other():
    ground = small_lattice(3, 3, loads=[cw.Load(within=[[0.3, 0], [0.3, 0.3]], side="right", force=[0, -1e4])])
    with pytest.raises(cw.InputError, match=r"^min_width: .* run together. Lower it to less than 0.1 m"):
        check(ground, min_width=0.12)


def test_ordinary_cases_pass_in_silence(beam, busy_rom):
    for ground in (beam, scaled(beam, 30), busy_rom.structure, hanger(), shelf(), small_lattice(fit="inside")):
        check(ground)
    check(beam, min_width=1e-4, max_width=0.3)
    for seed in (2, 7):
        check(cw.build_lattice(ALUMINIUM, **random_blank(seed)[0]))


def test_loads_that_cancel_on_an_edge_are_not_refused():
    edge = [[0.03, 0.08], [0.125, 0.08]]
    ground = shelf(loads=[cw.Load(along=edge, pressure=3e8), cw.Load(along=edge, pressure=-2.98e8)])
    check(ground)
    with pytest.raises(cw.InputError, match=r"^loads\[0\].force: needs a face .* the edge there is 0.095 m long"):
        check(ground.restated(forces=ground.forces * [[1], [0]]))


def necked(force, **changes):
    """A plate held at its left edge and loaded along its right, with a square-cornered neck 20 mm wide."""
    half = np.array([[0, 30], [60, 30], [60, 10], [120, 10], [120, 30], [160, 30]]) / 1e3
    return shelf(
        outline=np.r_[half, half[::-1] * [1, -1]].tolist(),
        pitch=0.01,
        strut_width=0.00125,
        supports=[cw.Support(along=[[0, -0.03], [0, 0.03]])],
        loads=[cw.Load(along=[[0.16, -0.03], [0.16, 0.03]], force=force)],
        **changes,
    )


@pytest.fixture(scope="module")
def pulled():
    """Its neck is at the limit."""
    return necked([0.02 * THICKNESS * LIMIT, 0])


def test_a_neck_that_cannot_carry_the_load_is_refused(pulled):
    with pytest.raises(cw.InputError, match=r"^loads\[0\].force: is too large for any part") as caught:
        check(scaled(pulled, 1.2))
    assert 0.98 < stress_in(caught.value) / (1.2 * LIMIT) <= 1
    with pytest.raises(cw.InputError, match="the limit is 80 MPa"):
        check(scaled(pulled, 0.6), shares=0.5)


def test_the_bound_in_bending_is_the_plastic_hinges(pulled):
    ground = pulled.restated(forces=np.array([[0, 1e3]]))
    cut = weakest_cut(Site(ground, np.ones(len(ground)), Limits(1e-3, np.inf, 1e-3)), "default")
    hinge = np.sqrt(0.75) * 1e3 * 0.1 / (THICKNESS * 0.02**2 / 4)
    assert 0.95 * hinge < cut.stress <= hinge


def test_a_neck_over_the_limit_is_warned_of_and_its_sharp_corners_are_not(pulled):
    with pytest.warns(cw.InputWarning, match=r"^Even uncut, .* at \(0.0[67].*Widen the outline there"):
        check(pulled.restated(forces=np.array([[0, 1.15 * LIMIT * THICKNESS * 0.02**2 / 6 / 0.1]])))
    check(scaled(pulled, 0.7))


def test_an_eye_that_is_over_the_limit_uncut_is_warned_of():
    ground = hanger(
        outline=[[0, 0], [0.116, 0], [0.116, 0.026], [0, 0.026]],
        holes=[circle(0.013, 0.013, 0.01), circle(0.103, 0.013, 0.01)],
        pitch=0.01,
        strut_width=0.00125,
        supports=[cw.Support(hole=[0.013, 0.013]), cw.Support(hole=[0.103, 0.013], fix="y", rotation="free")],
        loads=[cw.Load(hole=[0.103, 0.013], force=[1.1e4, 0])],
    )
    with pytest.warns(cw.InputWarning, match="Draw that hole larger") as caught:
        check(ground)
    check(scaled(ground, 0.97 * LIMIT / stress_in(caught[0].message)))
