"""Supports and loads on the holes and edges of a drawing, in the layout's lattice."""

import numpy as np
import openmdao.api as om
import pytest
import shapely

import om_cwrom as cw
from blanks import ALUMINIUM, assert_balanced, circle, hanger, random_blank, shelf
from monolithic import Monolithic
from om_cwrom.model.checking import check_group
from support import pinned_frame, rectangle, relative, small_lattice, two_bar_truss

FAR = [0.109, 0.057]
PIN, SLOT = cw.Support(hole=[0.017, 0.016], rotation="free"), {"hole": [0.018, 0.063], "fix": "x"}
TWO_LOADS = [
    cw.Load(along=[[0.03, 0.08], [0.09, 0.08]], pressure=3e6),
    cw.Load(along=[[0.125, 0.08], [0.06, 0.08]], force=[300, -900]),
]


def test_a_hole_keeps_its_own_centre_and_size_wherever_the_point_is():
    ground = hanger()
    assert ground.port_ends[ground.rims].mean(axis=1) == pytest.approx(np.array([[0.017, 0.016], [0.018, 0.063], FAR]))
    assert ground.port_lengths[ground.rims] == pytest.approx([0.009, 0.009, 0.012])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"supports": [PIN, cw.Support(**SLOT)], "loads": [cw.Load(hole=FAR, force=[0, -900], moment=12)]},
        {"supports": [cw.Support(hole=[0.017, 0.016])], "body_forces": [cw.BodyForce(acceleration=[2e3, -5e3])]},
    ],
    ids=["pins", "a slot that cannot turn, and a moment", "one bolt, and own weight"],
)
def test_rims_are_held_and_loaded_as_in_a_monolithic_model(changes):
    ground = hanger(pitch=0.035, strut_width=0.0035, **changes)
    analysis, whole = cw.ReducedModel(ground, basis="full").analyze(), Monolithic(ground)
    assert relative(analysis.peak_stresses[0], whole.peaks(whole.solve())) < 0.01  # the rims are coarse polygons
    assert_balanced(analysis)
    assert_balanced(reduced := cw.ReducedModel(ground).analyze())
    assert relative(reduced.displacement_at(FAR), analysis.displacement_at(FAR)) < 0.05


def test_a_pin_and_a_slot_give_the_reactions_of_statics():
    ground = hanger(
        supports=[PIN, cw.Support(**SLOT, rotation="free")], loads=[cw.Load(hole=FAR, force=[0, -1e3], moment=10)]
    )
    pin, slot = cw.ReducedModel(ground).analyze().reactions
    pull = (1e3 * 0.092 - 10) / 0.047
    assert np.r_[pin.force[0], pin.moment, slot.force[0], slot.moment] == pytest.approx(
        [pull, 1e3, 0, -pull, 0, 0], abs=1e-3
    )


@pytest.mark.parametrize(
    "make", [lambda: small_lattice(busy=True), pinned_frame, two_bar_truss, shelf, lambda: shelf(loads=TWO_LOADS)]
)
def test_reactions_balance_the_loads(make):
    assert_balanced(cw.ReducedModel(make()).analyze())


def test_a_pressure_pushes_on_its_edge():
    assert shelf().forces == pytest.approx(np.array([[0, -3e6 * 0.095 * 0.01]]))
    slanted = shelf(loads=[cw.Load(along=[[0.125, 0.055], [0.03, 0]], pressure="2 MPa")])
    assert slanted.forces == pytest.approx(2e6 * 0.01 * np.array([[-0.055, 0.095]]))


def test_a_load_at_a_corner_moves_onto_the_edge_and_keeps_its_line():
    ground = small_lattice(fit="inside")
    assert shapely.dwithin(
        shapely.box(0, 0, 0.2, 0.1).exterior, shapely.points(ground.port_ends[list(ground.blank.mounts)]), 1e-12
    ).all()
    (wall,) = cw.ReducedModel(ground).analyze().reactions
    assert wall.moment + wall.at[0] * wall.force[:, 1] == pytest.approx([6e4 * 0.2])


def test_the_layout_has_derivatives_with_a_moment():
    rom = cw.ReducedModel(
        hanger(pitch=0.026, strut_width=0.0035, loads=[cw.Load(hole=FAR, force=[0, -900], moment=12)])
    )
    assert [str(each) for each in check_group(cw.LatticeGroup(rom=rom)) if not each.passed] == []
    problem = om.Problem(cw.LatticeGroup(rom=rom)).setup()
    problem.run_model()
    assert relative(problem["U"], rom.analyze(problem["rho"]).U) < 1e-9


