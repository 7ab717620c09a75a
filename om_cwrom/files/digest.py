"""The digest of all that a design was judged under."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from om_cwrom.base.input_files import CASE_FILE, InputFile, record_of
from om_cwrom.core.structure import AnyStructure, described_conditions
from om_cwrom.finishing.family import family_of

_DIGITS = 10  # of a number in the digest, so that "14 cm" and 0.14 are the same
_DECIMALS = 12  # and of a coordinate in metres, where 0 may be off by rounding


def described_inputs(ground: AnyStructure, files: Sequence[InputFile], settings: dict[str, Any]) -> dict[str, Any]:
    """``digest`` is of the geometry, the material, the supports and the loads; for a case, of all else in it too."""
    record = record_of(files)
    geometry = family_of(ground).geometry(ground)
    stated = [geometry, described_conditions(ground), [support.model_dump() for support in ground.supports]]
    if record:
        stated += [settings, [entry["sha256"] for entry in record if entry["role"] != CASE_FILE]]
    text = json.dumps(_rounded(stated), sort_keys=True)
    return {"digest": hashlib.sha256(text.encode()).hexdigest(), "files": record}


def _rounded(value: Any) -> Any:
    """Without keys that are unset, so that a release which adds one keeps the digest."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray):
        return _rounded(value.round(_DECIMALS).tolist())
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return f"{value + 0.0:.{_DIGITS}g}" if isinstance(value, float) else value
