"""The lowest buckling factor and frequency: none is missed, and a failure is told."""

from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
import scipy.linalg
import scipy.sparse as sp
import shapely
from scipy.sparse.linalg import ArpackNoConvergence

import om_cwrom as cw
from monolithic import Monolithic
from om_cwrom.algebra import eigenvalues, refinement
from om_cwrom.algebra.factors import BACKENDS, is_installed
from om_cwrom.core.model import solution_of
from om_cwrom.plane.layouts.spaces import space_of
from om_cwrom.plane.rom import modes
from om_cwrom.plane.rom.modal import ModalSpace
from om_cwrom.plane.rom.nodal import BucklingPencil, VibrationPencil
from om_cwrom_plugins import Buckling
from support import TITANIUM, bar, column, problem, small_lattice

BENDING = 113.8e9 * 0.05 / 12  # times the width cubed


def is_just_below(found, exact):
    """The promise at full order: never above the eigenvalue, and within 0.01% of it."""
    return exact * (1 - 1.1e-4) <= found <= exact * (1 + 1e-6)


def guided_column(length, width, force, rotation):
    """One slender part held at its foot, and pushed through a stiff guide that slides along x."""
    foot = {"foot": [(0.002, -0.01), (0.038, -0.01)]}
    ends = {name: [(x, -width / 2), (x, width / 2)] for name, x in (("a", 0), ("b", 0.04))}
    shape = shapely.box(0, -width / 2, 0.04, width / 2) | shapely.box(0.0001, -0.01, 0.0399, 0.01)
    parts = [bar(length, width), cw.mesh_component(shape, ends | foot), bar(0.025, width)]
    return cw.build_assembly(
        TITANIUM,
        [cw.Instance(component=part, at=[x, 0]) for part, x in zip(parts, (0, length, length + 0.04), strict=True)],
        supports=[
            cw.Support(within=[[0, 0]] * 2, rotation=rotation),
            cw.Support(within=[[length + 0.02, -0.01]] * 2, fix="y"),
        ],
        loads=[cw.Load(within=[[length + 0.065, 0]] * 2, force=[-force, 0])],
    )


@pytest.fixture(scope="module")
def hidden():
    """Its strut buckles without moving a port, and the stub beyond the guide has a mode that does."""
    return guided_column(0.2, 0.002, 500.0, "held")


@pytest.mark.parametrize("basis", ["legendre", "full"])
@pytest.mark.parametrize(("rotation", "root", "wave"), [("held", 2 * np.pi, 4.7300), ("free", 4.4934, 3.9266)])
def test_a_column_between_held_ports_is_eulers(basis, rotation, root, wave):
    analysis = cw.ReducedModel(guided_column(0.3, 0.002, 500.0, rotation), basis=basis).analyze()
    bending = BENDING * 0.002**3
    assert analysis.buckling.value == pytest.approx(root**2 * bending / 0.3**2 / 500, rel=0.015)
    assert analysis.buckling.at[0] == pytest.approx(0.15 if rotation == "held" else 0.12, abs=0.01)
    assert analysis.vibration.value == pytest.approx(
        wave**2 / (2 * np.pi * 0.3**2) * np.sqrt(bending / (4430 * 0.05 * 0.002)), rel=0.015
    )


