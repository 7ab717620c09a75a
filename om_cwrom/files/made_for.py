"""The material and the forces that a design was made for, and how a structure's differ from them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from om_cwrom.base.display import quantity, vector
from om_cwrom.base.errors import InputError
from om_cwrom.core.conditions import BodyForce, Load, Material
from om_cwrom.core.structure import AnyStructure

# Each property's name in words, and its unit.
PROPERTIES = {
    "thickness": ("thickness", "m"),
    "stress_limit": ("stress limit", "Pa"),
    "youngs_modulus": ("Young's modulus", "Pa"),
    "poisson_ratio": ("Poisson's ratio", ""),
    "density": ("density", "kg/m³"),
}
_ROUNDING = 1e-9  # as between "14 cm" and 0.14
_DIGITS = 10  # enough to show any difference beyond that


class Conditions(NamedTuple):
    """``body_forces`` is None if they were not recorded."""

    material: Material
    loads: tuple[Load, ...]
    body_forces: tuple[BodyForce, ...] | None


def conditions_in(tables: Any) -> Conditions | None:
    """From such data, or from the settings of a result. None if they are not there."""
    try:
        # A case's settings leave out the tables that are empty. Those of a released script have no supports either.
        bodies = tables.get("body_forces", [] if "supports" in tables else None)
        return Conditions(
            Material(**tables["material"]),
            tuple(Load(**load) for load in tables.get("loads", ())),
            None if bodies is None else tuple(BodyForce(**body) for body in bodies),
        )
    except (InputError, AttributeError, KeyError, TypeError):
        return None


def differences(made: Conditions, structure: AnyStructure) -> Iterator[str]:
    """A sentence for each, in the units that are being shown."""
    for key, (name, unit) in PROPERTIES.items():
        before, now = getattr(made.material, key), getattr(structure.material, key)
        if now is not None and _differ(before, now):
            article = "" if "'" in name else "a "
            yield _sentence(f"{article}{name} of {quantity(before, unit, _DIGITS)}", quantity(now, unit, _DIGITS))
    if len(made.loads) != len(structure.loads):
        yield _sentence(f"{len(made.loads)} load" + "s" * (len(made.loads) != 1), str(len(structure.loads)))
    else:
        yield from _of_loads(made, structure.loads)
    if made.body_forces is not None:
        before, now = (
            " and ".join(
                vector(body.acceleration, "m/s²", _DIGITS) + (f" in {body.case}" if body.case else "")
                for body in bodies
            )
            for bodies in (made.body_forces, structure.body_forces)
        )
        if before != now:
            yield _sentence(f"a body force of {before}" if before else "no body force", now or "none")


def _of_loads(made: Conditions, loads: tuple[Load, ...]) -> Iterator[str]:
    for number, (before, now) in enumerate(zip(made.loads, loads, strict=True), 1):
        which, force = f" as load {number}" * (len(loads) > 1), np.array(before.force)
        if before.pressure is not None and now.along is not None:  # whose ends have the material on their left
            force = before.pressure * made.material.thickness * np.diff(now.along, axis=0)[0, ::-1] * [-1, 1]
        if _differ(force, now.force):
            yield _sentence(f"a force of {vector(force, 'N', _DIGITS)}{which}", vector(now.force, "N", _DIGITS))
        if _differ(before.moment or 0.0, now.moment or 0.0):
            was, has = (quantity(load.moment or 0.0, "N*m", _DIGITS) for load in (before, now))
            yield _sentence(f"a moment of {was}{which}", has)
    cases = [[load.case for load in each] for each in (made.loads, loads)]
    if [cases[0].index(case) for case in cases[0]] != [cases[1].index(case) for case in cases[1]]:
        yield "The loads are grouped into other load cases than those that the design was made for."


def _differ(before: Any, now: Any) -> bool:
    return math.dist(np.ravel(before), np.ravel(now)) > _ROUNDING * np.abs(now).max()


def _sentence(before: str, now: str) -> str:
    return f"The design was made for {before}, and is judged here with {now}."
