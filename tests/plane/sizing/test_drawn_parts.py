"""Parts that are sized inside a drawing. Every "verified" is confirmed by shapely and by a monolithic solve."""

import os
from dataclasses import replace

import numpy as np
import pytest
import shapely

import om_cwrom as cw
import om_cwrom_plugins as shipped
from blanks import ALUMINIUM, assert_balanced, circle, confirm_part, hanger, random_blank, shelf
from frames import confirm, shape_of
from om_cwrom.core.model import solution_of
from om_cwrom.finishing.judging import measured
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane.sizing.frames.room import room_in
from om_cwrom.plane.sizing.frames.statics import solved
from om_cwrom.plane.sizing.frames.tidying import tidied
from om_cwrom.plane.sizing.model.checking import check_sizing
from om_cwrom.plane.sizing.solids.pins import loose_pin_stresses
from om_cwrom.plane.sizing.solids.solid import ROUGH, solid_of
from support import small_lattice

DESIGNED = {0, 1, 2, 6}  # these seeds can be made, so only the further ones that BLANKS asks for may be refused


@pytest.mark.parametrize("seed", sorted({*DESIGNED, *range(int(os.environ.get("BLANKS", 0)))}))
def test_a_random_blank_ends_verified_or_is_refused_with_its_cause(seed):
    keywords, min_width = random_blank(seed)
    try:
        design = cw.finish(cw.ReducedModel(cw.build_lattice(ALUMINIUM, **keywords)), 0.5, effort=0, min_width=min_width)
    except cw.InputError as error:
        assert error.key, error
        assert seed not in DESIGNED, error
    else:
        confirm_part(design, keywords["outline"], keywords["holes"], min_width)


@pytest.fixture(scope="module")
def bracket():
    return cw.finish(cw.ReducedModel(shelf()), 0.5, effort=0, min_width="3 mm")


def test_a_loaded_edge_is_all_kept(bracket):
    confirm_part(bracket, list(bracket.rom.structure.blank.shape.exterior.coords), [], 3e-3)
    assert shape_of(bracket.structure).buffer(1e-9).covers(shapely.box(0.03, 0.0771, 0.125, 0.08))
    assert bracket.structure.port_ends[bracket.structure.fixed.all(axis=1)][..., 0] == pytest.approx(0, abs=1e-9)


def test_a_solid_whose_loaded_face_is_cut_short_is_not_verified(bracket):
    solid, requirements = bracket.structure, Requirements(bracket.rom, ())
    assert "loaded faces" not in bracket.checks
    outline = solid.outline
    (edge,) = np.flatnonzero(np.isin(outline.ports, np.flatnonzero(solid.frame.is_station)))
    points = outline.points.copy()
    points[edge] += 0.01 * outline.chords[edge]
    assert (
        not measured(requirements, solid_of(solid.frame, ROUGH, replace(outline, points=points)))
        .checks["loaded faces"]
        .holds
    )


def propped_shelf(gap):
    """A shelf's chord, with a foot just under the top of the wall and a prop from lower down."""
    ground = shelf(loads=[cw.Load(along=[[gap / 1e3, 0.08], [0.125, 0.08]], pressure=3e6)])
    frame = cw.extract_frame(cw.ReducedModel(ground), 0.5, min_width="3 mm")
    foot, chord = frame.ports[frame.is_tip][0], frame.ports[frame.is_station][0]
    nodes = np.array([[0, 70], [0, 15], [gap, 77], [90, 77], [125, 77]]) / 1e3
    members, ports = np.array([[0, 2], [1, 3], [2, 3], [3, 4]]), np.array([foot, foot, chord, chord, chord])
    return replace(frame, nodes=nodes, members=members, widths=np.full(4, 5e-3), ports=ports, flares=np.ones((4, 2)))


@pytest.fixture(scope="module")
def propped():
    return propped_shelf(30)


