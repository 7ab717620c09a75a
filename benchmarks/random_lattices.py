"""Seeded space problems: any cell, box, supports, load cases and plug-ins."""

from typing import Any

import numpy as np

import om_cwrom as cw
from om_cwrom_plugins import Buckling, Compliance, Displacement, Empty, Frequency, Solid, Symmetry

_CELLS = "octet", "bcc", "fcc", "cubic", "diamond", "kelvin"
_METAL = cw.Material(youngs_modulus=1e11, poisson_ratio=0.33, stress_limit=4e8, density=4400)


def random_problem(seed: int) -> tuple[Any, list[cw.Plugin], dict[str, bool]]:
    """A lattice whose loads stress it to about its limit, its plug-ins, and options for ``finish``."""
    random = np.random.default_rng(seed)
    cell, pitch = _CELLS[seed % len(_CELLS)], random.uniform(0.008, 0.014)
    box = pitch * np.array([random.integers(2, 5), random.integers(1, 3), random.integers(1, 3)])
    if is_upright := random.random() < 0.4:
        box = box[::-1]
    axis, low = "xz"[is_upright], np.zeros(3)
    along = np.eye(3)[2 * is_upright]
    root, tip = [low, box * (1 - along)], [box * along, box]
    supports = [cw.Support(within=root, side=f"-{axis}", rotation=random.choice(["held", "held", "free"]))]
    forces = random.normal(size=(random.integers(1, 4), 3))
    weight = [cw.BodyForce(acceleration=random.normal(0, 300, 3))] * (random.random() < 0.3)

    def built(scale: float) -> Any:
        loads = [cw.Load(within=tip, side=f"+{axis}", force=scale * f, case=f"case {k}") for k, f in enumerate(forces)]
        keys = {"volume": [low, box], "cell": cell, "pitch": pitch, "strut_diameter": pitch / 11}
        return cw.build_lattice(_METAL, **keys, supports=supports, loads=loads, body_forces=weight)

    lattice = built(
        100 * random.uniform(0.5, 1.2) * _METAL.stress_limit / cw.ReducedModel(built(100.0)).analyze().peak.stress
    )
    solid, face = cw.ReducedModel(lattice).analyze(), lattice.joints[lattice.load_faces[0][0]]
    middle = lattice.centres[np.linalg.norm(lattice.centres - box / 2, axis=1).argmin()]
    choices = [
        Buckling(min=random.uniform(1, 4)),
        Frequency(min=random.uniform(0.5, 1.0) * solid.vibration.value),
        Compliance(max=random.uniform(1, 2) * solid.compliance.max()),
        Displacement(at=face, max=random.uniform(1, 2) * np.linalg.norm(solid.displacement_at(face), axis=1).max()),
        Empty(within=[middle - pitch / 20, middle + pitch / 20]),
        Solid(within=[lattice.centres[0] - pitch / 20, lattice.centres[0] + pitch / 20]),
        cw.Printing(up=f"+{axis}", min_angle=30, max_bridge=1.1 * pitch),
        Symmetry([box / 2, box / 2 * [0, 1, 1], box / 2 * [1, 1, 0]]),
    ]
    plugins = [choices[k] for k in sorted(random.permutation(len(choices))[: random.integers(0, 4)])]
    return lattice, plugins, {"keep_struts": bool(random.random() < 0.3), "move_joints": bool(random.random() < 0.3)}


def lightest_uniform(lattice: Any, plugins: list[cw.Plugin], least: float) -> float:
    """The mass of the thinnest lattice of one diameter that is verified, to 0.5% in that. Infinite if none is."""

    def judged(diameter: float) -> cw.Design | None:
        try:
            return cw.load_design(cw.ReducedModel(lattice.reshaped(diameter=diameter)), None, plugins=plugins)
        except cw.InputError:  # the balls do not fit
            return None

    low, high, mass = least, 3 * lattice.diameter.max(), np.inf
    while high > 1.005 * low:
        if (design := judged(middle := np.sqrt(low * high))) is None or design.verified:
            high, mass = middle, mass if design is None else design.mass
        else:
            low = middle
    return mass
