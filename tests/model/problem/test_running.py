"""The user's components are run on the design, and the Problem is left as it was."""

import math
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from problems import SAG, finish, grey, lattice, with_tip
from support import relative


class Counter(om.ExplicitComponent):
    def setup(self):
        self.add_input("mass", units="kg")
        self.add_discrete_output("crates", 0)

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        discrete_outputs["crates"] = int(np.ceil(inputs["mass"][0]))


class Freight(om.ExplicitComponent):
    def setup(self):
        self.add_discrete_input("crates", 0)
        self.add_output("freight", ref=7.0)

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        outputs["freight"] = 10.0 * discrete_inputs["crates"]


def solved_by_the_user():
    """x³ = mass under Newton, a cycle under Gauss-Seidel, and a discrete variable."""
    group = om.Group()
    root = group.add_subsystem("root", om.Group(), promotes=["*"])
    root.add_subsystem("cube", om.ExecComp("cubed = x**3", cubed={"units": "kg"}), promotes=["*"])
    root.add_subsystem("balance", om.BalanceComp("x", lhs_name="cubed", rhs_name="mass", eq_units="kg"), promotes=["*"])
    root.nonlinear_solver, root.linear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1), om.DirectSolver()
    cycle = group.add_subsystem("cycle", om.Group(), promotes=["*"])
    cycle.add_subsystem("fuel_burn", om.ExecComp("fuel = 0.2 * total"), promotes=["*"])
    cycle.add_subsystem("weights", om.ExecComp("total = mass + fuel", mass={"units": "kg"}), promotes=["*"])
    cycle.nonlinear_solver = om.NonlinearBlockGS(iprint=-1)
    group.add_subsystem("counter", Counter(), promotes=["*"])
    group.add_subsystem("shipping", Freight(), promotes=["*"])
    return group


def test_the_users_solvers_cycles_and_discrete_variables_are_solved_for_the_design(beam):
    model = lattice(beam, ("own", solved_by_the_user()))
    for name in ("x", "total", "freight"):
        model.add_constraint(name, upper=1e3)
    design = finish(grey(model), method="threshold", drop_below=0.4)
    found = [design.checks[name].value for name in ("x", "total", "freight")]
    assert found == pytest.approx([design.mass ** (1 / 3), design.mass / 0.8, 10 * np.ceil(design.mass)], rel=1e-9)


