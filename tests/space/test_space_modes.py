"""Buckling and vibration against Euler, Greenhill and Prandtl, and against CalculiX on the exported solid."""

import numpy as np
import pytest
import scipy.linalg

import om_cwrom as cw
from benchmarks.random_frames import peak_on, random_frame
from spaces import METAL, block, busy_tower, meshing_program, rod
from support import needs_program

pytestmark = pytest.mark.filterwarnings("ignore:.*it stresses its feet")  # slender rods take tiny loads
E, AREA, INERTIA = METAL.youngs_modulus, np.pi / 4 * 1e-6, np.pi / 64 * 1e-12
PINS = [{"rotation": "free"}, {"fix": "xy"}]
WAVES = np.sqrt(E * INERTIA / (METAL.density * AREA)) / (2 * np.pi)


@pytest.mark.parametrize(
    ("supports", "euler", "root"), [([{}], 0.25, 1.8751), (PINS, 1.0, np.pi), ([{}, {"fix": "xy"}], 2.0457, 3.9266)]
)
def test_a_column_buckles_and_rings_as_eulers(supports, euler, root):
    analysis = cw.ReducedModel(rod(length=4.0, supports=supports)).analyze()
    assert analysis.buckling.value == pytest.approx(euler * np.pi**2 * E * INERTIA / 16, rel=3e-3)
    assert analysis.vibration.value == pytest.approx(root**2 * WAVES / 16, rel=3e-3)


def test_a_column_buckles_under_its_own_weight_as_greenhills():
    analysis = cw.ReducedModel(
        rod(length=4.0, force=(0, 0, 0), body_forces=[cw.BodyForce(acceleration=[0, 0, -1])])
    ).analyze()
    assert analysis.buckling.value == pytest.approx(7.8373 * E * INERTIA / (METAL.density * AREA * 64), rel=3e-3)


def test_a_bent_cantilever_tips_over_as_prandtls():
    rigidities = E * INERTIA, E * INERTIA / (1 + METAL.poisson_ratio)
    found = cw.ReducedModel(rod(length=4.0, force=(1.0, 0, 0))).analyze().buckling.value
    assert found == pytest.approx(4.013 * np.sqrt(np.prod(rigidities)) / 16, rel=0.03)


def test_one_thin_strut_buckles_between_its_joints():
    lattice = block(cells=(2, 1, 1), diameter=1.2e-3)
    forces = cw.ReducedModel(lattice).analyze()._solution.axial_forces[0]
    strut = int(np.argmin(forces * lattice.graph.is_cap.all(axis=1)))
    lattice = lattice.reshaped(diameter=np.where(np.arange(len(lattice)) == strut, 5e-5, lattice.diameter))
    analysis = cw.ReducedModel(lattice).analyze()
    length, force = lattice.solids.shanks[strut, 0] + 5e-5, analysis._solution.axial_forces[0, strut]
    assert analysis.buckling.value == pytest.approx(4 * np.pi**3 * E * 5e-5**4 / 64 / length**2 / -force, rel=0.02)
    assert analysis.buckling.at == pytest.approx(lattice.centres[strut], abs=5e-4)


@pytest.mark.parametrize("build", [busy_tower, block])
def test_each_mode_is_a_lower_bound_on_the_lowest_of_all(build):
    rom = cw.ReducedModel(build())
    rho = np.random.default_rng(0).uniform(0.5, 1, len(rom.structure))
    analysis, matrices = rom.analyze(rho), cw.ReducedMatrices(rom, interior=True)
    scale = analysis.stiffness_scale

    def lowest(matrix):
        return 1 / scipy.linalg.eigvalsh(matrix.toarray(), matrices.stiffness(scale).toarray())[-1]

    for case, mode in enumerate(analysis.buckling_by_case):
        assert 0.9998 < mode.value / lowest(-matrices.geometric(scale, analysis.U, case, rho / scale)) < 1
    assert 0.9998 < 2 * np.pi * analysis.vibration.value / lowest(matrices.mass(rho)) ** 0.5 < 1


def test_the_stiffness_of_the_modes_is_a_little_softer_than_that_of_the_statics():
    rom = cw.ReducedModel(block(diameter=1.5e-3), basis="legendre", modes=63)
    analysis, stiffness = rom.analyze(), cw.ReducedMatrices(rom).stiffness(np.ones(len(rom.structure)))
    motions = analysis.U[0, : stiffness.shape[0]]
    assert 0.98 < motions @ stiffness @ motions / analysis.compliance[0] < 1


def test_under_no_load_it_does_not_buckle():
    unloaded = block().restated(forces=np.zeros((1, 3)))
    assert cw.ReducedModel(unloaded).analyze().buckling.value == np.inf


def test_space_has_no_plane_to_leave():
    with pytest.raises(cw.InputError, match="only to a plane lattice"):
        _ = cw.ReducedModel(rod()).analyze().out_of_plane


@needs_program("ccx")
def test_calculix_agrees_on_the_exported_solid(tmp_path):
    meshing_program()
    from benchmarks.space_calculix import solved

    frame = random_frame(5, joints=3, poisson_ratios=[METAL.poisson_ratio])
    design = cw.load_design(cw.ReducedModel(frame), None)
    step, ours = design.save(tmp_path, files=["step"]) / "design.step", design.analysis
    even = solved(step, frame, 0.7)
    fine = solved(step, frame, 0.7, [even.points[even.stresses.argmax()]], 0.15, modes=False)
    assert peak_on(ours) == "ball"
    assert design.mass == pytest.approx(even.mass, rel=0.002)
    assert ours.compliance[0] == pytest.approx(even.compliance, rel=0.015)
    assert cw.load_result(tmp_path)["design"]["max_displacement"] == pytest.approx(even.deflection, rel=0.01)
    assert [ours.buckling.value, ours.vibration.value] == pytest.approx([even.buckling, even.frequency], rel=0.02)
    assert ours.peak.stress == pytest.approx(fine.stresses.max(), rel=0.03)
