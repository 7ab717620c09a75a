"""The output folder. Everything is written aside first, so a failure leaves an earlier result whole."""

import json
import tempfile
import time
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from om_cwrom.base.atomic import atomic_path, is_disk_full
from om_cwrom.base.display import shown_in
from om_cwrom.base.errors import InputError
from om_cwrom.base.input_files import InputFile, require_untouched
from om_cwrom.base.lock import claimed
from om_cwrom.base.settings import parsed
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.structure import AnyStructure
from om_cwrom.files.replacing import replacing, staging_folders
from om_cwrom.files.report import write_report
from om_cwrom.files.stored import CHECKPOINT, DESIGN, RESULT, SIZING, write_design
from om_cwrom.files.summary import Context, summarize
from om_cwrom.finishing.design import Design, sections_of_plugins
from om_cwrom.finishing.family import families, family_of
from om_cwrom.finishing.writer import Words, Writer

_PREVIEW = "problem.png"
_REPORT = "report.html"


def _files() -> list[str]:
    """All that a result of any family may have. A folder that has the last is complete."""
    return [DESIGN, *dict.fromkeys(name for family in families() for name in family.output.names()), RESULT]


def require_inputs_safe(
    folder: Path, inputs: Sequence[InputFile], others: Sequence[str] = (CHECKPOINT, SIZING)
) -> None:
    """Refuse a folder in which a result, or the ``others`` that its command writes, would cost one of its inputs."""
    require_untouched(inputs, [*(folder / name for name in (*_files(), *others)), *staging_folders(folder)])


def require_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds an earlier result. Creates nothing."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    # Files without a result.json but with a staging folder are our own, from a write that was killed.
    unfinished = not (folder / RESULT).exists() and staging_folders(folder)
    held = [name for name in _files() if (folder / name).exists()]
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


def write_preview(ground: AnyStructure, folder: Path, overwrite: bool, inputs: Sequence[InputFile]) -> Path:
    """Only the picture of the problem. An earlier preview is no result, so that is replaced."""
    require_untouched(inputs, [folder / _PREVIEW])
    require_free(folder, overwrite)
    require_writable(folder)
    with atomic_path(folder / _PREVIEW) as path:
        family_of(ground).write_problem(ground, path)
    return folder / _PREVIEW


def write_output(
    design: Design, folder: Path, overwrite: bool, options: Mapping[str, Any], context: Context | None = None
) -> Words:
    """Write the files that the ``options`` of ``[output]`` choose, and return the result. A script has no context."""
    family = family_of(design.structure)
    writer, output = family.writers[type(design.structure)], parsed(family.output, **options)
    writer.require_exports((files := output.files) or ())
    known = context or _script_context(design, folder)
    with claimed(folder):
        require_inputs_safe(folder, [*known.inputs, *design.rom.structure.files], others=())
        require_free(folder, overwrite)
        require_writable(folder)
        with replacing(folder, _files()) as staging, serial_blas(), shown_in(design.rom.structure.units):
            words = _write_all(
                writer(design, output), staging, family.output.names() if files is None else files, known
            )
            require_free(folder, overwrite or not (folder / RESULT).exists())  # without locks, another may be first
    if context is None:  # a command prints the summary's warnings
        for name, why in words.summary["unwritten"].items():
            warnings.warn(_unwritten(str(folder / name), why), stacklevel=3)
    return words


def _script_context(design: Design, folder: Path) -> Context:
    ground = design.rom.structure
    settings = {
        "material": ground.material.model_dump(),
        "loads": [load.model_dump() for load in ground.loads],
        "rom": design.rom.settings.model_dump(),
    }
    return Context(title=folder.resolve().name, entries={"settings": settings})


def _write_all(writer: Writer, folder: Path, files: Collection[str], context: Context) -> Words:
    design, family = writer.design, family_of(writer.design.structure)
    words = writer.words(summary := summarize(writer, context))
    write_design(folder / DESIGN, design)
    summary["unwritten"] = {}
    shown = family.output.kinds["png"] if _REPORT in files else ()
    for name in family.output.names():
        if name != _REPORT and (name in files or name in shown):
            _attempt(partial(writer.export, summary=summary, history=context.history), folder / name, summary)
    if _REPORT in files:  # last, so that it has the pictures and every warning
        report = context.title, words, context.method, sections_of_plugins(design)
        _attempt(lambda path: write_report(path, *report, writer.viewer()), folder / _REPORT, summary)
    for name in set(shown) - set(files):
        (folder / name).unlink(missing_ok=True)
    if context.started is not None:
        summary["seconds"] = time.perf_counter() - context.started
    (folder / RESULT).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    return words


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
