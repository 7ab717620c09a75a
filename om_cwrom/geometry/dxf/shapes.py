"""The exact curves of DXF entities. ezdxf's own paths are Béziers, which miss a circle by 3e-4 of its radius."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from ezdxf.math import Matrix44
from scipy.interpolate import BSpline, CubicSpline

from om_cwrom.geometry.dxf.curves import Curve

CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
_CONTROL_VERTEX = 16


class _Pen(NamedTuple):
    """Makes curves from an entity's own coordinates, which ``matrix``, (4, 3), takes to the world's."""

    matrix: np.ndarray
    layer: str

    def placed(self, points: Any) -> np.ndarray:
        return np.asarray(points, float) @ self.matrix[:3] + self.matrix[3]

    def line(self, ends: Any) -> Curve:
        return Curve(self.placed(ends), self.layer, self.matrix[2])

    def smooth(self, at: Callable[[np.ndarray], np.ndarray], knots: np.ndarray, pieces: int) -> Curve:
        parameters = np.append(np.linspace(knots[:-1], knots[1:], pieces, endpoint=False).T, knots[-1])
        return Curve(self.placed(at(parameters)), self.layer, self.matrix[2], lambda t: self.placed(at(t)), parameters)

    def conic(self, centre: Any, u: Any, v: Any, start: float, sweep: float, ends: Any = None) -> Curve:
        axes = np.vstack([self.placed(centre), np.array([u, v], float) @ self.matrix[:3]])

        def at(angles: np.ndarray) -> np.ndarray:
            return axes[0] + np.c_[np.cos(angles), np.sin(angles)] @ axes[1:]

        angles = np.linspace(start, start + sweep, 17)
        points = at(angles)
        if ends is not None:
            points[[0, -1]] = self.placed(ends)
        return Curve(points, self.layer, self.matrix[2], at, angles, axes)

    def arc(self, centre: Any, radius: float, start: float, sweep: float, ends: Any = None) -> Curve:
        return self.conic(centre, (radius, 0, 0), (0, radius, 0), start, sweep, ends)


def curves_of(entity: Any, placement: Matrix44, layer: str) -> list[Curve]:
    """In world coordinates, for an entity of one of the ``CURVES`` in a block with this ``placement``."""
    kind, dxf = entity.dxftype(), entity.dxf
    if kind in ("ARC", "CIRCLE", "LWPOLYLINE") or (kind == "POLYLINE" and entity.is_2d_polyline):
        system = entity.ocs()
        placement = Matrix44.ucs(system.ux, system.uy, system.uz) * placement
    pen = _Pen(np.array(list(placement.rows()))[:, :3], layer)
    match kind:
        case "LINE":
            return [pen.line([dxf.start, dxf.end])]
        case "CIRCLE":
            return [pen.arc(dxf.center, abs(dxf.radius), 0, 2 * np.pi)]
        case "ARC":
            start, end = np.radians([dxf.start_angle, dxf.end_angle])
            return [pen.arc(dxf.center, abs(dxf.radius), start, _sweep(start, end))]
        case "ELLIPSE":
            sweep = _sweep(dxf.start_param, dxf.end_param)
            return [pen.conic(dxf.center, dxf.major_axis, entity.minor_axis, dxf.start_param, sweep)]
        case "SPLINE":
            return [_spline(entity, pen)]
        case "LWPOLYLINE":
            vertices = [(x, y, dxf.elevation, bulge) for x, y, bulge in entity.get_points("xyb")]
            return list(_polyline(vertices, entity.closed, pen))
    drawn = [vertex.dxf for vertex in entity.vertices if not vertex.dxf.flags & _CONTROL_VERTEX]
    vertices = [(*vertex.location, 0.0) for vertex in drawn]
    if drawn and entity.is_2d_polyline:
        height = dxf.get("elevation", drawn[0].location)[2]
        vertices = [(vertex.location.x, vertex.location.y, height, vertex.bulge) for vertex in drawn]
    return list(_polyline(vertices, entity.is_closed, pen))


def _sweep(start: float, end: float) -> float:
    """Anticlockwise. A whole turn is often written with few digits."""
    return 2 * np.pi if abs(abs(end - start) - 2 * np.pi) < 1e-4 else (end - start) % (2 * np.pi)


def _polyline(vertices: list[tuple[float, float, float, float]], closed: bool, pen: _Pen) -> Iterator[Curve]:
    """A vertex is x, y, z and the bulge of the segment that leaves it: the tangent of a quarter of its sweep."""
    for (*start, bulge), (*end, _) in pairwise(vertices + vertices[:1] * closed):
        if abs(bulge) < 1e-7:
            yield pen.line([start, end])
        else:
            half = np.subtract(end, start) / 2
            inward = half + np.array([-half[1], half[0], 0]) * (1 / bulge - bulge) / 2
            angle = np.arctan2(-inward[1], -inward[0])
            yield pen.arc(start + inward, np.hypot(*inward[:2]), angle, 4 * np.arctan(bulge), [start, end])


def _spline(entity: Any, pen: _Pen) -> Curve:
    if entity.closed and not entity.control_point_count():  # ezdxf would leave it open
        points = np.array([*entity.fit_points, entity.fit_points[0]])
        points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
        knots = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
        return pen.smooth(CubicSpline(knots, points, bc_type="periodic"), knots, 6)
    tool = entity.construction_tool()
    knots, weights = np.array(tool.knots()), np.array(tool.weights() or np.ones(tool.count))[:, None]
    weighted = BSpline(knots, np.c_[np.array(tool.control_points) * weights, weights], tool.degree)

    def at(parameters: np.ndarray) -> np.ndarray:
        values = weighted(parameters)
        return values[:, :3] / values[:, 3:]

    # A periodic spline has knots beyond its ends, which ezdxf's flattening would follow.
    return pen.smooth(at, np.unique(knots[tool.degree : tool.count + 1]), 2 * tool.degree)
