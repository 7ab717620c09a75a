"""``SizingGroup`` as an OpenMDAO group."""

import pickle

import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials, assert_check_totals

import om_cwrom as cw
import om_cwrom_plugins as shipped
from frames import frame_of, sizing_problem
from om_cwrom.plane.sizing.model.checking import check_sizing
from support import needs_ipopt, small_lattice

PLUGINS = [
    shipped.Buckling(),
    shipped.Frequency(100),
    shipped.Displacement([0.3, 0.2], 1e-3),
    shipped.Compliance(100),
    shipped.MinCompliance(0.3),
    shipped.Symmetry([[0, 0.1], [1, 0.1]]),
    shipped.Solid([[0, 0], [0.1, 0]]),
    shipped.Empty([[0.14, 0.09], [0.16, 0.11]]),
]


def test_every_partial_and_total_agrees_with_complex_step_in_both_modes():
    ground = small_lattice(3, 2, busy=True, holes=[[[0.21, 0.09], [0.24, 0.1], [0.21, 0.11]]])
    findings = list(check_sizing(ground, PLUGINS))
    assert [str(finding) for finding in findings if not finding.passed] == []
    assert len({finding.what.split()[1] for finding in findings if "geometry" in finding.what.split()[1]}) == 10


@pytest.mark.parametrize("mode", ["fwd", "rev"])
@pytest.mark.parametrize("solver", [None, om.LinearRunOnce])
def test_openmdaos_own_checks_pass(busy_rom, mode, solver):
    problem = sizing_problem(cw.extract_frame(busy_rom, 0.5), plugins=[shipped.Buckling()])
    problem.model.add_design_var("forces")
    if solver:
        problem.model.linear_solver = solver()
    problem.setup(mode=mode, force_alloc_complex=True)
    problem.run_model()
    assert_check_totals(problem.check_totals(method="cs", out_stream=None), atol=1e-6, rtol=1e-6)
    if mode == "fwd" and not solver:
        assert_check_partials(problem.check_partials(out_stream=None), atol=1e-3)


@pytest.mark.parametrize(
    "driver",
    [
        pytest.param(cw.ipopt_driver, marks=needs_ipopt),
        cw.MMADriver,
        lambda: om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False),
    ],
    ids=["Ipopt", "MMA", "SLSQP"],
)
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # from the SLSQP of older SciPy
def test_any_driver_finds_the_two_bar_truss(driver):
    """Two bars at 45° each carry P/√2. The rigid joints add a little bending."""
    loads = [cw.Load(within=[[0.3, 0.3]] * 2, side="top", force=[0, -1e5])]
    ground = small_lattice(3, 6, loads=loads, outline=[[0, 0], [0.3, 0], [0.3, 0.3], [0, 0.6]])
    problem = sizing_problem(frame_of(ground, [[0, 0], [0.3, 0.3], [0, 0.6], [0.3, 0.3]], 8e-3), driver(), lower=5e-4)
    problem.setup()
    problem.run_driver()
    assert problem["stress_usage"].max() < 1.003
    assert problem["width"][:2] == pytest.approx([1e5 / np.sqrt(2) / (880e6 * 0.05)] * 2, rel=0.08)


def test_plug_ins_that_restrict_more_get_a_frame_that_obeys_them():
    rom, plugins = cw.ReducedModel(small_lattice(3, 2)), [shipped.Solid([[0.2, 0], [0.3, 0]])]
    for frame in (cw.extract_frame(rom, 0.5), cw.extract_frame(rom, 0.5, plugins=plugins)):
        group = om.Problem(cw.SizingGroup(frame=frame, plugins=plugins)).setup().model
        assert np.sort(group.frame.ends[group.frame.is_kept], axis=1) == pytest.approx(np.array([[[0.2, 0], [0.3, 0]]]))
    assert group.frame is frame


def test_a_frame_can_be_pickled(rom):
    frame = cw.extract_frame(rom, 0.5)
    assert np.array_equal(pickle.loads(pickle.dumps(frame)).ends, frame.ends)


def test_a_width_of_zero_is_a_failed_analysis(rom):
    problem = sizing_problem(cw.extract_frame(rom, 0.5)).setup()
    problem.set_val("width", 0.0, indices=[0])
    with pytest.raises(om.AnalysisError, match="every width must be positive"):
        problem.run_model()
