"""What people do in OpenMDAO works here too."""

import copy
import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_totals

import om_cwrom as cw
import om_cwrom_plugins as plugins
from om_cwrom.model.steps import STEPS
from support import TITANIUM, needs_ipopt, posed, problem, relative, small_lattice, uneven

TIP = [0.2, 0.1]
MATERIAL = {"thickness": 0.03, "youngs_modulus": 70e9, "stress_limit": 500e6}
drivers = pytest.mark.parametrize("make", [cw.MMADriver, pytest.param(cw.ipopt_driver, marks=needs_ipopt)])


@pytest.fixture(scope="module")
def light():
    return cw.ReducedModel(small_lattice(4, 2, force=-2e4))


def by_hand(rom, **ks):
    model = om.Group()
    for name, step in STEPS.items():
        model.add_subsystem(name, step(rom=rom, **(ks if name == "ks" else {})), promotes=["*"])
    return model


def test_components_added_to_the_root_group_run_where_their_data_puts_them(rom):
    model = cw.LatticeGroup(rom=rom)
    model.add_subsystem("tip", cw.PointDisplacement(rom=rom, at=TIP), promotes=["*"])
    load = om.ExecComp(
        "forces = pull * mass", forces={"shape": (1, 2), "units": "N"}, pull=np.array([[0, -1e3]]), mass={"units": "kg"}
    )
    model.add_subsystem("load", load, promotes=["*"])
    prob = om.Problem(model).setup(force_alloc_complex=True)
    prob.run_model()
    expected = rom.analyze().displacement_at(TIP) * 1e3 * rom.structure.mass / 60e3
    assert relative(prob.get_val("displacement"), expected) < 1e-9
    totals = prob.check_totals("displacement", "rho", method="cs", out_stream=None)
    assert np.abs(totals["displacement", "rho"]["J_fd"]).max() > 1e-7
    assert_check_totals(totals, atol=1e-14, rtol=1e-7)


@drivers
def test_steps_wired_by_hand_optimize_as_the_group_does(light, make):
    prob, group = (posed(model, make()).setup() for model in (by_hand(light), cw.LatticeGroup(rom=light)))
    assert prob.get_val("log_alpha") == pytest.approx(group.get_val("log_alpha"))
    assert cw.optimize(prob)
    assert light.analyze(prob.get_val("rho")).peak.stress == pytest.approx(880e6, rel=0.011)


def test_a_hand_wired_alpha_that_the_user_gave_stays(rom):
    prob = posed(by_hand(rom, log_alpha=-7.0), cw.MMADriver(max_iterations=3)).setup()
    prob.run_driver()
    assert prob.get_val("log_alpha") == [-7.0]


def test_hand_wired_steps_that_disagree_on_p_say_so(rom):
    with pytest.warns(cw.InputWarning, match="same p"):
        om.Problem(by_hand(rom, p=30)).setup().final_setup()


