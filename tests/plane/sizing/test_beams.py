"""The beam model against closed forms."""

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from frames import frame_of
from om_cwrom_plugins import Buckling, Frequency
from support import TITANIUM, small_lattice

E, T, W, L = TITANIUM.youngs_modulus, TITANIUM.thickness, 0.005, 0.45  # with a stub of 25 mm at each end
AREA, INERTIA = T * W, T * W**3 / 12


def cantilever(force, plugins=(), **changes):
    loads = [cw.Load(within=[[0.4, 0]] * 2, side="right", force=force)]
    frame = frame_of(small_lattice(4, loads=loads, **changes), [[0, 0], [0.4, 0]], W)
    problem = om.Problem(cw.SizingGroup(frame=frame, plugins=plugins)).setup()
    problem.run_model()
    return problem, np.argmax(frame.nodes[:, 0])


def test_an_end_load_gives_timoshenkos_deflection_and_the_root_stress():
    problem, tip = cantilever([3000, -100])
    shear = 100 * L / (5 / 6 * E / 2.68 * AREA)
    assert problem["displacement"][0, tip] == pytest.approx(
        [3000 * L / (E * AREA), -100 * L**3 / (3 * E * INERTIA) - shear]
    )
    normal = 3000 / AREA + 100 * L * W / 2 / INERTIA
    assert problem["stress_usage"].max() * 880e6 == pytest.approx(np.hypot(normal, np.sqrt(3) * 100 / AREA))
    assert problem["compliance"] == pytest.approx(problem["displacement"][0, tip] @ [3000, -100])
    assert problem["mass"] == pytest.approx(4430 * AREA * L)


def test_its_own_weight_bends_it_as_an_even_load():
    problem, tip = cantilever([1000, 0], body_forces=[cw.BodyForce(acceleration=[0, -50])])
    load = 4430 * AREA * 50
    assert problem["displacement"][0, tip, 1] == pytest.approx(-load * L**4 / (8 * E * INERTIA), rel=1e-3)
    top_at_the_middle = problem["stress_usage"][0, 0, 1, 0] * 880e6
    assert top_at_the_middle == pytest.approx(1000 / AREA + load * (L / 2) ** 2 / 2 * W / 2 / INERTIA, rel=1e-3)


def test_it_buckles_and_vibrates_as_eulers_cantilever():
    problem, _ = cantilever([-1000, 0], [Buckling(2.0), Frequency(10.0)])
    euler = np.pi**2 * E * INERTIA / (2 * L) ** 2 / 1000
    assert 2 / problem["buckling.usage"][0, :2] == pytest.approx([euler, 9 * euler], rel=3e-3)
    first = 1.875104**2 * np.sqrt(E * INERTIA / (4430 * AREA)) / L**2 / (2 * np.pi)
    assert 10 / np.sqrt(problem["frequency.usage"][0]) == pytest.approx(first, rel=1e-3)


@pytest.mark.parametrize(("rotation", "factor"), [("free", 48), ("held", 192)])
def test_a_pin_turns_and_a_clamp_does_not(rotation, factor):
    supports = [
        cw.Support(within=[[x, 0]] * 2, side=side, rotation=rotation) for x, side in ((0, "left"), (0.4, "right"))
    ]
    loads = [cw.Load(within=[[0.2, 0]] * 2, side="bottom", force=[0, -500])]
    frame = frame_of(small_lattice(4, supports=supports, loads=loads), [[0, 0], [0.2, 0], [0.2, 0], [0.4, 0]], W)
    problem = om.Problem(cw.SizingGroup(frame=frame)).setup()
    problem.run_model()
    assert problem["displacement"][..., 1].min() == pytest.approx(-500 * L**3 / (factor * E * INERTIA), rel=3e-3)
