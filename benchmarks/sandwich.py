"""A panel's deflection against the theory of sandwich beams with thick faces (Allen, 1969)."""

from types import SimpleNamespace
from typing import Any

import numpy as np

import om_cwrom as cw
from benchmarks.common import RUNS, Figures
from benchmarks.stepped_beams import stepped_beams


def _tilting_stiffness(lattice: Any, rim: float, reach: float) -> float:
    """Of a rigid boss on a round plate that is clamped at ``reach``: its bending by Kirchhoff, and its shear."""
    modulus, nu, face = lattice.material.youngs_modulus, lattice.material.poisson_ratio, lattice.plate_thickness[0]
    ring = (reach**2 - rim**2) / (reach**2 + rim**2)
    bending = (np.log(reach / rim) - ring) / (4 * np.pi * modulus * face**3 / (12 * (1 - nu**2)))
    return 1 / (bending + ring / (np.pi * rim**2 * 5 / 6 * face * modulus / (2 * (1 + nu))))


def core_stiffness(lattice: Any, feet_tilt: bool) -> float:
    """The force along x that slides one face by a metre over the other, by beams."""
    faces, heights = np.flatnonzero(lattice.balls == 0), lattice.joints[:, 2]
    upper, holders = faces[heights[faces] > heights.mean()], np.full((len(heights), 6), -1)
    holders[faces], holders[upper, 0], springs = 0, -1, np.zeros(holders.shape)
    if feet_tilt:  # each has the plate up to its neighbours
        rim = lattice.solids.radii_at(lattice.graph.lengths[:, None] * [0, 1])[
            lattice.balls[lattice.struts] == 0
        ].mean()
        reach = np.sqrt(np.ptp(lattice.bounds, axis=0)[:2].prod() / len(upper))
        holders[faces, 3:5], springs[faces, 3:5] = -1, _tilting_stiffness(lattice, rim, reach)
    shear = SimpleNamespace(force=np.array([1.0, 0, 0]), case=lattice.cases[0])
    own = {name: getattr(lattice, name) for name in ("graph", "solids", "material", "cases")}
    core = SimpleNamespace(holders=holders, loads=[shear], load_faces=[upper], **own)
    return 1 / stepped_beams(core, springs).compliance


def by_theory(lattice: Any, span: float, feet_tilt: bool) -> float:
    """At the middle, as a sum of sines. The two faces are equally thick, and the overhangs are left out."""
    (length, width, depth), face = np.ptp(lattice.bounds, axis=0), lattice.plate_thickness[0]
    modulus, lever = lattice.material.youngs_modulus, depth - face
    together, alone = modulus * width * face * lever**2 / 2, modulus * width * face**3 / 6
    shear, orders = core_stiffness(lattice, feet_tilt) * lever**2 / length, np.arange(1, 200, 2)
    waves = orders * np.pi / span
    stiffness = alone * waves**4 + 1 / (1 / (together * waves**4) + 1 / (shear * waves**2))
    loads = 4 * np.linalg.norm(lattice.loads[0].force) / length / (np.pi * orders)
    return float((loads * np.sin(orders * np.pi / 2) / stiffness).sum())


def panel() -> Figures:
    """``panel.toml`` as it is drawn."""
    case = cw.load_case(RUNS / "panel.toml")
    lattice: Any = case.structure
    first, second = (np.mean(support.within, axis=0) for support in lattice.supports)
    ours = -case.reduced_model().analyze().displacement_at((first + second) / 2)[0, 2]
    return {
        "deflection (mm)": 1e3 * ours,
        "by theory (mm)": 1e3 * by_theory(lattice, second[0] - first[0], True),
        "by theory, if no foot could tilt its plate (mm)": 1e3 * by_theory(lattice, second[0] - first[0], False),
    }
