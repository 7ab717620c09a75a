"""The material, the supports and the loads. A bare number is SI; text carries a unit."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import (
    AnyBox,
    AnyPoint,
    Box,
    Number,
    Pressure,
    Settings,
    Size,
    Vector,
    Word,
    measured_in,
    normal_name,
    require_directions,
)

DEFAULT_CASE = "default"


def _case_name(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


def _side_name(value: Any) -> Any:
    """A minus sign is no hyphen here."""
    if isinstance(value, str) and (axis := re.fullmatch(r"([-+])\s*([xyz])", value.strip().lower())):
        return axis[1] + axis[2]
    return normal_name(value)


def _axes(value: Any) -> Any:
    return "".join(sorted(value)) if isinstance(value := normal_name(value), str) and set(value) <= {*"xyz"} else value


SIDES = {2: ("left", "right", "top", "bottom"), 3: ("-x", "+x", "-y", "+y", "-z", "+z")}  # by the number of directions
Side = Annotated[str, BeforeValidator(_side_name)]
CaseName = Annotated[str, BeforeValidator(_case_name)]
Force = Annotated[float, measured_in("N"), Field(ge=-1e18, le=1e18)]
Moment = Annotated[float, measured_in("N*m"), Field(ge=-1e18, le=1e18)]
Traction = Annotated[float, measured_in("Pa"), Field(ge=-1e18, le=1e18)]
Acceleration = Annotated[float, measured_in("m/s**2"), Field(ge=-1e18, le=1e18)]
if TYPE_CHECKING:
    Thickness = Any  # a plane structure's is always a number
else:
    Thickness = Size | None


class Material(Settings):
    """Isotropic. ``stress_limit`` bounds the von Mises stress, and ``thickness`` is that of a plane lattice's plate."""

    youngs_modulus: Pressure
    poisson_ratio: Annotated[Number, Field(gt=-1.0, lt=0.5)]
    stress_limit: Pressure
    density: Annotated[float, measured_in("kg/m**3"), Field(ge=1e-18, le=1e18)]
    thickness: Thickness = None


class Selector(Settings):
    """Picks ports, in one of three ways.

    ``within`` is a closed box, given by two opposite corners. On a lattice it picks the cell-corner
    joints centred in it, and each gets a port facing ``side``. On an assembly it picks the unconnected
    ports centred in it; ``side``, if given, keeps those that face that way.

    ``hole`` is a point inside a round hole of a lattice's outline, and ``along`` two points on a straight edge of it.

    In space each joint ``within`` a box gets a *foot*: a strut towards ``side``, which is "-x" to "+z",
    that ends in a flat face, ``standoff`` from the joint's centre.

    With the name of a ``plate`` it picks that one's outer face: all of it, the patch ``within`` a box, or for a bolt in
    a ``hole`` the seat of its ``washer``, whose diameter is by default twice the hole's.
    """

    within: AnyBox | None = None
    side: Side | None = None
    hole: AnyPoint | None = None
    along: Box | None = None
    standoff: Size | None = None
    plate: CaseName | None = None
    washer: Size | None = None

    @model_validator(mode="after")
    def _picks_one_way(self) -> Self:
        given = [key for key in ("within", "hole", "along") if getattr(self, key) is not None]
        if not given and self.plate is None:
            raise InputError("is required, or in its place hole, along or plate", "within")
        if self.plate is not None:
            self._require_on_plate()
        elif self.hole is not None:
            require_directions(self.hole, 2, "hole", ". In space, name the plate that it is in")
        if self.washer is not None and (self.plate is None or self.hole is None):
            raise InputError("applies only with plate and hole", "washer")
        if len(given) > 1:
            raise InputError(f"cannot be given with {given[0]}", given[1])
        if self.side is not None and self.within is None:
            raise InputError(f"applies only with within; {given[0]} needs none", "side")
        if self.within is not None:
            require_directions(self.within[1], self.directions, "within[1]", ", unlike the first corner")
        if self.side in SIDES[3] and self.directions == 2:
            raise InputError(f"needs three coordinates in each corner, to go with side = '{self.side}'", "within")
        if self.side not in (None, *SIDES[self.directions]):
            sides = [repr(side) for side in SIDES[self.directions]]
            raise InputError(f"must be {', '.join(sides[:-1])} or {sides[-1]}, got {self.side!r}", "side")
        if self.standoff is not None and self.directions == 2:
            raise InputError("applies only to a space lattice, whose points have three coordinates", "standoff")
        return self

    def _require_on_plate(self) -> None:
        for key in (key for key in ("side", "standoff", "along") if getattr(self, key) is not None):
            raise InputError("cannot be given with plate", key)
        for key, point in (("hole", self.hole), ("within[0]", self.within and self.within[0])):
            if point is not None:
                require_directions(point, 3, key, ", on a plate")

    @property
    def directions(self) -> int:
        return 3 if self.plate is not None else 2 if self.within is None else len(self.within[0])

    @property
    def way(self) -> str:
        return next(key for key in ("plate", "within", "hole", "along") if getattr(self, key) is not None)

    def holds(self, points: np.ndarray, tolerance: float) -> np.ndarray:
        low, high = np.sort(np.array(self.within), axis=0)
        return ((points >= low - tolerance) & (points <= high + tolerance)).all(axis=-1)


