"""The outline and its mesh, measured by shapely alone."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import om_cwrom as cw
from frames import frame_of, shaken, shape_of
from monolithic import Monolithic
from om_cwrom.base.errors import ShapeError
from om_cwrom.geometry.outline import Outline
from om_cwrom.geometry.walls import thinnest_wall
from om_cwrom.plane.sizing.frames.obstacles import Obstacles
from om_cwrom.plane.sizing.frames.tidying import rewired, tidied
from om_cwrom.plane.sizing.solids.flares import Flares
from om_cwrom.plane.sizing.solids.forces import member_forces
from om_cwrom.plane.sizing.solids.rounding import outline_of
from om_cwrom.plane.sizing.solids.solid import ROUGH, solid_of
from om_cwrom.plane.sizing.solids.widths import widest_member
from support import pinned_frame, relative, small_lattice


def random_frame(seed, **limits):
    """Some of a busy lattice's struts."""
    ground, random = small_lattice(3, 2, busy=True), np.random.default_rng(seed)
    whole = frame_of(ground, ground.grid.positions[ground.grid.strut_nodes], **limits)
    while True:
        kept = whole.is_stub | (random.random(len(whole.members)) < 0.7)
        if (frame := tidied(rewired(whole, whole.members[kept], whole.widths[kept]))) is not None:
            return shaken(frame, seed)


@pytest.mark.parametrize("seed", range(12))
def test_an_outline_has_its_members_and_nothing_too_fine_to_cut(seed):
    width, radius = 1.5e-3, [0.2e-3, 0.75e-3, 3e-3][seed % 3]
    frame = random_frame(seed, min_width=width, min_radius=radius)
    outline = outline_of(frame)
    shape = outline.polygon
    assert shape.is_valid
    assert len(shape.geoms) == 1
    inner = ~frame.is_stub
    members = shapely.buffer(shapely.linestrings(frame.ends[inner]), 0.499 * frame.widths[inner], cap_style="flat")
    assert shapely.covers(shape, members).all()
    reachable = shape.buffer(0.97 * radius, 32).buffer(-0.97 * radius, 32)
    assert reachable.difference(shape.buffer(0.02 * radius)).is_empty
    assert outline.least_radius >= radius
    # Only the tips of the ports' corners are thinner than the least width.
    thin = shape.difference(shape.buffer(-0.49 * width).buffer(0.49 * width).buffer(0.25 * width))
    assert thin.difference(shapely.MultiPoint(frame.nodes[frame.ports >= 0]).buffer(0.02)).is_empty
    assert shape_of(solid_of(frame, ROUGH)).symmetric_difference(shape).area < 0.003 * shape.area


def test_the_pieces_together_are_the_monolithic_solid_with_ports_in_their_places():
    frame = random_frame(0, min_width=2e-3)
    solid, ground = solid_of(frame, ROUGH), frame.ground
    analysis, whole = cw.ReducedModel(solid, basis="full").analyze(), Monolithic(solid)
    assert len(solid) > 3
    for case in range(2):
        assert relative(analysis.peak_stresses[case], whole.peaks(whole.solve(case))) < 1e-7
    assert analysis.buckling_by_case[1].value == pytest.approx(whole.buckling_factor(1), rel=3e-4)
    assert analysis.vibration.value == pytest.approx(whole.frequency(), rel=3e-4)
    for ours, theirs in zip(solid.load_ports, ground.load_ports, strict=True):
        assert solid.port_ends[ours].mean(axis=1) == pytest.approx(ground.port_ends[theirs].mean(axis=1))
        assert solid.port_frames[ours] == pytest.approx(ground.port_frames[theirs])


def test_the_stress_at_a_clamp_converges():
    """At a square corner it would grow by 18% with each halving."""
    loads = [cw.Load(within=[[0.1, 0]] * 2, side="right", force=[0, -100])]
    solid, peaks = solid_of(frame_of(small_lattice(1, loads=loads), [[0, 0], [0.1, 0]])), []
    for _ in range(3):
        peaks.append(cw.ReducedModel(solid, basis="full").analyze().peak.stress)
        solid = solid.refined()
    assert peaks == pytest.approx([peaks[-1]] * 3, rel=0.015)


def test_a_member_over_a_port_is_named():
    frame = frame_of(small_lattice(), [[0, 0.1], [0.2, 0.1], [0, 0], [0.2, 0.1]])
    with pytest.raises(ShapeError, match=r"covers the face of the port at "):
        outline_of(replace(frame, widths=np.where(frame.is_stub, 0.005, 0.07)))


def test_a_solid_leaves_nothing_in_the_disk_cache(monkeypatch, tmp_path):
    frame = random_frame(1)
    monkeypatch.setenv("OM_CWROM_CACHE", str(tmp_path / "cache"))
    assert cw.ReducedModel(solid_of(frame, ROUGH), basis="full").analyze().buckling.value > 0
    assert not list(tmp_path.rglob("*.npz"))


