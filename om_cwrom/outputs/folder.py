"""The output folder. Everything is written aside first, so a failure leaves an earlier result whole."""

import json
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

from om_cwrom.base.atomic import atomic_path
from om_cwrom.base.display import place, shown_in
from om_cwrom.base.errors import InputError
from om_cwrom.base.lock import claimed
from om_cwrom.base.threads import serial_blas
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.frame.outline import Outline
from om_cwrom.frame.solid import Solid
from om_cwrom.outputs.report import write_report
from om_cwrom.outputs.step import has_step, write_step
from om_cwrom.outputs.stored import DESIGN, RESULT, write_design
from om_cwrom.outputs.summary import Context, summarize
from om_cwrom.rom.mesh import Mesh
from om_cwrom.rom.model import Mode
from om_cwrom.structure.structure import Structure

_PICTURES = ("problem", "densities", "frame", "stress", "buckling", "out_of_plane", "design", "convergence")
_FILES = (
    DESIGN,
    *(f"design.{suffix}" for suffix in ("vtu", "dxf", "svg", "stl", "step", "inp")),
    *(f"{name}.png" for name in _PICTURES),
    "report.html",
    RESULT,  # last: a folder that has it is complete
)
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


def write_output(design: Design, folder: Path, overwrite: bool, context: Context | None = None) -> dict[str, Any]:
    """Write every file, and return the contents of result.json."""
    with claimed(folder):
        return _replace_output(design, folder, overwrite, context)


def _replace_output(design: Design, folder: Path, overwrite: bool, context: Context | None) -> dict[str, Any]:
    require_free(folder, overwrite)
    require_writable(folder)
    staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
    try:
        with serial_blas(), shown_in(design.rom.structure.units):
            summary = _write_all(design, staging, context or _script_context(design, folder))
        require_free(folder, overwrite or not (folder / RESULT).exists())  # without locks, another run may be first
        (folder / RESULT).unlink(missing_ok=True)
        for name in _FILES:
            if (staging / name).exists():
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


def _write_all(design: Design, folder: Path, context: Context) -> dict[str, Any]:
    # These bring in Matplotlib, meshio and ezdxf, which a script that saves nothing need not wait for.
    from om_cwrom.outputs import cad, fem, pictures

    ground, mesh, details = design.rom.structure, Mesh(design.structure), details_of(design)
    summary = summarize(design, mesh, context)
    write_design(folder / DESIGN, design)
    fem.write_vtu(folder / "design.vtu", mesh, design.analysis)
    fem.write_inp(folder / "design.inp", mesh)
    outline = design.structure.outline if isinstance(design.structure, Solid) else Outline.of(mesh.outline)
    is_meshed_lattice = design.frame is None and ground.grid is not None
    cad.write_dxf(folder / "design.dxf", cad.with_arcs(outline) if is_meshed_lattice else outline)
    cad.write_svg(folder / "design.svg", outline)
    origin = cad.write_stl(folder / "design.stl", mesh.outline, ground.material.thickness)
    summary["stl_origin"] = origin.tolist()
    if origin.any():
        summary["warnings"].append(
            f"The origin of design.stl is the drawing's point {place(origin, named=True, digits=12)}."
        )
    if design.frame is not None and has_step():
        write_step(folder / "design.step", outline, ground.material.thickness)
    if ground.blank is not None and design.frame is not None:
        pictures.side_by_side(design).savefig(folder / "design.png")
    pictures.problem(ground).savefig(folder / "problem.png")
    pictures.stress(design).savefig(folder / "stress.png")
    if design.rho is not None:
        pictures.densities(ground, design.rho).savefig(folder / "densities.png")
    if design.frame is not None:
        pictures.members(design.analysis).savefig(folder / "frame.png")
    if summary["design"]["buckling_factor"] is not None:
        pictures.buckling(design).savefig(folder / "buckling.png")
    if isinstance(details.sideways, Mode) and summary["design"]["out_of_plane_factor"] is not None:
        pictures.sideways(design.structure, details.sideways).savefig(folder / "out_of_plane.png")
    if context.history is not None and len(context.history) > 1:
        pictures.convergence(context.history).savefig(folder / "convergence.png")
    write_report(folder / "report.html", context.title, summary, details.sections)
    if context.started is not None:
        summary["seconds"] = time.perf_counter() - context.started
    (folder / RESULT).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    return summary
