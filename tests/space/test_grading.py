"""Graded designs, from a bare model and from a user's Problem."""

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from om_cwrom_plugins import Buckling, Compliance, Displacement, Empty, Frequency, MinCompliance, Solid, Symmetry
from spaces import APEX, METAL, at, block, busy_tower, rod, tower
from support import needs_ipopt

QUICK = {"effort": 0.12}


def test_a_tie_rod_gets_the_section_that_its_force_needs():
    design = cw.finish(cw.ReducedModel(rod(length=0.3, diameter=2e-3, force=(0, 0, 200.0))), **QUICK)
    assert design.verified and design.max_stress > 0.98 * METAL.stress_limit
    assert design.mass == pytest.approx(METAL.density * 0.3 * 200 / METAL.stress_limit, rel=0.1)
    assert design.mass > METAL.density * 0.3 * 200 / METAL.stress_limit


def test_a_slender_prop_gets_about_eulers_section():
    ground = rod(length=0.3, diameter=4e-3, force=(0, 0, -10.0))
    design = cw.finish(cw.ReducedModel(ground), plugins=[Buckling(min=2)], **QUICK)
    inertia = 2 * 10 * (2 * 0.3) ** 2 / (np.pi**2 * METAL.youngs_modulus)
    uniform = METAL.density * 0.3 * np.sqrt(4 * np.pi * inertia)
    assert design.verified and design.buckling_factor < 2.1
    assert 0.866 * uniform < design.mass < uniform  # Keller's strongest column is the lower bound


def small_block(force):
    return block(diameter=0.8e-3, loads=[at([0.02, 0.005, 0.005], side="+x", force=force)])


def test_idle_struts_go_and_the_joints_move_to_save_mass():
    rom = cw.ReducedModel(small_block([60, 0, -15]), modes=6)
    options = {"keep_struts": True, **QUICK}, {"effort": 0.25}, {"keep_struts": True, "move_joints": True, **QUICK}
    every, dropped, moved = (cw.finish(rom, min_diameter="0.45 mm", **each) for each in options)
    assert every.verified and dropped.verified and moved.verified
    assert every.mass > 1.1 * dropped.mass and every.mass > 1.03 * moved.mass
    assert len(every.structure) == len(rom.structure) > 1.3 * len(dropped.structure)
    assert min(each.structure.diameter.min() for each in (every, dropped, moved)) == pytest.approx(0.45e-3)
    assert np.ptp(moved.structure.joints, axis=0)[1:].max() <= 0.01 + 1e-12
    assert np.bincount(dropped.structure.struts.ravel())[dropped.structure.balls > 0].min() > 1


@pytest.mark.parametrize(
    ("plugin", "name"),
    [
        (Frequency(min=4000), "frequency"),
        (Compliance(max=0.012), "compliance"),
        (Displacement(at=APEX, max=1e-4), "displacement"),
        (MinCompliance(0.8), "min_compliance"),
    ],
)
def test_a_limit_that_binds_is_met_without_waste(plugin, name):
    design = cw.finish(cw.ReducedModel(tower()), plugins=[plugin], keep_struts=True, **QUICK)
    assert design.verified and design.checks[name].usage > 0.95


def test_load_cases_and_weight_are_all_designed_for():
    design = cw.finish(cw.ReducedModel(busy_tower()), max_diameter="4 mm", keep_struts=True, **QUICK)
    assert design.verified and design.analysis.peak_stresses.max(axis=1).min() > 0.95 * METAL.stress_limit


def test_mirror_planes_and_boxes_hold_as_the_joints_move():
    box, kept = np.array([[9, 4, 9], [11, 6, 11]]) / 1e3, [[0.002, 0, 0.002], [0.003, 0, 0.003]]
    plugins = [Symmetry([[0, 0.005, 0], [1, 0.005, 0], [0, 0.005, 1]]), Empty(box - [0.005, 0, 0]), Solid(kept)]
    design = cw.finish(
        cw.ReducedModel(small_block([60, 8, -15])), plugins=plugins, keep_struts=True, move_joints=True, **QUICK
    )
    lattice = design.structure
    rows = np.c_[lattice.joints - [0, 0.005, 0], lattice.balls].round(7)
    assert design.verified and np.abs(lattice.ground_shape["joint_shift"]).max() > 1e-4
    assert sorted(rows.tolist()) == sorted((rows * [1, -1, 1, 1]).tolist())
    assert lattice.locate([0.0025, 0, 0.0025])


def test_a_check_without_derivatives_is_met_by_more_material():
    class Stiff(cw.Plugin):
        def check(self, analysis):
            return cw.Verdict(analysis.compliance[0], 0.03, "J")

    design = cw.finish(cw.ReducedModel(tower()), plugins=[Stiff()], keep_struts=True, **QUICK)
    assert design.verified and design.analysis.compliance[0] > 0.02


def test_what_cannot_hold_is_violated():
    design = cw.finish(cw.ReducedModel(tower()), max_diameter="1.2 mm", keep_struts=True, effort=0)
    assert design.status == "violated" and "stress limit is not met" in design.failures[0]
    assert design.checks["largest diameter"].holds


