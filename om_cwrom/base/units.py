"""Numbers with units, as people type them. OpenMDAO's unit library does the converting."""

import math
import re
import unicodedata
from numbers import Real
from typing import Any

from openmdao.utils.units import convert_units

_GRAVITY = 9.80665
_LETTER = r"[^\W\d_]"
_NUMBER = re.compile(
    r"""(?P<sign>[-+]?)
    (?: (?:(?P<whole>\d+)(?:-|\ +(?!\d{3}/)))? (?P<above>\d+)/(?P<below>\d+)  # "1 125/8" could be 1125/8
      | (?P<decimal>(?:[1-9]\d{0,2}(?:\ \d{3})+(?!\d)(?:\.\d*)? | \d+\.?\d* | \.\d+) (?:[eE][-+]?\d+)?)
    ) \s* (?P<unit>.*)""",
    re.VERBOSE | re.DOTALL,
)
_FEET_AND_INCHES = re.compile(
    r"""([-+]?)(\d+)\s*(?:'|ft\.?|foot|feet)\s*-?\s*(?=\d)(?!\d{3})([\d./ -]+)(?:"|in\.?|inch|inches)""", re.IGNORECASE
)
_FACTOR = re.compile(rf"([*/]?)({_LETTER}+)(?:\^?(-?[1-4]))?")
_RUN_TOGETHER = re.compile(r"((?:m|da|k|K|M)?N|kgf?|tf|lb[fs]?|kip)(mm|cm|m|in|ft)|(in|ft)(lb[fs]?|kips?)")
_SIGNS = str.maketrans(
    dict.fromkeys("−–‐", "-")
    | dict.fromkeys("′’", "'")
    | dict.fromkeys("·⋅∙•×", "*")
    | {"”": '"', "⁄": "/", "°": "deg"}
)

# Spellings matched whatever their case. A lone "m" or "M" prefix is never guessed, except that
# nobody means millipascals by "mpa".
_SPELLINGS = {
    "m": "m",
    "cm": "cm",
    "mm": "mm",
    "um": "um μm micron microns",
    "inch": "in inch inches",
    "inch/1000": "mil mils thou",
    "ft": "ft foot feet",
    "3*ft": "yd yard yards",
    "Pa": "pa",
    "kPa": "kpa",
    "MPa": "mpa",
    "GPa": "gpa",
    "psi": "psi",
    "psf": "psf",
    "klbf/inch**2": "ksi",
    "Mlbf/inch**2": "msi",
    "N": "n",
    "daN": "dan",
    "kN": "kn",
    "lbf": "lbf",
    "lbf/16": "ozf",
    "klbf": "kip kips",
    f"{_GRAVITY}*mN": "gf",
    f"{_GRAVITY}*N": "kgf kp kilopond kiloponds",
    f"{_GRAVITY}*kN": "tf",
    "kg": "kg",
    "g": "g",
    "Mg": "t tonne tonnes",
    "lbm": "lb lbs lbm pound pounds",
    "oz": "oz ounce ounces",
    "cm**3": "cc",
    "s": "s sec",
    "Hz": "hz",
    "kHz": "khz",
    "deg": "deg degree degrees",
    "rad": "rad radian radians",
}
_PREFIXES = {"nano": "n", "micro": "u", "milli": "m", "centi": "c", "deci": "d", "deca": "da", "deka": "da"}
_PREFIXES |= {"": "", "hecto": "h", "kilo": "k", "mega": "M", "giga": "G"}
_WORDS = {"meter": "m", "metre": "m", "gram": "g", "gramme": "g", "second": "s", "hertz": "Hz"}
_WORDS |= {"newton": "N", "pascal": "Pa", "bar": "bar"}
_NAMES = {
    prefix + word + plural: letter + name
    for prefix, letter in _PREFIXES.items()
    for word, name in _WORDS.items()
    for plural in ("", "s")
} | {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_CASE_MATTERS = {"mPa", "Mm"}
_WEIGHTS = {"g": "gf", "kg": "kgf", "Mg": "tf", "lbm": "lbf", "oz": "ozf"}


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
    number, written = _split(_plain(original), original, unit)
    if not written:
        return number
    if unit is None:
        raise ValueError(f"'{original}' must be a plain number, without a unit")
    try:
        factors = _factors(written)
        value = _convert(number, factors, unit)
    except (ValueError, KeyError, NameError, SyntaxError, AttributeError):
        factors, value = [], None
    if value is None and written.lower() in ("g", "gs", "g's"):
        value = _convert(number * _GRAVITY, _factors("m/s^2"), unit)
    if value is not None:
        return value
    if re.search(r"\bton(s|f|s?[- ]force)?\b", written, re.IGNORECASE):
        raise ValueError(
            f"the ton in '{original}' may be metric, short or long; use t (1000 kg), tf (its weight) or kip (1000 lbf)"
        )
    if not factors:
        raise ValueError(f"'{written}' in '{original}' is not a known unit; expected one like {unit}")
    weights = [(operator, _WEIGHTS.get(_known(name), name), power) for operator, name, power in factors]
    offer = ""
    if _convert(number, weights, unit) is not None:
        spelled = "".join(operator + name + f"^{power}" * bool(power) for operator, name, power in weights)[1:]
        offer = f": it has a mass in place of a force; for its weight, write '{number:.12g} {spelled}'"
    raise ValueError(f"the unit of '{original}' cannot be converted to {unit}{offer}")


def _plain(text: str) -> str:
    """With keyboard characters in place of typographic ones."""
    # NFKC would join the fraction of "1½" and the exponent of "10³" to the digits before them.
    text = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞]|[⁰¹²³⁴-⁹]+[⁄/][₀-₉])|(?<=[¼-¾⅐-⅞])", " ", text)
    text = re.sub(r"(?<=\d)(?=[⁰¹²³⁴-⁹⁻])", "^", text)
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).replace("''", '"').strip()


