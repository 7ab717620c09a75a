"""Reference components from Gmsh meshes."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError, suggest
from om_cwrom.base.units import length_of
from om_cwrom.geometry.triangles import triangle_areas
from om_cwrom.plane.library.reference import ReferenceComponent
from om_cwrom.plane.reading.msh import Cells, parse_msh

_HOW_TO_NAME = 'In Gmsh, name each port with Physical Curve("left") = {…}; and the part with a Physical Surface'
# Where an element lists its four corners and the middles of its four edges; -1 where it has none.
_COLUMNS = {
    "triangle": [0, 1, 2, 2, -1, -1, -1, -1],
    "triangle6": [0, 1, 2, 2, 3, 4, -1, 5],
    "quad": [0, 1, 2, 3, -1, -1, -1, -1],
    "quad8": [0, 1, 2, 3, 4, 5, 6, 7],
    "quad9": [0, 1, 2, 3, 4, 5, 6, 7],
}


def read_component(
    mesh: str | os.PathLike, ports: Sequence[str], *, unit: str = "m", name: str | None = None
) -> ReferenceComponent:
    """Read a plane Gmsh mesh (2.2 or 4.1, text or binary) whose physical lines ``ports`` are its ports.

    Quadrilaterals are split. A second-order element's curved boundary edge becomes two straight ones.
    Partitions are joined.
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
        raise InputError(f"{path.name} is a 3D mesh; a part must be a surface mesh in the x-y plane", "mesh")
    lines = _named_lines(blocks)
    if not lines:
        raise InputError(
            f"{path.name} has no named lines to use as ports. {_HOW_TO_NAME}. Mesh.SaveAll drops names in format 2.2",
            "mesh",
        )
    for port in ports:
        if port not in lines:
            listed = ", ".join(sorted(lines))
            hint = suggest(port, lines)
            raise InputError(
                f"{path.name} has no line '{port}'; it has {listed}" + (f"; {hint}" if "?" in hint else ""), "ports"
            )
    if len(set(ports)) < len(ports):
        raise InputError("names a line twice", "ports")
    points = points[:, :2] * scale
    triangles = _triangles(points, *_faces(blocks, path))
    try:
        return ReferenceComponent.from_mesh(name or path.stem, points, triangles, {port: lines[port] for port in ports})
    except InputError as error:
        raise error.under("ports" if "port" in error.reason else "mesh") from None


def _read(path: Path) -> tuple[np.ndarray, list[Cells]]:
    try:
        return parse_msh(path.read_bytes(), path.stem)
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


def _faces(blocks: Sequence[Cells], path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each face once: its corners, (n, 4), and the middle node of the edge that leaves each corner, or -1.

    A triangle repeats its last corner.
    """
    if any((block.nodes < 0).any() for block in blocks):
        raise InputError(f"{path.name} has elements that use nodes it does not list", "mesh")
    tables = []
    for kind, dimension, cells, _ in blocks:
        if kind in _COLUMNS:
            tables.append(np.c_[cells, np.full(len(cells), -1)][:, _COLUMNS[kind]])
        elif dimension == 2:
            raise InputError(f"{path.name} has {kind} elements; mesh it with Mesh.ElementOrder 1 or 2", "mesh")
    if not sum(map(len, tables)):
        raise InputError(f"{path.name} has no triangles or quadrilaterals. {_HOW_TO_NAME}", "mesh")
    corners, middles = np.hsplit(np.concatenate(tables), 2)
    distinct = np.sort(np.where(corners == np.roll(corners, 1, axis=1), -1, corners), axis=1)
    once = np.sort(np.unique(distinct, axis=0, return_index=True)[1])
    return corners[once], middles[once]


def _triangles(points: np.ndarray, corners: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """The faces as triangles, with a vertex at the middle node of each curved boundary edge."""
    following = np.roll(corners, -1, axis=1)
    edges = np.minimum(corners, following) * len(points) + np.maximum(corners, following)
    _, numbers, uses = np.unique(edges, return_inverse=True, return_counts=True)
    chord, bulge = points[following] - points[corners], points[middles] - points[corners]
    curved = np.abs(chord[..., 0] * bulge[..., 1] - chord[..., 1] * bulge[..., 0]) > 1e-5 * (chord**2).sum(axis=-1)
    curved &= (middles >= 0) & (uses[numbers] == 1)
    plain, three = ~curved.any(axis=1), corners[:, 2] == corners[:, 3]
    rings = np.stack([np.where(corners == following, -1, corners), np.where(curved, middles, -1)], axis=-1)
    fans = [_fan(points, ring[ring >= 0], ring[ring[:, 1] >= 0, 1]) for ring in rings[~plain]]
    return np.concatenate([corners[plain & three, :3], _halves(points, corners[plain & ~three]), *fans])


def _halves(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Cut along the diagonal that leaves the fuller smaller half, which is inside even if concave."""
    halves = [quads[:, corners] for corners in ([0, 1, 2], [0, 2, 3], [1, 2, 3], [1, 3, 0])]
    a, b, c, d = (triangle_areas(points, half) for half in halves)
    first = (a * b >= c * d)[:, None]
    return np.r_[np.where(first, halves[0], halves[2]), np.where(first, halves[1], halves[3])]


def _fan(points: np.ndarray, ring: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """A polygon's triangles about a node that sees all the others: one of ``middles`` if possible."""
    for hub in [*middles, *ring]:
        rim = np.roll(ring, -ring.tolist().index(hub))[1:]
        fan = np.c_[np.full(len(rim) - 1, hub), rim[:-1], rim[1:]]
        if abs(np.sign(triangle_areas(points, fan)).sum()) == len(fan):
            return fan
    raise InputError(
        f"the element at {place(points[middles[0]], named=True)} is too thin for its curved edge; "
        "use more elements along that curve",
        "mesh",
    )