class Support(Selector):
    """Holds the selected ports in the directions ``fix``, by default in all.

    With ``rotation="held"`` every point of a port is held so. With ``"free"`` each port is a rigid face
    that is held at its centre and turns about it: a pin, or with ``fix="y"`` a true roller. A hole's rim
    is rigid, unless it is loaded too: then in a sized design it deforms, and its mean motion is held.
    Of a stretch ``along`` an edge, the design may use any part.

    On a ``plate``, a patch that is ``"free"`` and a bolt's seat are held on average, so their force is spread evenly.
    """

    fix: Annotated[Literal["xy", "x", "y", "xyz", "xz", "yz", "z"], BeforeValidator(_axes)] = "xy"
    rotation: Annotated[Literal["held", "free"], Word] = "held"

    @model_validator(mode="after")
    def _fixes_its_own_directions(self) -> Self:
        if "fix" not in self.model_fields_set:
            vars(self)["fix"] = "xyz"[: self.directions]
        elif "z" in self.fix and self.directions == 2:
            raise InputError(f"must be 'xy', 'x' or 'y', got {self.fix!r}", "fix")
        return self

    @property
    def held(self) -> list[bool]:
        return [axis in self.fix for axis in "xyz"[: self.directions]]


class Load(Selector):
    """A total ``force``, spread as an even traction over the selected ports, in one load ``case``.

    In a ``hole`` it is a pin's bearing: radial pressure, as the cosine, on the half that it points at. ``moment``,
    anticlockwise, is an even shear on that rim. ``along`` an edge or on a ``plate``, a ``pressure`` may stand for the
    force.
    """

    force: Annotated[tuple[Force, ...], Vector] = (0.0, 0.0)
    case: CaseName = DEFAULT_CASE
    moment: Moment | None = None
    pressure: Traction | None = None

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        for key, ways in (("moment", ["hole"]), ("pressure", ["along", "plate"])):
            if getattr(self, key) is not None and self.way not in ways:
                hint = ", in the plane. In space, load the feet with forces" * (self.directions == 3)
                raise InputError(f"applies only with {ways[0]}{hint}{', or a plate' * bool(hint and ways[1:])}", key)
        if self.pressure is not None and "force" not in self.model_fields_set:
            vars(self)["force"] = (0.0,) * self.directions
        if self.pressure is not None and any(self.force):
            raise InputError("cannot be given with force", "pressure")
        if "force" not in self.model_fields_set and self.moment is None and self.pressure is None:
            raise InputError("is required", "force")
        require_directions(self.force, self.directions, "force", f", unlike the points of {self.way}")
        return self


class BodyForce(Settings):
    """The material's own weight or inertia: density times ``acceleration``. Without a ``case``, in all."""

    acceleration: Annotated[tuple[Acceleration, ...], Vector]
    case: CaseName | None = None


def require_alike(
    directions: int, supports: Sequence[Support], loads: Sequence[Load], body_forces: Sequence[BodyForce]
) -> None:
    """Refuse a mixture of two and three coordinates."""
    because = f", in a {'plane' if directions == 2 else 'space'} lattice"
    for table, selectors in (("supports", supports), ("loads", loads)):
        for index, selector in enumerate(selectors):
            if selector.way != "within" and selector.directions != directions:
                family = "space" if directions == 2 else "plane"
                raise InputError(f"applies only to a {family} lattice; use within", f"{table}[{index}].{selector.way}")
            require_directions((0,) * selector.directions, directions, f"{table}[{index}].within[0]", because)
    for index, body in enumerate(body_forces):
        require_directions(body.acceleration, directions, f"body_forces[{index}].acceleration", because)
