"""A reference component meshed from a shapely polygon."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import shapely
from numpy.typing import ArrayLike

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError
from om_cwrom.geometry.meshing import divide, fill, size_field
from om_cwrom.plane.library.reference import ReferenceComponent
from om_cwrom.plane.library.shapes import GROWTH, PORT_EDGES

_MOST_ELEMENTS = 500_000


def mesh_component(
    polygon: shapely.Polygon,
    ports: Mapping[str, ArrayLike],
    *,
    name: str = "part",
    element_size: float | None = None,
    port_edges: int = PORT_EDGES,
) -> ReferenceComponent:
    """Mesh a polygon in metres. ``ports`` maps each name to the two ends of a straight piece of its boundary.

    Every port gets ``port_edges`` equal edges, so ports of one length always conform. Elements grow from
    the ports and from short edges up to ``element_size``, by default a quarter of the shortest port.
    """
    if not isinstance(polygon, shapely.Polygon) or polygon.is_empty or not polygon.is_valid:
        raise InputError("must be one valid shapely Polygon", "polygon")
    ends = {label: np.asarray(getattr(line, "coords", line), float) for label, line in ports.items()}
    if not ends or any(pair.shape != (2, 2) or not np.linalg.norm(pair[1] - pair[0]) > 0 for pair in ends.values()):
        raise InputError("each needs two different end points", "ports")
    largest = element_size or min(float(np.linalg.norm(b - a)) for a, b in ends.values()) / 4
    if not (largest > 0 and port_edges >= 1) or polygon.area / largest**2 > _MOST_ELEMENTS / 2.5:
        raise InputError(f"must be positive, and give under {_MOST_ELEMENTS:,} elements", "element_size")
    tolerance = 1e-8 * polygon.length
    for label, pair in ends.items():
        if not polygon.boundary.buffer(tolerance).covers(shapely.LineString(pair)):
            raise InputError(f"'{label}', from {place(pair[0])} to {place(pair[1])}, is not on the boundary", "ports")

    tidy = shapely.orient_polygons(shapely.simplify(polygon, tolerance))
    corners = [_with_ports(np.array(ring.coords)[:-1], ends, port_edges, tolerance) for ring in shapely.get_rings(tidy)]
    edges = np.concatenate([np.stack([ring, np.roll(ring, -1, axis=0)], axis=1) for ring in corners])
    field = size_field(edges.mean(axis=1), np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1), largest, GROWTH)
    lines = {label: shapely.LineString(pair) for label, pair in ends.items()}
    on_port = shapely.MultiLineString(list(lines.values()))
    rings = [
        np.concatenate(
            [
                [a] if on_port.distance(shapely.Point((a + b) / 2)) < tolerance else divide(a, b, field)
                for a, b in zip(ring, np.roll(ring, -1, axis=0), strict=True)
            ]
        )
        for ring in corners
    ]
    boundary = shapely.points(np.concatenate(rings))
    members = {label: np.flatnonzero(shapely.distance(line, boundary) < tolerance) for label, line in lines.items()}
    finer = partial(mesh_component, polygon, ports, name=name, element_size=largest / 2, port_edges=2 * port_edges)
    return replace(ReferenceComponent.from_mesh(name, *fill(rings, largest, GROWTH), members), remesh=finer)


def _with_ports(ring: np.ndarray, ends: dict[str, np.ndarray], edges: int, tolerance: float) -> np.ndarray:
    """The ring's corners with the ports' nodes put in between them."""
    nodes = np.concatenate([np.linspace(a, b, edges + 1) for a, b in ends.values()])
    line = shapely.LinearRing(ring)
    points = np.r_[ring, nodes[shapely.distance(line, shapely.points(nodes)) < tolerance]]
    along = (shapely.line_locate_point(line, shapely.points(points)) + tolerance) % line.length
    order = np.argsort(along, kind="stable")
    return points[order][np.r_[True, np.diff(along[order]) > tolerance]]
