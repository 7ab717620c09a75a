"""Values and points as people read them, in the units that their case is typed in."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Unit(NamedTuple):
    """Its name as it was typed, and its size in SI."""

    name: str
    size: float


class UnitSystem(NamedTuple):
    """None stands for SI, shown with a prefix that suits each value."""

    length: Unit | None = None
    force: Unit | None = None
    stress: Unit | None = None

    def standing_for(self, si: str | None) -> Unit | None:
        if si == "N*m" and (self.length or self.force):
            force, length = self.force or Unit("N", 1.0), self.length or Unit("m", 1.0)
            return Unit(f"{force.name}·{length.name}", force.size * length.size)
        return {"m": self.length, "N": self.force, "Pa": self.stress}.get(si or "")


SI = UnitSystem()
_shown = ContextVar("shown", default=SI)


@contextmanager
def shown_in(units: UnitSystem) -> Iterator[None]:
    token = _shown.set(units)
    try:
        yield
    finally:
        _shown.reset(token)


def shown(si: str, default: Unit | None = None) -> Unit:
    """The unit in which to show what is computed in ``si``."""
    return _shown.get().standing_for(si) or default or Unit(si.replace("*", "·") if si == "N*m" else si, 1.0)


def quantity(value: float, unit: str, digits: int = 4) -> str:
    name, size = _suiting(value, unit)
    return f"{_number(value / size, digits)} {name}".strip()


def vector(values: ArrayLike, unit: str, digits: int = 4) -> str:
    """Its components, with their unit once."""
    name, size = _suiting(np.abs(values).max(), unit)
    return f"({', '.join(_number(x / size, digits).replace(',', '') for x in np.ravel(values))}) {name}"


def _suiting(value: float, unit: str) -> Unit:
    prefixed = Unit("MPa", 1e6) if unit == "Pa" and abs(value) >= 1e5 else None
    return shown(unit, Unit("mm", 1e-3) if unit == "m" and abs(value) < 1 else prefixed)


def _number(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value + 0.0:,.{digits}g}"


def spread(values: ArrayLike, unit: str) -> str:
    return " to ".join(dict.fromkeys(quantity(float(end(values)), unit) for end in (np.min, np.max)))


def length(value: float, digits: int = 6) -> str:
    """As it would be typed."""
    name, size = shown("m")
    return f"{value / size:.{digits}g} {name}"


def coordinates(point: ArrayLike, digits: int = 6) -> str:
    """Bare numbers, as they are."""
    return "(" + ", ".join(f"{round(float(x), 12) + 0.0:.{digits}g}" for x in np.ravel(point)) + ")"


def place(point: ArrayLike, *, named: bool = False, digits: int = 6) -> str:
    """A point, given in metres. Metres are left unsaid unless ``named``."""
    name, size = shown("m")
    return coordinates(np.divide(point, size), digits) + f" {name}" * (named or name != "m")
