"""The shape inputs of a space lattice, its geometric rules, and the estimate of buckling."""

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from om_cwrom.core.model import port_model_of, solution_of
from om_cwrom.space.library.shape import added_volume, moments
from om_cwrom.space.rom import coupling
from om_cwrom.space.rom.aggregation import ring_sums
from om_cwrom.space.structures.soundness import require_solid
from om_cwrom_plugins import Buckling, Empty
from spaces import METAL, at, block, ran, rod, tower, varied


def test_a_shifted_joint_gives_the_lattice_that_is_drawn_so():
    ground, shift = tower(), np.zeros((9, 3))
    shift[3], shift[[0, 4, 8]] = [0.002, -0.001, 0.003], 0.001  # the others have feet, or are a face
    drawn = cw.ReducedModel(tower("lattice.joints[3]=[17, 7, 27]")).analyze()
    problem = ran(cw.LatticeGroup(rom=cw.ReducedModel(ground)), joint_shift=shift)
    moved = problem.model.analysis()
    assert moved.structure.joints == pytest.approx(drawn.structure.joints)
    assert problem["mass"] == pytest.approx(drawn.structure.mass, rel=1e-12)
    assert moved.compliance == pytest.approx(drawn.compliance, rel=1e-8)
    assert moved.peak_stresses == pytest.approx(drawn.peak_stresses, rel=3e-3)
    assert moved.buckling.value == pytest.approx(drawn.buckling.value, rel=1e-6)


def test_void_struts_leave_the_lattice_that_is_cut_without_them():
    ground = varied(block())
    kept = ~(
        (ground.centres[:, 1] > 0.007)
        & ground.graph.is_cap.all(axis=1)
        & (np.abs(ground.centres[:, 0] - 0.0075) < 1e-3)
    )
    cut, problem = (
        cw.ReducedModel(ground.cut_to(kept)).analyze(),
        ran(cw.LatticeGroup(rom=cw.ReducedModel(ground)), rho=1.0 * kept),
    )
    assert (~kept).sum() > 3 and cut.structure.balls.sum() < 0.999 * ground.balls.sum()
    assert problem["mass"] == pytest.approx(cut.structure.mass, rel=1e-5)
    assert problem.model.analysis().compliance == pytest.approx(cut.compliance, rel=1e-5)


def test_a_flares_volume_is_its_integral():
    angles, flares = np.meshgrid(np.linspace(0.05, 0.85, 5), np.linspace(0.6, 0.85, 4))
    assert added_volume(angles, flares) == pytest.approx(moments(angles, flares)[..., 0], rel=1e-12)


@pytest.mark.parametrize("flare", [0.62, 0.7, 0.8])
def test_the_stress_is_continuous_from_a_ball_to_flares_of_any_shape(flare):
    """The ball's is summed from each flare's own pull, and the flare's comes through the usual flare's couplings."""
    solution = solution_of(
        cw.ReducedModel(lattice := block(diameter=1.1e-3).reshaped(flare=flare), modes=108).analyze()
    )
    struts, azimuths = np.flatnonzero(lattice.graph.is_cap.all(axis=1)), np.arange(10) * np.pi / 5
    angles = (surface := solution.surface(0, struts)).beams.angles[..., None]
    rims = np.stack(
        np.broadcast_arrays(np.sin(angles) * np.cos(azimuths), np.sin(angles) * np.sin(azimuths), np.cos(angles)), -1
    )
    on_balls = solution.ball_stress(0, lattice.struts[struts].repeat(10), (rims @ surface.beams.frames).reshape(-1, 3))
    on_flares = METAL.youngs_modulus * surface.tensors(azimuths)[:, :, 0].reshape(-1, 6)
    assert np.linalg.norm(on_flares - on_balls) < 0.04 * np.linalg.norm(on_balls)