def _split(text: str, original: str, unit: str | None) -> tuple[float, str]:
    """The number, and what is written after it."""
    if re.search(r"\d,\d", text):
        raise ValueError(
            f"the comma in '{original}' may be a decimal comma or a thousands separator; "
            "write the number with a decimal point and no separator"
        )
    if both := _FEET_AND_INCHES.fullmatch(text):
        inches, rest = _split(both[3], original, unit)
        if not rest:
            return float(f"{both[1]}1") * (12 * float(both[2]) + inches), "inch"
    match = _NUMBER.fullmatch(text)
    if not match:
        raise ValueError(f"'{original}' is not a number" + (f" with a unit, such as '1 {unit}'" if unit else ""))
    if re.match(r"[-/.']?\s*\d", match["unit"]):
        raise ValueError(
            f"'{original}' is not one number; write it like 1.5, 1 1/2 or 210 000, with thousands in groups of three"
        )
    if match["decimal"]:
        return float(match["sign"] + match["decimal"].replace(" ", "")), match["unit"]
    above, below = float(match["above"]), float(match["below"])
    if below == 0 or (match["whole"] and above >= below):
        raise ValueError(f"'{original}' has no proper fraction; write it like 3/4, 1 3/4 or 1.75")
    return float(f"{match['sign']}1") * (float(match["whole"] or 0) + above / below), match["unit"]


def _factors(written: str) -> list[tuple[str, str, str]]:
    """The operator, the name and the power of each, as they are spelled."""
    text = {'"': "inch", "'": "ft"}.get(written, written).replace("**", "^")
    for pattern, symbols in (
        (r"\b(?:pound|lb)s?[-_ ]?f(?:orce)?\b", "lbf"),
        (r"\b(?:kilogram|kg)s?[-_ ]force\b", "kgf"),
        (r"\btonnes?[-_ ]force\b", "tf"),
        (r"\s+per\s+", "/"),
        (rf"\b(?:square|sq\.?)\s+({_LETTER}+)|\b({_LETTER}+)\s+squared\b", r"\1\2^2"),
        (rf"\b(?:cubic|cu\.?)\s+({_LETTER}+)|\b({_LETTER}+)\s+cubed\b", r"\1\2^3"),
        (rf"(?<={_LETTER})(?:\.?-|\.)(?={_LETTER})", "*"),
        (rf"(?<={_LETTER})\.(?!\d)", ""),
        (r"\s*([*/^])\s*", r"\1"),
        (r"\s+", "*"),
    ):
        text = re.sub(pattern, symbols, text, flags=re.IGNORECASE)
    if _FACTOR.sub("", text) or text[0] in "*/":
        raise ValueError(written)
    factors = []
    for operator, name, power in _FACTOR.findall(text):
        pair = name not in _NAMES and _RUN_TOGETHER.fullmatch(name)
        *first, last = filter(None, pair.groups()) if pair else [name]
        factors += [*((operator or "*", part, "") for part in first), (operator or "*", last, power)]
    return factors


def _known(name: str) -> str:
    return name if name in _CASE_MATTERS else _NAMES.get(name.lower(), name)


def _convert(number: float, factors: list[tuple[str, str, str]], unit: str) -> float | None:
    """None if the dimensions differ. The unit is rebuilt from names and powers so that no other text is evaluated."""
    expression = "".join(f"{operator}({_known(name)})**{power or 1}" for operator, name, power in factors)[1:]
    try:
        return float(convert_units(number, expression, unit))
    except TypeError:
        return None


def length_of(unit: str) -> float:
    """One ``unit`` in metres."""
    try:
        # A number with a point takes no fraction or thousands from what follows it.
        return to_number(f"1.0 {unit}", "m")
    except ValueError:
        raise ValueError(f"'{unit}' is not a unit of length, such as m, mm or inch") from None