@pytest.mark.parametrize("seed", range(100, 106))
@pytest.mark.parametrize("cell", ["braced_square", "triangular"])
def test_any_blank_gets_a_lattice(seed, cell):
    assert not cw.build_lattice(ALUMINIUM, cell=cell, **random_blank(seed)[0]).blank.shape.is_empty


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"loads": [cw.Load(hole=[0.1, 0.05], force=[0, 1e3])]},
            r"loads\[0\].hole: .* no hole.*nearest are the Ø12 mm hole at \(0.109, 0.057\)",
        ),
        (
            {"supports": [cw.Support(along=[[0.002, 0], [0.002, 0.08]])]},
            r"supports\[0\].along: .*not on the same.*\(0, 0.08\) to \(0, 0\)",
        ),
        ({"supports": [cw.Support(along=[[0, 0.01], [0.01, 0.04]])]}, r"\(0.01, 0.04\) is on no straight edge"),
        ({"holes": [[[0.01, 0.01], [0.025, 0.01], [0.02, 0.025]]]}, "the opening at .* is not round"),
        ({"loads": [cw.Load(hole=FAR, force=[0, 5e4])]}, "hole: is too small for this load"),
        ({"supports": [PIN]}, "can turn"),
        ({"fit": "axes"}, r'lattice.fit: must be "inside" for supports\[0\].hole'),
        ({"pitch": 0.07, "strut_width": 0.014}, "lattice.pitch: .* try 35 mm"),
        ({"holes": [circle(0.017, 0.016, -1)]}, r"lattice.holes\[0\].diameter"),
        (
            {
                "supports": [cw.Support(along=[[0, 0], [0, 0.05]])],
                "loads": [cw.Load(along=[[0, 0.04], [0, 0.08]], pressure=1e6)],
            },
            r"loads\[0\]: overlaps supports\[0\]",
        ),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(cw.InputError, match=message):
        hanger(**changes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"force": [0, 1]}, "within: is required, or in its place hole, along or plate"),
        ({"hole": FAR, "within": [FAR, FAR], "force": [0, 1]}, "hole: cannot be given with within"),
        ({"hole": FAR, "side": "top", "force": [0, 1]}, "side: applies only with within"),
        ({"hole": FAR, "pressure": 1}, "pressure: applies only with along"),
        ({"along": [FAR, FAR], "moment": 1}, "moment: applies only with hole"),
        ({"along": [FAR, FAR], "pressure": 1, "force": [0, 1]}, "pressure: cannot be given with force"),
        ({"hole": FAR}, "force: is required"),
    ],
)
def test_a_load_is_stated_in_one_way(keys, message):
    with pytest.raises(cw.InputError, match=message):
        cw.Load(**keys)


def test_a_neck_is_named_with_a_pitch_that_does():
    waist = shapely.box(0.1, 0.03, 0.2, 0.065) | shapely.box(0, 0, 0.1, 0.1) | shapely.box(0.2, 0, 0.3, 0.1)
    with pytest.raises(
        cw.InputError,
        match=r"neck at \(0.15, 0.047\d*\), about 0.03\d m wide, .*pitch = 0.05 m with strut_width = 0.00625 m",
    ):
        small_lattice(3, outline=list(waist.exterior.coords))
    assert len(small_lattice(3, outline=list(waist.exterior.coords), pitch=0.05, strut_width=0.00625, force=-3e4))


def test_the_stress_at_a_point_is_that_of_beam_theory():
    loads = [cw.Load(within=[[0.3, 0]] * 2, side="right", force=[2e4, -1e3])]
    bar = small_lattice(
        3, outline=rectangle(0.3, 0.01), supports=[cw.Support(within=[[0, 0]] * 2, side="left")], loads=loads
    )
    (xx, yy, xy), (area, y) = cw.ReducedModel(bar).analyze().stress_at([0.15, 0.003])[0], (0.0125 * 0.05, 0.003)
    assert xx == pytest.approx(2e4 / area + 1e3 * 0.175 * y * 12 / (area * 0.0125**2), rel=2e-3)
    assert (yy, xy) == pytest.approx((0, -1.5e3 / area * (1 - (2 * y / 0.0125) ** 2)), abs=2e5)
    with pytest.raises(cw.InputError, match="in a hole"):
        cw.ReducedModel(hanger()).analyze().stress_at(FAR)


def test_a_plate_of_many_holes_keeps_each_and_finds_the_ones_that_are_held():
    """Two further holes overlap, and one is a notch in the edge."""
    centres = 0.02 * np.mgrid[:8, :8].reshape(2, -1).T + [0.03, 0.025]
    squares = [shapely.box(x, 0.185, x + 0.004, 0.189) for x in (0.05, 0.052)] + [shapely.box(0.09, 0.198, 0.094, 0.21)]
    ground = cw.build_lattice(
        ALUMINIUM,
        outline=[[0, 0], [0.2, 0], [0.2, 0.2], [0, 0.2]],
        holes=[{"centre": centre.tolist(), "diameter": 0.004} for centre in centres]
        + [shapely.get_coordinates(square) for square in squares],
        pitch=0.02,
        strut_width=0.002,
        supports=[cw.Support(hole=centre.tolist()) for centre in centres[[0, 7]]],
        loads=[cw.Load(hole=centres[60].tolist(), force=[0, -100])],
    )
    assert len(ground.blank.holes) == 65
    assert 0.2**2 - ground.blank.shape.area == pytest.approx(64 * np.pi * 0.002**2 + 24e-6 + 8e-6, rel=1e-4)
    assert ground.port_ends[ground.rims].mean(axis=1) == pytest.approx(centres[[0, 7, 60]])
