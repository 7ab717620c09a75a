"""The loads, the material and the stress limit that a Problem states."""

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from problems import finish, grey, independent, lattice, sag, with_tip


def test_forces_and_properties_that_were_set_are_designed_for(beam, plain):
    prob = grey(lattice(beam))
    prob.set_val("forces", [[5, -30]], units="kN")
    prob.set_val("thickness", 40, units="mm")
    prob.set_val("stress_limit", 700e6)
    design = finish(prob)
    assert design.verified
    assert independent(plain, [[5e3, -3e4]], thickness=0.04)[0] > 700e6
    assert independent(design, [[5e3, -3e4]], thickness=0.04)[0] == pytest.approx(design.analysis.peak.stress, rel=1e-7)
    assert design.max_stress <= design.checks["stress"].limit == 700e6
    result = cw.load_result(design.save("out"))
    assert result["settings"]["loads"][0]["force"] == [5e3, -3e4]
    assert result["design"]["mass"] == pytest.approx(
        0.04 * 4430 * sum(shape.area for shape in design.structure.outlines)
    )


def test_another_design_variable_keeps_its_optimum_even_if_the_model_was_not_run_with_it(beam):
    wing = om.ExecComp("forces = down * area", forces={"shape": (1, 2), "units": "N"}, down=np.array([[0, -1e4]]))
    model = lattice(beam, ("wing", wing), ("lift", om.ExecComp("spare = area - 3")))
    model.add_design_var("area", lower=1, upper=5)
    model.add_constraint("spare", lower=0)
    prob = grey(model)
    prob.run_model()
    prob.set_val("area", 3.5)
    design = finish(prob)
    assert design.verified
    assert design.checks["spare"].value == 0.5
    assert independent(design, [[0, -3.5e4]])[0] == pytest.approx(design.analysis.peak.stress, rel=1e-7)
    for area, broken in ((2.9, "spare"), (5.1, "area")):
        prob.set_val("area", area)
        checks = cw.load_design(prob, None).checks
        assert [name for name, verdict in checks.items() if not verdict.holds] == [broken]


def test_forces_that_follow_the_design_are_those_of_the_final_design(beam):
    """Its own weight at 500 g, and a load that grows as the tip sinks."""
    load = om.ExecComp(
        "forces = down * (1e4 + 5e3 * mass - 3e6 * displacement[0, 1])",
        forces={"shape": (1, 2), "units": "N"},
        down=np.array([[0, -1.0]]),
        mass={"units": "kg"},
        displacement={"val": np.zeros((1, 2)), "units": "m"},
    )
    model = with_tip(beam, ("load", load))
    model.nonlinear_solver = om.NonlinearBlockGS(maxiter=50, iprint=-1)
    prob = grey(model)
    prob.set_val("rho", 0.9)
    design = finish(prob)
    force = 1e4 + 5e3 * design.mass + 3e6 * sag(design)
    assert design.verified
    assert independent(design, [[0, -force]])[0] == pytest.approx(design.analysis.peak.stress, rel=1e-7)
    assert design.rom.structure.loads[0].force[1] == pytest.approx(-force)


def test_a_coupling_that_runs_away_on_the_design_is_unchecked(beam):
    beyond = f"(displacement[0, 1] + {1.01 * sag(cw.load_design(beam, None))})"  # the load drops as it passes there
    load = om.ExecComp(
        f"forces = down * (2e4 + 1e3 * {beyond} / abs({beyond}))",
        forces={"shape": (1, 2), "units": "N"},
        down=np.array([[0, -1.0]]),
        displacement={"val": np.zeros((1, 2)), "units": "m"},
    )
    design = cw.load_design(grey(with_tip(beam, ("load", load))), None)
    assert (design.status, design.unchecked) == ("unchecked", ["lattice.forces"])


@pytest.mark.parametrize(("spring", "status"), [(5e7, "verified"), (-2e7, "verified"), (-5e7, "unchecked")])
def test_a_spring_on_the_design_settles_unless_it_makes_it_diverge(beam, spring, status):
    load = om.ExecComp(
        f"forces = down * (2e4 + {spring} * displacement[0, 1])",
        forces={"shape": (1, 2), "units": "N"},
        down=np.array([[0, -1.0]]),
        displacement={"val": np.zeros((1, 2)), "units": "m"},
    )
    stiffness = 2e4 / sag(cw.load_design(beam, None))
    assert 2e7 < stiffness < 5e7
    prob = om.Problem(with_tip(beam, ("load", load))).setup()
    prob.set_val("stress_limit", 5e9)
    design = cw.load_design(prob, None)
    assert design.status == status
    assert (
        sag(design) == pytest.approx(2e4 / (stiffness + spring))
        if design.verified
        else "unstable" in design.failures[0]
    )


def test_the_bound_on_stress_ks_is_a_safety_factor_and_the_working_limit_is_not(beam, plain):
    design = finish(grey(lattice(beam), upper=0.5))
    assert design.verified
    assert independent(design)[0] <= 440e6 < plain.max_stress
    assert design.checks["stress"].limit == cw.load_result(design.save("out"))["design"]["stress_limit"] == 440e6
    assert finish(grey(lattice(beam, working_limit=440e6))).mass == plain.mass
    assert finish(grey(lattice(beam), upper=1.5)).mass == plain.mass  # the material's limit still holds


def test_each_load_case_has_its_own_bound(busy_rom):
    peaks = cw.load_design(busy_rom, None).analysis.peak_stresses.max(axis=1) / 3e9
    for case in range(2):
        for share, status in ((1.01, "verified"), (0.99, "violated")):
            model = lattice(busy_rom, regions=3)
            model.add_constraint("stress_ks", indices=[3 * case + 1], upper=share * peaks[case], alias="tight")
            prob = om.Problem(model).setup()
            prob.set_val("stress_limit", 3e9)
            design = cw.load_design(prob, None)
            assert (design.status, design.checks["tight"].holds) == (status, status == "verified")
            assert design.checks["stress"].value == pytest.approx(3e9 * peaks[case])


def test_linear_elements_give_their_figures_but_no_verdict(beam, plain):
    linear = cw.ReducedModel(beam.structure.restated(forces=beam.structure.forces * 890e6 / plain.max_stress), order=1)
    design = cw.load_design(linear, plain.save("out"))
    assert design.max_stress < 880e6
    assert (design.status, design.checks["stress"].value) == ("violated", pytest.approx(890e6))
