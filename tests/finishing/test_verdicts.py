"""Ways in which a design could pass for verified without having been measured, and the right answer to each."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
import shapely

import om_cwrom as cw
import om_cwrom_plugins as shipped
from blanks import ALUMINIUM
from frames import confirm, frame_of, shape_of, sizing_problem
from monolithic import Monolithic
from om_cwrom.finishing import judging
from support import TITANIUM, relative, small_lattice


@pytest.fixture(scope="module")
def frame(rom):
    return frame_of(rom.structure, [[0, 0.1], [0.2, 0.1], [0, 0], [0.2, 0.1]])


@pytest.fixture(scope="module")
def saved(frame, tmp_path_factory):
    return cw.finish(sizing_problem(frame).setup()).save(tmp_path_factory.mktemp("sized"), files=[])


def test_a_second_load_in_a_submodel_is_unchecked_and_so_is_what_is_stated_inside_it(frame):
    inner = om.Problem(reports=False)
    inner.model.add_subsystem("again", cw.SizingGroup(frame=frame), promotes=["*"]).add_constraint("mass", upper=1e-3)
    gust = om.SubmodelComp(
        problem=inner, inputs=["width", "position", ("forces", "gust")], outputs=[("stress_usage", "gust_usage")]
    )
    problem = sizing_problem(frame)
    problem.model.add_subsystem("second", gust, promotes=["*"])
    problem.model.add_constraint("gust_usage", upper=1.0)
    problem.setup().set_val("gust", [[6e4, 0]])
    design = cw.finish(problem)
    assert (design.status, sorted(design.unchecked)) == ("unchecked", ["gust_usage", "second.mass"])
    assert any("'second', which uses a lattice's or a frame's model" in line for line in design.failures)


@pytest.mark.parametrize("is_designed", [True, False])
def test_a_second_group_is_left_to_its_own_finish_only_if_it_is_designed_too(rom, is_designed):
    model = om.Group()
    model.add_subsystem("part", cw.LatticeGroup(rom=rom)).add_design_var("rho", lower=0, upper=1)
    other = model.add_subsystem("gust", cw.LatticeGroup(rom=rom))
    other.add_constraint("stress_ks", upper=1.0)
    if is_designed:
        other.add_design_var("rho", lower=0, upper=1)
    design = cw.load_design(om.Problem(model).setup(), None, group="part")
    assert design.unchecked == ([] if is_designed else ["gust.stress_ks"])
    assert any("belongs to the lattice 'gust'" in line for line in design.warnings) == is_designed


def test_a_constraint_under_geometry_is_judged_and_a_group_may_be_named_beams(frame):
    class Short(cw.Plugin):
        def setup_sizing(self, group):
            each = {"shape": len(group.frame.members), "units": "m"}
            part = om.ExecComp("longest = length", length=each, longest=each, has_diag_partials=True)
            group.geometry.add_subsystem("short", part, promotes_inputs=["*"]).add_constraint("longest", upper=0.1)

    model = om.Group()
    group = model.add_subsystem("beams", cw.SizingGroup(frame=frame, plugins=[Short()]), promotes=["*"])
    group.add_subsystem("tip", cw.FrameDisplacement(frame=frame, at=[0.2, 0.125]), promotes_inputs=["*"])
    model.add_constraint("tip.displacement", lower=-0.008, ref=0.008)
    model.add_design_var("width", lower=2e-3)
    design = cw.finish(om.Problem(model).setup())
    assert (design.status, design.unchecked) == ("violated", [])
    assert design.checks["geometry.short.longest"].value == pytest.approx(design.frame.lengths.max())
    assert design.checks["tip.displacement"].holds


class Handling(cw.Plugin):
    """Its check says nothing of its constraint."""

    def setup_sizing(self, group):
        each = {"val": np.ones(len(group.frame.members)), "units": "m"}
        part = om.ExecComp("s = length / width", s=each["val"], length=each, width=each, has_diag_partials=True)
        group.add_subsystem(group.name_for(self), part, promotes_inputs=["*"]).add_constraint("s", upper=40.0, ref=40.0)

    def check(self, analysis):
        return cw.Verdict(-analysis.displacement_at([0.2, 0.125])[0, 1], 0.1, "m")


def test_a_check_does_not_hide_its_plugins_constraints(rom, frame, saved):
    stored = cw.load_design(rom, saved, plugins=[Handling()])
    assert (stored.status, stored.checks["handling"].holds) == ("violated", True)
    assert stored.checks["handling.s"].value == pytest.approx((stored.frame.lengths / stored.frame.widths).max())
    design = cw.finish(sizing_problem(frame).setup(), plugins=[Handling()])
    assert design.verified
    assert (design.frame.lengths / design.frame.widths).max() <= 40
    assert cw.load_design(rom, None, plugins=[Handling()]).unchecked == ["handling"]


def test_a_check_that_returns_nothing_is_unchecked(rom):
    class Light(cw.Plugin):
        def check(self, analysis):
            cw.Verdict(analysis.structure.mass, 1e-3, "kg")

    design = cw.finish(rom, 0.5, effort=0, plugins=[Light()])
    assert design.failures == ["'light' was not checked: its check returned no Verdict."]


def test_a_users_constraint_does_not_hide_behind_a_check_of_the_same_name(frame):
    problem = sizing_problem(frame)
    problem.model.add_constraint("mass_fraction", upper=1e3, alias="least width")
    problem.model.add_constraint("compliance", upper=1e6, alias="stress")
    checks = cw.finish(problem.setup()).checks
    assert [checks[name].limit for name in ("least width", "least width (constraint)")] == [2e-3, 1e3]
    assert [checks[name].limit for name in ("stress", "stress (constraint)")] == [880e6, 1e6]


def widest_across(design):
    """By shapely alone: the largest circle in the material, on the members' axes and away from the nodes."""
    frame, edge = design.frame, shape_of(design.structure).buffer(1e-9).boundary
    shares = np.linspace(0.3, 0.7, 20)[:, None, None]
    return 2 * shapely.distance(edge, shapely.points(frame.ends[:, 0] + shares * frame.axes.span)).max()