@pytest.mark.parametrize("basis", ["legendre", "full"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_pinned_column_is_eulers(basis, count):
    length, width, part = 0.6, 0.005, bar(0.6 / count, 0.005)
    structure = cw.build_assembly(
        TITANIUM,
        [cw.Instance(component=part, at=[k * length / count, 0]) for k in range(count)],
        supports=[
            cw.Support(within=[[0, 0]] * 2, rotation="free"),
            cw.Support(within=[[length, 0]] * 2, fix="y", rotation="free"),
        ],
        loads=[cw.Load(within=[[length, 0]] * 2, force=[-100, 0])],
    )
    analysis, bending = cw.ReducedModel(structure, basis=basis).analyze(), BENDING * width**3
    assert analysis.buckling.value == pytest.approx(np.pi**2 * bending / length**2 / 100, rel=2e-3)
    assert analysis.vibration.value == pytest.approx(
        np.pi / (2 * length**2) * np.sqrt(bending / (4430 * 0.05 * width)), rel=2e-3
    )


def test_a_mode_inside_one_part_is_that_of_a_monolithic_solve(hidden):
    whole, rom = Monolithic(hidden), cw.ReducedModel(hidden)
    full, reduced = rom.full_order().analyze(), rom.analyze()
    assert is_just_below(full.buckling.value, whole.buckling_factor())
    assert is_just_below(full.vibration.value, whole.frequency())
    assert reduced.buckling.value == pytest.approx(full.buckling.value, rel=0.01)
    prob = problem(rom, plugins=[Buckling(modes=1)])
    prob.run_model()
    assert 1 / prob.get_val("buckling.usage") == pytest.approx(full.buckling.value, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_layout_has_the_modes_of_a_monolithic_solve(seed):
    random = np.random.default_rng(seed)
    rotation, cell = ["held", "free"][seed % 2], ["braced_square", "square", "braced_square"][seed % 3]
    ground = small_lattice(
        2,
        2,
        cell=cell,
        strut_width=0.1 / random.choice([12, 25]),
        supports=[cw.Support(within=[[0, 0], [0, 0.2]], side="left", rotation=rotation)],
        loads=[cw.Load(within=[[0.2, 0.1]] * 2, side="right", force=random.normal(size=2) * 1e4)],
        body_forces=[cw.BodyForce(acceleration=random.normal(size=2) * 1e3)],
    )
    space, layout = space_of(ground), None
    while layout is None:
        layout = space.layout(random.uniform(size=len(space.instances)) < 0.55)
    rom = cw.ReducedModel(space.build(layout))
    whole, full, reduced = Monolithic(rom.structure), rom.full_order().analyze(), rom.analyze()
    assert is_just_below(full.buckling.value, whole.buckling_factor())
    assert is_just_below(full.vibration.value, whole.frequency())
    # What the reduced model leaves out are shapes that buckle at strains near the shear modulus.
    strain = full.buckling.value * full.peak.stress / 113.8e9
    assert reduced.buckling.value == pytest.approx(full.buckling.value, rel=0.01 + strain)
    assert reduced.vibration.value == pytest.approx(full.vibration.value, rel=0.01)


@pytest.mark.parametrize("backend", [name for name in BACKENDS if is_installed(name)])
def test_the_factorization_tells_above_from_below(backend):
    structure = small_lattice(1, strut_width=0.005)
    whole, analysis = Monolithic(structure), cw.ReducedModel(structure, basis="full", backend=backend).analyze()
    for nodal, value in (
        (BucklingPencil(solution_of(analysis), 0), 1 / whole.buckling_factor()),
        (VibrationPencil(solution_of(analysis)), (2 * np.pi * whole.frequency()) ** -2),
    ):
        assert [nodal.is_above(value * ratio) for ratio in (0.01, 0.99999, 1.00001, 100)] == [False, False, True, True]
    assert pytest.approx(analysis.U) == analysis.rom.analyze().U  # the static factor comes back


def test_a_mode_that_the_iteration_misses_is_found_by_the_factorization(hidden, monkeypatch):
    """The reduced model is robbed of its interior modes, so that it starts the iteration on the stub's mode."""
    expected = cw.ReducedModel(hidden, basis="full").analyze().buckling
    monkeypatch.setattr(modes, "modal_space", lambda model, *_: ModalSpace(model, False))
    assert cw.ReducedModel(hidden).analyze().buckling.value > 1.5 * expected.value
    found = cw.ReducedModel(hidden, basis="full").analyze().buckling
    assert found.value == pytest.approx(expected.value, rel=2e-4)
    assert found.at == pytest.approx(expected.at, abs=0.005)


@pytest.fixture(scope="module")
def pulled():
    """A ladder in tension, whose few positive eigenvalues lie among large negative ones."""
    load = cw.Load(within=[[1.4, 0], [1.4, 0.1]], side="right", force=[1e5, 0])
    return cw.ReducedModel(small_lattice(14, 1, cell="square", loads=[load]))


def test_the_reduced_modes_of_a_part_in_tension_are_those_of_a_dense_solver(pulled):
    matrices, analysis = cw.ReducedMatrices(pulled, interior=True), pulled.analyze()
    softening, solid = -matrices.geometric(analysis.stiffness_scale, analysis.U), analysis.stiffness_scale
    assert matrices.size > 200
    dense = scipy.linalg.eigh(softening.toarray(), matrices.stiffness(solid).toarray(), eigvals_only=True)
    assert 0 < dense[-1] < 1e-3 * abs(dense[0])
    assert matrices.largest_modes(softening, solid, 4)[0] == pytest.approx(dense[:-5:-1], rel=1e-6)
    assert analysis.buckling.value == pytest.approx(1 / dense[-1], rel=1e-4)


def test_a_part_in_tension_has_the_factor_at_which_its_whole_matrix_stops_being_definite():
    load = cw.Load(within=[[0.2, 0], [0.2, 0.1]], side="right", force=[1e5, 0])
    structure = small_lattice(cell="square", loads=[load])
    factor, whole = cw.ReducedModel(structure, basis="full").analyze().buckling.value, Monolithic(structure)
    assert [whole.modes_below(ratio * factor) > 0 for ratio in (1, 1.0003)] == [False, True]


def test_a_bar_that_is_only_stretched_has_no_factor_and_a_relaxed_bound_of_zero():
    rom = cw.ReducedModel(column(bar(0.1, 0.01), 0.1, 40, [1e4, 0]))
    assert rom.analyze().buckling.value == rom.full_order().analyze().buckling.value == np.inf
    prob = problem(rom, plugins=[Buckling()])
    prob.run_model()
    assert 0 <= prob.get_val("buckling.usage") < 1e-6


def test_an_iteration_that_ends_on_another_mode_is_not_believed(monkeypatch):
    values, real = np.linspace(1, 2, 300), eigenvalues.eigsh

    def blind(matrix, count, stiffness, *shift, **options):
        found, vectors = real(matrix, count + 1, stiffness, *shift, **options)
        return (found, vectors) if shift else (found[:-1], vectors[:, :-1])

    monkeypatch.setattr(eigenvalues, "eigsh", blind)
    diagonal = eigenvalues.Pencil(sp.diags_array(values), sp.eye_array(300), "superlu")
    assert diagonal.largest(1, 1e-9).values[0] == pytest.approx(2)


def test_an_eigensolver_that_fails_says_so(pulled, monkeypatch):
    def broken(*_, **__):
        raise ArpackNoConvergence("no convergence", np.empty(0), np.empty((0, 0)))

    monkeypatch.setattr(eigenvalues, "eigsh", broken)
    for rom in (pulled, pulled.full_order()):
        with pytest.raises(cw.SolveError, match="eigenvalue solver failed"):
            _ = rom.analyze().buckling
    with pytest.raises(om.AnalysisError, match="eigenvalue solver failed"):
        problem(pulled, plugins=[Buckling()]).run_model()


def test_a_full_order_iteration_that_cannot_find_the_proved_mode_says_so(hidden, monkeypatch):
    monkeypatch.setattr(modes, "modal_space", lambda model, *_: ModalSpace(model, False))
    monkeypatch.setattr(refinement, "_MOST_STEPS", 0)
    with pytest.raises(cw.SolveError, match="did not find the mode"):
        _ = cw.ReducedModel(hidden, basis="full").analyze().buckling


def test_a_failed_eigensolver_costs_neither_the_design_nor_the_truth(rom, monkeypatch):
    def broken(*_):
        raise cw.SolveError("the eigenvalue solver failed: no convergence")

    monkeypatch.setattr(eigenvalues.Pencil, "largest", broken)
    assert cw.load_design(rom, None, plugins=[Buckling()]).unchecked == ["buckling"]
    result = cw.load_result(cw.load_design(rom, None).save("out"))
    assert (result["design"]["buckling_factor"], result["design"]["buckling_solved"]) == (None, False)
    assert result["warnings"][0].startswith("It is not known when this design buckles: the eigenvalue solver failed")
    assert "NOT FOUND" in Path("out/report.html").read_text()
