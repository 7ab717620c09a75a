"""Solutions against a monolithic model and against closed forms."""

import numpy as np
import pytest
import shapely

import om_cwrom as cw
from monolithic import Monolithic
from om_cwrom.core.model import port_model_of, solution_of
from om_cwrom.plane.rom.mesh import Mesh
from support import RUNS, TITANIUM, bar, column, relative, small_lattice, uneven


@pytest.mark.parametrize("order", [2, 1])
def test_full_order_condensation_equals_a_monolithic_solve(busy_rom, order):
    """With rotated instances, uneven densities, two load cases, a roller and a body force."""
    structure, rho = busy_rom.structure, uneven(busy_rom)
    assert len(np.unique(structure.angles.round(6))) >= 6
    analysis = cw.ReducedModel(structure, basis="full", order=order).analyze(rho)
    whole, mesh = Monolithic(structure, (rho + (1 - rho) * 1e-3) ** 3, rho, order), Mesh(structure)
    nodes = np.unique(mesh.cells[:, : 3 * order])
    assert 2 * len(nodes) == whole.basis.N
    for case in range(2):
        u = whole.solve(case)
        assert relative(mesh.displacement(solution_of(analysis), case)[nodes], whole.at(u, mesh.points[nodes])) < 1e-8
        assert relative(analysis.peak_stresses[case], np.sqrt(rho) * whole.peaks(u)) < 1e-8
        assert analysis.compliance[case] == pytest.approx(u @ whole.load(case), rel=1e-8)
        point = np.array([[0.1234], [0.0981]])
        assert relative(analysis.displacement_at(point.ravel())[case], whole.basis.probes(point) @ u) < 1e-8


@pytest.mark.parametrize("order", [2, 1])
def test_the_patch_test_is_exact_in_the_default_basis(order):
    """A strip on rollers under even tension, through three parts of which one is turned round."""
    part, force = bar(0.1, 0.04), 5e4
    structure = cw.build_assembly(
        TITANIUM,
        [
            cw.Instance(component=part),
            cw.Instance(component=part, at=[0.2, 0], rotate=180),
            cw.Instance(component=part, at=[0.2, 0]),
        ],
        supports=[cw.Support(within=[[0, 0], [0, 0]])],
        loads=[cw.Load(within=[[0.3, 0], [0.3, 0]], force=[force, 0])],
    )
    # The clamp would stop the strip narrowing, so the exact field is imposed and its residual is read.
    rom, strain = cw.ReducedModel(structure, order=order), force / (0.04 * 0.05 * 113.8e9)
    state = np.zeros(rom.size)
    for port in np.flatnonzero(~structure.fixed.any(axis=1)):
        local = structure.port_frames[port] @ (strain * structure.port_ends[port] * [1, -0.34]).T
        state[port_model_of(rom).assembler.numbering.starts[port] :][:4] = np.c_[
            local.mean(axis=1), np.diff(local)[:, 0] / 2
        ].ravel()
    residual = cw.ReducedMatrices(rom).stiffness(np.ones(3)) @ state - port_model_of(rom).right_hand_sides(None)[0]
    assert np.abs(residual[4:]).max() < 1e-9 * force
    patch = cw.Analysis(rom, state[None], *np.ones((3, 3)))
    for instance in (1, 2):
        assert np.abs(patch.vertex_stress(instance) / (strain * 113.8e9) - [1, 0, 0]).max() < 1e-10


def test_a_slanted_strip_without_contraction_has_even_stress():
    material = TITANIUM.model_copy(update={"poisson_ratio": 0.0})
    c, s = np.cos(np.radians(30)), np.sin(np.radians(30))
    analysis = cw.ReducedModel(column(bar(0.1, 0.04), 0.1, 3, [1e5 * c, 1e5 * s], material, angle=30)).analyze()
    assert np.abs(analysis.vertex_stress(1) / 5e7 - [c * c, s * s, c * s]).max() < 1e-10


def test_a_hanging_bar_stretches_under_its_own_weight_as_theory_says():
    material = TITANIUM.model_copy(update={"poisson_ratio": 0.0})
    structure = column(bar(0.5, 0.1), 0.5, 2, None, material, -90, body_forces=[cw.BodyForce(acceleration=[0, -9.81])])
    analysis, weight = cw.ReducedModel(structure).analyze(), 4430 * 9.81
    # A quarter of the way down is inside a part, where only the forcing bubble can give the parabola.
    assert analysis.displacement_at([0, -0.25])[0, 1] == pytest.approx(
        -weight / 113.8e9 * (0.25 - 0.25**2 / 2), rel=1e-9
    )
    assert analysis.peak_stresses[0] == pytest.approx([weight, weight / 2], rel=1e-9)