def test_a_width_or_a_radius_is_the_same_whatever_its_limit(rom, saved):
    loose, tight = (
        cw.load_design(rom, saved, min_width=least, max_width=most, min_radius=radius)
        for least, most, radius in ((1e-4, 0.05, 1e-5), (3e-3, 3e-3, 0.02))
    )
    for name in ("least width", "largest width", "inside radius"):
        assert loose.checks[name].value == tight.checks[name].value
        assert loose.checks[name].holds > tight.checks[name].holds
    assert loose.checks["least width"].value == pytest.approx(loose.frame.widths.min())
    assert loose.checks["largest width"].value >= 0.99 * widest_across(loose) > loose.frame.widths.max()


def test_an_upper_bound_on_width_binds_the_flared_ends(frame):
    problem = sizing_problem(frame, lower=1e-3)
    problem.model.set_design_var_options("width", lower=1e-3, upper=4e-3)
    design = cw.finish(problem.setup())
    assert design.checks["largest width"].limit == 4e-3
    assert design.checks["largest width"].holds
    assert widest_across(design) <= 4.001e-3


def test_whole_struts_are_held_to_limits_of_manufacture_that_are_given(rom):
    checks = cw.load_design(rom, None, min_width="13 mm", max_width="13 mm", min_radius="0.1 mm").checks
    assert [checks[name].value for name in ("least width", "largest width")] == pytest.approx([0.0125, 0.0125])
    assert [checks[name].holds for name in ("least width", "largest width", "inside radius")] == [False, True, True]


def test_sizing_takes_the_problems_material(frame):
    problem = sizing_problem(frame, plugins=[shipped.Buckling(1.5, out_of_plane=True), shipped.Frequency(400)])
    given = problem.model.add_subsystem("given", om.IndepVarComp(), promotes=["*"])
    given.add_output("thickness", 20.0, units="mm")
    given.add_output("stress_limit", 400e6, units="Pa")
    problem.setup().set_val("youngs_modulus", 70, units="GPa")
    design = cw.finish(problem)
    wanted = TITANIUM.model_copy(update={"thickness": 0.02, "stress_limit": 400e6, "youngs_modulus": 70e9})
    assert design.structure.material == design.rom.structure.material == wanted
    assert confirm(design).frequency() >= 400
    assert design.max_stress > 0.95 * 400e6


