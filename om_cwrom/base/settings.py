"""Checked, frozen settings. Scripts and case files go through the same checks."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from om_cwrom.base.display import SI, UnitSystem
from om_cwrom.base.errors import InputError, suggest, warn_of_input
from om_cwrom.base.units import to_number

_DERIVED = {"N*m": "a moment", "J": "work", "m/s**2": "an acceleration"}
_bare = ContextVar("bare", default=SI)


@contextmanager
def typed_in(units: UnitSystem) -> Iterator[None]:
    """Inside this, bare numbers are in these units. What has been read must not be read again here."""
    token = _bare.set(units)
    try:
        yield
    finally:
        _bare.reset(token)


def _in_si(value: Any, unit: str | None) -> float:
    units = _bare.get()
    try:
        number = to_number(value, None)
    except ValueError:  # it has a unit of its own
        return to_number(value, unit)
    own = units.standing_for(unit)
    if number and unit in _DERIVED and (units.length or units.force):
        name = own.name if own else unit
        warn_of_input(
            f"{value} is read as {name}, since [units] has no key for {_DERIVED[unit]}. To be sure, write its unit."
        )
    return number * (own.size if own else 1.0)


def measured_in(unit: str | None) -> BeforeValidator:
    """Field annotation: a finite number in ``unit``, or text that carries a unit."""
    return BeforeValidator(partial(_in_si, unit=unit))


def read_number(value: Any, unit: str | None, key: str, *, positive: bool = False) -> float:
    """A finite number in ``unit``, from a bare number or text such as ``"2 mm"``; else an error naming ``key``."""
    try:
        number = _in_si(value, unit)
    except ValueError as error:
        raise InputError(str(error), key) from None
    if positive and number <= 0:
        raise InputError(f"must be positive, got {value!r}", key)
    return number


def normal_name(name: Any) -> Any:
    """``Youngs-Modulus`` and ``Young's modulus`` both become ``youngs_modulus``."""
    if not isinstance(name, str):
        return name
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", re.sub("['’]", "", name.strip()))
    return re.sub(r"[\s-]+", "_", words).lower()


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        hint = (
            "; is one of the commas a decimal comma or a thousands separator?"
            if isinstance(value, list) and len(value) > 2
            else ""
        )
        raise ValueError(f"expected two values, [x, y], got {value!r}{hint}")
    return tuple(value)


def _vector(value: Any) -> Any:
    return tuple(value) if isinstance(value, list | tuple | np.ndarray) and len(value) == 3 else _pair(value)


def _triple(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 3:
        raise ValueError(f"expected three values, [x, y, z], got {value!r}")
    return tuple(value)


def require_directions(vector: tuple, directions: int, key: str, because: str = "") -> None:
    """Refuse a point or a force that has two entries in space, or three in the plane."""
    try:
        (_pair if directions == 2 else _triple)(list(vector))
    except ValueError as error:
        raise InputError(str(error).replace(f"got {list(vector)!r}", f"got {len(vector)}{because}"), key) from None


def _box(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ValueError(f"expected two corners, [[x0, y0], [x1, y1]] or in space with z too, got {value!r}")
    return tuple(value)


def _whole(value: Any) -> int:
    number = to_number(value, None)
    if number != int(number):
        raise ValueError(f"must be a whole number, got {value!r}")
    return int(number)


Pair, Triple = BeforeValidator(_pair), BeforeValidator(_triple)
Vector = BeforeValidator(_vector)  # of either
Word = BeforeValidator(normal_name)
Number = Annotated[float, measured_in(None)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=0, le=2**31 - 1)]
Length = Annotated[float, measured_in("m"), Field(ge=-1e9, le=1e9)]
Size = Annotated[float, measured_in("m"), Field(ge=1e-12, le=1e9)]
Pressure = Annotated[float, measured_in("Pa"), Field(ge=1e-6, le=1e18)]
Point = Annotated[tuple[Length, Length], Pair]
Box = Annotated[tuple[Point, Point], BeforeValidator(_box)]
AnyPoint = Annotated[tuple[Length, ...], Vector]
AnyBox = Annotated[tuple[AnyPoint, AnyPoint], BeforeValidator(_box)]


class Settings(BaseModel):
    """Keyword-only, immutable values that raise :class:`InputError` naming the key at fault."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    def __init__(self, /, **values: Any) -> None:
        known = type(self).model_fields
        named: dict[str, Any] = {}
        for written, value in values.items():
            key = written if written in known else normal_name(written)
            if key not in known:
                raise InputError(f"unknown key; {suggest(key, known)}", written)
            if key in named:
                raise InputError("is given twice, in two spellings", key)
            named[key] = value
        try:
            super().__init__(**named)
        except ValidationError as error:
            raise _first_problem(error) from None


Table = TypeVar("Table", bound=Settings)


def parsed(table: type[Table], **values: Any) -> Table:
    """The constructor, for values that are text or arrays until they have been checked."""
    return table(**values)


def _first_problem(error: ValidationError) -> InputError:
    problem = error.errors()[0]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.under(key)
    if cause is not None:
        return InputError(str(cause), key)
    if problem["type"] == "missing":
        return InputError("is required", key)
    if problem["type"] in ("model_type", "dict_type"):
        return InputError(f"must be a table, got {problem['input']!r}", key)
    if problem["type"] in ("tuple_type", "list_type"):
        return InputError(f"must be a list (in a case file, tables repeat as [[{key}]])", key)
    if problem["type"].startswith(("greater", "less")):
        relation, bound = next(iter(problem["ctx"].items()))
        words = {"gt": "greater than", "ge": "at least", "lt": "less than", "le": "at most"}[relation]
        return InputError(f"must be {words} {bound:g}, got {problem['input']!r}", key)
    return InputError(f"{problem['msg'].replace('Input should', 'must')}, got {problem['input']!r}", key)