def test_the_kernels_agree_with_numpy(monkeypatch):
    model, random = port_model_of(cw.ReducedModel(lattice := varied(block()), modes=30)), np.random.default_rng(0)
    pairs = model.system.equations(**lattice.shape).coupling.pairs
    amplitudes, factors = random.normal(size=(2 * len(lattice), 30)), random.random(len(lattice.graph.pairs))
    expected = pairs.motions(amplitudes + 0j, factors).real
    assert pairs.motions(amplitudes, factors) == pytest.approx(expected, rel=1e-9, abs=1e-12)
    monkeypatch.setattr(coupling, "total_memory", lambda: 1000)  # so that no table is kept
    cramped = coupling.Pairs(pairs.graph, pairs.library, pairs.coordinates, pairs.azimuths)
    assert cramped.motions(amplitudes, factors) == pytest.approx(expected, abs=1e-6) and not cramped._kept
    given = random.normal(size=(5, 2, 3, 4, 8)), random.uniform(1, 30, 5), random.normal(size=(3, 8, 16))
    for ours, twin in zip(ring_sums(*given), ring_sums(given[0] + 0j, *given[1:]), strict=True):
        assert ours == pytest.approx(twin.real, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [("flare", 0.95, "between 0.6 and 0.85"), ("ball_scale", 0.9, "at least 1"), ("joint_shift", np.nan, "finite")],
)
def test_a_shape_out_of_range_is_a_failed_analysis(name, value, words):
    with pytest.raises(om.AnalysisError, match=f"{name}: must be {words}"):
        ran(cw.LatticeGroup(rom=cw.ReducedModel(tower())), **{name: value})


def skew():
    """Two struts that pass each other 3 mm apart."""
    joints = np.array([[-10, 0, 0], [10, 0, 0], [0, -10, 3], [0, 10, 3]]) / 1e3
    conditions = {
        "supports": [at(joints[0], cw.Support, side="-x")],
        "loads": [at(joints[3], side="+y", force=[0, 0, 1])],
    }
    return cw.build_lattice(METAL, joints=joints, struts=[[0, 1], [1, 2], [2, 3]], strut_diameter=1e-3, **conditions)


@pytest.mark.parametrize(
    ("build", "box", "steps"),
    [
        (skew, None, (1, 3.3)),
        (block, None, (1, 2.2)),
        (tower, [[0.012, -0.01, -0.01], [0.018, -0.0015, 0.01]], (1, 1.7)),
    ],
)
def test_the_margin_is_spent_shortly_before_the_solid_is_unsound(build, box, steps):
    lattice = build()
    problem, spent, unsound = (
        ran(cw.LatticeGroup(rom=cw.ReducedModel(lattice), plugins=[Empty(box)] if box else [])),
        [],
        [],
    )
    for scale in np.geomspace(*steps, 25):
        grown = lattice.reshaped(diameter=scale * lattice.diameter)
        spent.append(problem.model.clearances.usages(**grown.shape).max() > 1)
        try:
            require_solid(grown)
            unsound.append(bool(box) and grown.touching(np.array(box)).any())
        except cw.InputError:
            unsound.append(True)
    assert problem["clearances.margin"] > 0 and any(unsound)
    assert 1 <= np.geomspace(*steps, 25)[np.argmax(unsound)] / np.geomspace(*steps, 25)[np.argmax(spent)] < 1.45


@pytest.mark.parametrize(
    "lattice",
    [
        lambda: rod(length=0.1),
        lambda: block("cubic", (2, 2, 2), 0.5e-3),
        tower,
        lambda: block(diameter=0.4e-3),
        lambda: varied(block("bcc", (3, 2, 1), 0.5e-3)),
    ],
)
def test_the_estimate_of_buckling_is_near_1_at_the_true_factor(lattice):
    rom = cw.ReducedModel(lattice())
    problem = ran(cw.LatticeGroup(rom=rom, plugins=[Buckling(min=rom.analyze().buckling.value)]))
    assert 0.95 < problem["buckling.usages"].max() < 1.2
