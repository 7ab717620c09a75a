"""Saved designs and checkpoints: NumPy archives with a format version, and no pickles."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from shapely.errors import ShapelyError

from om_cwrom.base.atomic import atomic_path
from om_cwrom.base.display import shown_in
from om_cwrom.base.errors import InputError
from om_cwrom.base.input_files import Record, changed_files
from om_cwrom.files.made_for import conditions_in, described_conditions, differences
from om_cwrom.files.stored_arrays import Arrays, require, require_keys, require_sound
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.finishing.method import Journal, Milestone
from om_cwrom.geometry.outline import ShapeError
from om_cwrom.plane.search.layouts import Layout, space_of
from om_cwrom.plane.sizing.frames.site import Limits, Site
from om_cwrom.plane.sizing.results.stored import (
    FRAME_KEYS,
    OUTLINE_KEYS,
    frame_arrays,
    frame_in,
    outline_arrays,
    outline_in,
)
from om_cwrom.plane.sizing.solids.solid import FINE, SizedPart, solid_of
from om_cwrom.plane.structures.structure import Structure

FORMAT = 2  # the newest
FIRST_FORMAT = 1  # still written by every file that holds no frame, so that earlier releases open it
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


def _write(path: Path, ground: Structure, **arrays: Any) -> None:
    with atomic_path(path) as scratch:
        np.savez_compressed(
            scratch, format=FORMAT if FRAME_KEYS[0] in arrays else FIRST_FORMAT, centres=ground.centres, **arrays
        )


def _read(path: Path, ground: Structure | None, *required: str) -> Arrays:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        stamp = {"format": arrays["format"]}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except Exception:  # damage takes many forms
        raise InputError(f"{path} is damaged, or was not written by om-cwrom") from None
    require_sound(stamp, path)
    if (version := int(arrays["format"])) > FORMAT:
        raise InputError(f"{path} has format {version}; this om-cwrom reads up to {FORMAT}. Upgrade it.")
    require_sound(arrays, path, "centres", *required)
    require(np.ptp(arrays["centres"], axis=0).any() if len(arrays["centres"]) > 1 else True, path, "its parts coincide")
    if ground is not None:
        centres, tolerance = arrays["centres"], 1e-3 * ground.port_lengths.min()
        if centres.shape != ground.centres.shape or np.abs(centres - ground.centres).max() > tolerance:
            how = f"do not match the {len(ground)} of this case"
            how = "lie elsewhere than this case's" if len(centres) == len(ground) else how
            raise InputError(
                f"{path} belongs to another ground structure: its {len(centres)} components {how}"
                + ", so its outline, or a hole or an edge that is held or loaded, has changed"
                * (ground.blank is not None)
            )
    return arrays


def write_design(path: Path, design: Design) -> None:
    arrays, solid = {} if design.rho is None else {"rho": design.rho}, design.structure
    if isinstance(solid, SizedPart):
        arrays |= frame_arrays(solid.frame) | outline_arrays(solid.outline)
        arrays["fineness"] = np.array(solid.fineness)
    elif (layout := details_of(design).layout) is not None:
        arrays |= layout._asdict()
    _write(path, design.rom.structure, made_for=json.dumps(described_conditions(design.structure)), **arrays)


def read_design(folder: Path, ground: Structure) -> tuple[np.ndarray | None, Layout | SizedPart]:
    """The relaxed densities, if there were any, and the kept parts or else the sized solid."""
    arrays = _read(path := design_file(folder), ground)
    if int(arrays["format"]) == FIRST_FORMAT:
        require(FRAME_KEYS[0] not in arrays, path, "its format is not that of a frame")
        if ground.blank is not None:
            raise InputError(f"{path} holds the analysis of a lattice, and no design that fits the drawing")
        return arrays.get("rho"), _layout_in(arrays, ground, path)
    require_keys(arrays, path, "rho", "fineness", *FRAME_KEYS, *OUTLINE_KEYS)
    frame = frame_in(arrays, Site(ground, arrays["rho"], Limits(*arrays["limits"].tolist())), path)
    if not np.isin(frame.site.needed, frame.ports).all():
        raise InputError(f"act on a port that the design in {folder} does not have", "loads")
    outline = outline_in(arrays, frame, path)
    try:
        return arrays["rho"], solid_of(frame, int(arrays["fineness"].clip(FINE, 2 * FINE)), outline)
    except ShapeError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    except (ArithmeticError, LookupError, ValueError, ShapelyError) as error:  # it was meshed when it was stored
        raise InputError(f"{path} is damaged: its outline does not fit its frame") from error


def _layout_in(arrays: Arrays, ground: Structure, path: Path) -> Layout:
    require_keys(arrays, path, *Layout._fields)
    space, layout = space_of(ground), Layout(arrays["members"], arrays["stubs"])
    fits = (len(layout.members), len(layout.stubs)) == (len(space.instances), len(space.no_stubs()))
    arms = 0 if ground.grid is None else ground.grid.slot_count
    require(fits and not (layout.stubs >> arms).any(), path, "its members and stubs do not fit its ground structure")
    require(layout.members.any() or space.trimmed(layout) is not None, path, "it has no members")
    return layout


def design_file(folder: Path) -> Path:
    """Of an output folder. The file itself may be named in its place."""
    return folder if folder.is_file() else folder / DESIGN


def made_for_others(folder: Path, structure: Structure) -> list[str]:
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
    """Keeps sizing's progress in an output folder.

    What was noted under other ``settings`` is not gone on from. Nor is what is damaged or was noted for other
    ``inputs``, and then ``warn`` is told why.
    """

    def __init__(self, folder: Path, settings: str, inputs: Record, resume: bool, warn: Callable[[str], None]) -> None:
        self.path, self.settings, self.inputs, self.warn = folder / SIZING, settings, inputs, warn
        if not resume:
            self.path.unlink(missing_ok=True)

    def read(self, site: Site) -> Milestone | None:
        try:
            return self._milestone(site) if self.path.exists() else None
        except InputError as error:
            self.warn(f"{str(error).rstrip('.')}. Sizing starts again from the layout.")
            return None

    def _milestone(self, site: Site) -> Milestone | None:
        arrays = _read(self.path, site.ground, "settings", "trials", *FRAME_KEYS)
        if str(arrays["settings"]) != self.settings:
            return None
        if "inputs" in arrays and (changed := changed_files(_parsed(arrays, "inputs"), self.inputs)):
            raise InputError(f"{self.path} was written before a change to {changed}")
        frame = frame_in(arrays, site, self.path)
        require(np.isin(site.needed, frame.ports).all(), self.path, "its frame does not reach every load")
        return Milestone(frame, None if arrays["trials"] < 0 else int(arrays["trials"]))

    def write(self, milestone: Milestone) -> None:
        frame, trials = milestone
        with suppress(OSError):  # which is no reason to give up the sizing
            _write(
                self.path,
                frame.ground,
                settings=self.settings,
                inputs=json.dumps(self.inputs),
                trials=-1 if trials is None else trials,
                **frame_arrays(frame),
            )


def densities_file(folder: Path) -> Path:
    """Of a finished or an interrupted run."""
    interrupted = (folder / CHECKPOINT).exists() and not (folder / DESIGN).exists()
    return folder / CHECKPOINT if interrupted else design_file(folder)


def read_densities(folder: Path, ground: Structure) -> np.ndarray:
    """The relaxed densities of a finished or an interrupted run."""
    arrays = _read(path := densities_file(folder), ground)
    if "rho" not in arrays:
        raise InputError(f"{path} holds an analysis, not an optimum")
    return arrays["rho"]


def write_checkpoint(folder: Path, ground: Structure, checkpoint: Checkpoint) -> None:
    arrays = {key: value for key, value in checkpoint._asdict().items() if value is not None}
    arrays |= {key: json.dumps(arrays[key]) for key in ("case", "optimizer", "inputs") if key in arrays}
    arrays["history"] = np.nan_to_num(checkpoint.history)  # or a plug-in's NaN would pass for damage
    _write(folder / CHECKPOINT, ground, **arrays)


def read_checkpoint(folder: Path, ground: Structure | None) -> Checkpoint:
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