def test_the_beam_model_with_a_driven_material_is_that_of_a_frame_made_of_it():
    ground, other = small_lattice(busy=True), {"thickness": 0.02, "youngs_modulus": 70e9, "stress_limit": 3e8}
    frame = cw.extract_frame(cw.ReducedModel(ground), 0.5)
    plugins = [shipped.Buckling(out_of_plane=True), shipped.Frequency(9)]
    remade = frame.on(replace(frame.site, ground=ground.restated(TITANIUM.model_copy(update=other))))
    driven, made = (sizing_problem(each, plugins=plugins).setup() for each in (frame, remade))
    for name, value in other.items():
        driven.set_val(name, value)
    for problem in (driven, made):
        problem.run_model()
    modes = [f"{name}.usage" for name in ("buckling", "buckling_out_of_plane", "frequency")]
    for name in ("mass", "mass_fraction", "stress_usage", "displacement", "compliance", *modes):
        assert relative(driven.get_val(name), made.get_val(name)) < 1e-6, name


def test_a_frame_is_extracted_for_the_problems_loads_material_and_plugins(rom):
    problem = om.Problem(cw.LatticeGroup(rom=rom, plugins=[shipped.Solid([[0, 0], [0.1, 0]])])).setup()
    problem.set_val("rho", 0.5)
    problem.set_val("forces", [[9e4, 0]])
    problem.set_val("thickness", 0.01)
    frame = cw.extract_frame(problem)
    assert (frame.material.thickness, frame.ground.forces.tolist(), frame.is_kept.any()) == (0.01, [[9e4, 0]], True)
    sizing = sizing_problem(frame).setup()
    sizing.run_model()
    assert 0.3 < sizing.get_val("stress_usage").max() < 1
    with pytest.raises(cw.InputError, match="rho: is read from the Problem"):
        cw.extract_frame(problem, 0.5)


def test_a_rule_on_member_forces_is_met_and_measured_on_the_solid(frame):
    """Euler's load for each bar as if it were pinned, with a margin of 1.5."""
    problem, count = sizing_problem(frame, lower=1e-3), len(frame.members)
    each, factor = {"val": np.ones(count), "units": "m"}, 1.5 * 12 / (np.pi**2 * 113.8e9 * 0.05)
    euler = f"euler = -{factor} * member_forces[0, :, 0] * length**2 / width**3"
    rule = om.ExecComp(euler, euler=np.ones(count), member_forces=np.ones((1, count, 3)), length=each, width=each)
    problem.model.add_subsystem("rule", rule, promotes_outputs=["*"], promotes_inputs=["length", "width"])
    problem.model.connect("member_forces", "rule.member_forces")
    problem.model.add_constraint("euler", upper=1.0)
    design = cw.finish(problem.setup())
    # The slanted bar carries the whole reaction of the lower support.
    whole, frame, bar = confirm(design), design.frame, 1
    forces, (x, y) = whole.K @ whole.solve(), whole.basis.doflocs
    reaction = [(forces * (x < 0) * (y < 0.05))[dofs].sum() for dofs in whole.basis.split_indices()]
    expected = factor * (reaction @ frame.axes.tangent[bar]) * frame.lengths[bar] ** 2 / frame.widths[bar] ** 3
    assert design.checks["euler"].value == pytest.approx(expected, rel=1e-6)
    assert 0.97 < design.checks["euler"].value <= 1


def test_a_model_that_approximates_its_totals_is_sized_like_any_other(frame, rom, saved):
    problem = sizing_problem(frame)
    problem.model.approx_totals(method="cs")
    design = cw.finish(problem.setup(force_alloc_complex=True))
    confirm(design)
    assert design.mass == pytest.approx(cw.load_design(rom, saved).mass, rel=0.02)


