"""Displacement, stress and reactions against closed forms, and against what must hold of any solid."""

import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

import om_cwrom as cw
from om_cwrom.algebra.factors import BACKENDS, is_installed
from om_cwrom.core.model import port_model_of, solution_of
from om_cwrom.space.library import ball
from om_cwrom.space.rom.surface import von_mises
from om_cwrom.space.solids.mesh import spread
from spaces import APEX, METAL, at, block, busy_tower, rod, tower
from support import relative

pytestmark = pytest.mark.filterwarnings("ignore:.*it stresses its feet")  # slender rods take tiny loads
E, NU, AREA, INERTIA = METAL.youngs_modulus, METAL.poisson_ratio, np.pi / 4 * 1e-6, np.pi / 64 * 1e-12


@pytest.fixture(scope="module")
def busy():
    return cw.ReducedModel(busy_tower(), basis="full").analyze()


def test_a_cantilever_follows_beam_theory():
    analysis = cw.ReducedModel(rod(length=5.0, force=(3e-4, 4e-4, 10.0))).analyze()
    tip = [3e-4 * 125 / (3 * E * INERTIA), 4e-4 * 125 / (3 * E * INERTIA), 50 / (E * AREA)]
    assert analysis.displacement_at([0, 0, 5.0])[0] == pytest.approx(tip, rel=2e-3)
    assert analysis.displacement_at([0, 0, 1.0])[0, 0] == pytest.approx(3e-4 * 14 / (6 * E * INERTIA), rel=1e-5)
    assert analysis.peak.stress == pytest.approx(10 / AREA + 5e-4 * 5 * 5e-4 / INERTIA, rel=2e-3)
    assert analysis.peak.at == pytest.approx([-3e-4, -4e-4, 0], abs=4e-5)
    on_the_axis, tolerance = analysis.stress_at([0, 0, 1.0])[0], {"rel": 1e-6, "abs": 1e-6}
    shears = (3 + 2 * NU) / (2 + 2 * NU) * np.array([4e-4, 3e-4]) / AREA
    assert on_the_axis == pytest.approx([0, 0, 10 / AREA, 0, *shears], **tolerance)


def test_a_clamped_and_a_pinned_beam_sag_under_its_weight():
    beam = rod(length=2.0, force=None, supports=[{}, {}], body_forces=[cw.BodyForce(acceleration=[0, -9.81, 0])])
    analysis, load = cw.ReducedModel(beam).analyze(), METAL.density * AREA * 9.81
    assert analysis.displacement_at([0, 0, 0.5])[0, 1] == pytest.approx(
        -load * 0.25 * 2.25 / (24 * E * INERTIA), rel=0.01
    )
    assert analysis.peak.stress == pytest.approx(load * 4 / 12 * 5e-4 / INERTIA, rel=0.01)
    assert analysis.compliance[0] == pytest.approx(load**2 * 32 / (720 * E * INERTIA), rel=0.01)
    pins = [{"rotation": "free"}, {"fix": "xy"}]  # the second keeps it from spinning, and lets it tilt
    beam = rod(length=2.0, force=None, supports=pins, body_forces=beam.body_forces)
    analysis = cw.ReducedModel(beam).analyze()
    assert analysis.displacement_at([0, 0, 1.0])[0, 1] == pytest.approx(-5 * load * 16 / (384 * E * INERTIA), rel=0.01)


def test_a_ball_under_pressure_and_under_pure_shear():
    compliance = ball.compliance(NU, 3)
    assert compliance[0, 0, 0] == pytest.approx(1 - 2 * NU)
    uniform = np.array([2, 6**0.5])  # the traction of a uniform stress without a trace, in the harmonics of degree 2
    assert compliance[2, :2, :2] @ uniform == pytest.approx((1 + NU) * uniform)


def test_reactions_balance_the_loads_and_the_weight(busy):
    lattice = busy.structure
    solids, starts = lattice.solids, lattice.joints[lattice.struts]
    lumps = METAL.density * solids.lumps(solids.reaches)
    along = lattice.graph.end_frames[:, 2].reshape(-1, 2, 3)
    shanks = (
        METAL.density * np.pi * solids.radii**2 * solids.shanks * (starts + solids.reaches[..., None] * along).mean(1)
    )
    moment = (lumps[..., :1] * starts + lumps[..., 1:2] * along).sum(axis=(0, 1)) + shanks.sum(axis=0)
    for case, (load, faces) in enumerate(zip(lattice.loads, lattice.load_faces, strict=True)):
        pull, forces = lattice.accelerations[case], [each.force[case] for each in busy.reactions]
        assert sum(forces) == pytest.approx(-(load.force + lattice.mass * pull), rel=1e-8)
        turning = sum(each.moment[case] + np.cross(each.at, each.force[case]) for each in busy.reactions)
        assert turning == pytest.approx(
            -np.cross(lattice.joints[faces[0]], load.force) - np.cross(moment, pull), rel=1e-8
        )
    assert not busy.reactions[1].force[:, :2].any() and not busy.reactions[1].moment.any()


