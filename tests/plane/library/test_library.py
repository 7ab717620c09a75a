import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import om_cwrom as cw
from om_cwrom.base import cache
from om_cwrom.core.model import port_model_of
from om_cwrom.plane.elements.motions import port_frames, rigid_motions
from om_cwrom.plane.library import shapes
from om_cwrom.plane.library.bases import port_coordinates
from om_cwrom.plane.library.catalogue import Library
from support import RUNS, small_lattice


def smallest_angle(reference):
    corners = reference.vertices[reference.triangles] @ [1, 1j]
    return np.degrees(np.angle((np.roll(corners, -2, 1) - corners) / (np.roll(corners, -1, 1) - corners))).min()


def exact_area(angles, reach):
    """Each gap between arms adds two half-arms, with a fillet inside or a round outside."""
    area = 0.0
    for gap in np.radians(np.diff([*angles, angles[0] + 360])):
        if gap < np.pi - 1e-9:
            radius, cotangent = shapes.fillet_radius(np.degrees(gap), reach), 1 / np.tan(gap / 2)
            area += reach - cotangent / 4 + radius**2 * (cotangent - (np.pi - gap) / 2)
        else:
            area += reach + (gap - np.pi) / 8
    return area


def test_every_joint_of_the_braced_cell_meshes_well():
    grid = small_lattice().grid
    joints = {grid.joint(0, mask).reference: mask for mask in range(1, 256)}
    assert len(joints) == 35  # the non-empty necklaces of eight beads
    for reference, mask in joints.items():
        assert smallest_angle(reference) > 18
        assert [len(port) for port in reference.ports] == [11] * mask.bit_count()
        assert reference.areas.sum() == pytest.approx(exact_area([45 * s for s in grid.slots_of(mask)], 2.0), rel=3e-3)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.sets(st.sampled_from(range(0, 360, 30)), min_size=1, max_size=6), st.sampled_from([1.1, 1.5, 1.6, 2.8]))
def test_any_arms_that_fit_mesh_well(arms, reach):
    angles = tuple(map(float, sorted(arms)))
    if shapes.arms_fit(angles, reach):
        joint = shapes.joint(angles, reach)
        assert smallest_angle(joint) > 18
        assert joint.areas.sum() == pytest.approx(exact_area(angles, reach), rel=5e-3)
    else:
        assert np.diff([*angles, angles[0] + 360]).min() <= 60


def port_amplitudes(part, field):
    """The default basis's amplitudes for a linear displacement field."""
    ends = part.elements.reference.port_ends
    local = np.einsum("pdx,pex->pde", port_frames(ends), field(ends))
    return np.stack([local.mean(axis=2), np.diff(local, axis=2)[..., 0] / 2], axis=-1).ravel()


@pytest.mark.parametrize("order", [1, 2])
def test_rigid_motions_are_exact_in_the_default_basis(order):
    part = Library(0.34, order, "legendre")[shapes.joint((0.0, 45.0, 180.0), 2.0)]
    for motion in np.eye(3):
        amplitudes = port_amplitudes(part, lambda points, motion=motion: rigid_motions(points) @ motion)
        assert (
            np.abs(part.shapes[:, :-2] @ amplitudes - (rigid_motions(part.elements.nodes) @ motion).ravel()).max()
            < 1e-10
        )
        assert np.abs(part.schur @ amplitudes).max() < 1e-11
    assert (np.linalg.eigvalsh(part.schur) < 1e-10).sum() == 3


@pytest.mark.parametrize("options", [{"basis": "pod"}, {"basis": "pod", "modes": 8}, {"modes": 6}, {"basis": "full"}])
def test_every_basis_gives_one_displacement_from_both_sides(options):
    part = port_model_of(cw.ReducedModel(small_lattice(1), **options)).blocks[0].component
    basis = part.bases[0]
    assert port_coordinates(part.elements, 0) == pytest.approx(np.linspace(-1, 1, 21))
    assert -basis.shapes[::-1] == pytest.approx(basis.shapes[:, basis.mates] * basis.signs, abs=1e-12)


def test_pod_starts_with_the_constant_and_improves_with_energy():
    structure = small_lattice()
    full, errors, sizes = cw.ReducedModel(structure, basis="full").analyze(), [], []
    for energy in (0.9, 0.999, 0.999999):
        rom = cw.ReducedModel(structure, basis="pod", energy=energy)
        assert (port_model_of(rom).blocks[0].component.bases[0].shapes[:, 0] == 1).all()
        errors.append(cw.rom_errors(rom.analyze(), full)["stress_l2"])
        sizes.append(rom.size)
    assert sizes == sorted(set(sizes))
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.01


def test_the_bracket_and_the_cantilever_share_a_library():
    bracket, cantilever = (cw.load_case(RUNS / f"{name}.toml").structure for name in ("l_bracket", "cantilever"))
    common = [
        {r.key for r, members in zip(s.references, s.members, strict=True) if len(members) > 200}
        for s in (bracket, cantilever)
    ]
    assert len(common[0]) == 4
    assert common[0] == common[1]
    assert bracket.training_pairs() == cantilever.training_pairs()


def test_the_cache_is_keyed_on_its_inputs_and_holds_no_pickle(tmp_path, monkeypatch):
    monkeypatch.setenv("OM_CWROM_CACHE", str(tmp_path))
    strut = shapes.strut(3.0)
    found = [
        Library(nu, order, "legendre", modes)[strut].schur
        for nu, order, modes in [(0.3, 2, 4), (0.2, 2, 4), (0.3, 1, 4), (0.3, 2, 6)]
    ]
    assert len({matrix.tobytes() for matrix in found}) == len(list(tmp_path.glob("component-*.npz"))) == 4
    for path in tmp_path.iterdir():
        assert all(array.dtype != object for array in np.load(path, allow_pickle=False).values())
    cache.cached("trial", (1,), lambda: {"a": np.arange(3)})
    assert cache.cached("trial", (1,), pytest.fail)["a"].tolist() == [0, 1, 2]
