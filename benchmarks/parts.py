"""Parts of our own with plates: their solids, which Gmsh's CAD kernel writes in millimetres, and the small cases."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gmsh

import om_cwrom as cw

ALUMINIUM = cw.Material(youngs_modulus=69e9, poisson_ratio=0.33, stress_limit=160e6, density=2700)


@contextmanager
def _quietly() -> Iterator[None]:
    """The CAD kernel prints from C."""
    kept, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
        os.close(nowhere)


def written(path: Path, build: Callable[[Any], object]) -> Path:
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        with _quietly():
            gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def _drilled(occ: Any, solid: int, holes: Sequence[Sequence[float]]) -> None:
    """Each hole is a start, a way and a radius."""
    occ.cut([(3, solid)], [(3, occ.addCylinder(*hole)) for hole in holes])


def _wedge(occ: Any, corners: Sequence[tuple[float, float]], width: float) -> int:
    points = [occ.addPoint(x, 0, z) for x, z in corners]
    lines = [occ.addLine(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
    return next(
        tag for dim, tag in occ.extrude([(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))], 0, width, 0) if dim == 3
    )


def stand(occ: Any) -> None:
    holes = (7, 11, 0, 0, 0, 5, 1.7), (29, 11, 0, 0, 0, 5, 1.7), (18, 11, 30, 0, 0, -5, 1.7)
    _drilled(occ, occ.addBox(0, 0, 0, 36, 22, 30), holes)


def knee(occ: Any) -> None:
    _drilled(occ, occ.addBox(0, 0, 0, 25, 18, 25), [(16, 9, 0, 0, 0, 4, 1.7), (0, 9, 16, 4, 0, 0, 1.7)])


def angle_bracket(occ: Any) -> None:
    """``runs/angle_bracket.step``."""
    solid = _wedge(occ, [(0, 0), (70, 0), (70, 16), (16, 70), (0, 70)], 48)
    holes = [(0, y, z, 6, 0, 0, 2.75) for y, z in ((12, 52), (36, 52), (24, 20))]
    _drilled(occ, solid, [*holes, (50, 24, 0, 0, 0, 6, 3.3)])


def arch(occ: Any) -> None:
    """``runs/arch.step``: half a ring with a flat top."""
    ring = occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 30, 0, 62))], [(3, occ.addCylinder(0, 0, 0, 0, 30, 0, 26))])[0]
    solid = occ.intersect(ring, [(3, occ.addBox(-70, 0, 0, 140, 30, 58))])[0][0][1]
    _drilled(occ, solid, [(x, 15, 0, 0, 0, 6, 2.25) for x in (-44, 44)])


def _bolt(kind: Any, plate: str, *at: float, **keys: Any) -> Any:
    return kind(plate=plate, hole=[x / 1e3 for x in at], washer="7 mm", **keys)


def small_stand(folder: Path) -> Any:
    """Two plates, held by two bolts and loaded through a third."""
    return cw.build_lattice(
        ALUMINIUM,
        volume=written(folder / "stand.step", stand),
        cell="bcc",
        pitch="16 mm",
        strut_diameter="1.8 mm",
        plates=[
            cw.Plate(name="base", side="-z", thickness="2 mm"),
            cw.Plate(name="top", side="+z", thickness="1.5 mm"),
        ],
        supports=[_bolt(cw.Support, "base", x, 11, 0) for x in (7, 29)],
        loads=[_bolt(cw.Load, "top", 18, 11, 30, force=[15, 10, -200])],
    )


def small_knee(folder: Path) -> Any:
    """Two plates that meet."""
    return cw.build_lattice(
        ALUMINIUM,
        volume=written(folder / "knee.step", knee),
        cell="cubic",
        pitch="14 mm",
        strut_diameter="1.4 mm",
        plates=[
            cw.Plate(name="floor", side="-z", thickness="2 mm"),
            cw.Plate(name="wall", side="-x", thickness="1.6 mm"),
        ],
        supports=[_bolt(cw.Support, "floor", 16, 9, 0)],
        loads=[_bolt(cw.Load, "wall", 0, 9, 16, force=[40, 10, -60])],
    )
