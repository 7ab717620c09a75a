"""Rules for the arrays of a stored file."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from om_cwrom.base.errors import InputError

Arrays = dict[str, np.ndarray]
REAL, WHOLE, FLAG, TEXT = "f", "i", "b", "U"


class Rule(NamedTuple):
    """``kind`` is NumPy's. A word in ``shape`` is a length that must be the same wherever it stands in one file."""

    kind: str
    shape: tuple[int | str, ...]
    holds: Callable[[np.ndarray], Any] = np.isfinite


def are_positive(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (values > 0)


def require_keys(arrays: Arrays, path: Path, *keys: str) -> None:
    missing = sorted(set(keys) - set(arrays))
    require(not missing, path, f"it lacks {', '.join(missing)}")


def require(holds: bool | np.bool_, path: Path, otherwise: str) -> None:
    if not holds:
        raise InputError(f"{path} is damaged: {otherwise}")


def require_rules(arrays: Arrays, path: Path, rules: Mapping[str, Rule], *required: str) -> None:
    require_keys(arrays, path, *required)
    lengths: dict[str, int] = {}
    for key, (kind, shape, holds) in rules.items():
        if (values := arrays.get(key)) is None:
            continue
        is_array = isinstance(values, np.ndarray)
        require(is_array and values.dtype.kind == kind, path, f"its {key} is of the wrong type")
        sizes = zip(shape, values.shape, strict=False)
        wanted = tuple(lengths.setdefault(size, found) if isinstance(size, str) else size for size, found in sizes)
        require(values.ndim == len(shape) and values.shape == wanted, path, f"its {key} has the wrong shape")
        require(np.all(holds(values)), path, f"its {key} has impossible values")
