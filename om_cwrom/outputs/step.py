"""The design as a STEP solid in millimetres, through Open CASCADE: the ``step`` extra."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from om_cwrom.frame.outline import Outline, enclosing

_MM = 1000.0


def has_step() -> bool:
    return importlib.util.find_spec("OCP") is not None


def write_step(path: Path, outline: Outline, thickness: float) -> None:
    from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeFace
    from OCP.BRepPrimAPI import BRepPrimAPI_MakePrism
    from OCP.gp import gp_Pln, gp_Vec
    from OCP.IFSelect import IFSelect_RetDone
    from OCP.Message import Message, Message_Gravity
    from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer

    shapes = [shapely.Polygon(points) for points in outline.traced(np.radians(10.0))]
    outer = [index for index, shape in enumerate(shapes) if shape.exterior.is_ccw]
    faces = [BRepBuilderAPI_MakeFace(gp_Pln(), _wire(outline, outline.rings[index]), True) for index in outer]
    for index in sorted(set(range(len(shapes))) - set(outer)):
        faces[enclosing([shapes[k] for k in outer], shapes[index])].Add(_wire(outline, outline.rings[index]))
    for printer in Message.DefaultMessenger_s().Printers():  # or it prints its statistics
        printer.SetTraceLevel(Message_Gravity.Message_Fail)
    writer = STEPControl_Writer()
    for face in faces:
        writer.Transfer(BRepPrimAPI_MakePrism(face.Face(), gp_Vec(0, 0, _MM * thickness)).Shape(), STEPControl_AsIs)
    if writer.Write(str(path)) != IFSelect_RetDone:
        raise OSError(f"cannot write {path.name}")


def _wire(outline: Outline, ring: np.ndarray) -> Any:
    from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeWire
    from OCP.GC import GC_MakeArcOfCircle
    from OCP.gp import gp_Pnt

    points = [gp_Pnt(x, y, 0.0) for x, y in (_MM * outline.along(ring, np.full(len(ring), 2))).tolist()]
    wire = BRepBuilderAPI_MakeWire()
    for bulge, start, middle, end in zip(
        outline.bulges[ring], points[::2], points[1::2], [*points[2::2], points[0]], strict=True
    ):
        curve = [GC_MakeArcOfCircle(start, middle, end).Value()] if abs(bulge) > 1e-5 else [start, end]
        wire.Add(BRepBuilderAPI_MakeEdge(*curve).Edge())
    return wire.Wire()
