"""A reference component: a triangle mesh and its ports."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
import shapely
from numpy.typing import ArrayLike

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError
from om_cwrom.base.graphs import connected_rows
from om_cwrom.geometry.triangles import boundary_edges, clockwise, edge_numbers, is_rim, triangle_areas


@dataclass(frozen=True, eq=False)
class ReferenceComponent:
    """A part that is meshed and condensed once, however many instances of it there are.

    ``vertices`` is (n, 2) and ``triangles`` (m, 3), anticlockwise. Each port is a straight run of
    boundary vertices, listed with the material on its left. Build one with :meth:`from_mesh`.
    The ports numbered in ``rigid_ports`` stay straight and keep their length, as under a pin. Those in
    ``locked_ports`` are rims of holes that are rigid too, but may not turn. A rim of either kind that is also in
    ``bearing_ports`` has a loose pin in it: at full order it deforms, and only its mean motion is held.
    A part that is ``one_off`` will not be met again, so nothing of it goes into the disk cache.
    """

    name: str
    vertices: np.ndarray = field(repr=False)
    triangles: np.ndarray = field(repr=False)
    ports: tuple[np.ndarray, ...] = field(repr=False)
    port_names: tuple[str, ...]
    remesh: Callable[[], "ReferenceComponent"] | None = field(default=None, repr=False)
    rigid_ports: tuple[int, ...] = ()
    one_off: bool = field(default=False, repr=False)
    locked_ports: tuple[int, ...] = field(default=(), repr=False)
    bearing_ports: tuple[int, ...] = field(default=(), repr=False)

    @classmethod
    def from_mesh(
        cls, name: str, vertices: ArrayLike, triangles: ArrayLike, ports: Mapping[str, ArrayLike]
    ) -> "ReferenceComponent":
        """Check and tidy a mesh. ``ports`` maps each name to its vertex indices, in any order."""
        return meshed_part(name, vertices, triangles, ports)

    @cached_property
    def key(self) -> str:
        """A digest of the mesh and its ports."""
        digest = hashlib.sha256()
        for array in (self.vertices, self.triangles, *self.ports):
            digest.update(repr(array.shape).encode() + np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()

    @cached_property
    def areas(self) -> np.ndarray:
        """The area of each triangle."""
        return triangle_areas(self.vertices, self.triangles)

    @cached_property
    def centroid(self) -> np.ndarray:
        return self.areas @ self.vertices[self.triangles].mean(axis=1) / self.areas.sum()

    @cached_property
    def port_ends(self) -> np.ndarray:
        """The first and last point of each port, (ports, 2, 2). A rim has its lowest and its highest."""
        return np.array([self.vertices[port[[0, len(port) // 2 if is_rim(port) else -1]]] for port in self.ports])

    @cached_property
    def outline(self) -> shapely.Polygon:
        return shapely.build_area(shapely.multilinestrings(self.vertices[boundary_edges(self.triangles)]))

    def refined(self) -> "ReferenceComponent":
        """The same part with elements half the size; generated shapes follow their true arcs."""
        if self.remesh is not None:
            return with_rigid_ports(self.remesh(), self.rigid_ports, self.locked_ports, self.bearing_ports)
        edges, middle = edge_numbers(self.triangles)
        a, b, c = self.triangles.T
        ab, bc, ca = (middle + len(self.vertices)).T
        cells = np.concatenate([np.c_[a, ab, ca], np.c_[ab, b, bc], np.c_[ca, bc, c], np.c_[ab, bc, ca]])
        ports = {
            label: np.r_[port, len(self.vertices) + np.flatnonzero(np.isin(edges, port).all(axis=1))]
            for label, port in zip(self.port_names, self.ports, strict=True)
        }
        rims = [label for label, port in zip(self.port_names, self.ports, strict=True) if is_rim(port)]
        finer = meshed_part(self.name, np.r_[self.vertices, self.vertices[edges].mean(axis=1)], cells, ports, rims)
        return with_rigid_ports(finer, self.rigid_ports, self.locked_ports, self.bearing_ports)


def meshed_part(
    name: str, vertices: ArrayLike, triangles: ArrayLike, ports: Mapping[str, ArrayLike], rims: Collection[str] = ()
) -> ReferenceComponent:
    """As ``from_mesh``. The ports named in ``rims`` are round holes, each with a vertex at its bottom and its top."""
    points, cells = np.asarray(vertices, float), np.asarray(triangles, np.int64)
    if not ports:
        raise InputError(f"'{name}' has no ports")
    if not np.isfinite(points).all():
        raise InputError(f"the mesh of '{name}' has coordinates that are not finite")
    cells = cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]
    used, cells = np.unique(cells, return_inverse=True)
    renumber = np.full(len(points), -1)
    renumber[used] = np.arange(len(used))
    points, cells = points[used], cells.reshape(-1, 3)
    areas = triangle_areas(points, cells)
    flat = np.abs(areas) <= 1e-14 * np.ptp(points, axis=0).max() ** 2
    if flat.any():
        raise InputError(f"'{name}' has a triangle without area at {place(points[cells[flat][0, 0]])}")
    cells[areas < 0] = cells[areas < 0, ::-1]
    _require_one_piece(name, points, cells)
    boundary = set(map(tuple, boundary_edges(cells).tolist()))
    runs = [
        _rim_run(points, renumber[np.unique(members)])
        if label in rims
        else _port_run(f"port '{label}' of '{name}'", points, renumber[np.unique(members)], boundary)
        for label, members in ports.items()
    ]
    _require_apart(name, points, dict(zip(ports, runs, strict=True)))
    return ReferenceComponent(name, points, cells, tuple(runs), tuple(ports))


@lru_cache(maxsize=256)
def with_rigid_ports(
    reference: ReferenceComponent, ports: tuple[int, ...], locked: tuple[int, ...] = (), bearing: tuple[int, ...] = ()
) -> ReferenceComponent:
    """The same mesh with just these ports rigid. It is one object for all its instances."""
    same = (ports, locked, bearing) == (reference.rigid_ports, reference.locked_ports, reference.bearing_ports)
    return reference if same else replace(reference, rigid_ports=ports, locked_ports=locked, bearing_ports=bearing)


def _require_one_piece(name: str, points: np.ndarray, cells: np.ndarray) -> None:
    numbers = edge_numbers(cells)[1]
    labels = connected_rows(numbers)
    if labels.max() > 0:
        stray = points[cells[labels == np.argmin(np.bincount(labels))][0]].mean(axis=0)
        raise InputError(f"the mesh of '{name}' is in {labels.max() + 1} pieces; one is near {place(stray)}")


def _rim_run(points: np.ndarray, members: np.ndarray) -> np.ndarray:
    run = members[clockwise(points[members])]
    return np.r_[run, run[0]]


def _port_run(what: str, points: np.ndarray, members: np.ndarray, boundary: set[tuple]) -> np.ndarray:
    """Order a port's vertices along it, with the material on the left."""
    if len(members) < 2 or members.min() < 0:
        raise InputError(f"{what} does not lie on edges of the triangles")
    inside = set(members.tolist())
    if sum(start in inside and end in inside for start, end in boundary) >= len(members):
        raise InputError(f"{what} is a closed curve; a port must be one straight line")
    offsets = points[members] - points[members].mean(axis=0)
    along, across = np.linalg.svd(offsets, full_matrices=False)[2]
    if np.ptp(offsets @ across) > 1e-6 * np.ptp(offsets @ along):
        bend = points[members[np.argmax(np.abs(offsets @ across))]]
        raise InputError(f"{what} is not straight, near {place(bend)}; a port must be one straight line")
    run = members[np.argsort(offsets @ along)]
    if (run[0], run[1]) not in boundary:
        run = run[::-1].copy()
    for edge in pairwise(run):
        if edge not in boundary:
            raise InputError(f"{what} has a gap, or leaves the boundary, at {place(points[edge[0]])}")
    return run


def _require_apart(name: str, points: np.ndarray, ports: dict[str, np.ndarray]) -> None:
    owner: dict[int, str] = {}
    for label, run in ports.items():
        for vertex in run.tolist():
            if owner.setdefault(vertex, label) != label:
                raise InputError(
                    f"ports '{owner[vertex]}' and '{label}' of '{name}' touch at {place(points[vertex])}; "
                    "the ports of one part must not share a node"
                )
