"""Seeded random lattices, with their supports, loads, load cases and plug-ins."""

from typing import Any

import numpy as np

import om_cwrom as cw
import om_cwrom_plugins as shipped

_PITCH = 0.1
_MATERIALS = (113.8e9, 0.34, 880e6, 4430), (70e9, 0.33, 240e6, 2700), (210e9, 0.29, 355e6, 7850)
_PLUGINS = "buckling", "displacement", "compliance", "frequency", "symmetry", "solid", "empty", "ramp"


def random_problem(seed: int) -> tuple[cw.ReducedModel, list[cw.Plugin], str]:
    """The model, its plug-ins, and a few words on it. The solid lattice is stressed to 25 to 130% of the limit."""
    random = np.random.default_rng(seed)
    while True:
        try:
            return _drawn(random)
        except cw.InputError:  # such as a port for which the cell has no room
            continue


def _drawn(random: np.random.Generator) -> tuple[cw.ReducedModel, list[cw.Plugin], str]:
    columns, rows = int(random.integers(4, 8)), int(random.integers(3, 5))
    shape = str(random.choice(["rectangle", "rectangle", "L", "tapered", "holed"]))
    outline = {
        "L": [[0, 0], [columns, 0], [columns, 2], [2, 2], [2, rows], [0, rows]],
        "tapered": [[0, 0], [columns, 0], [columns, 1], [columns - rows + 1, rows], [0, rows]],
    }.get(shape, [[0, 0], [columns, 0], [columns, rows], [0, rows]])
    holes = [[[1.6, 1.2], [2.9, 1.4], [2.4, 2.1]]] if shape == "holed" else []

    def box(*corners: tuple[float, float]) -> np.ndarray:
        return _PITCH * np.array([corners[0], corners[-1]], float)

    held = str(random.choice(["wall", "pins", "span"]))
    supports = {
        "wall": [cw.Support(within=box((0, 0), (0, rows)), side="left")],
        "pins": [cw.Support(within=box((0, y)), side="left", rotation="free") for y in (0, rows)],
        "span": [
            cw.Support(within=box((0, 0)), side="bottom", rotation="free"),
            cw.Support(within=box((columns, 0)), side="bottom", fix="y", rotation=str(random.choice(["free", "held"]))),
        ],
    }[held]
    spots = [((x, 0), "bottom") for x in range(1, columns)] + [((columns, 1), "right"), ((1, rows), "top")]
    loads, cases = [], int(random.choice([1, 1, 2, 3]))
    for index, spot in enumerate(random.choice(len(spots), cases + int(random.integers(2)), replace=False)):
        angle, ((x, y), side) = random.normal(-np.pi / 2, 0.7), spots[spot]
        wide = side == "bottom" and x < columns - 1 and random.random() < 0.3
        force = random.uniform(0.4, 1) * np.array([np.cos(angle), np.sin(angle)])
        loads.append({"within": box((x, y), (x + wide, y)), "side": side, "force": force, "case": index % cases})
    keys = "youngs_modulus", "poisson_ratio", "stress_limit", "density"
    values = dict(zip(keys, _MATERIALS[random.integers(len(_MATERIALS))], strict=True))
    material, weighed = cw.Material(**values, thickness=random.uniform(0.005, 0.03)), random.random() < 0.3
    lattice: dict[str, Any] = {
        "outline": _PITCH * np.array(outline),
        "holes": _PITCH * np.array(holes),
        "pitch": _PITCH,
        "strut_width": _PITCH / random.choice([8, 10, 14]),
        "supports": supports,
    }

    def model(scale: float, gravity: float) -> cw.ReducedModel:
        scaled = [cw.Load(**load | {"force": scale * load["force"]}) for load in loads]
        weight = [cw.BodyForce(acceleration=[0, -gravity])] if gravity else []
        return cw.ReducedModel(cw.build_lattice(material, loads=scaled, body_forces=weight, **lattice))

    unit = model(1e4, 0)
    scale = 1e4 * np.exp(random.uniform(np.log(0.25), np.log(1.3))) * material.stress_limit / unit.analyze().peak.stress
    rom = model(scale, weighed * 0.5 * scale / unit.structure.mass)
    solid, point = rom.analyze(), loads[0]["within"][0]
    names = [str(name) for name in random.choice(_PLUGINS, random.choice([0, 1, 1, 2]), replace=False)]
    makers = {
        "buckling": lambda: shipped.Buckling(min(random.uniform(1, 3), solid.buckling.value / 2)),
        "displacement": lambda: shipped.Displacement(
            point, 2.2 * np.linalg.norm(solid.displacement_at(point), axis=1).max()
        ),
        "compliance": lambda: shipped.Compliance(2.2 * solid.compliance.max()),
        "frequency": lambda: shipped.Frequency(0.5 * solid.vibration.value),
        "symmetry": lambda: shipped.Symmetry(
            box((0, rows / 2), (1, rows / 2)) if held != "span" else box((columns / 2, 0), (columns / 2, 1))
        ),
        "solid": lambda: shipped.Solid(box((2, 0), (3, 0))),
        "empty": lambda: shipped.Empty(box((1.3, 1.3), (1.7, 1.7))),
        "ramp": shipped.Ramp,
    }
    plugins = [makers[name]() for name in names]
    for plugin in plugins:
        plugin.restrict(rom.structure)  # which raises if the outline is not symmetric
    words = [shape, held, f"{cases} load case{'s' * (cases > 1)}", *["own weight"] * weighed, *names]
    return rom, plugins, ", ".join(words)
