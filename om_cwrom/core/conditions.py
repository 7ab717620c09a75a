"""The material, the supports and the loads. A bare number is SI; text carries a unit."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import Box, Number, Pair, Point, Pressure, Settings, Size, Word, measured_in

DEFAULT_CASE = "default"


def _case_name(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


Side = Annotated[Literal["left", "right", "top", "bottom"], Word]
CaseName = Annotated[str, BeforeValidator(_case_name)]
Force = Annotated[float, measured_in("N"), Field(ge=-1e18, le=1e18)]
Moment = Annotated[float, measured_in("N*m"), Field(ge=-1e18, le=1e18)]
Traction = Annotated[float, measured_in("Pa"), Field(ge=-1e18, le=1e18)]
Acceleration = Annotated[float, measured_in("m/s**2"), Field(ge=-1e18, le=1e18)]


class Material(Settings):
    """Isotropic. ``stress_limit`` bounds the von Mises stress, and ``thickness`` is that of a plane lattice's plate."""

    youngs_modulus: Pressure
    poisson_ratio: Annotated[Number, Field(gt=-1.0, lt=0.5)]
    stress_limit: Pressure
    density: Annotated[float, measured_in("kg/m**3"), Field(ge=1e-18, le=1e18)]
    thickness: Size


class Selector(Settings):
    """Picks ports, in one of three ways.

    ``within`` is a closed box, given by two opposite corners. On a lattice it picks the cell-corner
    joints centred in it, and each gets a port facing ``side``. On an assembly it picks the unconnected
    ports centred in it; ``side``, if given, keeps those that face that way.

    ``hole`` is a point inside a round hole of a lattice's outline, and ``along`` two points on a straight edge of it.
    """

    within: Box | None = None
    side: Side | None = None
    hole: Point | None = None
    along: Box | None = None

    @model_validator(mode="after")
    def _picks_one_way(self) -> Self:
        given = [key for key in ("within", "hole", "along") if getattr(self, key) is not None]
        if not given:
            raise InputError("is required, or in its place hole or along", "within")
        if len(given) > 1:
            raise InputError(f"cannot be given with {given[0]}", given[1])
        if self.side is not None and self.within is None:
            raise InputError(f"applies only with within; {given[0]} needs none", "side")
        return self

    @property
    def way(self) -> str:
        return "within" if self.within is not None else "hole" if self.hole is not None else "along"

    def holds(self, points: np.ndarray, tolerance: float) -> np.ndarray:
        low, high = np.sort(np.array(self.within), axis=0)
        return ((points >= low - tolerance) & (points <= high + tolerance)).all(axis=-1)


class Support(Selector):
    """Holds the selected ports in the directions ``fix``.

    With ``rotation="held"`` every point of a port is held so. With ``"free"`` each port is a rigid face
    that is held at its centre and turns about it: a pin, or with ``fix="y"`` a true roller. A hole's rim
    is rigid, unless it is loaded too: then in a sized design it deforms, and its mean motion is held.
    Of a stretch ``along`` an edge, the design may use any part.
    """

    fix: Annotated[Literal["xy", "x", "y"], Word] = "xy"
    rotation: Annotated[Literal["held", "free"], Word] = "held"

    @property
    def held(self) -> list[bool]:
        return ["x" in self.fix, "y" in self.fix]


class Load(Selector):
    """A total ``force``, spread as an even traction over the selected ports, in one load ``case``.

    In a ``hole`` it is a pin's bearing: radial pressure, as the cosine, on the half that it points at. ``moment``,
    anticlockwise, is an even shear on that rim. ``along`` an edge, a ``pressure`` on it may stand for the force.
    """

    force: Annotated[tuple[Force, Force], Pair] = (0.0, 0.0)
    case: CaseName = DEFAULT_CASE
    moment: Moment | None = None
    pressure: Traction | None = None

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        for key, way in (("moment", "hole"), ("pressure", "along")):
            if getattr(self, key) is not None and self.way != way:
                raise InputError(f"applies only with {way}", key)
        if self.pressure is not None and any(self.force):
            raise InputError("cannot be given with force", "pressure")
        if "force" not in self.model_fields_set and self.moment is None and self.pressure is None:
            raise InputError("is required", "force")
        return self


class BodyForce(Settings):
    """The material's own weight or inertia: density times ``acceleration``. Without a ``case``, in all."""

    acceleration: Annotated[tuple[Acceleration, Acceleration], Pair]
    case: CaseName | None = None
