"""Outlines from DXF drawings."""

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from om_cwrom.base.errors import InputError, warn_of_input
from om_cwrom.base.units import length_of
from om_cwrom.geometry.dxf.curves import laid_flat
from om_cwrom.geometry.dxf.region import one_region
from om_cwrom.geometry.dxf.rings import Ring

# Each $INSUNITS in metres. ezdxf's table lacks some, and rounds others.
_INCH, _SURVEY_FOOT = 0.0254, 1200 / 3937
_METRES = {
    **{1: _INCH, 2: 0.3048, 3: 1609.344, 8: 1e-6 * _INCH, 9: 1e-3 * _INCH, 10: 0.9144},
    **{4: 1e-3, 5: 1e-2, 6: 1.0, 7: 1e3, 11: 1e-10, 12: 1e-9, 13: 1e-6, 14: 0.1, 15: 10.0, 16: 100.0, 17: 1e9},
    **{18: 149597870700.0, 19: 9460730472580800.0, 20: 3.085677581491367e16},
    **{21: _SURVEY_FOOT, 22: _SURVEY_FOOT / 12, 23: 3 * _SURVEY_FOOT, 24: 5280 * _SURVEY_FOOT},
}
# The sides of ISO A4 to A0 and of ANSI A to E, in metres.
_PAPERS = np.r_[
    1e-3 * np.array([(210, 297), (297, 420), (420, 594), (594, 841), (841, 1189)]),
    _INCH * np.array([(8.5, 11), (11, 17), (17, 22), (22, 34), (34, 44)]),
]
_BORDER = re.compile(r"border|frame|sheet|title|format|paper|page|stock|rahmen|cadre", re.IGNORECASE)
_OUTLINE = re.compile(r"outline|outer|outside|exterior|contour|profile|plate|part", re.IGNORECASE)
_HOLE = re.compile(r"hole|inner|inside|interior|opening|window|cut.?out|slot|drill|bore", re.IGNORECASE)


def read_outline(
    drawing: str | os.PathLike, *, unit: str | None = None, layers: Sequence[str] | str | None = None
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The outline and the holes, in metres, of the one closed region that a drawing shows.

    Text, dimensions, hatches, dashed lines and hidden layers are passed over. ``layers`` names the only layers to
    read, hidden or not. ``unit`` overrides the unit that the drawing declares.
    """
    return outline_in(Path(drawing), unit, layers, None)


def outline_in(
    path: str | os.PathLike, unit: str | None, layers: Sequence[str] | str | None, fallback_unit: str | None
) -> tuple[np.ndarray, list[np.ndarray]]:
    """``read_outline``, with a ``fallback_unit`` for a drawing that declares none."""
    from om_cwrom.geometry.dxf.layers import Contents  # brings in ezdxf, which most scripts need not wait for

    path, named = Path(path), _names(layers)
    notes: list[str] = []
    document, declared = _load(path)
    listed: list[str] = []
    try:
        try:
            contents = Contents(document, named)
            listed = contents.layers
            curves = contents.curves(notes)
        except InputError:
            raise
        except Exception as error:  # a damaged entity fails in many ways inside ezdxf
            raise InputError(f"it has a damaged entity: {error}") from None
        rings = one_region(*laid_flat(curves, notes), notes)
    except InputError as error:
        raise _refusal(path, error, notes, listed) from None
    scale = _scale(path, unit or (None if declared else fallback_unit), declared)
    if named is None and _may_be_a_border(rings, scale):
        unsure = InputError(
            f"the rectangle on layer {min(rings[0].layers)} may be the part's outline or a sheet's border. Name the "
            f"part's layers with `layers`, that one too if it is the outline; its curves are on {', '.join(listed)}"
        )
        raise _refusal(path, unsure, notes, [])
    for note in notes:
        warn_of_input(f"{path.name}: {note}", 3)
    return rings[0].points * scale, [ring.points * scale for ring in rings[1:]]


def _names(layers: Any) -> list[str] | None:
    if layers is None:
        return None
    names = list(layers) if isinstance(layers, Sequence) and not isinstance(layers, str) else [layers]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f'must be the name of a layer or a list of names, such as ["0"], got {layers!r}', "layers")
    return names


def _load(path: Path) -> tuple[Any, float | None]:
    """The document, and its unit in metres if it declares one."""
    import ezdxf

    from om_cwrom.geometry.dxf.document import document_of, tidied

    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}", "outline") from None
    if re.match(rb"AC10\d\d", data):
        raise InputError(f"{path.name} is a DWG drawing; save it as DXF", "outline")
    # Without a handler, what ezdxf logs about a writer's quirks would fill the terminal.
    logger, quiet = logging.getLogger("ezdxf"), logging.NullHandler()
    logger.addHandler(quiet)
    try:
        if data.startswith(b"AutoCAD Binary DXF"):
            document = ezdxf.readfile(path)
        else:
            document = document_of(data := tidied(data))
    except Exception as error:  # a damaged file fails in many ways inside the parser
        raise InputError(f"{path.name} is not a readable DXF drawing: {error}", "outline") from None
    finally:
        logger.removeHandler(quiet)
    # ezdxf gives a file without a header one that says metres.
    return document, _METRES.get(document.units) if b"$INSUNITS" in data else None


def _scale(path: Path, unit: str | None, declared: float | None) -> float:
    if unit:
        try:
            return length_of(unit)
        except ValueError as error:
            raise InputError(str(error), "unit") from None
    if declared is None:
        raise InputError(f'is required, such as "mm": {path.name} declares none', "unit")
    return declared


def _may_be_a_border(rings: Sequence[Ring], scale: float) -> bool:
    """A border around a part without holes has the very shape of a plate with one window."""
    outline, *holes = rings
    face = shapely.Polygon(outline.points)
    if not holes or face.area < 0.9999 * face.envelope.area:
        return False
    outer, inner = " ".join(outline.layers), " ".join(layer for hole in holes for layer in hole.layers)
    apart = not any(outline.layers & hole.layers for hole in holes)
    if apart and (_OUTLINE.search(outer) or _HOLE.search(inner)):
        return False
    paper = np.abs(_PAPERS - np.sort(np.ptp(outline.points, axis=0)) * scale).max(axis=1).min() < 1e-3
    return bool(apart or paper) if len(holes) == 1 else apart and bool(_BORDER.search(outer))


def _refusal(path: Path, error: InputError, notes: Sequence[str], layers: Sequence[str]) -> InputError:
    sentences = [f"{path.name}: {error.reason}", *(f"Note: {note}" for note in notes[:5])]
    if " at (" in error.reason:
        sentences.insert(1, "Places are in the drawing's units")
    if len(layers) > 1 or any(layer.endswith(")") for layer in layers):
        sentences.append(f"Its curves are on the layers {', '.join(layers)}; `layers` picks the ones to read")
    return InputError(". ".join(sentences), error.key or "outline")
