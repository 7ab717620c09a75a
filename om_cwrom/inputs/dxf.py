"""Outlines from DXF drawings."""

import os
from pathlib import Path

import numpy as np
import shapely
from scipy.spatial import KDTree

from om_cwrom.base.display import coordinates
from om_cwrom.base.errors import InputError
from om_cwrom.base.units import length_of

_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}


def read_outline(drawing: str | os.PathLike, *, unit: str | None = None) -> tuple[np.ndarray, list[np.ndarray]]:
    """The outline and the holes, in metres, of the one closed region in a drawing's model space.

    Text, dimensions and hatches are passed over. ``unit`` overrides the unit that the drawing declares.
    """
    from ezdxf import disassemble, path, recover, units
    from ezdxf.enums import InsertUnits

    source = Path(drawing)
    try:
        document = recover.readfile(source)[0]
        entities = disassemble.recursive_decompose(
            e for e in document.modelspace() if e.dxftype() in {*_CURVES, "INSERT"}
        )
        curves = [path.make_path(entity) for entity in entities if entity.dxftype() in _CURVES]
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}", "outline") from None
    except Exception as error:  # a damaged file fails in many ways inside the parser
        raise InputError(f"{source.name} is not a readable DXF drawing: {error}", "outline") from None
    curves = [curve for curve in curves if len(curve)]
    if not curves:
        raise InputError(f"{source.name} has no lines or curves", "outline")
    try:
        scale = length_of(unit) if unit else units.conversion_factor(InsertUnits(document.units), InsertUnits.Meters)
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(
            str(error) if unit else f'is required, such as "mm": {source.name} declares none', "unit"
        ) from None

    size = path.bbox(curves, fast=True).size.magnitude
    lines = [np.array([(v.x, v.y) for v in curve.flattening(1e-5 * size)]) * scale for curve in curves]
    lines = list({shapely.normalize(shapely.LineString(line)).wkb: line for line in lines}.values())
    ends = np.concatenate([line[[0, -1]] for line in lines])
    neighbours = KDTree(ends).query_ball_point(ends, 1e-6 * size * scale, return_sorted=True)
    for end, near in zip(ends, neighbours, strict=True):
        if len(near) != 2:
            fault = "is open" if len(near) == 1 else "branches"
            raise InputError(
                f"a curve in {source.name} {fault} at {coordinates(end / scale)}, in the drawing's units", "outline"
            )
    for index, line in enumerate(lines):
        line[[0, -1]] = ends[[neighbours[2 * index][0], neighbours[2 * index + 1][0]]]
    rings = shapely.line_merge(shapely.MultiLineString(lines))
    if not rings.is_simple:
        raise InputError(f"curves in {source.name} cross each other", "outline")
    regions = shapely.get_parts(shapely.build_area(rings))
    if len(regions) != 1 or regions[0].is_empty:
        raise InputError(f"{source.name} has {len(regions)} separate regions; it must have one", "outline")
    return np.array(regions[0].exterior.coords), [np.array(ring.coords) for ring in regions[0].interiors]


def outline_in(path: Path, unit: str | None, layers: object, fallback_unit: str | None) -> tuple[np.ndarray, list]:
    return read_outline(path, unit=unit)
