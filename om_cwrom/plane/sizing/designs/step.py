"""The design as a STEP solid in millimetres, through Open CASCADE: the ``step`` extra."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from om_cwrom.base.errors import ShapeError
from om_cwrom.geometry.outline import Outline, enclosing

_MM = 1000.0


def has_step() -> bool:
    return importlib.util.find_spec("OCP") is not None


def write_step(path: Path, outline: Outline, thickness: float) -> None:
    """Raises if any stage fails, since Open CASCADE would go on with what it has."""
    from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeFace
    from OCP.BRepCheck import BRepCheck_Analyzer
    from OCP.BRepPrimAPI import BRepPrimAPI_MakePrism
    from OCP.gp import gp_Pln, gp_Vec
    from OCP.IFSelect import IFSelect_RetDone
    from OCP.Message import Message, Message_Gravity
    from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer

    shapes = [shapely.Polygon(points) for points in outline.traced(np.radians(10.0))]
    outer = [index for index, shape in enumerate(shapes) if shape.exterior.is_ccw]
    if not outer:
        raise ShapeError("the outline has no outside")
    faces = [_done(BRepBuilderAPI_MakeFace(gp_Pln(), _wire(outline, outline.rings[k]), True), "a face") for k in outer]
    for index in sorted(set(range(len(shapes))) - set(outer)):
        faces[enclosing([shapes[k] for k in outer], shapes[index])].Add(_wire(outline, outline.rings[index]))
    for printer in Message.DefaultMessenger_s().Printers():  # or it prints its statistics
        printer.SetTraceLevel(Message_Gravity.Message_Fail)
    writer = STEPControl_Writer()
    for face in faces:
        prism = BRepPrimAPI_MakePrism(_done(face, "a face with its holes").Face(), gp_Vec(0, 0, _MM * thickness))
        solid = _done(prism, "the solid").Shape()
        if not BRepCheck_Analyzer(solid).IsValid():
            raise ShapeError("Open CASCADE finds the solid invalid")
        if writer.Transfer(solid, STEPControl_AsIs) != IFSelect_RetDone:
            raise ShapeError("Open CASCADE could not translate the solid to STEP")
    if writer.Write(str(path)) != IFSelect_RetDone:
        raise OSError("Open CASCADE could not write the file")


def _wire(outline: Outline, ring: np.ndarray) -> Any:
    from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeWire
    from OCP.GC import GC_MakeArcOfCircle
    from OCP.gp import gp_Pnt

    points = [gp_Pnt(x, y, 0.0) for x, y in (_MM * outline.along(ring, np.full(len(ring), 2))).tolist()]
    wire = BRepBuilderAPI_MakeWire()
    for bulge, start, middle, end in zip(
        outline.bulges[ring], points[::2], points[1::2], [*points[2::2], points[0]], strict=True
    ):
        is_arc = abs(bulge) > 1e-5
        curve = [_done(GC_MakeArcOfCircle(start, middle, end), "an arc").Value()] if is_arc else [start, end]
        wire.Add(_done(BRepBuilderAPI_MakeEdge(*curve), "an edge").Edge())
        _done(wire, "a chain of edges")  # its status is that of the last edge only
    return wire.Wire()


def _done(maker: Any, what: str) -> Any:
    if not maker.IsDone():
        raise ShapeError(f"Open CASCADE could not make {what}")
    return maker