@drivers
def test_a_recorded_case_loads_into_a_new_problem(rom, make):
    def nested():
        model = om.Group()
        model.add_subsystem("part", cw.LatticeGroup(rom=rom, regions=2), promotes=["rho", "mass_fraction", "stress_ks"])
        return model

    prob = posed(nested(), make(**{"max_iterations" if make is cw.MMADriver else "max_iter": 110}))
    prob.driver.add_recorder(om.SqliteRecorder(Path("cases.sql").resolve()))
    cw.optimize(prob.setup())
    prob.cleanup()
    cases = om.CaseReader("cases.sql").get_cases("driver", recurse=False)
    assert cases[-1]["stress_ks"] == pytest.approx(prob.get_val("stress_ks"))
    for case in (cases[len(cases) // 2], cases[-1]):
        again = posed(nested()).setup()
        again.load_case(case)
        again.run_model()
        assert again.get_val("stress_ks") == pytest.approx(case["stress_ks"], abs=1e-9)


@pytest.mark.parametrize("name", ["stress", "ks"])
def test_an_option_on_a_replaced_step_holds_for_the_whole_group(rom, name):
    own = {"regions": 4, "p": 9} | ({"working_limit": 440e6, "seed": 2} if name == "stress" else {})
    step = STEPS[name](rom=rom, **own)
    for _ in range(2):  # what the first setup gave the step must not pass for the user's choice
        swapped, plain = problem(rom, steps={name: step}), problem(rom, **own)
        for prob in (swapped, plain):
            prob.set_val("rho", uneven(rom))
            prob.run_model()
            prob.model.adapt()
            prob.run_model()
        assert own.items() <= dict(step.options.items()).items()
        assert swapped.get_val("stress_ks") == pytest.approx(plain.get_val("stress_ks"))


def test_a_step_without_options_of_its_own_follows_each_group_that_it_joins(rom):
    step = cw.StressOperators()
    for p in (8, 20, 15):
        problem(rom, steps={"stress": step}, p=p)
        assert step.options["p"] == p


def test_options_that_contradict_each_other_are_never_dropped_in_silence(rom):
    with pytest.warns(cw.InputWarning, match="'stress' has its own 9.0, which is used in place of the group's 20.0"):
        assert problem(rom, p=20, steps={"stress": cw.StressOperators(p=9)}).model.ks.options["p"] == 9
    with pytest.raises(cw.InputError, match=r"'stress' has p = 9\.0 and 'ks' has 20"):
        problem(rom, steps={"stress": cw.StressOperators(p=9), "ks": cw.KSAggregates(p=20)})


@pytest.mark.parametrize("steps", [2, 8])
def test_a_short_mma_run_keeps_its_progress(light, steps):
    prob = problem(light, cw.MMADriver(max_iterations=steps))
    assert not prob.run_driver().success
    assert prob.get_val("mass_fraction") == pytest.approx(1 - 0.04 * steps, abs=0.05)
    assert light.analyze(prob.get_val("rho")).peak.stress < 880e6


@pytest.mark.parametrize(
    ("formula", "bound", "best"),
    [
        ("(x - 3)**2 + 1", 1e9, 3),
        ("(x - 3)**2 + 1", 1e25, 3),
        ("(x - 3)**2 + 1e9", 1e4, 3),
        ("(x / 4e6 - 1)**2", 1e9, 4e6),
        ("(x / 4e6 - 1)**2", None, 4e6),
        ("(x + 2e-4)**2", 1e3, -2e-4),
    ],
)
def test_mma_finds_an_optimum_of_any_size_between_bounds_of_any_width(formula, bound, best):
    prob = om.Problem(driver=cw.MMADriver())
    prob.model.add_subsystem("f", om.ExecComp(f"y = {formula}"), promotes=["*"])
    prob.model.add_design_var("x", lower=bound and -bound, upper=bound)
    prob.model.add_objective("y")
    assert prob.setup().run_driver().success
    assert prob.get_val("x") == pytest.approx(best, rel=1e-2)


def everything(rom):
    model = cw.LatticeGroup(
        rom=rom, regions=3, plugins=[plugins.Buckling(), plugins.Frequency(900), plugins.Compliance(50)]
    )
    model.add_subsystem("tip", cw.PointDisplacement(rom=rom, at=TIP), promotes=["*"])
    model.add_subsystem("points", cw.PointStress(rom=rom, instances=[9]), promotes=["*"])
    return om.Problem(model)


@pytest.mark.parametrize("grey", [False, True])
def test_check_partials_is_clean_with_its_defaults(busy_rom, grey):
    prob = everything(busy_rom).setup()
    prob.set_val("rho", uneven(busy_rom, 0.0) if grey else 1.0)
    prob.run_model()
    data = prob.check_partials(out_stream=(text := io.StringIO()), compact_print=True)
    assert {"stress", "buckling", "compliance.energy", "points"} <= set(data)
    assert [line for line in text.getvalue().splitlines() if ">TOL" in line] == []


def test_check_partials_with_its_defaults_still_finds_a_small_error(rom, monkeypatch):
    right = cw.StressOperators.compute_jacvec_product

    def wrong(self, inputs, d_inputs, d_outputs, mode):
        right(self, inputs, d_inputs, d_outputs, mode)
        if mode == "rev" and "U" in d_inputs:
            d_inputs["U"] *= 1.00001

    monkeypatch.setattr(cw.StressOperators, "compute_jacvec_product", wrong)
    problem(rom, cw.MMADriver()).check_partials(out_stream=(text := io.StringIO()), compact_print=True)
    flagged = [line for line in text.getvalue().splitlines() if ">TOL" in line]
    assert flagged
    assert all("stress_lse" in line and "U" in line for line in flagged)


def test_a_users_own_block_is_checked_itself_and_not_through_a_copy(rom):
    class Scaled(cw.BuildingBlock):
        factor = 1.0

        def setup(self):
            self.add_input("x")
            self.add_output("y")
            self.declare_partials("y", "x", val=1.0)

        def compute(self, inputs, outputs):
            outputs["y"] = self.factor * abs(inputs["x"])

    prob = om.Problem()
    prob.model.add_subsystem("block", Scaled(rom=rom)).factor = 5.0
    assert prob.setup().check_partials(out_stream=None)["block"]["y", "x"]["J_fd"] == pytest.approx(5)


WORKER = """
import pickle, sys
rom, design = pickle.load(sys.stdin.buffer)
print(rom.analyze().peak.stress, design.buckling_factor)
"""


def test_models_and_designs_go_to_another_process_after_use(rom):
    prob = problem(rom, plugins=[plugins.Buckling()])
    design = cw.finish(prob, method="threshold")
    sent = pickle.dumps((rom, design))
    answer = subprocess.run([sys.executable, "-c", WORKER], input=sent, capture_output=True, check=True).stdout
    assert list(map(float, answer.split())) == pytest.approx([rom.analyze().peak.stress, design.buckling_factor])
    assert pytest.approx(rom.analyze().U) == copy.deepcopy(rom).analyze().U


def flexible(rom, linear_solver, mode="rev"):
    """A stiff spring takes most of the load."""
    model = om.Group()
    gust = om.ExecComp(
        "forces = base - 4e8 * displacement",
        forces={"shape": (1, 2), "units": "N"},
        base=np.array([[0, -6e4]]),
        displacement={"val": np.zeros((1, 2)), "units": "m"},
    )
    model.add_subsystem("gust", gust, promotes=["*"])
    model.add_subsystem("lattice", cw.LatticeGroup(rom=rom), promotes=["*"])
    model.add_subsystem("tip", cw.PointDisplacement(rom=rom, at=TIP), promotes=["*"])
    model.nonlinear_solver = om.NonlinearBlockGS(use_aitken=True, atol=1e-20, rtol=1e-13, maxiter=100, iprint=-1)
    model.linear_solver = linear_solver
    prob = om.Problem(model).setup(mode=mode)
    prob.set_val("rho", 0.8)
    prob.run_model()
    return prob


def test_an_assembled_jacobian_is_refused_with_the_solvers_to_use(rom):
    alone = problem(rom)
    alone.model.linear_solver = om.DirectSolver()
    alone.run_model()
    for prob in (alone, flexible(rom, om.DirectSolver())):
        with pytest.raises(cw.InputError, match=r"model\.linear_solver: .*LinearRunOnce.*LinearBlockGS"):
            prob.compute_totals("stress_ks", "rho")


@pytest.mark.parametrize("mode", ["fwd", "rev"])
def test_the_solver_that_the_refusal_names_gives_the_totals_around_a_cycle(rom, mode):
    solver = om.LinearBlockGS(use_aitken=True, maxiter=100, atol=1e-20, iprint=-1)
    prob, direction = flexible(rom, solver, mode), uneven(rom)
    slope = prob.compute_totals("displacement", "rho", return_format="array") @ direction

    def moved(step):
        """In closed form, from the tip's flexibility."""
        units = (cw.ReducedModel(rom.structure.restated(forces=force[None])) for force in np.eye(2))
        flexibility = np.transpose([unit.analyze(0.8 + step * direction).displacement_at(TIP)[0] for unit in units])
        return np.linalg.solve(np.linalg.inv(flexibility) + 4e8 * np.eye(2), [0, -6e4])

    assert slope == pytest.approx((moved(1e-4) - moved(-1e-4)) / 2e-4, rel=1e-5)


def test_quantities_may_be_text(rom):
    assert cw.LatticeGroup(rom=rom, working_limit="800 MPa", p="12").options["working_limit"] == pytest.approx(8e8)
    assert cw.StressOperators(working_limit="0.8 GPa").options["working_limit"] == pytest.approx(8e8)
    model = cw.LatticeGroup(rom=rom)
    model.add_subsystem("tip", cw.PointDisplacement(rom=rom, at=["20 cm", "100 mm"]), promotes=["*"])
    prob = om.Problem(model).setup()
    prob.run_model()
    assert prob.get_val("displacement") == pytest.approx(rom.analyze().displacement_at(["0.2 m", 0.1]))
    with pytest.raises(cw.InputError, match="working_limit: the unit of '800 kN' cannot be converted to Pa"):
        cw.LatticeGroup(rom=rom, working_limit="800 kN")


RESPONSES = ["mass", "mass_fraction", "displacement", "buckling.usage", "frequency.usage", "compliance.usage"]


def test_driven_properties_give_what_a_structure_of_that_material_gives(busy_rom):
    other = cw.ReducedModel(small_lattice(busy=True, material=TITANIUM.model_copy(update=MATERIAL)))
    driven, built = everything(busy_rom).setup(), everything(other).setup()
    for name, value in MATERIAL.items():
        driven.set_val(name, value)
    driven.set_val("log_alpha", built.get_val("log_alpha"))
    for prob in (driven, built):
        prob.set_val("rho", uneven(busy_rom))
        prob.run_model()
    for name in [*RESPONSES, "U", "stress_ks", "point_stress"]:
        assert relative(driven.get_val(name), built.get_val(name)) < 1e-8, name
    assert driven.model.adapt() == pytest.approx(built.model.adapt())
    found, expected = driven.model.analysis(), other.analyze(uneven(busy_rom))
    assert relative(found.peak_stresses, expected.peak_stresses) < 1e-8
    assert (found.buckling.value, found.vibration.value) == pytest.approx(
        (expected.buckling.value, expected.vibration.value)
    )


@pytest.mark.parametrize("mode", ["fwd", "rev"])
def test_driven_properties_have_the_right_totals(busy_rom, mode):
    prob = everything(busy_rom).setup(mode=mode, force_alloc_complex=True)
    for name, value in (MATERIAL | {"rho": uneven(busy_rom)}).items():
        prob.set_val(name, value)
    prob.run_model()
    outputs = [*RESPONSES, "stress_ks"]
    for (name, by), entry in prob.check_totals(outputs, list(MATERIAL), method="cs", out_stream=None).items():
        error = np.abs(entry[f"J_{mode}"] - entry["J_fd"]).max()
        assert error * MATERIAL[by] <= 1e-7 * np.abs(prob.get_val(name)).max(), (name, by)


def test_a_block_that_a_plugin_gives_only_the_state_follows_the_material(rom):
    class Gauge(cw.Plugin):
        def setup(self, group):
            group.add_subsystem("gauge", cw.PointStress(rom=group.rom, instances=[9]), promotes_inputs=group.state)

    class Own(cw.LatticeGroup):
        def configure(self):
            """As is usual, it does not call its parent's."""

    prob = om.Problem(Own(rom=rom, plugins=[Gauge()])).setup()
    prob.run_model()
    before = prob.get_val("gauge.point_stress").copy()
    prob.set_val("youngs_modulus", 70, units="GPa")
    prob.run_model()
    assert relative(prob.get_val("gauge.point_stress"), before) < 1e-9


def test_two_materials_stay_apart_when_all_inputs_are_promoted(rom):
    thin = cw.ReducedModel(small_lattice(material=TITANIUM.model_copy(update={"thickness": 0.01})))
    prob = om.Problem()
    for name, part in (("a", cw.LatticeGroup(rom=rom)), ("b", cw.LatticeGroup(rom=thin)), ("c", cw.Mass(rom=thin))):
        prob.model.add_subsystem(name, part, promotes_inputs=["*"])
    prob.model.set_input_defaults("log_alpha", [0.0])
    with pytest.warns(cw.InputWarning, match="'[bc]' and 'a' differ in thickness"):
        prob.setup()
    for _ in range(2):
        prob.run_model()
        masses = [prob.get_val(f"{name}.mass")[0] for name in "abc"]
        assert masses == pytest.approx(rom.structure.mass * np.array([1, 0.2, 0.2]))
        prob.setup()


def test_a_property_that_is_not_positive_fails_the_analysis(rom):
    prob = problem(rom)
    prob.set_val("stress_limit", 0.0)
    with pytest.raises(om.AnalysisError, match="stress_limit must be positive"):
        prob.run_model()


def test_the_groups_analysis_has_the_mass_and_the_forces_of_its_last_run(rom):
    prob = problem(cw.ReducedModel(rom.structure, basis="pod"))
    prob.set_val("forces", [[0, -3e4]])
    prob.run_model()
    analysis, plain = prob.model.analysis(), rom.analyze()
    assert (analysis.vibration.value, analysis.buckling.value) == pytest.approx(
        (plain.vibration.value, 2 * plain.buckling.value)
    )
