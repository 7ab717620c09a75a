"""From the triangles of a file to sound solids: corners are joined, faces turned outward, and gaps are found."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from om_cwrom.base.display import length, place
from om_cwrom.base.errors import InputError
from om_cwrom.base.graphs import connected_rows
from om_cwrom.geometry.points import merged
from om_cwrom.space.volumes.volume import Volume

_ONE_POINT = 1e-6  # of the size
_CRACK = 1e-3  # of the size: a gap that is no wider changes nothing that a lattice could feel
_DUST = 1e-9  # of the cube of the size: a closed piece with no more in it is left over from meshing
_PROBES = 2000


class Body(NamedTuple):
    """``mended`` says in words what was wrong with it."""

    name: str
    volume: Volume
    mended: tuple[str, ...] = ()


def bodies_in(name: str, mesh: Volume) -> list[Body]:
    """Each connected surface is one, unless it lies in another. Then it is a cavity of that."""
    points, numbers = merged(mesh.points, _ONE_POINT * mesh.size)
    triangles = numbers[mesh.triangles]
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    triangles = triangles[np.sort(np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)[1])]
    if not len(triangles):
        return []
    pieces, cracks = _pieces(points, triangles, _CRACK * mesh.size)
    shells = [_outward(_alone(points, triangles[pieces == k], mesh.error)) for k in range(pieces.max() + 1)]
    shells = sorted((each for each in shells if each[0].content > _DUST * mesh.size**3), key=lambda s: -s[0].content)
    found: list[Body] = []
    for shell, turned in shells:
        owner = next((k for k, body in enumerate(found) if _holds(body.volume, shell)), None)
        if owner is None:
            notes = f"{turned:,} of its triangles faced inward", f"it has cracks along {cracks:,} edges"
            found.append(
                Body(name, shell, tuple(note for note, count in zip(notes, (turned, cracks), strict=True) if count))
            )
        else:
            cavity = Volume(shell.points, shell.triangles[:, ::-1])
            found[owner] = found[owner]._replace(volume=Volume.joined([found[owner].volume, cavity]))
    return found


def _alone(points: np.ndarray, triangles: np.ndarray, error: float) -> Volume:
    used, numbers = np.unique(triangles, return_inverse=True)
    return Volume(points[used], numbers.reshape(-1, 3), error)


def _holds(outer: Volume, inner: Volume) -> bool:
    if (inner.bounds[0] <= outer.bounds[0]).any() or (inner.bounds[1] >= outer.bounds[1]).any():
        return False
    return bool((outer.windings(inner.points[:: 1 + len(inner.points) // _PROBES]) > 0.5).all())


def _pieces(points: np.ndarray, triangles: np.ndarray, crack: float) -> tuple[np.ndarray, int]:
    """The piece of each triangle, and the number of open edges. Each of those must have another beside it."""
    edges = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=-1).reshape(-1, 2), axis=1)
    edges, uses = np.unique(edges, axis=0, return_counts=True)
    edges, links = edges[uses % 2 == 1], np.empty((0, 3), int)
    if len(edges):
        starts, spans = points[edges[:, 0]], np.diff(points[edges], axis=1)[:, 0]
        counts = np.ceil(2 * np.linalg.norm(spans, axis=1) / crack).astype(int)
        owners = np.arange(len(edges)).repeat(counts)
        shares = (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners] + 0.5) / counts[owners]
        along = starts[owners] + shares[:, None] * spans[owners]
        pairs = KDTree(along).query_pairs(crack, output_type="ndarray")
        one, other = owners[pairs.T]
        # The next edge of a large hole's rim is near too, but only at the corner, and not beside it.
        onward = ((along[pairs] - starts[owners[pairs[:, ::-1]]]) * spans[owners[pairs[:, ::-1]]]).sum(axis=-1)
        is_beside = (one != other)[:, None] & (onward >= 0) & (onward <= (spans**2).sum(axis=1)[owners[pairs[:, ::-1]]])
        is_open = np.bincount(owners, ~np.isin(np.arange(len(along)), pairs[is_beside])) > np.maximum(0.2 * counts, 0.5)
        rims = connected_rows(edges)
        for rim in np.unique(rims[is_open]):
            if (size := np.ptp(points[edges[rims == rim]], axis=(0, 1)).max()) > 2 * crack:
                at = points[edges[is_open & (rims == rim)][0]].mean(axis=0)
                raise InputError(
                    f"is not closed: it has a gap {length(size, 3)} across at {place(at, named=True, digits=5)}. "
                    "Export it again as a solid, or repair the mesh"
                )
        links = np.c_[edges[one, 0], edges[other]]
    return np.unique(connected_rows(np.r_[triangles, links])[: len(triangles)], return_inverse=True)[1], len(edges)


def _outward(shell: Volume) -> tuple[Volume, int]:
    """With its triangles turned alike, and how many of them went against the rest."""
    import igl

    alike, patches = igl.bfs_orient(shell.triangles.astype(np.int64, order="C"))
    is_turned = ~(np.roll(alike, 1, axis=1)[:, :, None] == np.roll(shell.triangles, 1, axis=1)[:, None])[
        alike[:, :, None] == shell.triangles[:, None]
    ].reshape(-1, 3)[:, 0]
    sizes = np.linalg.norm(shell.areas, axis=1)
    is_turned ^= (np.bincount(patches.ravel(), sizes * (is_turned - 0.5)) > 0)[patches.ravel()]
    turned = Volume(shell.points, np.where(is_turned[:, None], shell.triangles[:, ::-1], shell.triangles), shell.error)
    turned = turned if turned.content >= 0 else Volume(shell.points, turned.triangles[:, ::-1], shell.error)
    rows = np.argsort(-sizes)[:_PROBES]
    rows = rows[sizes[rows] > (_CRACK * shell.size) ** 2]
    behind = (
        turned.points[turned.triangles[rows]].mean(axis=1) - 1e-4 * shell.size * turned.areas[rows] / sizes[rows, None]
    )
    if turned.content > _DUST * shell.size**3 and (wrong := turned.windings(behind) < 0.25).any():
        raise InputError(
            "has faces that are inside out, or that pass through each other, at "
            f"{place(behind[wrong][0], named=True, digits=5)}. Export it again as a solid, or repair the mesh"
        )
    return turned, int(is_turned.sum())
