"""design.step: the exact solid in millimetres, sewn from the faces of the balls, the struts and the plates."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from OCP.BRep import BRep_Builder, BRep_Tool
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from OCP.BRepBuilderAPI import (
    BRepBuilderAPI_MakeEdge,
    BRepBuilderAPI_MakeFace,
    BRepBuilderAPI_MakeWire,
    BRepBuilderAPI_Sewing,
)
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepGProp import BRepGProp
from OCP.BRepPrimAPI import (
    BRepPrimAPI_MakeCylinder,
    BRepPrimAPI_MakePrism,
    BRepPrimAPI_MakeRevol,
    BRepPrimAPI_MakeSphere,
)
from OCP.GC import GC_MakeArcOfCircle
from OCP.Geom import Geom_BezierCurve
from OCP.gp import gp_Ax1, gp_Ax2, gp_Circ, gp_Dir, gp_Pnt, gp_Vec
from OCP.GProp import GProp_GProps
from OCP.ShapeFix import ShapeFix_Face, ShapeFix_Solid
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_SHELL, TopAbs_VERTEX
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS, TopoDS_Compound

from om_cwrom.base.errors import ShapeError
from om_cwrom.geometry.step import save_step
from om_cwrom.space.library.shape import control_heights
from om_cwrom.space.plates.shapes import in_space
from om_cwrom.space.plates.surface import FILLET, Prism, prisms
from om_cwrom.space.structures.lattice import SpaceLattice

try:
    from OCP.collections import Array1_gp_Pnt
except ImportError:  # before Open CASCADE 8
    from OCP.TColgp import TColgp_Array1OfPnt as Array1_gp_Pnt

_MM = 1000.0
_AROUND = 0.1 + np.arange(0, 2 * np.pi, 0.4)  # about each cap: where a seam may run
_OVERHANG = 1.004  # of a cutter beyond its rim, which keeps it clear of the next
_SEAM = np.linspace(0, np.pi, 91)


def write_step(path: Path, lattice: SpaceLattice) -> None:
    graph, solids = lattice.graph, lattice.solids
    joints, radii, angles = _MM * graph.joints, _MM * solids.radii[:, 0], solids.angles.ravel()
    sewing, seams = BRepBuilderAPI_Sewing(1e-5 * _MM * solids.rims.min()), graph.end_frames[:, 0].copy()
    for joint in np.flatnonzero(~graph.is_face):
        ends = graph.ends_of[[joint]].indices
        face, seams[ends] = _ball(joints[joint], _MM * lattice.balls[joint] / 2, graph.end_frames[ends], angles[ends])
        sewing.Add(face)
    for strut, ends in enumerate(np.arange(len(angles)).reshape(-1, 2)):
        own = (
            joints[graph.struts[strut]],
            graph.frames[strut],
            radii[strut],
            np.c_[angles[ends], solids.flares[strut]],
            solids.has_flare[strut],
        )
        for face in _strut(*own, seams[ends]):
            sewing.Add(face)
    for face in _plates(lattice):
        sewing.Add(face)
    sewing.Perform()
    shells = TopExp_Explorer(sewing.SewedShape(), TopAbs_SHELL)
    if sewing.NbFreeEdges() or not shells.More():
        raise ShapeError("its faces could not be sewn into one solid")
    save_step(path, [ShapeFix_Solid().SolidFromShell(TopoDS.Shell(shells.Current()))])
    (reader := STEPControl_Reader()).ReadFile(str(path))
    reader.TransferRoots()
    BRepGProp.VolumeProperties_s(solid := reader.OneShape(), volume := GProp_GProps())
    if (
        abs(volume.Mass() / (_MM**3 * lattice.mass / lattice.material.density) - 1) > 1e-4
        or not BRepCheck_Analyzer(solid).IsValid()
    ):
        raise ShapeError("read again, it is not the solid that was analysed")


def _ball(centre: np.ndarray, radius: float, frames: np.ndarray, angles: np.ndarray) -> tuple[Any, np.ndarray]:
    """Its face less the caps, and for each cap the direction in which its rim starts.

    One pole lies in a cap: readers mistake a face that has both poles, and holes across its seam. The seam is turned
    so that it grazes no rim, and the other pole is near none. That would leave very short edges.
    """
    axes, poles = frames[:, 2], frames[:, 2].repeat(len(_AROUND), axis=0)
    sides = (np.c_[np.cos(_AROUND), np.sin(_AROUND)] @ frames[:, :2]).reshape(-1, 3)
    seams = np.sin(_SEAM)[:, None] * sides[:, None] + np.cos(_SEAM)[:, None] * poles[:, None]
    apart = np.arccos((seams @ axes.T).clip(-1, 1)) / angles
    clearances = np.minimum(np.abs(apart.min(axis=1) - 1), np.abs(apart[:, -1] - 1)).clip(max=0.5)
    best = int((clearances.min(axis=1) - 0.01 * (apart.min(axis=1) < 1).sum(axis=1)).argmax())
    face = BRepPrimAPI_MakeSphere(_placed(centre, poles[best], sides[best]), radius).Face()
    cutters, builder = TopoDS_Compound(), BRep_Builder()
    builder.MakeCompound(cutters)
    for axis, angle in zip(axes, angles, strict=True):  # only the flat end of each cuts the ball
        base = gp_Ax2(gp_Pnt(*centre + radius * np.cos(angle) * axis), gp_Dir(*axis))
        builder.Add(cutters, BRepPrimAPI_MakeCylinder(base, _OVERHANG * radius * np.sin(angle), radius).Solid())
    face, corners = BRepAlgoAPI_Cut(face, cutters).Shape(), []
    vertices = TopExp_Explorer(face, TopAbs_VERTEX)
    while vertices.More():
        corners.append(BRep_Tool.Pnt_s(TopoDS.Vertex(vertices.Current())).Coord())
        vertices.Next()
    directions = (np.array(corners) - centre) / radius
    starts = directions[np.abs(directions @ axes.T - np.cos(angles)).argmin(axis=0)] - np.cos(angles)[:, None] * axes
    return face, starts / np.linalg.norm(starts, axis=1, keepdims=True)


def _strut(
    ends: np.ndarray, frame: np.ndarray, radius: float, shapes: np.ndarray, is_flared: np.ndarray, seams: np.ndarray
) -> list[Any]:
    """Its flares, its shank and any flat face. Each flare's seam starts where its rim does on the ball."""
    faces, limits = [], []
    for centre, axis, (angle, flare), has_flare, across in zip(
        ends, (frame[2], -frame[2]), shapes, is_flared, seams, strict=True
    ):
        if has_flare:
            heights = radius / flare * np.array(control_heights(angle, flare))
            poles = centre + heights[:, None] * axis + radius * np.array([1 / flare, 1, 1])[:, None] * across
            edge = BRepBuilderAPI_MakeEdge(Geom_BezierCurve(_array_of(poles))).Edge()
            faces.append(BRepPrimAPI_MakeRevol(edge, gp_Ax1(gp_Pnt(*centre), gp_Dir(*axis))).Shape())
            limits.append(centre + heights[2] * axis)
        else:
            circle = BRepBuilderAPI_MakeEdge(gp_Circ(_placed(centre, axis, seams[0]), radius)).Edge()
            faces.append(BRepBuilderAPI_MakeFace(BRepBuilderAPI_MakeWire(circle).Wire()).Face())
            limits.append(centre)
    # The shank's seam meets the first flare's. It keeps well away from the second's, or meets that too.
    across = (
        seams[0] if not is_flared[1] or abs(seams[0] @ seams[1] - 1) < 1e-12 or seams[0] @ seams[1] < 0.9 else -seams[0]
    )
    shank = BRepPrimAPI_MakeCylinder(_placed(limits[0], frame[2], across), radius, math.dist(*limits))
    return [*faces, shank.Face()]


