"""The output folder. Everything is written aside first, so a failure leaves an earlier result whole."""

import json
import tempfile
import time
import warnings
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from om_cwrom.base.atomic import atomic_path, is_disk_full
from om_cwrom.base.display import place, shown_in
from om_cwrom.base.errors import InputError
from om_cwrom.base.exports import EXPORTS, OPTIONAL, OutputSettings
from om_cwrom.base.input_files import InputFile, require_untouched
from om_cwrom.base.lock import claimed
from om_cwrom.base.threads import serial_blas
from om_cwrom.files.replacing import replacing, staging_folders
from om_cwrom.files.report import write_report
from om_cwrom.files.stored import CHECKPOINT, DESIGN, RESULT, SIZING, write_design
from om_cwrom.files.summary import Context, summarize
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.geometry.outline import Outline
from om_cwrom.plane.results.deck import write_inp
from om_cwrom.plane.results.vtu import write_vtu
from om_cwrom.plane.rom.mesh import Mesh
from om_cwrom.plane.sizing.results.step import has_step, write_step
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.structures.structure import Structure

_FILES = (DESIGN, *OPTIONAL, RESULT)  # a folder that has the last is complete
_PREVIEW = "problem.png"
_OUTLINES = "design.dxf", "design.svg", "design.stl", "design.step"
_REPORT = "report.html"


def require_inputs_safe(
    folder: Path, inputs: Sequence[InputFile], others: Sequence[str] = (CHECKPOINT, SIZING)
) -> None:
    """Refuse a folder in which a result, or the ``others`` that its command writes, would cost one of its inputs."""
    require_untouched(inputs, [*(folder / name for name in (*_FILES, *others)), *staging_folders(folder)])


def require_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds an earlier result. Creates nothing."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    # Files without a result.json but with a staging folder are our own, from a write that was killed.
    unfinished = not (folder / RESULT).exists() and staging_folders(folder)
    held = [name for name in _FILES if (folder / name).exists()]
    if not overwrite and not unfinished and held not in ([], [_PREVIEW]):
        raise InputError(
            f"{folder} already holds {held[-1]}. Choose another folder, or replace it with --overwrite "
            "(overwrite=True in a script)."
        )


def require_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None


def write_preview(ground: Structure, folder: Path, overwrite: bool, inputs: Sequence[InputFile]) -> Path:
    """Only the picture of the problem. An earlier preview is no result, so that is replaced."""
    from om_cwrom.plane.results import pictures

    require_untouched(inputs, [folder / _PREVIEW])
    require_free(folder, overwrite)
    require_writable(folder)
    with atomic_path(folder / _PREVIEW) as path:
        pictures.problem(ground).savefig(path)
    return folder / _PREVIEW


def require_exports(chosen: OutputSettings | None, is_sized: bool) -> None:
    """A STEP solid is left out where it cannot be made, unless it was asked for by name."""
    if chosen is not None and "design.step" in (chosen.files or ()) and not (is_sized and has_step()):
        reason = "needs om-cwrom's [step] extra" if is_sized else 'is only for a design by method = "sized"'
        raise InputError(f"design.step {reason}", "output.files")


def write_output(
    design: Design, folder: Path, overwrite: bool, chosen: OutputSettings | None, context: Context | None = None
) -> dict[str, Any]:
    """Write the chosen files, and return the contents of result.json. A script gives no ``context``."""
    require_exports(chosen, design.frame is not None)
    files = OPTIONAL if chosen is None or chosen.files is None else chosen.files
    known = context or _script_context(design, folder)
    with claimed(folder):
        require_inputs_safe(folder, [*known.inputs, *design.rom.structure.files], others=())
        require_free(folder, overwrite)
        require_writable(folder)
        with replacing(folder, _FILES) as staging, serial_blas(), shown_in(design.rom.structure.units):
            summary = _write_all(design, staging, files, known)
            require_free(folder, overwrite or not (folder / RESULT).exists())  # without locks, another may be first
    if context is None:  # a command prints the summary's warnings
        for name, why in summary["unwritten"].items():
            warnings.warn(_unwritten(str(folder / name), why), stacklevel=3)
    return summary


def _script_context(design: Design, folder: Path) -> Context:
    ground = design.rom.structure
    settings = {
        "material": ground.material.model_dump(),
        "loads": [load.model_dump() for load in ground.loads],
        "rom": design.rom.settings.model_dump(),
    }
    return Context(title=folder.resolve().name, entries={"settings": settings})


def _write_all(design: Design, folder: Path, files: Collection[str], context: Context) -> dict[str, Any]:
    mesh = Mesh(design.structure)
    summary = summarize(design, mesh, context)
    write_design(folder / DESIGN, design)
    summary["unwritten"] = {}
    shown = EXPORTS["png"] if _REPORT in files else ()
    for name in OPTIONAL:  # the report is last, so it has the pictures and every warning
        if name in files or name in shown:
            _attempt(partial(_export, design, mesh, summary, context), folder / name, summary)
    for name in set(shown) - set(files):
        (folder / name).unlink(missing_ok=True)
    if context.started is not None:
        summary["seconds"] = time.perf_counter() - context.started
    (folder / RESULT).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    return summary


def _attempt(write: Callable[[Path], None], path: Path, summary: dict[str, Any]) -> None:
    """An export that fails costs only itself. A full disk fails them all, and must not cost the earlier result."""
    try:
        write(path)
    except Exception as error:
        if is_disk_full(error):
            raise
        path.unlink(missing_ok=True)
        summary["unwritten"][path.name] = why = str(error).rstrip(".") or type(error).__name__
        summary["warnings"].append(_unwritten(path.name, why))


def _unwritten(name: str, why: str) -> str:
    return f"{name} could not be written: {why}. The rest of the result is saved."


def _export(design: Design, mesh: Mesh, summary: dict[str, Any], context: Context, path: Path) -> None:
    """Write the file of this name, if the design has one."""
    if path.name == "design.vtu":
        write_vtu(path, mesh, design.analysis)
    elif path.name == "design.inp":
        write_inp(path, mesh)
    elif path.name == _REPORT:
        write_report(path, context.title, summary, details_of(design).sections)
    elif path.name in _OUTLINES:
        _write_outline(design, mesh, summary, path)
    else:
        from om_cwrom.plane.results import pictures  # Matplotlib is slow to import

        if draw := pictures.of_result(design, summary, context.history).get(path.name):
            draw().savefig(path, pil_kwargs={"compress_level": 3})


def _write_outline(design: Design, mesh: Mesh, summary: dict[str, Any], path: Path) -> None:
    ground, solid = design.rom.structure, design.structure
    if path.name == "design.step":
        if isinstance(solid, SizedPart) and has_step():
            write_step(path, solid.outline, ground.material.thickness)
        return
    from om_cwrom.plane.results import cad  # ezdxf and meshio are slow to import

    if path.name == "design.stl":
        origin = cad.write_stl(path, mesh.outline, ground.material.thickness)
        summary["stl_origin"] = origin.tolist()
        if origin.any():
            point = place(origin, named=True, digits=12)
            summary["warnings"].append(f"The origin of design.stl is the drawing's point {point}.")
        return
    outline = solid.outline if isinstance(solid, SizedPart) else Outline.of(mesh.outline)
    if path.name == "design.svg":
        cad.write_svg(path, outline)
    else:
        cad.write_dxf(path, outline if isinstance(solid, SizedPart) or ground.grid is None else outline.with_arcs())
