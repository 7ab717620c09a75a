"""A case file's text, however it was saved, as plain data."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from om_cwrom.base.encodings import wide_encoding
from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import normal_name

_HINTS = {
    r"=\s*[-+]?\d+,\d": "a number needs a decimal point, not a decimal comma, and no thousands separator",
    "[“”„‘’]": "use plain quotation marks",
    r'"[^"]*\\': "in a path, use forward slashes or single quotes",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(\D|$))": "a decimal point needs a digit on each side",
    r"[=\[,]\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*[^\W\d_eE]": 'a value with a unit goes in quotes, such as "14 cm"',
    r"=\s*[^\W\d_]": "text goes in quotes",
}
_LARGEST = 64 * 2**20
_REPEATED = ("supports", "loads", "body_forces", "probes", "instances", "constraints")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST:
            raise InputError(f"{path.name} is too large to be a case file")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    text = re.sub(r"\r+\n?", "\n", _decode(raw, path)).replace("\ufeff", "").rstrip("\x1a\x00")
    text = re.sub("[\u00a0\u2007\u202f]", " ", text).replace("\u2212", "-").replace("\u200b", "")
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(number[1]) - 1 :][:1] if number else text.rstrip().split("\n")[-1:]
        written = "".join(line).split("#")[0].strip()
        hint = next((f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, written)), "")
        raise InputError(f"{path.name} is not valid TOML: {error}: {written[:120]!r}{hint}") from None
    # [loads] where [[loads]] was meant has only one reading.
    return {
        key: [value] if normal_name(key) in _REPEATED and isinstance(value, dict) else value
        for key, value in data.items()
    }


def _decode(raw: bytes, path: Path) -> str:
    encoding = wide_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path.name} is not a text file, or its {encoding.upper()} is damaged") from None
        # The signs that units use (µ ² ³ °) have the same codes in the Western Windows code pages.
        return raw.decode("cp1252", errors="replace")


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is that, else text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def apply_overrides(data: dict[str, Any], overrides: Sequence[str]) -> None:
    """Set each ``table.key=value``. ``loads[1].force`` or ``loads.1.force`` picks from a repeated table."""
    for override in overrides:
        dotted, equals, text = override.partition("=")
        keys = re.findall(r"[^.\[\]]+", dotted.strip())
        if not equals or not keys:
            raise InputError(f"'{override}' must look like table.key=value", "--set")
        value = parse_value(text)
        if normal_name(keys[-1]) in ("start", "mesh", "outline", "graph") and isinstance(value, str):
            value = str(Path(value).expanduser().absolute())  # typed here, so meant from here
        _assign(data, keys, value, dotted.strip(), top=True)


def _assign(node: Any, keys: list[str], value: Any, dotted: str, top: bool = False) -> None:
    key, rest = keys[0], keys[1:]
    slot: Any
    if isinstance(node, list):
        if not key.isdecimal():
            if len(node) > 1:
                raise InputError(f"there are {len(node)}; pick one by number, as in loads[0].force", dotted)
            key, rest = "0", keys
        slot = int(key)
        if slot > len(node):
            raise InputError(f"there are only {len(node)}, numbered from 0", dotted)
        if slot == len(node):
            node.append({})
    elif isinstance(node, dict):
        slot = key if key in node else next((known for known in node if normal_name(known) == normal_name(key)), key)
        node.setdefault(slot, [] if top and normal_name(key) in _REPEATED else {})
    else:
        raise InputError(f"'{key}' cannot be set inside a plain value", dotted)
    if rest:
        _assign(node[slot], rest, value, dotted)
    else:
        node[slot] = value