def test_the_loads_work_is_twice_the_strain_energy():
    analysis = cw.ReducedModel(tower()).analyze()
    moved = analysis.displacement_at(np.add(APEX, [0, 0, 0.008]))[0]
    assert analysis.compliance[0] == pytest.approx(moved @ analysis.structure.forces[0], rel=1e-9)


def test_the_stress_is_continuous_from_each_ball_to_its_flares():
    """The two sides come from different equations, and the ball's is a sum over all its caps."""
    solution = solution_of(cw.ReducedModel(lattice := block(diameter=1.4e-3), modes=108).analyze())
    struts, azimuths = np.flatnonzero(lattice.graph.is_cap.all(axis=1)), np.arange(10) * np.pi / 5
    surface = solution.surface(0, struts)
    angles = surface.beams.angles[..., None]
    rims = np.stack(
        [np.sin(angles) * np.cos(azimuths), np.sin(angles) * np.sin(azimuths), np.cos(angles) + 0 * azimuths], -1
    )
    on_balls = solution.ball_stress(0, lattice.struts[struts].repeat(10), (rims @ surface.beams.frames).reshape(-1, 3))
    assert relative(E * surface.tensors(azimuths)[:, :, 0].reshape(-1, 6), on_balls) < 0.03


def test_no_point_of_the_surface_is_above_its_peak():
    lattice = block(diameter=1.4e-3)
    lattice = lattice.reshaped(diameter=lattice.diameter * np.random.default_rng(0).uniform(0.85, 1, len(lattice)))
    solution, directions = solution_of(cw.ReducedModel(lattice, basis="full").analyze()), spread(20_000)
    peaks, solids = solution.peak_stresses[0], lattice.solids
    on_rings = E * von_mises(solution.surface(0, slice(None)).tensors(np.arange(0, 6.3, 0.02))).max(axis=(1, 2, 3))
    assert (on_rings < 1.01 * peaks).all()
    sampled = on_rings.copy()
    for joint in np.flatnonzero(lattice.balls):
        ends = lattice.graph.ends_of[[joint]].indices
        gaps = np.arccos(directions @ lattice.graph.end_frames[ends, 2].T) - solids.angles.flat[ends]
        free = gaps.min(axis=1) > 0
        stresses = von_mises(solution.ball_stress(0, np.full(free.sum(), joint), directions[free]))
        np.maximum.at(sampled, ends[gaps[free].argmin(axis=1)] // 2, stresses)
    assert (sampled > on_rings).any()  # so that the balls do count
    assert (sampled < 1.02 * peaks).all() and (sampled > 0.95 * peaks).all()


def test_the_peak_is_the_stress_at_its_place():
    lattice = block(diameter=1.2e-3)
    solution = solution_of(analysis := cw.ReducedModel(lattice).analyze())
    stresses, places = solution._all_peaks[0]
    assert {"ball", "flare", "shank"} >= {lattice.face_at(*each) for each in enumerate(places)} >= {"flare", "shank"}
    found = [von_mises(analysis.stress_at(place))[0] for place in places]
    assert np.median(np.abs(found / stresses - 1)) < 1e-9
    with pytest.raises(cw.InputError, match="known only on the surface"):
        analysis.stress_at(lattice.joints[0])
    with pytest.raises(cw.InputError, match="no material"):
        analysis.displacement_at([0.001, 0.003, 0.0005])


def test_it_makes_no_difference_how_a_frame_is_turned_or_numbered():
    ground, turn = tower(), Rotation.from_euler("z", 77, degrees=True).as_matrix()
    joints, order = ground.joints[:5] @ turn.T, np.random.default_rng(0).permutation(9)
    turned = cw.build_lattice(
        METAL,
        joints=joints,
        struts=ground.struts[order, ::-1],
        strut_diameter=ground.diameter[order],
        supports=[cw.Support(within=[[-1, -1, 0], [1, 1, 0]], side="-z", standoff=0.008)],
        loads=[at(joints[4], side="+z", standoff=0.008, force=turn @ ground.forces[0])],
    )
    first, second = (cw.ReducedModel(each, basis="full").analyze() for each in (ground, turned))
    assert second.peak_stresses[0, :9] == pytest.approx(first.peak_stresses[0, order], rel=3e-3)
    values = [[each.compliance[0], each.buckling.value, each.vibration.value] for each in (first, second)]
    assert values[1] == pytest.approx(values[0], rel=1e-6)


@pytest.mark.parametrize("backend", ["frontal", *filter(is_installed, BACKENDS)])
def test_the_solver_agrees_with_a_direct_solve_of_the_mixed_equations(backend):
    model, random = port_model_of(cw.ReducedModel(lattice := busy_tower(), backend=backend)), np.random.default_rng(0)
    weights, right = model.modulus * random.uniform(0.01, 1, len(lattice)), random.normal(size=(2, model.size))
    matrix = model.system.matrix(weights, **lattice.shape)
    assert abs(matrix - matrix.T).max() < 1e-12 * abs(matrix).max()
    assert relative(model.system.solve(weights, right, **lattice.shape), spsolve(matrix, right.T).T) < 1e-8


def test_a_void_strut_is_as_good_as_absent():
    """Only its caps are left: those of the thinnest struts hardly change the balls."""
    lattice, kept = tower("lattice.strut_diameter=[2, 0.3, 2, 2.6, 2.2, 2, 3, 2.4, 2.2]"), np.arange(9) != 1
    without = tower(
        f"lattice.struts={lattice.struts[:9][kept].tolist()}", "lattice.strut_diameter=[2, 2, 2.6, 2.2, 2, 3, 2.4, 2.2]"
    )
    void, absent = cw.ReducedModel(lattice).analyze(np.arange(13) != 1), cw.ReducedModel(without).analyze()
    assert void.compliance == pytest.approx(absent.compliance, rel=1e-4)
    assert void.peak.stress == pytest.approx(absent.peak.stress, rel=1e-4)


def test_more_modes_come_nearer_and_an_analysis_can_be_pickled():
    lattice = block(diameter=1.4e-3)
    full = pickle.loads(pickle.dumps(cw.ReducedModel(lattice).full_order().analyze()))
    errors = [
        cw.rom_errors(cw.ReducedModel(lattice, modes=modes).analyze(), full)["stress_l2"] for modes in (6, 18, 45)
    ]
    assert errors[0] > 2 * errors[1] > 4 * errors[2] > 0
    finest = cw.ReducedModel(lattice, modes=108).analyze()
    assert full.peak_stresses == pytest.approx(finest.peak_stresses, abs=0.005 * finest.peak.stress)


def modulus(cell, count, diameter):
    """Of a cube of cells that is pressed between its top and its bottom. The feet's own energy is left out."""
    size, sizes = (
        0.01 * count,
        {"cell": cell, "pitch": 0.01, "strut_diameter": diameter, "volume": [[0] * 3, [0.01 * count] * 3]},
    )
    support = [cw.Support(within=[[0, 0, 0], [size, size, 0]], side="-z")]
    joints = cw.build_lattice(
        METAL, supports=support, body_forces=[cw.BodyForce(acceleration=[0, 0, 1])], **sizes
    ).joints
    joints = joints[np.isclose(joints[:, 2], 0) | np.isclose(joints[:, 2], size)]
    shares = 0.5 ** (np.isclose(joints[:, :2], 0) | np.isclose(joints[:, :2], size)).sum(axis=1)
    loads = [
        at(joint, side="+z" if joint[2] else "-z", force=[0, 0, (-2 if joint[2] else 2) * share / shares.sum()])
        for joint, share in zip(joints, shares, strict=True)
    ]
    lattice = cw.build_lattice(METAL, supports=[at(joints[0], cw.Support, side="-x")], loads=loads, **sizes)
    return 1 / (
        2 * size * E * cw.ReducedModel(lattice, modes=6).analyze().strain_energies[0, lattice.graph.is_cap.all(1)].sum()
    )


@pytest.mark.parametrize(
    ("cell", "closed_form"),
    [
        ("octet", lambda d: 2 * 2**0.5 * np.pi / 6 * d**2),  # Deshpande, Fleck and Ashby: a ninth of its density
        ("bcc", lambda d: 3**0.5 * np.pi * d**2 / (1 + 2 / d**2)),  # Ushijima and others
        ("kelvin", lambda d: 6 * 2**0.5 * np.pi * d**4 / (1 + 6 * d**2)),  # Zhu, Knott and Mills
    ],
)
def test_slender_blocks_approach_their_closed_form_moduli(cell, closed_form):
    """The share of a block's surface falls as one over its size, so three sizes give an endless block's."""
    counts = np.array([8, 12, 16] if cell == "bcc" else [4, 6, 8])
    found = np.array([modulus(cell, count, 1e-5) for count in counts]) / closed_form(1e-3)
    assert (np.diff(np.abs(found - 1)) < 0).all()
    assert np.polyfit(1 / counts, found, 2)[-1] == pytest.approx(1, abs=0.02)
