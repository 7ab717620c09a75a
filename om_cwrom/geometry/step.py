"""STEP files, through Open CASCADE: the ``step`` extra."""

import importlib.util
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from om_cwrom.base.errors import InputError, ShapeError


def has_step() -> bool:
    return importlib.util.find_spec("OCP") is not None


def require_step(files: Collection[str]) -> None:
    if "design.step" in files and not has_step():
        raise InputError("design.step needs om-cwrom's [step] extra", "output.files")


@contextmanager
def silenced() -> Iterator[None]:
    """Or Open CASCADE prints its statistics, and its complaints."""
    from OCP.Message import Message

    printers = list((messenger := Message.DefaultMessenger_s()).Printers())
    for printer in printers:
        messenger.RemovePrinter(printer)
    try:
        yield
    finally:
        for printer in printers:
            messenger.AddPrinter(printer)


def save_step(path: Path, solids: Collection[Any]) -> None:
    """Raises if any stage fails, since Open CASCADE would go on with what it has."""
    from OCP.BRepCheck import BRepCheck_Analyzer
    from OCP.IFSelect import IFSelect_RetDone
    from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer

    with silenced():
        writer = STEPControl_Writer()
        for solid in solids:
            if not BRepCheck_Analyzer(solid).IsValid():
                raise ShapeError("Open CASCADE finds the solid invalid")
            if writer.Transfer(solid, STEPControl_AsIs) != IFSelect_RetDone:
                raise ShapeError("Open CASCADE could not translate the solid to STEP")
        if writer.Write(str(path)) != IFSelect_RetDone:
            raise OSError("Open CASCADE could not write the file")