def strip_with_a_coarse_hole(share):
    """Loaded so that its own mesh, with an octagon for a hole, reads this share of the limit."""
    outer = [[0, 0], [0.1, 0], [0.1, 0.04], [0, 0.04]]
    hole = [[0.05 + 0.008 * np.cos(t), 0.02 + 0.008 * np.sin(t)] for t in np.arange(8) * np.pi / 4]
    triangles = shapely.constrained_delaunay_triangles(shapely.Polygon(outer, [hole]).segmentize(0.05))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3].reshape(-1, 2)
    points, cells = np.unique(corners, axis=0, return_inverse=True)
    ports = {name: np.flatnonzero(points[:, 0] == x) for name, x in (("left", 0), ("right", 0.1))}
    part = cw.ReferenceComponent.from_mesh("strip", points, cells.reshape(-1, 3), ports)
    strip = cw.build_assembly(
        ALUMINIUM,
        [cw.Instance(component=part)],
        supports=[cw.Support(within=[[0, 0], [0, 0.04]])],
        loads=[cw.Load(within=[[0.1, 0], [0.1, 0.04]], force=[1e4, 0])],
    )
    peak = cw.ReducedModel(strip, basis="full").analyze().peak.stress
    return cw.ReducedModel(strip.restated(forces=strip.forces * share * 160e6 / peak))


@pytest.mark.parametrize("method", ["verified", "threshold"])
def test_an_own_part_whose_finer_mesh_is_over_the_limit_is_violated_even_where_it_is_held(method):
    design = cw.finish(strip_with_a_coarse_hole(0.97), 1.0, method=method)
    finer = Monolithic(design.structure.refined())
    assert design.analysis.peak.stress < 160e6 < design.max_stress
    assert design.max_stress == design.checks["stress"].value == pytest.approx(finer.peaks(finer.solve()).max())
    assert design.status == "violated"


def test_a_stress_that_is_still_rising_needs_room_to_rise_again():
    near, far = (cw.load_design(strip_with_a_coarse_hole(share), None) for share in (0.7, 0.3))
    assert near.checks["stress"].holds
    assert (near.status, near.checks["mesh convergence"].holds) == ("violated", False)
    assert any("Mesh that part finer" in line for line in near.warnings)
    assert far.verified


def test_a_design_whose_finer_mesh_cannot_be_solved_is_unchecked(rom, monkeypatch):
    def fails(*_):
        raise cw.SolveError("the solution is not finite")

    monkeypatch.setattr(judging, "on_finer_mesh", fails)
    design = cw.finish(rom, 0.5, effort=0)
    assert (design.status, design.unchecked) == ("unchecked", ["mesh convergence"])


def test_a_lattices_finer_mesh_is_what_a_full_order_solve_of_it_gives():
    """Its ports keep fewer modes, its held corners do not count, and its eigenvalues are those of its own mesh."""
    rom = cw.ReducedModel(small_lattice(1, 1, force=-3e4))
    design = cw.finish(rom, 0.5, effort=0.01)
    finer, whole = design.structure.refined(), rom.full_order(design.structure.refined()).analyze()
    assert design.refined_max_stress == pytest.approx(whole.peak_stresses[:, ~finer.supported].max(), rel=1e-5)
    assert design.buckling_factor == pytest.approx(whole.buckling.value, rel=1e-3)
    assert design.analysis.vibration.value == pytest.approx(whole.vibration.value, rel=1e-3)
    assert design.analysis.peak.stress <= design.max_stress < 1.01 * design.analysis.peak.stress


def test_parts_that_the_layout_keeps_are_asked_of_the_sized_design_too(rom):
    layout = om.Problem(cw.LatticeGroup(rom=rom))
    strut = np.arange(len(rom.structure)) == rom.structure.locate([0.05, 0.1])[0]
    layout.model.add_design_var("rho", lower=1.0 * strut, upper=1.0)
    sizing = sizing_problem(cw.extract_frame(layout.setup()))
    sizing.model.set_design_var_options("width", lower=2e-3, upper=8e-3)  # the strut is 12.5 mm wide
    design = cw.finish(sizing.setup())
    assert (design.status, design.checks["kept parts"].holds) == ("violated", False)


def test_a_plugins_own_value_for_a_load_or_a_property_is_never_passed_over(rom, frame, saved):
    class Derated(cw.Plugin):
        def setup(self, group):
            group.set_input_defaults("stress_limit", 300e6, "Pa")

    assert cw.load_design(rom, saved, plugins=[Derated()]).checks["stress"].limit == 300e6
    design = cw.finish(sizing_problem(frame, plugins=[Derated()]).setup())
    assert design.unchecked == ["stress_limit"]
    assert "two values, 880 MPa and 300 MPa" in design.failures[-1]


