import subprocess
import sys
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials, assert_check_totals

import om_cwrom as cw
from om_cwrom.core import interpolation
from om_cwrom.core.model import port_model_of
from om_cwrom.model.checking import check_group
from om_cwrom.plane.elements.quadrature import QUADRATURE_WEIGHTS
from om_cwrom.plane.rom import aggregation
from om_cwrom.plane.rom.probes import QuadratureStress
from support import bar, column, problem, relative, small_lattice, uneven


def run(rom, rho, **options):
    prob = problem(rom, **options)
    prob.set_val("rho", rho)
    prob.run_model()
    return prob


@pytest.fixture(scope="module")
def chain():
    """Small enough for dense Jacobians of everything."""
    structure = column(
        bar(0.1, 0.04, port_edges=2, element_size=0.03),
        0.1,
        3,
        [2e4, -1e4],
        angle=20,
        body_forces=[cw.BodyForce(acceleration=[1e3, -5e3], case="spin")],
    )
    return cw.ReducedModel(structure)


def test_the_group_has_the_six_steps(rom):
    prob = run(rom, 1.0, regions=4)
    assert [s.name for s in prob.model.system_iter(recurse=False) if s.name != "_auto_ivc"] == [
        "simp",
        "assembly",
        "solve",
        "stress",
        "ks",
        "mass",
    ]
    assert prob.get_val("U").shape == (1, rom.size)
    assert prob.get_val("stress_ks").shape == (4,)
    assert prob.get_val("mass", units="g") == pytest.approx(1000 * rom.structure.mass)
    loads = port_model_of(rom).right_hand_sides(None)[0]
    assert relative(prob.model.assembly.matrix() @ prob.get_val("U")[0], loads) < 1e-9


def test_every_component_passes_check_partials_by_complex_step(chain):
    prob = om.Problem()
    prob.model.add_subsystem("lattice", cw.LatticeGroup(rom=chain, regions=3), promotes=["*"])
    blocks = (
        cw.PointDisplacement(rom=chain, at=[0.14, 0.05]),
        cw.PointStress(rom=chain, instances=[2, 0]),
        cw.StrainEnergy(rom=chain),
    )
    for index, block in enumerate(blocks):
        prob.model.add_subsystem(f"block{index}", block, promotes=["*"])
    prob.setup(force_alloc_complex=True)
    prob.set_val("rho", [0.9, 0.05, 0.6])
    prob.run_model()
    data = prob.check_partials(method="cs", out_stream=None)
    assert len(data) == 10
    for pairs in data.values():
        for entry in pairs.values():
            for mode in {"J_fwd", "J_rev"} & set(entry):
                assert np.abs(entry[mode] - entry["J_fd"]).max() <= 1e-9 * np.abs(entry["J_fd"]).max()


def test_check_partials_on_a_larger_model_goes_by_direction():
    rom = cw.ReducedModel(small_lattice(4, 3))
    data = run(rom, uneven(rom)).check_partials(method="cs", out_stream=None)
    assert data["stress"]["stress_lse", "U"]["J_fd"].shape[1] == 1
    assert_check_partials(data, atol=1e-8, rtol=1e-6)


@pytest.mark.parametrize("mode", ["fwd", "rev"])
def test_check_totals(busy_rom, mode):
    prob = run(busy_rom, uneven(busy_rom), mode=mode, regions=3)
    data = prob.check_totals(["stress_ks", "mass", "mass_fraction"], ["rho", "forces"], method="cs", out_stream=None)
    assert_check_totals(data, atol=1e-10, rtol=1e-7)


def paper_aggregates(prob, rom, rho, p, limit):
    """The paper's per-region operators S^m and weights w, built explicitly."""
    structure, everything = rom.structure, range(len(rom.structure))
    operator = QuadratureStress(port_model_of(rom), everything).probe.of_unknowns
    references = [structure.references[kind] for kind in structure.kinds]
    weights = np.concatenate([np.outer(r.areas, QUADRATURE_WEIGHTS).ravel() for r in references]) * structure.scale**2
    owner = np.concatenate([np.full(4 * len(r.areas), index) for index, r in enumerate(references)])
    region = np.concatenate([prob.model.stress.element_regions(index).repeat(4) for index in everything])
    for m in range(region.max() + 1):
        rows = np.flatnonzero(region == m)
        yield [operator[3 * rows + k] for k in range(3)], weights[rows], owner[rows]


