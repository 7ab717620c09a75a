"""The shared code on a family that is not plane."""

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from om_cwrom.core.families import FAMILIES
from om_cwrom.model.checking import check_group
from om_cwrom_plugins import Compliance, Displacement, Solid, Symmetry
from truss import AREA, MATERIAL, truss

SQUARE, APEX, WEIGHT = [[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]], [0.0, 0.0, 1.0], 1e4
STRESS = WEIGHT / 4 * 2**0.5 / AREA  # in each of four legs at 45°
SAG = 2 * STRESS / MATERIAL.youngs_modulus


@pytest.fixture(autouse=True)
def _second_family(monkeypatch):
    monkeypatch.setitem(FAMILIES, 3, "truss")


def pyramid(plugins=(), feet=SQUARE):
    rom = cw.ReducedModel(truss(feet, APEX, (0.0, 0.0, -WEIGHT)))
    return cw.LatticeGroup(rom=rom, plugins=list(plugins), regions=1)


def test_the_steps_and_the_blocks_have_three_directions_and_no_thickness():
    group = pyramid()
    problem = om.Problem(group)
    group.add_subsystem("top", cw.PointDisplacement(rom=group.rom, at=APEX), promotes=["*"])
    group.add_subsystem("energy", cw.StrainEnergy(rom=group.rom), promotes=["*"])
    problem.setup()
    problem.run_model()
    inputs = {meta["prom_name"] for meta in group.get_io_metadata("input").values()}
    assert "thickness" not in inputs and {"youngs_modulus", "stress_limit"} <= inputs
    assert problem["displacement"] == pytest.approx(np.array([[0, 0, -SAG]]), abs=1e-9 * SAG)
    assert problem["strain_energy"].sum() == pytest.approx(WEIGHT * SAG / 2)
    assert problem["mass"] == pytest.approx(4 * 2**0.5 * AREA * MATERIAL.density)
    assert group.analysis().peak.stress == pytest.approx(STRESS)


def test_the_derivatives_are_right_with_the_shipped_constraints():
    mirror, box = [[0, 0, 0], [1, 1, 0], [0, 0, 1]], [[0.4, -0.1, 0], [0.6, 0.1, 1]]
    plugins = Displacement(at=APEX, max="1 mm"), Compliance(max=1.0), Symmetry(line=mirror), Solid(within=box)
    findings = list(check_group(pyramid(plugins)))
    assert len(findings) > 15
    assert [str(finding) for finding in findings if not finding.passed] == []


@pytest.mark.parametrize(("share", "status"), [(1.01, "verified"), (0.99, "violated")])
def test_a_problem_is_finished_and_judged_by_the_one_ledger(share, status):
    group = pyramid([Displacement(at=APEX, max=share * SAG)], feet=[*SQUARE, [0, 0, 0]])
    group.add_design_var("rho", lower=0.0, upper=1.0)
    group.add_constraint("stress_ks", upper=1.0)
    problem = om.Problem(group).setup()
    problem["rho"] = [1, 1, 1, 1, 0]
    problem.run_model()
    design = cw.finish(problem)
    assert (design.status, design.frame) == (status, None)
    assert design.max_stress == pytest.approx(STRESS)
    assert design.checks["displacement"].value == pytest.approx(SAG)