def test_a_setup_sizing_that_states_nothing_does_not_answer_for_setup(frame):
    class Forgetful(cw.Plugin):
        def setup(self, group):
            point = cw.PointDisplacement(rom=group.rom, at=[0.2, 0.125])
            group.add_subsystem("tip", point, promotes_inputs=["U"]).add_constraint("displacement", lower=-1.5e-3)

        def setup_sizing(self, group):
            group.add_subsystem("tip", cw.FrameDisplacement(frame=group.frame, at=[0.2, 0.125]), promotes_inputs=["*"])

    design = cw.finish(sizing_problem(frame, plugins=[Forgetful()]).setup())
    whole = confirm(design)
    assert whole.at(whole.solve(), [[0.2, 0.125]]).min() >= -1.5e-3


class Largest(cw.Plugin):
    """Its constraint reads U. With the wrong ``sign``, its check always holds."""

    def __init__(self, formula, upper, sign):
        self.formula, self.upper, self.sign = formula, upper, sign

    def setup(self, group):
        part = om.ExecComp(self.formula, U={"shape": (1, group.rom.size), "units": "m"})
        group.add_subsystem("big", part, promotes_inputs=["U"]).add_constraint("g", upper=self.upper)

    def check(self, analysis):
        return cw.Verdict(self.sign * analysis.displacement_at([0.2, 0.125])[0, 1], 0.02, "m")


def test_a_check_stands_for_a_constraint_only_if_they_agree(rom, saved):
    for folder in (None, saved):
        assert cw.load_design(rom, folder, plugins=[Largest("g = max(abs(U)) / 0.02", 1.0, -1)]).verified
    for folder, formula, upper in ((saved, "g = max(abs(U)) / 0.02", 1.0), (None, "g = max(abs(U)) - 1e-5", 0.0)):
        design = cw.load_design(rom, folder, plugins=[Largest(formula, upper, 1)])
        assert design.unchecked == ["big.g"]
        assert "Make the two say the same" in design.failures[0]


def test_the_least_width_of_a_tapered_part_is_that_of_its_end_and_its_radius_is_not_known():
    shape = shapely.Polygon([(0, -0.01), (0.1, -0.001), (0.1, 0.001), (0.05, 0.003), (0, 0.01)])
    part = cw.mesh_component(shape, {"root": [(0, -0.01), (0, 0.01)], "tip": [(0.1, -0.001), (0.1, 0.001)]})
    supports, loads = [cw.Support(within=[[0, 0]] * 2)], [cw.Load(within=[[0.1, 0]] * 2, force=[1e3, 0])]
    rom = cw.ReducedModel(cw.build_assembly(ALUMINIUM, [cw.Instance(component=part)], supports=supports, loads=loads))
    design = cw.load_design(rom, None, min_width="10 mm", min_radius="1 mm", max_width="1 m")
    assert (design.checks["least width"].value, design.status) == (pytest.approx(2e-3), "violated")
    assert design.unchecked == ["inside radius", "largest width"]


def test_the_plugins_of_a_second_group_on_the_same_densities_are_unchecked(rom):
    model = om.Group()
    for name, plugins in (("a", []), ("b", [shipped.Solid([[0, 0], [0.1, 0]])])):
        model.add_subsystem(name, cw.LatticeGroup(rom=rom, plugins=plugins), promotes_inputs=["rho"])
    model.add_design_var("rho", lower=0, upper=1)
    assert cw.load_design(om.Problem(model).setup(), None, group="a").unchecked == ["b.solid"]


def test_a_plugin_does_not_overrule_a_bound_on_rho(rom):
    model = cw.LatticeGroup(rom=rom, plugins=[shipped.Empty([[0.14, 0.095], [0.16, 0.105]])])
    strut = np.arange(len(rom.structure)) == rom.structure.locate([0.15, 0.1])[0]
    model.add_design_var("rho", lower=1.0 * strut, upper=1.0)
    with pytest.raises(cw.InputError, match="is kept both solid and empty"):
        cw.finish(om.Problem(model).setup(), effort=0)


def test_a_plugin_with_a_check_and_a_restriction_shows_its_check(rom):
    design = cw.load_design(rom, None, plugins=[shipped.Displacement([0.2, 0.1], "2 mm")])
    assert design.checks["displacement"].value == np.linalg.norm(design.analysis.displacement_at([0.2, 0.1]))
