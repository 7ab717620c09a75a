"""``finish`` on the user's own sizing Problem."""

import pickle
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from frames import confirm, frame_of, sizing_problem
from monolithic import Monolithic
from om_cwrom.files.stored import write_design
from om_cwrom_plugins import Buckling, Frequency
from support import small_lattice


@pytest.fixture(scope="module")
def frame():
    return frame_of(small_lattice(), [[0, 0.1], [0.2, 0.1], [0, 0], [0.2, 0.1]])


def test_its_bounds_and_constraints_hold_on_the_solid_and_it_is_left_as_it_was(frame):
    problem = sizing_problem(frame, upper=0.8, lower=1.5e-3)
    tip = int(np.argmax(frame.nodes[:, 1]))
    problem.model.add_constraint("displacement", indices=om.slicer[0, tip, 1], lower=-2.0, units="mm", alias="sag")
    problem.model.add_recorder(om.SqliteRecorder("cases.sql"))
    problem.setup()
    problem.set_val("forces", [[0, -70]], units="kN")
    problem.run_model()
    before = problem.model.get_nonlinear_vectors()[1].asarray(copy=True)
    design = cw.finish(problem)
    whole = confirm(design, 0.8)
    assert whole.load(0).sum() == pytest.approx(-7e4)
    assert design.checks["sag"].value == pytest.approx(1e3 * whole.at(whole.solve(), frame.nodes[[tip]])[0, 1])
    assert design.checks["least width"].limit == 1.5e-3
    assert np.array_equal(problem.model.get_nonlinear_vectors()[1].asarray(), before)
    assert pickle.loads(pickle.dumps(design)).analysis.buckling.value == pytest.approx(
        whole.buckling_factor(), rel=3e-4
    )
    problem.cleanup()
    assert len(om.CaseReader(problem.get_outputs_dir() / "cases.sql").list_cases(out_stream=None)) == 1


def test_buckling_and_frequency_are_met_without_waste(frame):
    whole = confirm(cw.finish(sizing_problem(frame, plugins=[Buckling(4.0), Frequency(500)], lower=5e-4).setup()))
    assert 4.0 <= whole.buckling_factor() < 4.1
    assert 500 <= whole.frequency() < 510


def test_a_check_alone_steers_the_sizes(frame):
    port = [0.2, 0.125]

    class Stiff(cw.Plugin):
        def check(self, analysis):
            return cw.Verdict(-analysis.displacement_at(port)[0, 1], 1e-3, "m")

    by_differences = cw.finish(sizing_problem(frame, plugins=[Stiff()]).setup())
    whole = confirm(by_differences)
    assert 0.97e-3 < -whole.at(whole.solve(), [port])[0, 1] <= 1e-3
    # A truss of a given shape is stiffest for its mass when every bar has the same strain.
    stress = np.array([2, np.sqrt(5)]) / by_differences.frame.widths[:2]
    assert stress[0] == pytest.approx(stress[1], rel=0.15)


def test_a_nested_group_whose_widths_are_linked_and_whose_load_follows_its_mass(frame):
    model, count = om.Group(), len(frame.members)
    model.add_subsystem(
        "link",
        om.ExecComp(
            f"width = gauge * ones({count})", width={"shape": count, "units": "mm"}, gauge={"val": 5.0, "units": "mm"}
        ),
    )
    model.add_subsystem("part", cw.SizingGroup(frame=frame))
    formula = om.ExecComp(
        "forces = down * (4e4 + 2e4 * mass)",
        forces={"shape": (1, 2), "units": "N"},
        down=np.array([[0.0, -1.0]]),
        mass={"units": "kg"},
    )
    model.add_subsystem("inertia", formula)
    for source, target in (
        ("link.width", "part.width"),
        ("part.mass", "inertia.mass"),
        ("inertia.forces", "part.forces"),
    ):
        model.connect(source, target)
    model.nonlinear_solver, model.linear_solver = om.NonlinearBlockGS(iprint=-1), om.DirectSolver()
    model.add_design_var("link.gauge", lower=1.0)
    model.add_objective("part.mass")
    design = cw.finish(om.Problem(model).setup())
    assert confirm(design).load(0).sum() == pytest.approx(-4e4 - 2e4 * design.mass)
    assert np.ptp(design.frame.widths) == 0
    assert design.max_stress > 0.9 * 880e6