def users_problem(driver, variables=("diameter",)):
    """The tower, with a limit of the user's own on how much thicker one strut is than another."""
    problem = om.Problem(cw.LatticeGroup(rom=cw.ReducedModel(tower()), regions=3), driver, reports=False)
    ratio = om.ExecComp("ratio = diameter[6] / diameter[0]", diameter={"shape": 13, "units": "m"})
    problem.model.add_subsystem("own", ratio, promotes=["*"])
    bounds = {
        "diameter": (0.6e-3, 4e-3, 1e-3),
        "rho": (0.0, 1.0, 1.0),
        "flare": (0.6, 0.85, 1.0),
        "joint_shift": (-4e-3, 4e-3, 4e-3),
    }
    for name in variables:
        problem.model.add_design_var(name, *bounds[name])
    problem.model.add_objective("mass_fraction")
    problem.model.add_constraint("stress_ks", upper=1.0)
    problem.model.add_constraint("ratio", upper=1.2)
    return problem.setup()


@pytest.mark.parametrize(
    "driver",
    [
        lambda: cw.MMADriver(max_iterations=40),
        lambda: cw.LagrangianDriver(max_evaluations=100),
        pytest.param(lambda: cw.ipopt_driver(max_iter=40), marks=needs_ipopt),
    ],
)
def test_a_users_optimum_is_the_design(driver):
    cw.optimize(problem := users_problem(driver(), ("diameter", "rho", "flare", "joint_shift")))
    before = problem.model.get_nonlinear_vectors()[1].asarray(copy=True)
    design = cw.finish(problem)
    diameters = design.structure.ground_shape["diameter"]
    assert design.verified and diameters[6] <= 1.2 * diameters[0] and design.checks["ratio"].usage > 0.9
    assert design.mass == pytest.approx(problem["mass"][0], rel=0.08) and design.mass_fraction < 0.45
    assert np.array_equal(problem.model.get_nonlinear_vectors()[1].asarray(), before)


def test_a_problem_without_diameters_is_graded_under_its_own_constraints():
    (problem := users_problem(None, ("rho",))).run_model()
    design = cw.finish(problem, **QUICK)
    assert design.verified and design.checks["ratio"].usage > 0.95 and design.mass_fraction < 0.45


def test_a_variable_behind_the_diameters_is_closed_on_and_named():
    model = om.Group()
    model.add_subsystem(
        "one", om.ExecComp("diameter = size * ones(13)", diameter={"shape": 13, "units": "m"}), promotes=["*"]
    )
    model.add_subsystem("lattice", cw.LatticeGroup(rom=cw.ReducedModel(tower())), promotes=["*"])
    model.add_design_var("size", lower=1e-3, upper=3e-3)
    problem = om.Problem(model, reports=False).setup()
    problem["size"] = 1.5e-3
    design = cw.finish(problem)
    assert design.verified and np.ptp(design.structure.diameter) == 0 and design.checks["stress"].usage > 0.98
    assert "Finishing changed 'size'" in design.warnings[0] and problem["size"] == 1.5e-3


def stated(formula, name, mode="auto", indices=None, **limits):
    problem = om.Problem(cw.LatticeGroup(rom=cw.ReducedModel(tower())), reports=False)
    shapes = {"diameter": {"shape": 13, "units": "m"}, "joint_shift": {"shape": (9, 3), "units": "m"}}
    problem.model.add_subsystem("own", om.ExecComp(f"own = {formula}", **{name: shapes[name]}), promotes=["*"])
    problem.model.add_design_var("diameter", lower=1e-3, upper=4e-3, indices=indices)
    problem.model.add_design_var("rho", lower=0, upper=1)
    problem.model.add_constraint("own", **limits)
    return problem.setup(mode=mode)


@pytest.mark.parametrize("mode", ["auto", "fwd"])
def test_closing_leaves_what_is_no_design_variable(mode):
    problem = stated("diameter[0]", "diameter", mode, [9, 10, 11, 12], lower=0)
    problem["diameter"][11] = 1.4e-3
    design = cw.finish(problem)
    assert design.verified and design.structure.diameter[11] > 1.5e-3
    assert (
        np.array_equal(design.structure.diameter[:9], tower().diameter[:9]) and (design.structure.flare == 0.75).all()
    )


def test_an_equality_is_closed_as_tightly_as_it_is_judged():
    problem = stated("1e3 * (diameter[0] - diameter[1])", "diameter", equals=0)
    problem["diameter"][0] = 2.1e-3
    assert cw.finish(problem).verified


def test_a_shift_that_is_not_made_meets_no_constraint():
    problem = stated("joint_shift[4, 0]", "joint_shift", lower=5e-4)
    problem["joint_shift"] = 1e-3  # but that joint has a foot
    design = cw.finish(problem, method="threshold")
    assert design.status == "violated" and design.checks["own"].value == 0


def test_a_constraint_that_counts_dropped_struts_is_named():
    problem = stated("sum(diameter)", "diameter", lower=0.03)
    problem["rho"][2] = 0
    assert "'own' reads the struts' shape and not rho" in cw.finish(problem, method="threshold").warnings[0]


def test_the_papers_recipe_keeps_the_diameters():
    rom = cw.ReducedModel(ground := tower())
    design = cw.finish(rom, np.where(np.isin(np.arange(13), [3, 4, 5]), 0.1, 1.0), method="threshold")
    assert design.structure.source.tolist() == [0, 1, 2, 6, 7, 9, 10, 11, 12]  # strut 8 was left loose
    assert np.array_equal(design.structure.diameter, ground.diameter[design.structure.source])
    assert design.structure.balls[0] < ground.balls[0]


def test_a_support_whose_feet_are_all_dropped_is_reported(tmp_path):
    rom = cw.ReducedModel(busy_tower())
    design = cw.finish(rom, np.where(np.isin(np.arange(14), [1, 2, 5, 7]), 0.0, 1.0), method="threshold")
    report = (design.save(tmp_path, files=["report"]) / "report.html").read_text(encoding="utf-8")
    assert not design.analysis.reactions[1].force.any() and "dropped all its feet" in report
