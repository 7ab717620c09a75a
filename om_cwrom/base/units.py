"""Numbers with units, as people type them. OpenMDAO's unit library does the converting."""

import math
import re
import unicodedata
from numbers import Real
from typing import Any

from openmdao.utils.units import convert_units

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_FACTOR = re.compile(r"([*/]?)([^\W\d_]+)(?:\^?(-?[1-4]))?")

# Spellings matched whatever their case. A lone "m" or "M" prefix is never guessed, except that
# nobody means millipascals by "mpa".
_SPELLINGS = {
    "m": "m meter meters metre metres",
    "cm": "cm",
    "mm": "mm",
    "um": "um μm micron microns",
    "inch": "in inch inches",
    "ft": "ft foot feet",
    "Pa": "pa",
    "kPa": "kpa",
    "MPa": "mpa",
    "GPa": "gpa",
    "psi": "psi",
    "klbf/inch**2": "ksi",
    "Mlbf/inch**2": "msi",
    "N": "n newton newtons",
    "kN": "kn",
    "lbf": "lbf",
    "klbf": "kip kips",
    "kg": "kg",
    "g": "g",
    "Mg": "t tonne tonnes",
    "lbm": "lb lbs lbm",
    "cm**3": "cc",
    "s": "s",
    "Hz": "hz",
    "deg": "deg degree degrees",
}
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_CASE_MATTERS = {"mPa", "Mm"}


def to_number(value: Any, unit: str | None) -> float:
    """A finite number in ``unit``, from a bare number or from text such as ``"14cm"``."""
    if isinstance(value, str):
        number = _parse(value, unit)
    elif isinstance(value, Real) and not isinstance(value, bool):
        number = math.inf if isinstance(value, int) and abs(value) > 1e300 else float(value)
    else:
        raise ValueError(f"expected a number, got {value!r}")
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number, got {value!r}")
    return number


def _parse(original: str, unit: str | None) -> float:
    # NFKC would turn the exponent of "10³" into a digit of the number.
    text = re.sub(r"(?<=\d)(?=[⁰¹²³⁴-⁹⁻])", "^", original)
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("°", "deg").strip()
    if re.search(r"\d,\d", text):
        raise ValueError(
            f"the comma in '{original}' may be a decimal comma or a thousands separator; "
            "write the number with a decimal point and no separator"
        )
    match = _QUANTITY.fullmatch(text)
    if not match:
        raise ValueError(f"'{original}' is not a number" + (f" with a unit, such as '1 {unit}'" if unit else ""))
    number, written = float(match[1]), match[2]
    if not written:
        return number
    if unit is None:
        raise ValueError(f"'{original}' must be a plain number, without a unit")
    try:
        return float(convert_units(number, _expression(written), unit))
    except TypeError:
        raise ValueError(f"the unit of '{original}' cannot be converted to {unit}") from None
    except (ValueError, KeyError, NameError, SyntaxError):
        raise ValueError(f"'{written}' in '{original}' is not a known unit; expected one like {unit}") from None


def _expression(written: str) -> str:
    """The unit in OpenMDAO's syntax, rebuilt from names and powers so that no other text is evaluated."""
    text = re.sub(r"\s*([*/^])\s*", r"\1", written.replace("**", "^").replace("·", "*"))
    text = re.sub(r"\s+", "*", text)
    if _FACTOR.sub("", text) or text[0] in "*/":
        raise ValueError(written)
    terms = []
    for operator, name, power in _FACTOR.findall(text):
        known = name if name in _CASE_MATTERS else _NAMES.get(name.lower(), name)
        terms.append(f"{operator or '*'}({known})**{power or 1}")
    return "".join(terms)[1:]


def length_of(unit: str) -> float:
    """One ``unit`` in metres."""
    try:
        return to_number(f"1 {unit}", "m")
    except ValueError:
        raise ValueError(f"'{unit}' is not a unit of length, such as m, mm or inch") from None
