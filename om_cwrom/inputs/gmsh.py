"""Reference components from Gmsh meshes."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from om_cwrom.base.errors import InputError, suggest
from om_cwrom.base.units import length_of
from om_cwrom.inputs.msh import Cells, parse_msh
from om_cwrom.library.reference import ReferenceComponent
from om_cwrom.mechanics.triangles import edge_numbers, triangle_areas

_HOW_TO_NAME = 'In Gmsh, name each port with Physical Curve("left") = {…}; and the part with a Physical Surface'


def read_component(
    mesh: str | os.PathLike, ports: Sequence[str], *, unit: str = "m", name: str | None = None
) -> ReferenceComponent:
    """Read a plane Gmsh mesh (2.2 or 4.1, text or binary) whose physical lines ``ports`` are its ports.

    Quadrilaterals are split. A 6-node triangle's curved boundary edge becomes two straight ones.
    """
    path = Path(mesh)
    try:
        scale = length_of(unit)
    except ValueError as error:
        raise InputError(str(error), "unit") from None
    points, blocks = _read(path)
    if not (np.abs(points) < 1e30).all():
        raise InputError(f"{path.name} has coordinates that are not finite", "mesh")
    if any(block.dimension == 3 for block in blocks) or (
        len(points) and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points, axis=0).max()
    ):
        raise InputError(f"{path.name} is a 3D mesh; a part must be a mesh of triangles in the x-y plane", "mesh")
    lines = _named_lines(blocks)
    if not lines:
        raise InputError(f"{path.name} has no named lines to use as ports. {_HOW_TO_NAME}", "mesh")
    for port in ports:
        if port not in lines:
            listed = ", ".join(sorted(lines))
            hint = suggest(port, lines)
            raise InputError(
                f"{path.name} has no line '{port}'; it has {listed}" + (f"; {hint}" if "?" in hint else ""),
                "ports",
            )
    if len(set(ports)) < len(ports):
        raise InputError("names a line twice", "ports")
    points = points[:, :2] * scale
    triangles = _triangles(blocks, points, path)
    try:
        return ReferenceComponent.from_mesh(name or path.stem, points, triangles, {port: lines[port] for port in ports})
    except InputError as error:
        raise error.under("ports" if "port" in error.reason else "mesh") from None


def _read(path: Path) -> tuple[np.ndarray, list[Cells]]:
    try:
        return parse_msh(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", "mesh") from None
    except (ValueError, TypeError, IndexError, OverflowError) as error:  # a damaged file fails in several ways
        raise InputError(f"{path.name} is not a readable Gmsh mesh: {error}", "mesh") from None


def _named_lines(blocks: Sequence[Cells]) -> dict[str, np.ndarray]:
    """The end nodes of the edges of each named physical line."""
    lines = [block for block in blocks if block.dimension == 1 and len(block.nodes)]
    names = sorted({name for block in lines for name in block.names})
    return {
        name: np.concatenate([block.nodes[:, :2].ravel() for block in lines if name in block.names]) for name in names
    }


def _triangles(blocks: Sequence[Cells], points: np.ndarray, path: Path) -> np.ndarray:
    if any((block.nodes < 0).any() for block in blocks):
        raise InputError(f"{path.name} has elements that use nodes it does not list", "mesh")
    triangles, middles = [], []
    for kind, dimension, cells, _ in blocks:
        if kind in ("triangle", "triangle6"):
            triangles.append(cells[:, :3])
            middles.append(cells[:, 3:] if kind == "triangle6" else np.full((len(cells), 3), -1))
        elif kind == "quad":
            # Cut along the diagonal that leaves the fuller smaller half, which is inside even if concave.
            halves = [cells[:, corners] for corners in ([0, 1, 2], [0, 2, 3], [1, 2, 3], [1, 3, 0])]
            a, b, c, d = (triangle_areas(points, half) for half in halves)
            first = (a * b >= c * d)[:, None]
            triangles += [np.where(first, halves[0], halves[2]), np.where(first, halves[1], halves[3])]
            middles.append(np.full((2 * len(cells), 3), -1))
        elif dimension == 2:
            raise InputError(f"{path.name} has {kind} elements; use 3- or 6-node triangles", "mesh")
    if not triangles:
        raise InputError(f"{path.name} has no triangles. {_HOW_TO_NAME}", "mesh")
    cells, middle = np.concatenate(triangles), np.concatenate(middles)
    once = np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])
    return _follow_curves(points, cells[once], middle[once])


def _follow_curves(points: np.ndarray, cells: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """Split each triangle at the middle node of any curved boundary edge."""
    numbers = edge_numbers(cells)[1]
    start, end = points[cells], points[np.roll(cells, -1, axis=1)]
    chord, bulge = end - start, points[middle] - start
    curved = np.abs(chord[..., 0] * bulge[..., 1] - chord[..., 1] * bulge[..., 0]) > 1e-5 * (chord**2).sum(axis=-1)
    curved &= (middle >= 0) & (np.bincount(numbers.ravel())[numbers] == 1)
    pieces = cells[~curved.any(axis=1)].tolist()
    for row in np.flatnonzero(curved.any(axis=1)):
        ring = [
            node for k in range(3) for node in ([cells[row, k], middle[row, k]] if curved[row, k] else [cells[row, k]])
        ]
        ring = np.roll(ring, -ring.index(middle[row][curved[row]][0])).tolist()
        pieces += [[ring[0], ring[k], ring[k + 1]] for k in range(1, len(ring) - 1)]
    return np.array(pieces)