@pytest.mark.parametrize("limit", [880e6, 800e6])
def test_totals_are_the_papers_adjoint(rom, limit):
    rho, p, count = uneven(rom, 0.4), 15.0, len(rom.structure)
    prob = run(rom, rho, regions=5, p=p, working_limit=limit, mode="rev")
    parts = [cw.ReducedMatrices(rom).stiffness(unit).toarray() for unit in np.eye(count)]
    base, loads = rho + (1 - rho) * 1e-3, port_model_of(rom).right_hand_sides(None)[0]
    stiffness = np.tensordot(base**3, parts, 1)
    state, solid = np.linalg.solve(stiffness, loads), np.linalg.solve(np.sum(parts, axis=0), loads)

    integrals, alphas, gradients = [], [], []
    for (sxx, syy, sxy), w, owner in paper_aggregates(prob, rom, rho, p, limit):
        xx, yy, xy = (np.array([operator @ state, operator @ solid]) for operator in (sxx, syy, sxy))
        mises, start = np.sqrt(xx**2 + yy**2 - xx * yy + 3 * xy**2)
        alphas.append(w @ np.exp(p / limit * (start - start.max())))
        e = np.exp(p / limit * np.sqrt(rho[owner]) * mises)
        integrals.append(w @ e)
        by_stress = e * w / (limit * (w @ e))
        by_rho = np.bincount(owner, by_stress * mises / (2 * np.sqrt(rho[owner])), count)
        c = by_stress * np.sqrt(rho[owner]) / (2 * mises)
        by_state = (c * (2 * xx - yy)[0]) @ sxx + (c * (2 * yy - xx)[0]) @ syy + (6 * c * xy[0]) @ sxy
        adjoint = np.linalg.solve(stiffness, by_state)
        gradients.append(by_rho - 3 * (1 - 1e-3) * base**2 * (np.array(parts) @ state @ adjoint))

    assert relative(prob.get_val("stress_ks"), np.log(np.array(integrals) / min(alphas)) / p) < 1e-10
    assert relative(prob.compute_totals("stress_ks", "rho", return_format="array"), np.array(gradients)) < 1e-10


def test_regions_are_equal_seeded_and_differ_between_instances(rom):
    struts = rom.structure.members[-1]
    first, again, other = (run(rom, 1.0, seed=seed).model.stress for seed in (0, 0, 1))
    assert np.ptp(np.bincount(first.element_regions(struts[0]))) <= 1
    assert np.array_equal(first.element_regions(struts[0]), again.element_regions(struts[0]))
    assert not np.array_equal(first.element_regions(struts[0]), other.element_regions(struts[0]))
    assert not np.array_equal(first.element_regions(struts[0]), first.element_regions(struts[1]))


def test_one_factorization_serves_every_case_and_adjoint(busy_rom):
    prob = run(busy_rom, 0.5)
    before = prob.model.solve.system.factorizations
    prob.set_val("rho", uneven(busy_rom))
    prob.run_model()
    prob.compute_totals()
    assert prob.model.solve.system.factorizations == before + 1


@pytest.mark.parametrize(("rho", "load"), [(0.0, 1.0), (-1e-8, 1.0), ("half void", 1.0), (1.0, 0.0), (1.0, 1e7)])
def test_values_and_derivatives_stay_finite(busy_rom, rom, rho, load):
    for model in (rom, busy_rom):
        prob = run(model, np.arange(len(model.structure)) % 2 if rho == "half void" else rho)
        prob.set_val("forces", load * prob.get_val("forces"))
        prob.run_model()
        assert np.isfinite(prob.get_val("stress_ks")).all()
        assert np.isfinite(prob.compute_totals(return_format="array")).all()
        assert load <= 1 or prob.get_val("stress_ks").min() > 1e6


def test_more_regions_than_elements_is_harmless(chain):
    prob = run(chain, 0.7, regions=150)
    assert np.isfinite(prob.compute_totals(return_format="array")).all()
    assert prob.get_val("stress_ks").max() < 10


@pytest.mark.parametrize(("rule", "joint"), [(interpolation.relaxation, 1e-4), (interpolation.weight, 0.1)])
def test_the_low_density_branches_join_smoothly(rule, joint):
    values, slopes = rule(joint * np.array([0, 1 - 1e-9, 1 + 1e-9]))
    assert (values[0], values[1], slopes[1]) == pytest.approx((0, values[2], slopes[2]), rel=1e-7)


def test_a_failed_solve_is_an_analysis_error(rom):
    with pytest.raises(om.AnalysisError, match="not a positive number"):
        run(rom, np.nan)


def test_skipping_void_keeps_within_its_bound():
    rom = cw.ReducedModel(small_lattice(6, 4, force=-2e5))
    rho = np.where(np.abs(rom.structure.centres[:, 1] - 0.25) < 0.11, 0.02, 1.0)
    rho[np.abs(rom.structure.centres[:, 0] - 0.55) < 0.06] = 1.0
    exact, skipped = (run(rom, rho, stress_tolerance=tolerance).get_val("stress_ks") for tolerance in (0.0, 1e-3))
    assert 0 < np.abs(skipped - exact).max() <= 1e-3 / 15


