"""LagrangianDriver on problems whose optimum is known in closed form."""

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw


def posed(formulas, driver=None, **shapes):
    problem = om.Problem(
        driver=driver or cw.LagrangianDriver(stall_tolerance=1e-6, feasibility_tolerance=1e-5), reports=False
    )
    problem.model.add_subsystem("model", om.ExecComp(formulas, **shapes), promotes=["*"])
    return problem


def cantilever(count=40, driver=None):
    """Square segments, each with a stress limit, under one limit on the deflection."""
    arms = np.arange(count, 0, -1.0)
    each = {"val": np.ones(count)}
    problem = posed(
        ["mass = sum(x**2)", "stress = arms / x**3", "sag = sum(arms**2 / x**4)"],
        driver,
        x=each,
        stress=each,
        arms={"val": arms},
    )
    problem.model.add_design_var("x", lower=0.1)
    problem.model.add_objective("mass")
    problem.model.add_constraint("stress", upper=1.0)
    return problem, arms


def test_each_segment_ends_at_its_own_limit():
    problem, arms = cantilever()
    assert problem.setup().run_driver().success
    assert problem["x"] == pytest.approx(arms ** (1 / 3), rel=1e-4)
    assert problem.driver.multipliers["stress <"] == pytest.approx(2 / 3 * arms ** (2 / 3), rel=0.01)
    assert problem.driver.result.deriv_evals < 3 * problem.driver.iter_count  # and not one for each of 40 limits


def test_a_global_limit_takes_over():
    problem, arms = cantilever()
    problem.model.add_constraint("sag", upper=0.5 * (arms ** (2 / 3)).sum())
    cw.optimize(problem.setup())
    assert problem["x"] == pytest.approx(2**0.25 * arms ** (1 / 3), rel=2e-3)


def test_equalities_units_and_maximizing():
    problem = posed(["area = a * b", "fence = 2 * (a + b)"], a={"units": "m"}, b={"units": "m"}, fence={"units": "m"})
    problem.model.add_design_var("a", lower=-100, upper=5000, units="mm")
    problem.model.add_design_var("b", lower=0.1, upper=0.8)
    problem.model.add_objective("area", scaler=-1)
    problem.model.add_constraint("fence", equals=600, units="cm")
    assert problem.setup().run_driver().success
    assert [problem["a"], problem["b"]] == pytest.approx([2.2, 0.8], rel=1e-4)


def test_it_steps_back_from_a_model_that_fails():
    class Fussy(om.ExplicitComponent):
        def setup(self):
            self.add_input("x", np.ones(3))
            self.add_output("ok", 0.0)

        def compute(self, inputs, outputs):
            if inputs["x"][2] < 0.97:
                raise om.AnalysisError("too thin")

    problem, arms = cantilever(3)
    problem.model.add_subsystem("fussy", Fussy(), promotes=["*"])
    problem.options["group_by_pre_opt_post"] = False
    problem.setup()
    problem["x"] = 3.0
    problem.run_driver()
    assert problem["x"] == pytest.approx(arms ** (1 / 3), rel=1e-3)


def test_it_says_when_nothing_is_feasible_or_there_is_no_adjoint():
    problem, _ = cantilever(3, cw.LagrangianDriver(max_evaluations=60))
    problem.model.add_constraint("x", upper=1.1)
    assert not problem.setup().run_driver().success and "no feasible point" in problem.driver.message
    with pytest.raises(cw.InputError, match="needs reverse derivatives"):
        problem.setup(mode="fwd").run_driver()
