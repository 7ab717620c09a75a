"""The output folder. Everything is written aside first, so a failure leaves an earlier result whole."""

import json
import shutil
import tempfile
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

from om_cwrom.base.atomic import atomic_path
from om_cwrom.base.display import place, shown_in
from om_cwrom.base.errors import InputError
from om_cwrom.base.exports import EXPORTS, OPTIONAL, OutputSettings
from om_cwrom.base.lock import claimed
from om_cwrom.base.threads import serial_blas
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.frame.outline import Outline
from om_cwrom.frame.solid import Solid
from om_cwrom.outputs.deck import write_inp
from om_cwrom.outputs.report import write_report
from om_cwrom.outputs.step import has_step, write_step
from om_cwrom.outputs.stored import DESIGN, RESULT, write_design
from om_cwrom.outputs.summary import Context, summarize
from om_cwrom.outputs.vtu import write_vtu
from om_cwrom.rom.mesh import Mesh
from om_cwrom.structure.structure import Structure

_FILES = (DESIGN, *OPTIONAL, RESULT)  # a folder that has the last is complete
_PREVIEW = "problem.png"
_STAGING = ".writing-"


def require_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds an earlier result. Creates nothing."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    # Files without a result.json but with a staging folder are our own, from a write that was killed.
    unfinished = not (folder / RESULT).exists() and any(folder.glob(f"{_STAGING}*"))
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


def write_preview(ground: Structure, folder: Path, overwrite: bool) -> Path:
    """Only the picture of the problem. An earlier preview is no result, so that is replaced."""
    from om_cwrom.outputs import pictures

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
    """Write the chosen files, and return the contents of result.json."""
    require_exports(chosen, design.frame is not None)
    with claimed(folder):
        return _replace_output(
            design, folder, overwrite, OPTIONAL if chosen is None or chosen.files is None else chosen.files, context
        )


def _replace_output(
    design: Design, folder: Path, overwrite: bool, files: Collection[str], context: Context | None
) -> dict[str, Any]:
    require_free(folder, overwrite)
    require_writable(folder)
    staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
    try:
        with serial_blas(), shown_in(design.rom.structure.units):
            summary = _write_all(design, staging, files, context or _script_context(design, folder))
        require_free(folder, overwrite or not (folder / RESULT).exists())  # without locks, another run may be first
        (folder / RESULT).unlink(missing_ok=True)
        for name in _FILES:
            if (staging / name).exists() and (name in files or name not in OPTIONAL):
                (staging / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
        for stale in folder.glob(f"{_STAGING}*"):
            shutil.rmtree(stale, ignore_errors=True)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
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
    if "design.vtu" in files:
        write_vtu(folder / "design.vtu", mesh, design.analysis)
    if "design.inp" in files:
        write_inp(folder / "design.inp", mesh)
    if {"design.dxf", "design.svg", "design.stl", "design.step"} & set(files):
        _write_outlines(design, mesh, folder, files, summary)
    if drawn := EXPORTS["png"] if "report.html" in files else set(EXPORTS["png"]) & set(files):
        from om_cwrom.outputs import pictures  # Matplotlib is slow to import

        for name, draw in pictures.of_result(design, summary, context.history).items():
            if name in drawn:
                draw().savefig(folder / name, pil_kwargs={"compress_level": 3})
    if "report.html" in files:
        write_report(folder / "report.html", context.title, summary, details_of(design).sections)
    if context.started is not None:
        summary["seconds"] = time.perf_counter() - context.started
    (folder / RESULT).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    return summary


def _write_outlines(design: Design, mesh: Mesh, folder: Path, files: Collection[str], summary: dict[str, Any]) -> None:
    from om_cwrom.outputs import cad  # ezdxf and meshio are slow to import

    ground, is_sized = design.rom.structure, design.frame is not None
    outline = design.structure.outline if isinstance(design.structure, Solid) else Outline.of(mesh.outline)
    if "design.dxf" in files:
        cad.write_dxf(folder / "design.dxf", outline if is_sized or ground.grid is None else cad.with_arcs(outline))
    if "design.svg" in files:
        cad.write_svg(folder / "design.svg", outline)
    if "design.stl" in files:
        origin = cad.write_stl(folder / "design.stl", mesh.outline, ground.material.thickness)
        summary["stl_origin"] = origin.tolist()
        if origin.any():
            point = place(origin, named=True, digits=12)
            summary["warnings"].append(f"The origin of design.stl is the drawing's point {point}.")
    if "design.step" in files and is_sized and has_step():
        write_step(folder / "design.step", outline, ground.material.thickness)
