"""What the arrays that every family stores must be. All are checked before any is used."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from om_cwrom.base.arrays import FLAG, REAL, TEXT, WHOLE, Rule, are_positive
from om_cwrom.base.input_files import is_record
from om_cwrom.core.families import FAMILIES
from om_cwrom.files.made_for import conditions_in
from om_cwrom.finishing.family import families

_COUNTS = {"converged": bool, "evaluations": int, "gradient_evaluations": int, "seconds": int | float, "driver": str}
_OVERSHOOT = 1e-6  # of a density past its bounds, which a model accepts too


def _json(holds: Callable[[Any], bool]) -> Rule:
    def is_such(text: np.ndarray) -> bool:
        try:
            return holds(json.loads(str(text)))
        except ValueError:
            return False

    return Rule(TEXT, (), is_such)


def _are_counts(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(value.get(key), kind) for key, kind in _COUNTS.items())


_RULES = {
    "format": Rule(WHOLE, (), are_positive),
    "centres": Rule(REAL, ("instances", "directions"), lambda at: at.shape[1] in FAMILIES and np.isfinite(at)),
    "rho": Rule(REAL, ("instances",), lambda rho: np.abs(rho - 0.5) <= 0.5 + _OVERSHOOT),
    "inputs": _json(is_record),
    "made_for": _json(lambda value: conditions_in(value) is not None),
    # The progress of a run.
    "log_alpha": Rule(REAL, ("load cases",)),
    "history": Rule(REAL, ("evaluations", 3)),
    "case": _json(lambda value: isinstance(value, dict) and "material" in value),
    "optimizer": _json(_are_counts),
    "finished": Rule(FLAG, ()),
    "settings": _json(lambda value: isinstance(value, dict)),
}


def rules() -> dict[str, Rule]:
    """With those of every family's designs."""
    return _RULES | {key: rule for family in families() for key, rule in family.array_rules.items()}
