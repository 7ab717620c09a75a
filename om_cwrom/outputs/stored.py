"""Saved designs and checkpoints: NumPy archives with a format version, and no pickles."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from om_cwrom.base.atomic import atomic_path
from om_cwrom.base.errors import InputError
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.finishing.space import Layout, Space
from om_cwrom.structure.structure import Structure

FORMAT = 1
DESIGN, CHECKPOINT, RESULT = "design.npz", "checkpoint.npz", "result.json"


class Checkpoint(NamedTuple):
    """``history`` has a row for each evaluation: mass fraction, largest ``stress_ks``, largest violation."""

    rho: np.ndarray
    log_alpha: np.ndarray
    history: np.ndarray
    case: dict[str, Any]
    optimizer: dict[str, Any]
    finished: bool


def _write(path: Path, ground: Structure, **arrays: Any) -> None:
    with atomic_path(path) as scratch:
        np.savez_compressed(scratch, format=FORMAT, centres=ground.centres, **arrays)


def _read(path: Path, ground: Structure | None, *required: str) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        version = int(arrays["format"])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except Exception:  # damage takes many forms
        raise InputError(f"{path} is damaged, or was not written by om-cwrom") from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}; this om-cwrom reads up to {FORMAT}. Upgrade it.")
    if missing := {"centres", *required} - set(arrays):
        raise InputError(f"{path} is damaged: it lacks {', '.join(sorted(missing))}")
    if ground is not None:
        centres, tolerance = arrays["centres"], 1e-3 * ground.port_lengths.min()
        if centres.shape != ground.centres.shape or np.abs(centres - ground.centres).max() > tolerance:
            raise InputError(
                f"{path} belongs to another ground structure: its {len(centres)} components do not match "
                f"the {len(ground)} of this case"
            )
    return arrays


def write_design(path: Path, design: Design) -> None:
    relaxed = {} if design.rho is None else {"rho": design.rho}
    _write(path, design.rom.structure, **details_of(design).layout._asdict(), **relaxed)


def read_design(folder: Path, space: Space) -> tuple[np.ndarray | None, Layout]:
    """The relaxed densities, if there were any, and the solid layout."""
    arrays = _read(folder if folder.is_file() else folder / DESIGN, space.ground, *Layout._fields)
    return arrays.get("rho"), Layout(arrays["members"], arrays["stubs"])


def read_densities(folder: Path, ground: Structure) -> np.ndarray:
    """The relaxed densities of a finished or an interrupted run."""
    interrupted = (folder / CHECKPOINT).exists() and not (folder / DESIGN).exists()
    path = folder if folder.is_file() else folder / (CHECKPOINT if interrupted else DESIGN)
    arrays = _read(path, ground)
    if "rho" not in arrays:
        raise InputError(f"{path} holds an analysis, not an optimum")
    return arrays["rho"]


def write_checkpoint(folder: Path, ground: Structure, checkpoint: Checkpoint) -> None:
    texts = {"case": json.dumps(checkpoint.case), "optimizer": json.dumps(checkpoint.optimizer)}
    _write(folder / CHECKPOINT, ground, **(checkpoint._asdict() | texts))


def read_checkpoint(folder: Path, ground: Structure | None) -> Checkpoint:
    arrays = _read(folder / CHECKPOINT, ground, *Checkpoint._fields)
    case, optimizer = (json.loads(str(arrays[name])) for name in ("case", "optimizer"))
    return Checkpoint(arrays["rho"], arrays["log_alpha"], arrays["history"], case, optimizer, bool(arrays["finished"]))


def load_result(folder: str | Path) -> dict[str, Any]:
    """The ``result.json`` of an output folder."""
    path = Path(folder) if Path(folder).is_file() else Path(folder) / RESULT
    try:
        result = json.loads(path.read_text(encoding="utf-8"))
        version = int(result["format"])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or was not written by om-cwrom") from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}; this om-cwrom reads up to {FORMAT}. Upgrade it.")
    return result
