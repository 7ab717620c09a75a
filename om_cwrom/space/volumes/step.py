"""The solids of a STEP file, as triangles. It needs the ``step`` extra."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from OCP.Bnd import Bnd_Box
from OCP.BRep import BRep_Tool
from OCP.BRepBndLib import BRepBndLib
from OCP.BRepMesh import BRepMesh_IncrementalMesh
from OCP.IFSelect import IFSelect_RetDone
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_FACE, TopAbs_REVERSED, TopAbs_SOLID
from OCP.TopExp import TopExp_Explorer
from OCP.TopLoc import TopLoc_Location
from OCP.TopoDS import TopoDS

from om_cwrom.base.errors import InputError
from om_cwrom.geometry.step import silenced
from om_cwrom.space.volumes.volume import Volume

_MM = 1e-3  # in which the reader gives every file
_SAG, _TURN = 1e-4, 0.25  # of a facet: over the solid's size, and in radians


def read_solids(path: Path) -> list[Volume]:
    """Each where its assembly puts it. A file of loose faces gives them all as one."""
    with silenced():
        if (reader := STEPControl_Reader()).ReadFile(str(path)) != IFSelect_RetDone or not reader.TransferRoots():
            raise InputError("is not a STEP file, or is damaged")
        whole = reader.OneShape()
        return [mesh for solid in list(_among(whole, TopAbs_SOLID)) or [whole] if (mesh := _meshed(solid))]


def _among(shape: Any, kind: Any) -> Iterator[Any]:
    explorer = TopExp_Explorer(shape, kind)
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def _meshed(solid: Any) -> Volume | None:
    if not (faces := [TopoDS.Face(face) for face in _among(solid, TopAbs_FACE)]):
        return None
    BRepBndLib.AddOptimal_s(solid, box := Bnd_Box(), False)
    sag, parts = _SAG * np.subtract(box.CornerMax().Coord(), box.CornerMin().Coord()).max(), []
    BRepMesh_IncrementalMesh(solid, sag, False, _TURN, False)
    for face in faces:
        if (mesh := BRep_Tool.Triangulation_s(face, location := TopLoc_Location())) is not None:  # or it leaves a gap
            placing = location.Transformation()
            points = np.array([mesh.Node(k + 1).Transformed(placing).Coord() for k in range(mesh.NbNodes())])
            triangles = np.array([mesh.Triangle(k + 1).Get() for k in range(mesh.NbTriangles())]).reshape(-1, 3) - 1
            parts.append(
                Volume(_MM * points, triangles[:, :: -1 if face.Orientation() == TopAbs_REVERSED else 1], _MM * sag)
            )
    return Volume.joined(parts) if parts else None
