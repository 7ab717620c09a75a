"""The material, the supports and the loads. A bare number is SI; text carries a unit."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import Box, Number, Pair, Pressure, Settings, Size, Word, measured_in
from om_cwrom.mechanics.dimensions import DIRECTIONS

SIDE_ANGLES = {"right": 0.0, "top": 90.0, "left": 180.0, "bottom": 270.0}
DEFAULT_CASE = "default"


def _case_name(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


Side = Annotated[Literal["left", "right", "top", "bottom"], Word]
CaseName = Annotated[str, BeforeValidator(_case_name)]
Force = Annotated[float, measured_in("N"), Field(ge=-1e18, le=1e18)]
Acceleration = Annotated[float, measured_in("m/s**2"), Field(ge=-1e18, le=1e18)]


class Material(Settings):
    """An isotropic plate in plane stress. ``stress_limit`` bounds the von Mises stress."""

    youngs_modulus: Pressure
    poisson_ratio: Annotated[Number, Field(gt=-1.0, lt=0.5)]
    stress_limit: Pressure
    density: Annotated[float, measured_in("kg/m**3"), Field(ge=1e-18, le=1e18)]
    thickness: Size


class Selector(Settings):
    """Picks ports.

    ``within`` is a closed box, given by two opposite corners. On a lattice it picks the cell-corner
    joints centred in it, and each gets a port facing ``side``. On an assembly it picks the unconnected
    ports centred in it; ``side``, if given, keeps those that face that way.
    """

    within: Box
    side: Side | None = None

    def holds(self, points: np.ndarray, tolerance: float) -> np.ndarray:
        low, high = np.sort(self.within, axis=0)
        return ((points >= low - tolerance) & (points <= high + tolerance)).all(axis=-1)


class Support(Selector):
    """Holds the selected ports in the directions ``fix``.

    With ``rotation="held"`` every point of a port is held so. With ``"free"`` each port is a rigid face
    that is held at its centre and turns about it: a pin, or with ``fix="y"`` a true roller.
    """

    fix: Annotated[Literal["xy", "x", "y"], Word] = "xy"
    rotation: Annotated[Literal["held", "free"], Word] = "held"

    @property
    def held(self) -> list[bool]:
        return ["x" in self.fix, "y" in self.fix]


def restraints(
    supports: Sequence[Support], selections: Sequence[np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """From the ports that each support selects, out of ``count``: where x and y are fixed, and which are pinned."""
    fixed, pinned, holder = np.zeros((count, DIRECTIONS), bool), np.zeros(count, bool), np.full(count, -1)
    for index, (support, ports) in enumerate(zip(supports, selections, strict=True)):
        free = support.rotation == "free"
        if (clashing := (holder[ports] >= 0) & (pinned[ports] != free)).any():
            other = holder[ports][clashing][0]
            raise InputError(
                f"is '{support.rotation}' on a port where that of supports[{other}] is '{supports[other].rotation}'",
                f"supports[{index}].rotation",
            )
        fixed[ports] |= support.held
        pinned[ports], holder[ports] = free, index
    return fixed, pinned


class Load(Selector):
    """A total ``force``, spread as an even traction over the selected ports, in one load ``case``."""

    force: Annotated[tuple[Force, Force], Pair]
    case: CaseName = DEFAULT_CASE


class BodyForce(Settings):
    """The material's own weight or inertia: density times ``acceleration``. Without a ``case``, in all."""

    acceleration: Annotated[tuple[Acceleration, Acceleration], Pair]
    case: CaseName | None = None