def _plates(lattice: SpaceLattice) -> Iterator[Any]:
    """Their walls and their flat faces, in which the feet's rims are left open."""
    if (plating := lattice.plating) is None:
        return
    graph, ends = lattice.graph, 2 * lattice.graph.standing + 1
    for piece, prism in enumerate(prisms(plating.plates, lattice.plate_thickness)):
        sweep = gp_Vec(*_MM * (prism.ends[1] - prism.ends[0]) * np.eye(3)[prism.axis])
        walls = (edge for edge, is_open in zip(_edges(prism, 0), prism.is_open, strict=True) if not is_open)
        yield from (BRepPrimAPI_MakePrism(edge, sweep).Shape() for edge in walls)
        own = ends[plating.under[graph.prints[graph.end_joints[ends]]] == piece]
        rims = (
            gp_Circ(
                _placed(_MM * graph.joints[graph.end_joints[end]], *graph.end_frames[end, [2, 0]]),
                _MM * lattice.solids.rims.flat[end],
            )
            for end in own
        )
        yield _flat_face(prism, 0, [])
        yield _flat_face(prism, 1, [[BRepBuilderAPI_MakeEdge(rim).Edge()] for rim in rims])


def _edges(prism: Prism, end: int) -> list[Any]:
    outline, edges = prism.outline, []
    middles = outline.along(numbers := np.arange(len(outline.points)), 0 * numbers + 2)[1::2]
    flat = np.stack([outline.points, middles, outline.points[outline.following]], axis=1)
    if prism.corner is not None:  # the parabola's tangents meet in the sharp corner
        flat[FILLET, 1] = flat[FILLET, 0, 0], flat[FILLET, 2, 1]
    for number, points in enumerate(_MM * in_space(prism.axis, flat, prism.ends[end])):
        start, middle, last = (gp_Pnt(*point) for point in points)
        if prism.corner is not None and number == FILLET:
            curve: tuple = (Geom_BezierCurve(_array_of(points)),)
        else:
            curve = (GC_MakeArcOfCircle(start, middle, last).Value(),) if outline.bulges[number] else (start, last)
        edges.append(BRepBuilderAPI_MakeEdge(*curve).Edge())
    return edges


def _flat_face(prism: Prism, end: int, holes: list[list[Any]]) -> Any:
    edges, wires = _edges(prism, end), []
    for ring in (*([edges[k] for k in ring] for ring in prism.outline.rings), *holes):
        wires.append(wire := BRepBuilderAPI_MakeWire())
        for edge in ring:
            wire.Add(edge)
    face = BRepBuilderAPI_MakeFace(wires[0].Wire(), True)
    for wire in wires[1:]:
        face.Add(wire.Wire())
    (fixing := ShapeFix_Face(face.Face())).FixOrientation()
    return fixing.Face()


def _placed(origin: np.ndarray, axis: np.ndarray, across: np.ndarray) -> Any:
    return gp_Ax2(gp_Pnt(*origin), gp_Dir(*axis), gp_Dir(*across))


def _array_of(points: np.ndarray) -> Any:
    array = Array1_gp_Pnt(1, len(points))
    for number, point in enumerate(points, 1):
        array.SetValue(number, gp_Pnt(*point))
    return array