def test_the_default_basis_is_accurate_on_the_small_bracket():
    rom = cw.load_case(RUNS / "l_bracket_small.toml").reduced_model()
    errors = cw.rom_errors(rom.analyze(), rom.full_order().analyze())
    assert 0 < errors["stress_l2"] < 0.02
    assert abs(errors["max_stress"]) < 0.01
    assert 0 < errors["displacement_l2"] < 0.005


def test_a_jump_in_density_makes_a_ports_corners_singular_and_the_default_basis_reads_them_high():
    """A grey link between two solid ones, in even tension. They hinder its contraction."""
    link = cw.mesh_component(shapely.box(0, 0, 0.1, 0.02), {"a": [(0, 0), (0, 0.02)], "b": [(0.1, 0), (0.1, 0.02)]})
    chain = cw.build_assembly(
        TITANIUM,
        [cw.Instance(component=link, at=[0.1 * k, 0]) for k in range(3)],
        supports=[cw.Support(within=[[0, 0], [0, 0.02]])],
        loads=[cw.Load(within=[[0.3, 0], [0.3, 0.02]], force=[1e3, 0])],
    )
    rho, even = [1, 0.4, 1], 1e6 * 0.4**0.5 / (0.4 + 0.6e-3) ** 3
    reduced = cw.ReducedModel(chain).analyze(rho)
    full, finer = (cw.ReducedModel(mesh, basis="full").analyze(rho) for mesh in (chain, chain.refined()))
    assert np.abs(np.subtract(reduced.peak.at, [0.15, 0.01])) == pytest.approx([0.05, 0.01])
    assert reduced.peak.stress > full.peak.stress > 1.2 * even
    assert finer.peak.stress > 1.1 * full.peak.stress
    assert 0.4**0.5 * reduced.stress_at([0.15, 0.02])[0, 0] == pytest.approx(even, rel=1e-3)


def test_the_error_measures_read_a_known_error(rom):
    full = rom.full_order().analyze()
    stretched = cw.Analysis(full.rom, 1.03 * full.U, full.stiffness_scale, full.relaxation, full.weight_scale)
    assert list(cw.rom_errors(stretched, full).values()) == pytest.approx([0.03] * 3)


@pytest.mark.parametrize("count", [1, 6])
def test_buckling_and_frequency_match_eulers_column(count):
    """Also as one slender part, whose bending between its ports only the full-order iteration sees."""
    length, width, force = 0.6, 0.01, 100.0
    analysis = cw.ReducedModel(
        column(bar(length / count, width), length / count, count, [-force, 0]), basis="full"
    ).analyze()
    bending = 113.8e9 * 0.05 * width**3 / 12
    assert analysis.buckling.value == pytest.approx(np.pi**2 * bending / (2 * length) ** 2 / force, rel=3e-3)
    assert analysis.vibration.value == pytest.approx(
        1.8751**2 / (2 * np.pi * length**2) * np.sqrt(bending / (4430 * 0.05 * width)), rel=3e-3
    )


def test_buckling_and_frequency_match_a_monolithic_eigen_solve():
    """Stubbier struts would buckle only at stresses near the shear modulus, where single elements do too."""
    busy_rom = cw.ReducedModel(small_lattice(1, busy=True, strut_width=0.007))
    rho = uneven(busy_rom, 0.5)
    whole = Monolithic(busy_rom.structure, (rho + (1 - rho) * 1e-3) ** 3, rho)
    expected = min(whole.buckling_factor(case) for case in range(2)), whole.frequency()
    full, reduced = busy_rom.full_order().analyze(rho), busy_rom.analyze(rho)
    assert (full.buckling.value, full.vibration.value) == pytest.approx(expected, rel=1e-3)
    assert reduced.vibration.value == pytest.approx(expected[1], rel=0.03)
    assert reduced.buckling.value == pytest.approx(expected[0], rel=0.03)  # one strut buckles between its ports


def test_slender_struts_buckle_at_the_monolithic_load():
    structure = small_lattice(1, strut_width=0.004, force=-5e3)
    found = cw.ReducedModel(structure, basis="full").analyze().buckling.value
    assert found == pytest.approx(Monolithic(structure).buckling_factor(), rel=5e-3)


def test_a_bar_in_pure_tension_does_not_buckle():
    material = TITANIUM.model_copy(update={"poisson_ratio": 0.0})
    assert (
        cw.ReducedModel(column(bar(0.1, 0.04), 0.1, 2, [1e5, 0], material), basis="full").analyze().buckling.value > 1e9
    )
