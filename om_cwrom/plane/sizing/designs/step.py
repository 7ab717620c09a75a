"""The design as a STEP solid in millimetres, through Open CASCADE: the ``step`` extra."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from om_cwrom.base.errors import ShapeError
from om_cwrom.geometry.outline import Outline, enclosing
from om_cwrom.geometry.step import save_step

_MM = 1000.0


def write_step(path: Path, outline: Outline, thickness: float) -> None:
    """Raises if any stage fails, since Open CASCADE would go on with what it has."""
    from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeFace
    from OCP.BRepPrimAPI import BRepPrimAPI_MakePrism
    from OCP.gp import gp_Pln, gp_Vec

    shapes = [shapely.Polygon(points) for points in outline.traced(np.radians(10.0))]
    outer = [index for index, shape in enumerate(shapes) if shape.exterior.is_ccw]
    if not outer:
        raise ShapeError("the outline has no outside")
    faces = [_done(BRepBuilderAPI_MakeFace(gp_Pln(), _wire(outline, outline.rings[k]), True), "a face") for k in outer]
    for index in sorted(set(range(len(shapes))) - set(outer)):
        faces[enclosing([shapes[k] for k in outer], shapes[index])].Add(_wire(outline, outline.rings[index]))
    up = gp_Vec(0, 0, _MM * thickness)
    prisms = (BRepPrimAPI_MakePrism(_done(face, "a face with its holes").Face(), up) for face in faces)
    save_step(path, [_done(prism, "the solid").Shape() for prism in prisms])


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