def test_the_gap_to_an_obstacle_is_negative_just_where_a_segment_enters_it():
    area = shapely.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]) | shapely.Point(3, 3).buffer(0.5, 3)
    ends = np.random.default_rng(0).uniform(-1, 4, (500, 2, 2))
    gaps, lines = Obstacles.of(area, 1e-9).gaps(ends)[0].min(axis=1), shapely.linestrings(ends)
    assert np.array_equal(gaps < 0, shapely.intersects(area, lines))
    assert (gaps <= shapely.distance(area, lines) + 1e-12).all()


@pytest.mark.parametrize("sideways", [-0.0175, 0.0175])
def test_a_wide_and_slanted_stub_ends_at_its_ports_face(sideways):
    frame = frame_of(small_lattice(), [[0, 0.1], [0.2, 0.1], [0, 0], [0.2, 0.1]], 0.013)
    shape = outline_of(
        frame.sized(frame.widths, frame.nodes[frame.free] + [[0, sideways], [0, sideways], [sideways, 0]])
    ).polygon
    assert shape.is_valid
    assert shape.bounds[0] == pytest.approx(-0.025)
    assert shape.intersection(shapely.box(0.17, 0.1251, 0.25, 1)).is_empty


def test_the_forces_in_a_bar_that_also_bends_are_those_of_statics():
    loads = [cw.Load(within=[[0.1, 0]] * 2, side="right", force=[-3e4, -500])]
    solid = solid_of(frame_of(small_lattice(1, loads=loads), [[0, 0], [0.1, 0]]), ROUGH)
    forces = member_forces(cw.ReducedModel(solid, basis="full").analyze())
    assert forces[0, 0] == pytest.approx([-3e4, -500 * 0.075, 500 * 0.05], rel=1e-7)


def test_a_solid_on_pins_buckles_as_the_monolithic_one():
    frame = frame_of(pinned_frame(), [[0, 0], [0.1, 0.1], [0.1, 0.1], [0.2, 0]])
    solid = solid_of(frame, ROUGH)
    found = cw.ReducedModel(solid, basis="full").analyze().buckling.value
    assert found == pytest.approx(Monolithic(solid).buckling_factor(), rel=3e-4)


def junction():
    """At (0.1, 0.1) four thin bars meet, of which the one to the right is flared."""
    spokes = [[[0.1, 0.1], end] for end in ([0.2, 0.1], [0, 0.1], [0, 0], [0.1, 0.2])]
    frame = frame_of(small_lattice(2, 2), [*spokes, [[0.1, 0.2], [0.2, 0.2]]], 0.003, min_width=1e-3)
    frame.flares[0, 0] = 3.5
    return frame


def test_a_point_on_a_members_edge_is_not_claimed_by_a_wide_end_behind_it():
    outside = Flares(junction()).placed(np.array([[0.097, 0.1015]]))[2][0]
    assert outside[:2] == pytest.approx([0.003, 0])


def test_the_corner_of_a_wide_end_leaves_no_tooth_between_two_others():
    frame = junction()
    frame.flares[0, 0], frame.flares[2, 0] = 1.0, 3.5
    outline = outline_of(frame)
    arriving, leaving = (outline.chords @ [1, 1j] * np.exp(sign * 0.5j * outline.turns) for sign in (1, -1))
    kinks = np.degrees(np.angle(leaving[outline.following] / arriving))
    near = np.linalg.norm(outline.points[outline.following] - [0.1, 0.1], axis=1) < 0.012
    assert kinks[near].max() < 30


def test_members_that_have_run_together_are_too_wide():
    frame = random_frame(0, min_width=2e-3, max_width=4e-3, min_radius=0.05)
    assert widest_member(solid_of(replace(frame, widths=0 * frame.widths + 2e-3), ROUGH))[0] > 0.03


def test_a_member_that_is_all_joint_counts_with_its_own_width():
    frame = frame_of(small_lattice(), [[0, 0.1], [0.2, 0.1], [0, 0], [0.2, 0.1]])
    solid = solid_of(replace(frame, widths=np.where(frame.is_stub, [0, 0, 0.005, 0.005, 0.02], 0.005)), ROUGH)
    assert widest_member(solid)[0] >= 0.02


def test_a_wall_is_measured_between_arcs_and_lines_and_a_sharp_tip_is_none():
    """A 10 x 6 plate with a point at one end, and a hole of radius 1 whose centre is 1.3 from an edge."""
    plate = np.array([[0, 0], [10, 0], [30, 3], [10, 6], [0, 6.0]]), np.zeros(5), np.full(5, -1)
    hole = np.array([[4, 1.3], [6, 1.3]]), -np.ones(2), np.full(2, -1)
    wall, at = thinnest_wall(Outline.joined([plate, hole]))
    assert (wall, *at) == pytest.approx((0.3, 5, 0.15), abs=1e-9)


@pytest.mark.parametrize("radius", [0.015, 0.02, 0.025])
def test_two_feet_that_nearly_touch_leave_no_thin_wall(radius):
    outline = outline_of(random_frame(0, min_width=2e-3, min_radius=radius))
    assert thinnest_wall(outline)[0] >= 2e-3
