"""What each array of a stored file must be. All are checked before any is used."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from om_cwrom.base.errors import InputError
from om_cwrom.base.input_files import is_record
from om_cwrom.files.made_for import conditions_in
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.sizing.frames.site import Limits
from om_cwrom.plane.sizing.solids.solid import ROUGH

Arrays = dict[str, np.ndarray]
_REAL, _WHOLE, _FLAG, _TEXT = "f", "i", "b", "U"
_COUNTS = {"converged": bool, "evaluations": int, "gradient_evaluations": int, "seconds": int | float, "driver": str}
_OVERSHOOT = 1e-6  # of a density past its bounds, which a model accepts too


class _Rule(NamedTuple):
    """``kind`` is NumPy's. A word in ``shape`` is a length that must be the same wherever it stands in one file."""

    kind: str
    shape: tuple[int | str, ...]
    holds: Callable[[np.ndarray], Any] = np.isfinite


def _positive(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (values > 0)


def _are_limits(values: np.ndarray) -> bool:
    limits = Limits(*values)
    return bool((values > 0).all() and np.isfinite([limits.min_width, limits.min_radius]).all())


def _json(holds: Callable[[Any], bool]) -> _Rule:
    def is_such(text: np.ndarray) -> bool:
        try:
            return holds(json.loads(str(text)))
        except ValueError:
            return False

    return _Rule(_TEXT, (), is_such)


def _are_counts(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(value.get(key), kind) for key, kind in _COUNTS.items())


_RULES = {
    "format": _Rule(_WHOLE, (), _positive),
    "centres": _Rule(_REAL, ("instances", DIRECTIONS)),
    "rho": _Rule(_REAL, ("instances",), lambda rho: np.abs(rho - 0.5) <= 0.5 + _OVERSHOOT),
    "inputs": _json(is_record),
    "made_for": _json(lambda value: conditions_in(value) is not None),
    # A design that keeps or drops parts.
    "members": _Rule(_FLAG, ("candidates",)),
    "stubs": _Rule(_WHOLE, ("joints",), lambda masks: masks >= 0),
    # A frame, and its outline.
    "frame_nodes": _Rule(_REAL, ("nodes", DIRECTIONS)),
    "frame_members": _Rule(_WHOLE, ("members", 2), lambda ends: ends[:, 0] != ends[:, 1]),
    "frame_widths": _Rule(_REAL, ("members",), _positive),
    "frame_flares": _Rule(_REAL, ("members", 2), _positive),
    "frame_is_port": _Rule(_FLAG, ("nodes",), np.any),
    "frame_port_centres": _Rule(_REAL, ("nodes", DIRECTIONS)),
    "frame_ring_radii": _Rule(_REAL, ("nodes",), lambda radii: np.isfinite(radii) & (radii >= 0)),
    "limits": _Rule(_REAL, (len(Limits._fields),), _are_limits),
    "outline_points": _Rule(_REAL, ("edges", DIRECTIONS)),
    "outline_bulges": _Rule(_REAL, ("edges",)),
    "outline_following": _Rule(_WHOLE, ("edges",), lambda edges: np.sort(edges) == np.arange(len(edges))),
    "outline_port_nodes": _Rule(_WHOLE, ("edges",), lambda nodes: nodes >= -1),
    "fineness": _Rule(_WHOLE, (), lambda fineness: fineness >= ROUGH),
    # The progress of a run.
    "log_alpha": _Rule(_REAL, ("load cases",)),
    "history": _Rule(_REAL, ("evaluations", 3)),
    "case": _json(lambda value: isinstance(value, dict) and "material" in value),
    "optimizer": _json(_are_counts),
    "finished": _Rule(_FLAG, ()),
    "settings": _json(lambda value: isinstance(value, dict)),
    "trials": _Rule(_WHOLE, (), lambda trials: trials >= -1),
}


def require_sound(arrays: Arrays, path: Path, *required: str) -> None:
    require_keys(arrays, path, *required)
    lengths: dict[str, int] = {}
    for key, (kind, shape, holds) in _RULES.items():
        if (values := arrays.get(key)) is None:
            continue
        is_array = isinstance(values, np.ndarray)
        require(is_array and values.dtype.kind == kind, path, f"its {key} is of the wrong type")
        sizes = zip(shape, values.shape, strict=False)
        wanted = tuple(lengths.setdefault(size, found) if isinstance(size, str) else size for size, found in sizes)
        require(values.ndim == len(shape) and values.shape == wanted, path, f"its {key} has the wrong shape")
        require(np.all(holds(values)), path, f"its {key} has impossible values")


def require_keys(arrays: Arrays, path: Path, *keys: str) -> None:
    missing = sorted(set(keys) - set(arrays))
    require(not missing, path, f"it lacks {', '.join(missing)}")


def require(holds: bool | np.bool_, path: Path, otherwise: str) -> None:
    if not holds:
        raise InputError(f"{path} is damaged: {otherwise}")
