"""Saved designs and checkpoints: NumPy archives with a format version, and no pickles."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from om_cwrom.base.atomic import atomic_path
from om_cwrom.base.errors import InputError
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.finishing.method import Journal, Milestone
from om_cwrom.finishing.space import Layout
from om_cwrom.frame.outline import ShapeError
from om_cwrom.frame.site import Site
from om_cwrom.frame.solid import FINE, Solid, solid_of
from om_cwrom.outputs.stored_frames import (
    FRAME_KEYS,
    OUTLINE_KEYS,
    frame_arrays,
    frame_in,
    limits_in,
    outline_arrays,
    outline_in,
)
from om_cwrom.structure.structure import Structure

FORMAT = 2  # the newest
FIRST_FORMAT = 1  # still written by every file that holds no frame, so that earlier releases open it
DESIGN, CHECKPOINT, SIZING, RESULT = "design.npz", "checkpoint.npz", "sizing.npz", "result.json"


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
        np.savez_compressed(
            scratch, format=FORMAT if FRAME_KEYS[0] in arrays else FIRST_FORMAT, centres=ground.centres, **arrays
        )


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
    _require_keys(path, arrays, "centres", *required)
    if ground is not None:
        centres, tolerance = arrays["centres"], 1e-3 * ground.port_lengths.min()
        if centres.shape != ground.centres.shape or np.abs(centres - ground.centres).max() > tolerance:
            raise InputError(
                f"{path} belongs to another ground structure: its {len(centres)} components do not match "
                f"the {len(ground)} of this case"
                + ", so its outline, or a hole or an edge that is held or loaded, has changed"
                * (ground.blank is not None)
            )
    return arrays


def _require_keys(path: Path, arrays: dict[str, np.ndarray], *keys: str) -> None:
    if missing := set(keys) - set(arrays):
        raise InputError(f"{path} is damaged: it lacks {', '.join(sorted(missing))}")


def write_design(path: Path, design: Design) -> None:
    arrays, solid = {} if design.rho is None else {"rho": design.rho}, design.structure
    if isinstance(solid, Solid):
        arrays |= frame_arrays(solid.frame) | outline_arrays(solid.outline)
        arrays["fineness"] = np.array(solid.fineness)
    elif (layout := details_of(design).layout) is not None:
        arrays |= layout._asdict()
    _write(path, design.rom.structure, **arrays)


def read_design(folder: Path, ground: Structure) -> tuple[np.ndarray | None, Layout | Solid]:
    """The relaxed densities, if there were any, and the kept parts or else the sized solid."""
    arrays = _read(path := folder if folder.is_file() else folder / DESIGN, ground)
    if int(arrays["format"]) == FIRST_FORMAT:
        if ground.blank is not None:
            raise InputError(f"{path} holds the analysis of a lattice, and no design that fits the drawing")
        _require_keys(path, arrays, *Layout._fields)
        return arrays.get("rho"), Layout(arrays["members"], arrays["stubs"])
    _require_keys(path, arrays, "rho", "fineness", *FRAME_KEYS, *OUTLINE_KEYS)
    frame = frame_in(arrays, Site(ground, arrays["rho"], limits_in(arrays, path)), path)
    if not np.isin(frame.site.needed, frame.ports).all():
        raise InputError(f"act on a port that the design in {folder} does not have", "loads")
    try:
        return arrays["rho"], solid_of(
            frame, int(arrays["fineness"].clip(FINE, 2 * FINE)), outline_in(arrays, frame, path)
        )
    except ShapeError as error:
        raise InputError(f"{path} is damaged: {error}") from None


class FolderJournal(Journal):
    """Keeps sizing's progress in an output folder. What was noted under other ``settings`` is not gone on from."""

    def __init__(self, folder: Path, settings: str, resume: bool) -> None:
        self.path, self.settings = folder / SIZING, settings
        if not resume:
            self.path.unlink(missing_ok=True)

    def read(self, site: Site) -> Milestone | None:
        if not self.path.exists():
            return None
        arrays = _read(self.path, site.ground, "settings", "trials", *FRAME_KEYS)
        if str(arrays["settings"]) != self.settings:
            return None
        return Milestone(frame_in(arrays, site, self.path), None if arrays["trials"] < 0 else int(arrays["trials"]))

    def write(self, milestone: Milestone) -> None:
        frame, trials = milestone
        with suppress(OSError):  # which is no reason to give up the sizing
            _write(
                self.path,
                frame.ground,
                settings=self.settings,
                trials=-1 if trials is None else trials,
                **frame_arrays(frame),
            )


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