def test_the_problem_is_left_as_it_was_found(beam):
    model = with_tip(beam, ("own", solved_by_the_user()))
    model.add_constraint("displacement", **SAG, lower=-0.002, ref=0.002)
    model.add_constraint("x", upper=10)
    model.add_constraint("freight", upper=1e3)
    recorder = om.SqliteRecorder(Path("cases.sql").resolve())
    for system in (model, model.own.shipping, model.own.cycle.nonlinear_solver):
        system.add_recorder(recorder)
    prob = grey(model)
    prob.run_model()
    totals = prob.compute_totals(["stress_ks", "displacement", "x"], "rho", return_format="array").copy()

    def state():
        vectors = [vector.asarray().tobytes() for vector in model.get_nonlinear_vectors()]
        counts = [system.iter_count for system in model.system_iter(include_self=True)]
        crates = prob.get_val("crates"), prob.get_val("own.shipping.crates")
        return vectors, counts, crates, len(om.CaseReader("cases.sql").list_cases(out_stream=None))

    before = state()
    finish(prob, effort=0.01)
    assert state() == before

    def stop(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        finish(prob, progress=stop)
    assert state() == before
    assert (
        relative(prob.compute_totals(["stress_ks", "displacement", "x"], "rho", return_format="array"), totals) < 1e-12
    )


def test_the_search_passes_over_designs_on_which_a_component_fails_and_says_so(beam):
    class Root(om.ExplicitComponent):
        def setup(self):
            self.add_input("mass_fraction")
            self.add_discrete_input("table", [0.45])
            self.add_output("y")
            self.declare_partials("y", "mass_fraction")

        def compute(self, inputs, outputs, *_):
            outputs["y"] = math.sqrt(inputs["mass_fraction"][0] - 0.45)

    model = lattice(beam, ("root", Root()))
    model.add_constraint("y", upper=1.0)
    prob = grey(model)
    table = prob.get_val("table")
    design = finish(prob, effort=0.015)
    assert design.verified
    assert 0.45 < design.mass_fraction < 0.55
    assert any("on which 'y' had no value" in warning and "math domain" in warning for warning in design.warnings)
    assert prob.get_val("table") is table


@pytest.mark.parametrize("why", ["out of its table", "not a number"])
def test_a_component_that_fails_on_the_design_is_unchecked(beam, why):
    class Fussy(om.ExplicitComponent):
        def setup(self):
            self.add_input("mass_fraction")
            self.add_output("y")

        def compute(self, inputs, outputs):
            outputs["y"] = np.nan if inputs["mass_fraction"] > 0.9 else 1.0
            if inputs["mass_fraction"] > 0.9 and "table" in why:
                raise om.AnalysisError(why)

    model = lattice(beam, ("fussy", Fussy()))
    model.add_constraint("y", upper=2.0)
    design = cw.load_design(grey(model), None)
    assert (design.status, design.unchecked) == ("unchecked", ["y"])
    assert why in design.failures[0]


class Doubled(om.ImplicitComponent):
    """y = 2 mass. Its own solve goes only a share of the way there, and counts on a solver around it."""

    def initialize(self):
        self.options.declare("share")

    def setup(self):
        self.add_input("mass", units="kg")
        self.add_output("y")

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["y"] = outputs["y"] - 2 * inputs["mass"]

    def solve_nonlinear(self, inputs, outputs):
        outputs["y"] += self.options["share"] * (2 * inputs["mass"] - outputs["y"])


@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_an_implicit_component_is_solved_whatever_its_own_solve_does(beam, share):
    model = lattice(beam, ("doubled", Doubled(share=share)))
    model.add_constraint("y", upper=1e3)
    design = cw.load_design(grey(model), None)
    assert design.checks["y"].value == pytest.approx(2 * design.mass)


def test_a_load_that_the_model_leaves_unsolved_is_unchecked(beam):
    load = om.ExecComp("forces = down * y", forces={"shape": (1, 2), "units": "N"}, down=np.array([[0, -1e3]]))
    model = lattice(beam, ("load", load))
    model.add_subsystem("doubled", Doubled(share=0.0), promotes_outputs=["y"])
    design = cw.load_design(grey(model), None)
    assert design.unchecked == ["lattice.forces"]
    assert "needs a solver around it" in design.failures[0]


def test_a_component_may_keep_its_problem_and_count_its_runs(beam):
    class Counting(om.ExplicitComponent):
        def setup(self):
            self.add_input("mass", units="kg")
            self.add_output("cost")
            self.add_output("runs")

        def compute(self, inputs, outputs):
            outputs["cost"], outputs["runs"] = 3 * inputs["mass"], outputs["runs"] + 1

    model = lattice(beam, ("own", part := Counting()), ("loose", om.ExecComp("z = 2 * forgotten")))
    model.add_constraint("cost", upper=1e3)
    model.add_constraint("z", upper=1e3)
    part.problem = grey(model)
    design = cw.load_design(part.problem, None)
    assert design.verified
    assert [line for line in design.warnings if "unconnected" in line] == [
        "'z' depends neither on the design nor on a design variable. Is one of its inputs unconnected?"
    ]


def test_a_discrete_output_can_be_bounded(beam):
    model = lattice(beam, ("counter", Counter()))
    model.add_constraint("crates", upper=2)
    design = cw.load_design(grey(model), None)
    assert (design.status, design.checks["crates"].value) == ("violated", np.ceil(design.mass))
