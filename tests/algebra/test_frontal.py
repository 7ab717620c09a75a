"""The frontal solver against dense algebra."""

import numpy as np
import pytest

import om_cwrom as cw
from om_cwrom.algebra.frontal import plan
from om_cwrom.algebra.frontal.solver import Frontal
from om_cwrom.core.model import port_model_of
from om_cwrom.core.system import SchurSystem
from om_cwrom.plane.elements.interior import complements, interior_factor
from support import pinned_frame, problem, relative, small_lattice, uneven


@pytest.mark.parametrize("rows", [1, 3, 19])
@pytest.mark.parametrize(
    ("build", "basis"),
    [
        (lambda: small_lattice(5, 3, busy=True), {}),
        (lambda: small_lattice(3, 2), {"modes": 6}),
        (pinned_frame, {"modes": 10}),
        (lambda: small_lattice(1, 1), {"basis": "full"}),
    ],
)
def test_it_solves_any_ports_in_any_number_of_tasks(build, basis, rows, monkeypatch):
    monkeypatch.setattr(plan, "_LEAST_SHARED", 0)
    found = []
    for threads in ("1", "5"):
        monkeypatch.setenv("OM_CWROM_THREADS", threads)
        rom = cw.ReducedModel(build(), backend="frontal", **basis)
        right, weights = np.random.default_rng(0).normal(size=(rows, rom.size)), uneven(rom) ** 3
        found.append(port_model_of(rom).system.solve(weights, right))
    assert len(port_model_of(rom).assembler.plan.stages) > 1
    assert np.array_equal(*found)
    assert relative(found[0], np.linalg.solve(port_model_of(rom).assembler.matrix(weights).toarray(), right.T).T) < 1e-9


def test_it_tells_a_definite_sum_from_any_other_and_recovers(rom):
    core, ones = port_model_of(cw.ReducedModel(rom.structure, backend="frontal")), np.ones(len(rom.structure))
    stiffness = core.assembler.matrix(ones).toarray()
    sharing = sum(np.bincount(b.dofs.ravel(), np.abs(b.signs).ravel(), core.size) for b in core.blocks)
    lowest = np.linalg.eigvalsh(stiffness / np.sqrt(np.outer(sharing, sharing)))[0]
    for share, expected in ((0.999, True), (1.001, False), (np.nan, False), (0.0, True)):
        local = [(b.component.schur - share * lowest * np.eye(b.component.size))[None] for b in core.blocks]
        assert core.system.is_definite(ones, local) == expected
    assert core.system.solve(ones, stiffness[:1]) == pytest.approx(np.eye(core.size)[:1], abs=1e-9)


@pytest.mark.parametrize("order", [1, 2])
def test_a_mesh_is_solved_and_condensed(rom, order):
    blocks = port_model_of(cw.ReducedModel(rom.structure, order=order)).blocks
    elements = min((block.component.elements for block in blocks), key=lambda each: len(each.nodes))
    inner, ports, stiffness = elements.inner_dofs, elements.port_dofs, elements.stiffness.toarray()
    forces = np.random.default_rng(0).normal(size=(len(inner), 5))
    assert relative(stiffness[np.ix_(inner, inner)] @ interior_factor(elements).solve(forces.T).T, forces) < 1e-11

    own = np.array([3.0, -1e-3])[:, None, None, None] * elements.element_mass
    for added, found in zip(own, complements(elements, own), strict=True):
        whole = stiffness + elements.assembled(added).toarray()
        coupling = whole[np.ix_(inner, ports)]
        expected = whole[np.ix_(ports, ports)] - coupling.T @ np.linalg.solve(whole[np.ix_(inner, inner)], coupling)
        assert relative(found, expected) < 1e-11
    assert complements(elements, -1e3 * own[:1]) is None


def test_adjoints_that_are_solved_together_equal_those_that_are_not(busy_rom, monkeypatch):
    sizes, solve, found = [], Frontal.solve, []
    monkeypatch.setattr(Frontal, "solve", lambda self, right: sizes.append(len(right)) or solve(self, right))
    for together in (True, False):
        prob = problem(cw.ReducedModel(busy_rom.structure, backend="frontal"), regions=5)
        for rho in (uneven(busy_rom), uneven(busy_rom)[::-1]):
            prob.set_val("rho", rho)
            prob.run_model()
            sizes.clear()
            totals = prob.compute_totals("stress_ks", "rho", return_format="array")
        assert sizes == ([5, 5] if together else [1] * 10)
        found.append(totals)
        monkeypatch.setattr(SchurSystem, "expect", lambda *_: None)
    assert relative(*found) < 1e-11
