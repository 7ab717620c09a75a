"""The library's disk cache: plain arrays, under a digest of everything they were computed from."""

import hashlib
import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import platformdirs

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.atomic import atomic_path
from om_cwrom.base.progress import not_cached

# Raise this whenever the same inputs would give different arrays.
_VERSION = 2
_unwritable: set[Path] = set()


def cache_folder() -> Path:
    """``OM_CWROM_CACHE`` if set, else the user's cache folder."""
    return Path(os.environ.get("OM_CWROM_CACHE") or platformdirs.user_cache_dir("om-cwrom")).expanduser()


def cached(kind: str, inputs: tuple, compute: Callable[[], Arrays], one_off: bool = False) -> Arrays:
    """The arrays stored for ``inputs``, computed and stored if they are missing or damaged."""
    if one_off:
        return compute()
    digest = hashlib.sha256(repr((_VERSION, kind, inputs)).encode()).hexdigest()[:32]
    folder = cache_folder()
    path = folder / f"{kind}-{digest}.npz"
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        if str(arrays.pop("label")) == _label(digest, arrays):
            return arrays
    except Exception:  # damage takes many forms, and the cure for each is to compute again
        pass
    not_cached()
    arrays = compute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as scratch:
            np.savez(scratch, label=_label(digest, arrays), **arrays)  # type: ignore[arg-type]
    except OSError as error:
        if folder not in _unwritable:
            _unwritable.add(folder)
            warnings.warn(
                f"cannot write the library cache in {folder} ({error.strerror}); going on without it. "
                "Set OM_CWROM_CACHE to use another folder.",
                stacklevel=2,
            )
    return arrays


def _label(digest: str, arrays: Arrays) -> str:
    # The archive's checksums guard each array; this guards against a missing array or a misplaced file.
    return digest + repr(sorted((name, array.shape) for name, array in arrays.items()))
