"""Saved designs and checkpoints: NumPy archives with a format version, and no pickles."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from om_cwrom.base.arrays import Arrays, require, require_rules
from om_cwrom.base.atomic import atomic_path
from om_cwrom.base.display import shown_in
from om_cwrom.base.errors import InputError
from om_cwrom.base.input_files import Record, changed_files
from om_cwrom.core.structure import AnyStructure, described_conditions
from om_cwrom.files.made_for import conditions_in, differences
from om_cwrom.files.stored_arrays import rules
from om_cwrom.finishing.design import Design, outcome_of
from om_cwrom.finishing.method import Journal, Progress

FORMAT = 3  # the newest
FIRST_FORMAT = 1  # still written by every file that needs no more, so that earlier releases open it
DESIGN, CHECKPOINT, SIZING, RESULT = "design.npz", "checkpoint.npz", "sizing.npz", "result.json"


class Checkpoint(NamedTuple):
    """``history`` has a row for each evaluation: mass fraction, largest ``stress_ks``, largest violation.

    ``inputs`` are the digests of the case's files, which the first releases did not store.
    """

    rho: np.ndarray
    log_alpha: np.ndarray
    history: np.ndarray
    case: dict[str, Any]
    optimizer: dict[str, Any]
    finished: bool
    inputs: Record | None = None


def _write(path: Path, ground: AnyStructure, **arrays: Any) -> None:
    with atomic_path(path) as scratch:
        np.savez_compressed(scratch, centres=ground.centres, format=arrays.pop("format", FIRST_FORMAT), **arrays)


def _read(path: Path, ground: AnyStructure | None, *required: str) -> Arrays:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        stamp = {"format": arrays["format"]}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except Exception:  # damage takes many forms
        raise InputError(f"{path} is damaged, or was not written by om-cwrom") from None
    require_rules(stamp, path, rules())
    if (version := int(arrays["format"])) > FORMAT:
        raise InputError(f"{path} has format {version}; this om-cwrom reads up to {FORMAT}. Upgrade it.")
    require_rules(arrays, path, rules(), "centres", *required)
    require(np.ptp(arrays["centres"], axis=0).any() if len(arrays["centres"]) > 1 else True, path, "its parts coincide")
    if ground is not None:
        centres, tolerance = arrays["centres"], 1e-3 * ground.port_lengths.min()
        if centres.shape != ground.centres.shape or np.abs(centres - ground.centres).max() > tolerance:
            how = f"do not match the {len(ground)} of this case"
            how = "lie elsewhere than this case's" if len(centres) == len(ground) else how
            cause = "so its geometry, or a place that is held or loaded, has changed"
            raise InputError(
                f"{path} belongs to another ground structure: its {len(centres)} components {how}, {cause}"
            )
    return arrays


def write_design(path: Path, design: Design) -> None:
    arrays = ({} if design.rho is None else {"rho": design.rho}) | outcome_of(design).arrays()
    _write(path, design.rom.structure, made_for=json.dumps(described_conditions(design.structure)), **arrays)


def read_design(folder: Path, ground: AnyStructure) -> Arrays:
    return _read(design_file(folder), ground)


def design_file(folder: Path) -> Path:
    """Of an output folder. The file itself may be named in its place."""
    return folder if folder.is_file() else folder / DESIGN


def made_for_others(folder: Path, structure: AnyStructure) -> list[str]:
    """A sentence for each way in which the material or the forces differ from those of the design in ``folder``.

    The first releases stored them only in result.json. Without that, nothing is known and nothing is said.
    """
    arrays, tables = _read(path := design_file(folder), None), None
    if "made_for" in arrays:
        tables = _parsed(arrays, "made_for")
    else:
        with suppress(InputError):
            tables = load_result(path.parent).get("settings")
    with shown_in(structure.ground.units):
        return [] if (made := conditions_in(tables)) is None else list(differences(made, structure))


def _parsed(arrays: Arrays, key: str) -> Any:
    return json.loads(str(arrays[key])) if key in arrays else None


class FolderJournal(Journal):
    """Keeps a method's progress in an output folder.

    What was noted under other ``settings`` is not gone on from. Nor is what is damaged or was noted for other
    ``inputs``, and then ``warn`` is told why.
    """

    def __init__(self, folder: Path, settings: str, inputs: Record, resume: bool, warn: Callable[[str], None]) -> None:
        self.path, self.settings, self.inputs, self.warn = folder / SIZING, settings, inputs, warn
        if not resume:
            self.path.unlink(missing_ok=True)

    def read(self, ground: AnyStructure, restore: Callable[[Arrays, Path], Progress]) -> Progress | None:
        try:
            if (
                not self.path.exists()
                or str((arrays := _read(self.path, ground, "settings"))["settings"]) != self.settings
            ):
                return None
            if "inputs" in arrays and (changed := changed_files(_parsed(arrays, "inputs"), self.inputs)):
                raise InputError(f"{self.path} was written before a change to {changed}")
            return restore(arrays, self.path)
        except InputError as error:
            self.warn(f"{str(error).rstrip('.')}. Finishing starts again from the layout.")
            return None

    def write(self, ground: AnyStructure, arrays: Arrays) -> None:
        with suppress(OSError):  # which is no reason to give up the design
            _write(self.path, ground, settings=self.settings, inputs=json.dumps(self.inputs), **arrays)


def densities_file(folder: Path) -> Path:
    """Of a finished or an interrupted run."""
    interrupted = (folder / CHECKPOINT).exists() and not (folder / DESIGN).exists()
    return folder / CHECKPOINT if interrupted else design_file(folder)


def read_densities(folder: Path, ground: AnyStructure) -> np.ndarray:
    """The relaxed densities of a finished or an interrupted run."""
    arrays = _read(path := densities_file(folder), ground)
    if "rho" not in arrays:
        raise InputError(f"{path} holds an analysis, not an optimum")
    return arrays["rho"]


def write_checkpoint(folder: Path, ground: AnyStructure, checkpoint: Checkpoint) -> None:
    arrays = {key: value for key, value in checkpoint._asdict().items() if value is not None}
    arrays |= {key: json.dumps(arrays[key]) for key in ("case", "optimizer", "inputs") if key in arrays}
    arrays["history"] = np.nan_to_num(checkpoint.history)  # or a plug-in's NaN would pass for damage
    _write(folder / CHECKPOINT, ground, **arrays)


def read_checkpoint(folder: Path, ground: AnyStructure | None) -> Checkpoint:
    required = [key for key in Checkpoint._fields if key not in Checkpoint._field_defaults]
    arrays = _read(path := folder / CHECKPOINT, ground, *required)
    if ground is not None:
        require(len(arrays["log_alpha"]) in (0, len(ground.cases)), path, "its log_alpha has the wrong shape")
    case, optimizer, inputs = (_parsed(arrays, key) for key in ("case", "optimizer", "inputs"))
    finished = bool(arrays["finished"])
    return Checkpoint(arrays["rho"], arrays["log_alpha"], arrays["history"], case, optimizer, finished, inputs)


def load_result(folder: str | Path) -> dict[str, Any]:
    """The ``result.json`` of an output folder."""
    path = Path(folder) if Path(folder).is_file() else Path(folder) / RESULT
    try:
        result = json.loads(path.read_text(encoding="utf-8"))
        version = int(result["format"])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, OverflowError):
        raise InputError(f"{path} is damaged, or was not written by om-cwrom") from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}; this om-cwrom reads up to {FORMAT}. Upgrade it.")
    return result
