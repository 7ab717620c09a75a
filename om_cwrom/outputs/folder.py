"""The output folder. Everything is written aside first, so a failure leaves an earlier result whole."""

import json
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

from om_cwrom.base.errors import InputError
from om_cwrom.base.lock import claimed
from om_cwrom.base.threads import serial_blas
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.frame.outline import Outline
from om_cwrom.frame.solid import Solid
from om_cwrom.outputs.report import write_report
from om_cwrom.outputs.stored import DESIGN, RESULT, write_design
from om_cwrom.outputs.summary import Context, summarize
from om_cwrom.rom.mesh import Mesh

_PICTURES = ("problem", "densities", "frame", "stress", "buckling", "convergence")
_FILES = (
    DESIGN,
    *(f"design.{suffix}" for suffix in ("vtu", "dxf", "svg", "stl", "inp")),
    *(f"{name}.png" for name in _PICTURES),
    "report.html",
    RESULT,  # last: a folder that has it is complete
)
_STAGING = ".writing-"


def require_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds an earlier result. Creates nothing."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    # Files without a result.json but with a staging folder are our own, from a write that was killed.
    unfinished = not (folder / RESULT).exists() and any(folder.glob(f"{_STAGING}*"))
    if not overwrite and not unfinished and (held := [name for name in _FILES if (folder / name).exists()]):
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


def write_output(design: Design, folder: Path, overwrite: bool, context: Context | None = None) -> dict[str, Any]:
    """Write every file, and return the contents of result.json."""
    with claimed(folder):
        return _replace_output(design, folder, overwrite, context)


def _replace_output(design: Design, folder: Path, overwrite: bool, context: Context | None) -> dict[str, Any]:
    require_free(folder, overwrite)
    require_writable(folder)
    staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
    try:
        with serial_blas():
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

    summary, ground, mesh = summarize(design, context), design.rom.structure, Mesh(design.structure)
    write_design(folder / DESIGN, design)
    fem.write_vtu(folder / "design.vtu", mesh, design.analysis)
    fem.write_inp(folder / "design.inp", mesh)
    outline = design.structure.outline if isinstance(design.structure, Solid) else Outline.of(mesh.outline)
    cad.write_dxf(folder / "design.dxf", outline)
    cad.write_svg(folder / "design.svg", outline)
    cad.write_stl(folder / "design.stl", mesh.outline, ground.material.thickness)
    pictures.problem(ground).savefig(folder / "problem.png")
    pictures.stress(design).savefig(folder / "stress.png")
    if design.rho is not None:
        pictures.densities(ground, design.rho).savefig(folder / "densities.png")
    if design.frame is not None:
        pictures.members(design.analysis).savefig(folder / "frame.png")
    if summary["design"]["buckling_factor"] is not None:
        pictures.buckling(design).savefig(folder / "buckling.png")
    if context.history is not None and len(context.history) > 1:
        pictures.convergence(context.history).savefig(folder / "convergence.png")
    write_report(folder / "report.html", context.title, summary, details_of(design).sections)
    if context.started is not None:
        summary["seconds"] = time.perf_counter() - context.started
    (folder / RESULT).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    return summary
