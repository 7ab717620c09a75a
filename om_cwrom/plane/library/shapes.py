"""Struts and filleted joints, in units of the strut width."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.cache import cached
from om_cwrom.geometry.meshing import divide, fill, size_field
from om_cwrom.plane.library.reference import ReferenceComponent

PORT_EDGES = 10
SHORTEST_STRUT = 0.4
_LAND = 0.3  # straight length kept between a fillet and its port, where the fillet's stress dies away
_SMALLEST_FILLET = 0.1
_FILLET_STEP = np.radians(5.0)
_LARGEST_ELEMENT = 0.25
GROWTH = 0.35

# A piece of outline: its points, ends included, and whether it is a port. Straight edges join the pieces.
Piece = tuple[np.ndarray, bool]


def fillet_radius(gap: float, reach: float) -> float:
    """The largest radius that fits between arms ``gap`` degrees apart whose ports are ``reach`` out."""
    return float((reach - _LAND) * np.tan(np.radians(gap) / 2) - 0.5)


def arms_fit(angles: tuple[float, ...], reach: float) -> bool:
    """Whether every inside corner between arms at these sorted angles has room for a fillet."""
    gaps = np.diff([*angles, angles[0] + 360])
    return all(gap >= 180 or fillet_radius(gap, reach) >= _SMALLEST_FILLET for gap in gaps)


@lru_cache(maxsize=256)
def strut(length: float, fineness: int = 1) -> ReferenceComponent:
    """A bar along x, centred on the origin. Port 0 is at -x and port 1 at +x."""
    pieces = [(_port(angle, length / 2, fineness), True) for angle in (np.pi, 0.0)]
    return replace(_mesh(f"strut {length:.4g}", pieces, fineness), remesh=partial(strut, length, 2 * fineness))


@lru_cache(maxsize=1024)
def joint(angles: tuple[float, ...], reach: float, fineness: int = 1) -> ReferenceComponent:
    """Arms leaving the origin at sorted ``angles`` (degrees), each ending in a port ``reach`` out.

    Every inside corner gets the largest fillet that fits it, and an outside corner is rounded.
    """
    pieces: list[Piece] = []
    for angle, following in zip(angles, [*angles[1:], angles[0] + 360], strict=True):
        first, gap = np.radians(angle), np.radians(following - angle)
        pieces.append((_port(first, reach, fineness), True))
        if gap < np.pi - 1e-6:
            radius = fillet_radius(following - angle, reach)
            centre = (radius + 0.5) / np.sin(gap / 2) * _direction(first + gap / 2)
            step = min(_FILLET_STEP, 1 / PORT_EDGES / radius) / fineness
            pieces.append((_arc(centre, radius, first - np.pi / 2, gap - np.pi, step), False))
        elif gap > np.pi + 1e-6:
            pieces.append((_arc(np.zeros(2), 0.5, first + np.pi / 2, gap - np.pi, 0.2 / fineness), False))
    name = "joint " + "-".join(f"{angle:g}" for angle in angles)
    return replace(_mesh(name, pieces, fineness), remesh=partial(joint, angles, reach, 2 * fineness))


def _direction(angle: float | np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def _port(angle: float, reach: float, fineness: int) -> np.ndarray:
    across = np.linspace(-0.5, 0.5, PORT_EDGES * fineness + 1)
    return reach * _direction(angle) + np.outer(across, _direction(angle + np.pi / 2))


def _arc(centre: np.ndarray, radius: float, start: float, sweep: float, step: float) -> np.ndarray:
    count = int(np.ceil(abs(sweep) / step - 1e-9))
    return centre + radius * _direction(start + np.linspace(0, sweep, count + 1))


def _mesh(name: str, pieces: list[Piece], fineness: int) -> ReferenceComponent:
    largest, growth = _LARGEST_ELEMENT / fineness, GROWTH / fineness
    spacing = [np.full(len(points), np.linalg.norm(points[1] - points[0])) for points, _ in pieces]
    field = size_field(np.concatenate([points for points, _ in pieces]), np.concatenate(spacing), largest, growth)
    ring: list[np.ndarray] = []
    ports: dict[str, np.ndarray] = {}
    for (points, is_port), (following, _) in zip(pieces, [*pieces[1:], pieces[0]], strict=True):
        if is_port:
            ports[str(len(ports))] = len(ring) + np.arange(len(points))
        ring += [*points[:-1], *divide(points[-1], following[0], field)]
    boundary = np.array(ring)

    def compute() -> Arrays:
        return dict(zip(("vertices", "triangles"), fill([boundary], largest, growth), strict=True))

    mesh = cached("mesh", (boundary.tobytes(), largest, growth), compute)
    return ReferenceComponent.from_mesh(name, mesh["vertices"], mesh["triangles"], ports)
