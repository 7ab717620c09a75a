"""Buckling and vibration out of the plane, against closed forms and CalculiX's solid elements."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import om_cwrom as cw
from benchmarks.calculix import as_a_solid
from frames import frame_of
from om_cwrom.plane.designs.deck import write_inp
from om_cwrom.plane.rom.mesh import Mesh
from om_cwrom.plane.sizing.frames.sideways import sideways_modes
from om_cwrom.plane.sizing.frames.statics import solved
from om_cwrom.plane.sizing.solids.solid import ROUGH, solid_of
from om_cwrom_plugins import Buckling
from support import TITANIUM, bar, column, needs_program, small_lattice

E, NU = TITANIUM.youngs_modulus, TITANIUM.poisson_ratio


def plate(thickness):
    return TITANIUM.model_copy(update={"thickness": thickness})


@pytest.mark.parametrize("basis", ["legendre", "full"])
@pytest.mark.parametrize(("thickness", "angle"), [(0.004, 0), (0.0004, 30)])
def test_a_column_buckles_at_eulers_load(basis, thickness, angle):
    euler = np.pi**2 * E * 0.01 * thickness**3 / 12 / (2 * 0.4) ** 2
    force = -3e3 * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))]) * thickness / 0.004
    structure = column(bar(0.1, 0.01), 0.1, 4, list(force), plate(thickness), angle)
    mode = cw.ReducedModel(structure, basis=basis).analyze().out_of_plane
    assert mode.value * np.linalg.norm(force) == pytest.approx(euler, rel=0.006)
    assert np.linalg.norm(mode.at) == pytest.approx(0.4, abs=0.006)


@pytest.mark.parametrize("basis", ["legendre", "full"])
def test_a_deep_cantilever_tips_at_prandtls_load(basis):
    depth, thickness = 0.02, 0.002
    bending, torsion = E * depth * thickness**3 / 12, E / (2 + 2 * NU) * thickness**3 * (depth - 0.63 * thickness) / 3
    structure = column(bar(0.2, depth, element_size=0.003), 0.2, 5, [0, -100], plate(thickness))
    found = 100 * cw.ReducedModel(structure, basis=basis).analyze().out_of_plane.value
    assert found == pytest.approx(4.013 * np.sqrt(bending * torsion), rel=0.03)


def test_a_bar_in_tension_does_not_buckle():
    assert cw.ReducedModel(column(bar(0.1, 0.01), 0.1, 2, [3e3, 0], plate(0.004))).analyze().out_of_plane.value > 1e3


@pytest.fixture(scope="module")
def thin():
    return small_lattice(2, force=-5e3, material=plate(0.004))


def test_the_reduced_model_is_close_on_a_lattice_and_the_report_warns(thin):
    whole = cw.ReducedModel(thin, basis="full").analyze().out_of_plane.value
    design = cw.load_design(cw.ReducedModel(thin.restated(forces=thin.forces * 2 * whole)), None)
    assert design.out_of_plane_factor == pytest.approx(0.5, rel=0.02)
    assert design.buckling_factor > 1
    assert design.warnings[0].startswith("This design buckles out of its plane at 5")


def test_the_constraint_has_derivatives_and_is_judged_at_full_order(thin):
    rom = cw.ReducedModel(small_lattice(1, force=-5e3, material=plate(0.004)))
    cw.assert_partials(Buckling(2.0, modes=4, out_of_plane=True), rom)
    whole = rom.full_order().analyze()
    between = np.sqrt(whole.buckling.value * whole.out_of_plane.value)
    assert cw.load_design(rom, None, plugins=[Buckling(between)]).verified
    design = cw.load_design(rom, None, plugins=[Buckling(between, out_of_plane=True)])
    assert (design.status, design.checks["buckling"].value) == ("violated", whole.out_of_plane.value)


@pytest.mark.parametrize("axes", [[[0, 0.1], [0.2, 0.1], [0, 0], [0.2, 0.1]], [[0, 0], [0.2, 0], [0.2, 0], [0.2, 0.1]]])
def test_the_beam_model_agrees_with_the_plate_on_a_truss_and_on_a_bent_bar(thin, axes):
    frame = frame_of(thin, axes, 0.004)
    beams = sideways_modes(
        frame, frame.widths, frame.axes.span, solved(frame).forces[0], frame.material.thickness
    ).values[0]
    assert 1 / beams == pytest.approx(
        cw.ReducedModel(solid_of(frame), basis="full").analyze().out_of_plane.value, rel=0.07
    )


@needs_program("ccx")
@pytest.mark.parametrize("thickness", [0.003, 0.009])
def test_calculix_agrees_in_solid_elements(thickness, tmp_path):
    ground = small_lattice(force=-2e3 * (thickness / 0.006) ** 2, material=plate(thickness))
    solid = solid_of(frame_of(ground, [[0, 0.1], [0.2, 0.1], [0, 0], [0.2, 0.1]], 0.007), ROUGH)
    write_inp(tmp_path / "design.inp", Mesh(solid))
    ours = cw.ReducedModel(solid, basis="full").analyze().out_of_plane.value
    assert ours == pytest.approx(as_a_solid(tmp_path, layers=2), rel=0.025)


@pytest.mark.parametrize("basis", ["legendre", "full"])
@pytest.mark.parametrize(("thickness", "angle"), [(0.004, 0), (0.0004, 30)])
def test_a_strip_rings_as_a_cantilever_beam(basis, thickness, angle):
    beam = 1.87510**2 / (2 * np.pi * 0.4**2) * np.sqrt(E * thickness**2 / (12 * TITANIUM.density))
    rom = cw.ReducedModel(column(bar(0.1, 0.01), 0.1, 4, [100, 0], plate(thickness), angle), basis=basis)
    mode = rom.analyze().out_of_plane_vibration
    assert mode.value == pytest.approx(beam, rel=0.005)
    assert np.linalg.norm(mode.at) == pytest.approx(0.4, abs=0.006)
    grey = rom.analyze(0.5)
    softer = np.sqrt(grey.stiffness_scale[0] / grey.weight_scale[0])
    assert grey.out_of_plane_vibration.value == pytest.approx(softer * mode.value, rel=3e-4)


def test_the_reduced_model_rings_as_the_whole_lattice_does(thin):
    reduced, whole = (cw.ReducedModel(thin, basis=basis).analyze() for basis in ("legendre", "full"))
    assert reduced.out_of_plane_vibration.value == pytest.approx(whole.out_of_plane_vibration.value, rel=0.02)
    assert whole.out_of_plane_vibration.value < whole.vibration.value / 5


def lowest_frequency_in_wedges(structure):
    """CalculiX's, in two layers of quadratic wedges, with the held faces clamped through the thickness."""
    mesh, material = Mesh(structure), structure.material
    count, layout = len(mesh.points), ((0, 0), (0, 2), (3, 0), (3, 2), (0, 1))
    wedges = np.vstack(
        [np.hstack([mesh.cells[:, k : k + 3] + count * (low + up) for k, up in layout]) for low in (0, 2)]
    )
    held = np.concatenate([mesh.port_nodes[port] for port in np.flatnonzero(structure.fixed.any(axis=1))])
    lines = ["*NODE"]
    for node in np.unique(wedges).tolist():
        (x, y), z = mesh.points[node % count], node // count * material.thickness / 4
        lines.append(f"{node + 1}, {x:.10g}, {y:.10g}, {z:.10g}")
    lines += [
        "*ELEMENT, TYPE=C3D15, ELSET=EALL",
        *(f"{k}, {str(w)[1:-1]}" for k, w in enumerate((wedges + 1).tolist(), 1)),
    ]
    lines += [
        f"*MATERIAL, NAME=M\n*ELASTIC\n{E}, {NU}\n*DENSITY\n{material.density}",
        "*SOLID SECTION, ELSET=EALL, MATERIAL=M",
    ]
    lines += ["*BOUNDARY", *(f"{node + 1}, 1, 3" for node in np.unique(wedges[np.isin(wedges % count, held)]))]
    Path("job.inp").write_text("\n".join([*lines, "*STEP\n*FREQUENCY\n2\n*END STEP\n"]))
    subprocess.run(["ccx", "job"], capture_output=True, check=True)
    return float(re.search(r"^ +1 +\S+ +\S+ +(\S+)", Path("job.dat").read_text(), re.MULTILINE)[1])


@needs_program("ccx")
def test_calculix_agrees_on_the_lowest_frequency_of_a_sized_solid(thin):
    solid = solid_of(frame_of(thin, [[0, 0.1], [0.2, 0.1], [0, 0], [0.2, 0.1]], 0.007), ROUGH)
    ours = cw.ReducedModel(solid, basis="full").analyze().out_of_plane_vibration.value
    assert ours == pytest.approx(lowest_frequency_in_wedges(solid), rel=0.01)