def test_stress_on_the_boundary_has_exact_derivatives_and_sees_the_peak(busy_rom):
    rho = uneven(busy_rom, 0.5)
    prob = run(busy_rom, rho, stress_points="boundary", p=1e5, normalization="initial")
    peaks = busy_rom.analyze(rho).peak_stresses / 880e6
    assert prob.get_val("stress_lse").max(axis=1) == pytest.approx(peaks, rel=0.02, abs=2e-4)

    prob = run(busy_rom, rho, stress_points="boundary")
    assert relative(prob.get_val("stress_ks"), run(busy_rom, rho).get_val("stress_ks")) > 1e-3
    (found,) = prob.check_totals("stress_ks", "rho", method="cs", out_stream=None).values()
    assert relative(found["J_rev"], found["J_fd"]) < 1e-9
    prob.model.adapt()
    prob.run_model()
    assert prob.get_val("stress_ks").reshape(2, -1).max(axis=1) == pytest.approx(peaks.max(axis=1))


def test_a_line_search_costs_no_gradients(rom, monkeypatch):
    prob, asked, kernel = run(rom, 1.0), [], aggregation.integrate
    monkeypatch.setattr(
        aggregation, "integrate", lambda *arguments: asked.append(arguments[-2].size) or kernel(*arguments)
    )
    for rho in (0.9, 0.8, 0.7):
        prob.set_val("rho", rho)
        prob.run_model()
    assert asked
    assert not any(asked)


def test_adapting_makes_the_constraint_read_the_true_peak(busy_rom):
    prob = run(busy_rom, uneven(busy_rom, 0.5))
    assert prob.model.adapt() != 0
    prob.run_model()
    peaks = busy_rom.analyze(uneven(busy_rom, 0.5)).peak_stresses.max(axis=1) / 880e6
    assert prob.get_val("stress_ks").reshape(2, -1).max(axis=1) == pytest.approx(peaks)
    assert run(busy_rom, 0.5, normalization="initial").model.adapt() == 0


def test_two_groups_nest_in_one_model(rom):
    prob = om.Problem()
    outer = prob.model.add_subsystem("outer", om.Group())
    for name in "ab":
        outer.add_subsystem(name, cw.LatticeGroup(rom=rom))
    prob.setup()
    prob.set_val("outer.a.rho", uneven(rom))
    prob.set_val("outer.b.rho", 0.5)
    prob.run_model()
    for name, rho in (("a", uneven(rom)), ("b", 0.5)):
        totals = prob.compute_totals(f"outer.{name}.stress_ks", f"outer.{name}.rho", return_format="array")
        assert relative(totals, run(rom, rho).compute_totals("stress_ks", "rho", return_format="array")) < 1e-12


def test_the_components_work_alone(rom):
    prob = om.Problem()
    for step in (
        cw.SimpScaling,
        cw.SchurAssembly,
        cw.SchurSolve,
        cw.StressOperators,
        cw.KSAggregates,
        cw.Mass,
    ):
        prob.model.add_subsystem(step.__name__, step(rom=rom), promotes=["*"])
    prob.setup()
    together = run(rom, 1.0)
    prob.set_val("log_alpha", together.get_val("log_alpha"))
    prob.run_model()
    assert prob.get_val("stress_ks") == pytest.approx(together.get_val("stress_ks"))


def test_n2_and_the_case_reader_work(rom):
    prob = problem(rom, cw.MMADriver(max_iterations=3))
    prob.driver.add_recorder(om.SqliteRecorder(Path("cases.sql").resolve()))
    prob.driver.recording_options["includes"] = ["*"]
    prob.run_driver()
    prob.cleanup()
    cases = om.CaseReader("cases.sql").get_cases("driver")
    assert [case["mass_fraction"][0] for case in cases[:2]] == pytest.approx([1, 0.96])
    assert cases[-1]["U"].shape == (1, rom.size)
    om.n2(prob, outfile=str(Path("n2.html").resolve()), show_browser=False)
    assert Path("n2.html").stat().st_size > 100_000


def test_the_group_runs_under_a_doe_driver(rom):
    prob = problem(rom, om.DOEDriver([[("rho", np.full(len(rom.structure), rho))] for rho in (0.5, 0.8)]))
    prob.driver.add_recorder(om.SqliteRecorder(Path("cases.sql").resolve()))
    prob.run_driver()
    prob.cleanup()
    for case, rho in zip(om.CaseReader("cases.sql").get_cases("driver"), (0.5, 0.8), strict=True):
        assert case["stress_ks"] == pytest.approx(run(rom, rho).get_val("stress_ks"))


def test_the_directional_check_finds_a_wrong_partial(rom):
    class Wrong(cw.SimpScaling):
        def stiffness(self, rho):
            return rho**3, 3.01 * rho**2

    assert all(finding.passed for finding in check_group(cw.LatticeGroup(rom=rom)))
    failed = [
        finding.what for finding in check_group(cw.LatticeGroup(rom=rom, steps={"simp": Wrong})) if not finding.passed
    ]
    assert failed == ["simp by rho", "total of stress_ks by rho"]


def test_openmdao_lists_the_classes():
    command = [
        Path(sys.executable).parent / "openmdao",
        "list_installed",
        "component",
        "group",
        "driver",
        "-i",
        "om_cwrom",
    ]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert all(name in listing for name in ("SchurSolve", "PointStress", "LatticeGroup", "MMADriver", "CyIpoptDriver"))
