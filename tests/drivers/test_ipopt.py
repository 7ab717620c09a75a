"""What Ipopt is given and what comes back, on both routes."""

import copy
import re
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from om_cwrom.cli.main import main
from om_cwrom.drivers import ipopt_options
from om_cwrom.drivers.ipopt import has_pyoptsparse
from om_cwrom.drivers.ipopt_trial import complaint
from support import needs_ipopt, write_case

pytestmark = needs_ipopt
needs_pyoptsparse = pytest.mark.skipif(not has_pyoptsparse(), reason="pyOptSparse is not installed")
routes = pytest.mark.parametrize(
    "make", [cw.CyIpoptDriver, pytest.param(cw.ipopt_driver, marks=needs_pyoptsparse, id="pyOptSparse")]
)


@pytest.fixture(scope="module")
def no_hsl():
    if complaint(ipopt_options.OPTIONS | {"linear_solver": "ma57"}) is None:
        pytest.skip("this Ipopt has the HSL solvers")


def disc(driver, objective="x[0] + x[1]", scaler=None, **bounds):
    """By default the lowest x₀ + x₁ with |x|² ≤ 2, which is at (-1, -1)."""
    prob = om.Problem(driver=driver)
    formulas = om.ExecComp([f"f = {objective}", "g = x[0]**2 + x[1]**2"], x=np.array([0.5, 0.25]), do_coloring=False)
    prob.model.add_subsystem("disc", formulas, promotes=["*"])
    prob.model.add_design_var("x", **({"lower": -5.0, "upper": 5.0} | bounds))
    prob.model.add_objective("f")
    prob.model.add_constraint("g", upper=2.0, scaler=scaler)
    prob.setup()
    return prob


def is_solved(prob):
    return prob.run_driver().success and prob.get_val("x") == pytest.approx([-1, -1], abs=1e-5)


@pytest.mark.parametrize("solver", ["ma57", "ma97"])
def test_the_command_refuses_a_missing_linear_solver_before_any_work(solver, no_hsl, capfd):
    options = ["--set=optimizer.name=ipopt", f"--set=optimizer.options.linear_solver={solver}"]
    assert main(["run", write_case(), "--out", "out", *options]) == 2
    printed, message = capfd.readouterr()
    assert re.fullmatch(
        rf"error: optimizer.options.linear_solver: Ipopt cannot start with '{solver}' .*libhsl.*\n", message
    )
    assert not printed
    assert [path.name for path in Path().iterdir()] == ["case.toml"]


@routes
@pytest.mark.parametrize(
    ("name", "value"),
    [("Linear_Solver", "ma97"), ("nlp_scaling_method", "equilibration-based"), ("theta_min_fact", 0.9), ("toll", 1.0)],
)
def test_an_option_that_is_set_later_is_refused_before_the_model_runs(make, name, value, no_hsl):
    prob = disc(make())
    prob.driver.opt_settings.update({"mu_init": 1, name: value, "max_iter": 50})
    with pytest.raises(cw.InputError) as caught:
        cw.optimize(prob)
    assert caught.value.key == f"optimizer.options.{name}"
    assert prob.model.iter_count == 0


@routes
def test_options_that_work_pass_their_trial(make):
    prob = disc(make())
    prob.driver.opt_settings.update({"linear_solver": "MUMPS", "nlp_scaling_method": "none", "mu_init": 1})
    assert is_solved(prob)
    assert cw.ipopt_driver(num_linear_variables=100).opt_settings["num_linear_variables"] == 100


def test_an_ipopt_without_our_linear_solver_keeps_its_own(monkeypatch, no_hsl):
    monkeypatch.setitem(ipopt_options.OPTIONS, "linear_solver", "ma57")
    assert is_solved(disc(cw.CyIpoptDriver()))


@routes
def test_an_option_file_counts_only_when_it_is_named(make):
    Path("ipopt.opt").write_text("max_iter 1\n")
    assert is_solved(disc(make()))
    prob = disc(make())
    prob.driver.opt_settings = {"hessian_approximation": "limited-memory", "print_level": 0}
    assert is_solved(prob)
    prob = disc(make())
    prob.driver.opt_settings["option_file_name"] = "ipopt.opt"
    assert not prob.run_driver().success


def test_a_named_option_file_is_tried_too(no_hsl):
    Path("mine.opt").write_text("linear_solver ma97\n")
    with pytest.raises(cw.InputError, match=r"option_file_name: Ipopt cannot start with 'mine.opt'"):
        cw.ipopt_driver(option_file_name="mine.opt")


@routes
def test_a_problem_that_ipopt_cannot_run_is_an_error(make):
    prob = disc(make(), lower=[-5, 1], upper=[5, -1])
    prob.driver.options["invalid_desvar_behavior"] = "ignore"
    # Ipopt 3.11 calls it an unrecoverable error, and 3.14 an invalid problem.
    with pytest.raises((cw.InputError, cw.SolveError), match=r"Ipopt could not run: .*status -(11|100)"):
        prob.run_driver()
    with np.errstate(all="ignore"), pytest.raises(om.AnalysisError, match="not finite"):
        disc(make(), objective="x[0] / (x[1] - x[1])").run_driver()


class Kink(om.ExplicitComponent):
    def setup(self):
        self.add_input("x")
        self.add_output("f")
        self.declare_partials("f", "x", val=np.nan)


@routes
def test_a_start_without_a_gradient_is_an_error(make):
    prob = om.Problem(driver=make())
    prob.model.add_subsystem("kink", Kink(), promotes=["*"])
    prob.model.add_design_var("x", lower=0, upper=1)
    prob.model.add_objective("f")
    prob.setup()
    with pytest.raises(om.AnalysisError, match="at the starting point is not finite"):
        prob.run_driver()


def test_a_log_that_cannot_be_opened_is_an_error():
    prob = disc(cw.CyIpoptDriver())
    prob.driver.opt_settings["output_file"] = "no/such/folder/log"
    with pytest.raises(cw.InputError, match="cannot be opened"):
        prob.run_driver()


@needs_pyoptsparse
def test_both_routes_give_ipopt_the_same_options_and_take_the_same_steps(capfd):
    lists, points = [], []
    for make in (cw.CyIpoptDriver, cw.ipopt_driver):
        prob = disc(make(), scaler=1e6)
        prob.driver.opt_settings.update(print_user_options="yes", print_level=5, max_iter=4)
        prob.run_driver()
        lists.append(dict(re.findall(r"^ *(\w+) = (\S*) +(?:yes|no)$", capfd.readouterr().out, re.MULTILINE)))
        points.append(prob.get_val("x"))
    ours, theirs = lists
    assert ours["nlp_scaling_method"] == "gradient-based"
    assert ours == {name: value for name, value in theirs.items() if name not in ("output_file", "file_print_level")}
    assert points[0] == pytest.approx(points[1], rel=1e-9)


@needs_pyoptsparse
def test_the_pyoptsparse_driver_stays_an_ordinary_one():
    assert is_solved(disc(cw.ipopt_driver(save_major_iteration_variables=["d_norm"])))
    driver = copy.deepcopy(cw.ipopt_driver())
    assert type(driver) is om.pyOptSparseDriver
    assert is_solved(disc(driver))
    driver = cw.ipopt_driver()
    driver.options["optimizer"], driver.opt_settings = "SLSQP", {"ACC": 1e-10}
    assert is_solved(disc(driver))