@pytest.mark.parametrize("width", [3e-3, 7e-3])
def test_the_corner_between_a_loaded_edge_and_a_wall_is_one_shallow_groove(propped, width):
    solid = solid_of(replace(propped, widths=np.r_[width, propped.widths[1:]], flares=np.full((4, 2), 1.4)))
    tops = [shape_of(solid).intersection(shapely.LineString([(x, 0), (x, 1)])).bounds[3] for x in (1e-6, 6e-3, 0.0299)]
    assert tops == pytest.approx([0.08, 0.075, 0.08], abs=1e-3)
    coarse, fine = (cw.ReducedModel(each, basis="full").analyze().peak.stress for each in (solid, solid.refined()))
    assert fine == pytest.approx(coarse, rel=0.02)


def test_the_end_of_a_loaded_edge_stays_when_a_node_is_merged_into_it(propped):
    nodes = propped.nodes.copy()
    nodes[3] = nodes[2] + [1e-6, 0]
    merged = tidied(replace(propped, nodes=nodes))
    assert sorted(merged.nodes[merged.is_station, 0]) == pytest.approx([0.03, 0.125], abs=1e-12)
    assert tidied(replace(propped, nodes=propped.nodes + np.outer([0, 0, 1, 0, 0], [1e-3, 0]))) is None


def test_a_load_that_runs_up_to_the_wall_is_warned_of():
    with pytest.warns(cw.InputWarning, match=r"loads\[0\] ends 0 .*from supports\[0\].*groove"):
        shelf(loads=[cw.Load(along=[[0, 0.08], [0.125, 0.08]], pressure=3e6)])


def test_the_beam_model_carries_an_edge_load_as_the_solid_does():
    frame = replace(propped_shelf(45), widths=np.full(4, 6e-3))
    solid = cw.ReducedModel(solid_of(frame), basis="full").analyze()
    assert solved(frame).work == pytest.approx(solid.compliance, rel=0.35)
    assert (frame.line_map[0, :, 0] @ frame.lengths) == pytest.approx(1, rel=0.01)


def test_ports_within_a_box_go_on_the_edge_and_a_small_hole_stays_open():
    hole = [[0.022, 0.0005], [0.028, 0.0005], [0.028, 0.0065], [0.022, 0.0065]]
    on_axes = cw.load_design(cw.ReducedModel(small_lattice(holes=[hole])), None)
    assert any("of the opening at (0.025, 0.0035)" in line and 'fit = "inside"' in line for line in on_axes.warnings)
    design = cw.finish(cw.ReducedModel(small_lattice(holes=[hole], fit="inside")), 0.5, effort=0)
    assert design.verified
    assert (shapely.box(0, 0, 0.2, 0.1) - shapely.Polygon(hole)).buffer(1e-7).covers(shape_of(design.structure))
    assert not any("fit" in line for line in design.warnings)
    (wall,) = design.analysis.reactions
    assert wall.moment + wall.at[0] * wall.force[:, 1] == pytest.approx([6e4 * 0.2])


def test_a_thin_plate_is_sized_against_folding_and_a_hole_against_moving():
    thin = ALUMINIUM.model_copy(update={"thickness": 0.004})
    loads = [cw.Load(hole=[0.11, 0.056], force=[0, -900])]
    rom = cw.ReducedModel(hanger(loads=loads).restated(thin))
    plugins = [shipped.Buckling(3.5, out_of_plane=True), shipped.Displacement([0.109, 0.057], "0.6 mm")]
    design = cw.finish(rom, 0.5, effort=0, min_width="2 mm", plugins=plugins)
    confirm(design)
    assert_balanced(design.analysis)
    assert 3.5 <= design.out_of_plane_factor < 3.7
    assert np.linalg.norm(design.analysis.displacement_at([0.109, 0.057])) <= 6e-4


def test_every_partial_and_total_in_a_blank_agrees_with_complex_step():
    loads = [
        cw.Load(along=[[0.05, 0.08], [0.09, 0.08]], pressure=2e6),
        cw.Load(hole=[0.11, 0.056], moment=9, case="turn"),
    ]
    ground = hanger(
        holes=[circle(0.109, 0.057, 0.012), circle(0.06, 0.04, 0.02)],
        supports=[cw.Support(along=[[0, 0], [0, 0.08]])],
        loads=loads,
        body_forces=[cw.BodyForce(acceleration=[1e3, -4e3])],
    )
    findings = list(check_sizing(ground, [shipped.Buckling(out_of_plane=True)]))
    assert [str(finding) for finding in findings if not finding.passed] == []
    assert len({finding.what.split()[1] for finding in findings if "geometry" in finding.what.split()[1]}) == 11