def test_what_reads_the_beam_models_unknowns_is_unchecked(frame):
    problem = sizing_problem(frame)
    problem.model.add_constraint("motions", indices=[0], flat_indices=True, upper=1e9)
    design = cw.finish(problem.setup())
    assert (design.status, design.unchecked) == ("unchecked", ["motions"])
    assert "belongs to the beam model" in design.failures[0]


def test_a_constraint_or_a_bound_that_the_solid_breaks_is_violated(frame):
    problem = sizing_problem(frame, lower=8e-3)
    problem.model.add_constraint("mass_fraction", upper=0.05)
    design = cw.finish(problem.setup(), min_width="6 mm", max_width="7 mm")
    assert {name for name, verdict in design.checks.items() if not verdict.holds} >= {"mass_fraction", "width"}


class Stiff(cw.Plugin):
    """States its limit only for sizing."""

    def __init__(self, most=100.0):
        self.most = most

    def setup_sizing(self, group):
        group.add_constraint("compliance", upper=self.most)


def test_a_limit_that_is_stated_only_for_sizing_is_never_passed_over(frame, rom):
    design = cw.finish(sizing_problem(frame).setup(), plugins=[Stiff()])
    assert confirm(design).load(0) @ Monolithic(design.structure).solve() <= 100
    assert design.checks["compliance"].value == pytest.approx(design.analysis.compliance[0])
    assert cw.load_design(rom, None, plugins=[Stiff()]).unchecked == ["stiff"]
    write_design(Path("design.npz"), design)
    again = cw.load_design(rom, ".", plugins=[Stiff(50.0)])
    assert (again.status, again.checks["compliance"].value) == (
        "violated",
        pytest.approx(design.analysis.compliance[0]),
    )


def test_a_bound_on_a_higher_mode_is_unchecked(frame):
    problem = sizing_problem(frame)
    problem.model.add_subsystem("modes", cw.FrameFrequency(frame=frame, min="0.2 kHz"), promotes_inputs=["*"])
    problem.model.add_constraint("modes.usage", indices=[0, 2], upper=5.0, alias="implied")
    problem.model.add_constraint("modes.usage", indices=[1], upper=1.0, alias="second")
    design = cw.finish(problem.setup())
    assert design.unchecked == ["second"]
    assert design.checks["implied"].value == pytest.approx((200 / design.analysis.vibration.value) ** 2)


def test_what_the_frame_was_extracted_for_still_holds(rom):
    frame = cw.extract_frame(rom, 0.5, plugins=[Safe()], min_width="3 mm")
    design = cw.finish(sizing_problem(frame, lower=1e-3).setup())
    confirm(design, 0.5)
    assert design.checks["least width"].limit == 3e-3


class Safe(cw.Plugin):
    def check(self, analysis):
        return cw.Verdict(analysis.peak.stress, 440e6, "Pa")


def test_a_bound_on_widths_in_millimetres_is_the_least_width(frame):
    problem = om.Problem(cw.SizingGroup(frame=frame))
    problem.model.add_subsystem("given", om.IndepVarComp("width", 1e3 * frame.widths, units="mm"), promotes=["*"])
    problem.model.add_design_var("width", lower=0.5)
    assert cw.finish(problem.setup()).checks["least width"].limit == pytest.approx(5e-4)


def test_bad_input_is_refused_by_name(frame, rom):
    with pytest.raises(cw.InputError, match="no design variable"):
        cw.finish(om.Problem(cw.SizingGroup(frame=frame)).setup())
    unloaded = sizing_problem(frame).setup()
    unloaded.set_val("forces", 0.0)
    with pytest.raises(cw.InputError, match="are all zero"):
        cw.finish(unloaded)
    with pytest.raises(cw.InputError, match=r"min_width: is 2 m, and the whole outline is 0.2 m across"):
        cw.finish(sizing_problem(frame).setup(), min_width=2)
    both = om.Problem()
    both.model.add_subsystem("layout", cw.LatticeGroup(rom=rom))
    both.model.add_subsystem("part", cw.SizingGroup(frame=frame))
    with pytest.raises(cw.InputError, match="name one of 'part', 'layout'"):
        cw.finish(both.setup())