def test_a_solid_that_leaves_its_blank_or_has_a_thin_wall_is_violated(bracket):
    frame, solid = bracket.frame, bracket.structure
    smaller = frame.site.grid.region - shapely.Point(frame.ends[0].mean(axis=0)).buffer(5e-4)
    ground = replace(frame.ground, grid=replace(frame.ground.grid, region=smaller))
    moved = replace(solid, frame=frame.on(replace(frame.site, ground=ground)))
    assert not measured(Requirements(bracket.rom), moved).checks["fit"].holds
    limits = frame.site.limits._replace(min_width=frame.widths.max())
    claimed = replace(
        frame, widths=np.full(len(frame.widths), frame.widths.max()), site=replace(frame.site, limits=limits)
    )
    wall = measured(Requirements(bracket.rom), solid_of(claimed, ROUGH, solid.outline)).checks["least width"]
    assert wall.value == pytest.approx(frame.widths.min(), rel=0.1)


def test_the_room_is_inside_a_blank_and_keeps_its_straight_edges():
    blank = (
        shapely.box(0, 0, 100, 60).buffer(10, 64)
        - shapely.Point(50, 30).buffer(20, 64)
        - shapely.Point(0, -10).buffer(15, 64)
    )
    room = room_in(blank, 0.2)
    assert blank.buffer(1e-9).covers(room)
    assert room.buffer(0.45).covers(blank)
    assert room.buffer(1e-9).covers(shapely.LineString([(0, 70), (100, 70)]))
    assert shapely.get_num_coordinates(room) < 80


def test_other_methods_and_rings_without_room_are_refused_and_the_lattice_is_not_the_part():
    rom = cw.ReducedModel(hanger(pitch=0.035, strut_width=0.0035))
    with pytest.raises(cw.InputError, match='method: must be "sized"'):
        cw.finish(rom, 0.5, method="verified")
    with pytest.raises(cw.InputError, match=r"min_width: .*the hole at \(0.017, 0.016\) is 0.0115 m from an edge"):
        cw.finish(rom, 0.5, min_width=0.012)
    assert "fit" in cw.load_design(rom, None).unchecked


def test_a_link_of_one_member_and_what_a_loose_pin_would_do_to_it():
    """Its two ends are alike, so a loose pin stresses the held one as the load does the other, guided or not."""
    holes = [circle(0.02, 0.02, 0.01), circle(0.11, 0.02, 0.01)]
    supports = [cw.Support(hole=[0.02, 0.02], rotation="free"), cw.Support(hole=[0.11, 0.02], fix="y", rotation="free")]
    outline = [[0, 0], [0.13, 0], [0.13, 0.04], [0, 0.04]]
    pulled = hanger(
        outline=outline,
        holes=holes,
        supports=[cw.Support(hole=[0.02, 0.02])],
        loads=[cw.Load(hole=[0.11, 0.02], force=[5e3, 0])],
    )
    design = cw.finish(cw.ReducedModel(pulled), 0.5, effort=0, min_width="2 mm")
    confirm_part(design, outline, holes, 2e-3)
    assert len(design.frame.members) == 1
    pinned = hanger(outline=outline, holes=holes, supports=supports, loads=pulled.loads)
    frame = replace(design.frame, flares=np.full((1, 2), 1.3), rings=np.full(2, 5e-3))
    free = cw.ReducedModel(solid_of(frame), basis="full").analyze()
    held = cw.ReducedModel(solid_of(frame.on(replace(frame.site, ground=pinned))), basis="full").analyze()
    (loose,) = loose_pin_stresses(solution_of(held)).values()
    assert [loose, held.peak.stress] == pytest.approx([free.peak.stress] * 2, rel=0.01)
