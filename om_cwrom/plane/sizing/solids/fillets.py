"""From a polygon to lines and arcs: a fillet in each inside corner, and each ring's own circle."""

import numpy as np
import shapely

from om_cwrom.geometry.outline import Outline
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.solids.flares import Flares

_SHARE = 0.47  # of an edge, the most that the arc at one of its ends takes
_FILLET = 0.7, 5.0  # a right-angled corner's fillet reaches this many widths, and this many of a flare's rises
_ARC_POINTS = 12
_SAME = 1e-6  # relatively


def rounded(sharp: Outline, flares: Flares, share: float) -> Outline:
    """Fillets are the ``share`` of what their joints call for, and never less than the least radius."""
    frame, radius, following = flares.frame, flares.frame.site.limits.min_radius, sharp.following
    before, directions = np.argsort(following), sharp.chords / sharp.lengths[:, None]
    turns = np.angle((directions @ [1, 1j]) / (directions[before] @ [1, 1j]))
    inside = turns < -1e-5
    least = np.where(inside, radius * (1 + 1e-6) * np.tan(-turns / 2), 0.0)
    spare = (sharp.lengths - least - least[following]).clip(0) * (sharp.ports < 0)

    # A corner of a ring is rounded up to where its edges touch the circle, as far as the fillets leave room.
    radii = _ring_radii(frame, sharp, directions)
    circle = np.where((radii == radii[before]) & (turns > 0), radii * np.tan(turns / 2), 0.0)
    shared = np.where((circle > 0) & (circle[following] > 0), np.inf, np.where(inside | inside[following], 0.5, 0.9))
    circle = np.minimum.reduce([circle, limit := np.where(spare > 0, shared * spare.clip(1e-300), 0.0), limit[before]])
    room = (spare - circle - circle[following]).clip(0) * np.where(inside & inside[following], _SHARE, 0.8)

    along, _, outside = flares.placed(sharp.points)
    rows, near = np.arange(len(along))[:, None], np.argsort(outside, axis=1)[:, [0, min(1, len(frame.members) - 1)]]
    ends = (along[rows, near] > frame.lengths[near] / 2).astype(int)
    reaches = _FILLET[0] * frame.widths[near] + _FILLET[1] * (flares.hub - flares.half)[near, ends].clip(0, None)
    reaches[:, 1] *= outside[rows, near][:, 1] < 2 * radius + frame.widths[near[:, 1]]
    wanted = reaches.max(axis=1) / np.sqrt(np.abs(turns).clip(0.02, np.pi / 2) / (np.pi / 2))
    extra = inside * share * np.minimum.reduce([(wanted - least).clip(0.1 * wanted), room, room[before]])

    def drawn(extra: np.ndarray) -> np.ndarray:
        """Where each corner's arc starts and ends."""
        tangents = least + extra + circle
        return sharp.points[:, None] + tangents[:, None, None] * np.stack([-directions[before], directions], axis=1)

    for _ in range(8 * bool(frame.site.mounts)):
        if not (straying := inside & _strays(frame, sharp.points, drawn(extra), turns)).any():
            break
        extra = np.where(straying, extra / 2, extra)
    points, bulges, ports = (
        drawn(extra),
        np.c_[np.tan(turns / 4), 0 * turns],
        np.c_[np.full(len(turns), -1), sharp.ports],
    )
    is_line = np.linalg.norm(points[following, 0] - points[:, 1], axis=1) > _SAME * sharp.lengths
    kept = np.c_[inside | (circle > 0), is_line]
    return Outline.joined(
        [_merged(*(each[ring][kept[ring]] for each in (points, bulges, ports))) for ring in sharp.rings]
    )


def _ring_radii(frame: Frame, sharp: Outline, directions: np.ndarray) -> np.ndarray:
    """For each edge: the radius of the ring that it is a tangent of, or 0."""
    radii = np.zeros(len(directions))
    for node in np.flatnonzero(frame.ring_radii):
        offsets, radius = (frame.nodes[node] - sharp.points) @ [1, 1j] / (directions @ [1, 1j]), frame.ring_radii[node]
        is_near = np.abs(offsets.real - sharp.lengths / 2) < sharp.lengths / 2 + radius
        radii[is_near & (np.abs(offsets.imag / radius - 1) < 1e-4)] = radius
    return radii


def _strays(frame: Frame, corners: np.ndarray, ends: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Which fillets would leave the blank."""
    points = ends.reshape(-1, 2)
    arcs = Outline(
        points, np.c_[np.tan(turns / 4), 0 * turns].ravel(), np.arange(len(points)) ^ 1, np.full(len(points), -1)
    )
    along = arcs.along(np.arange(0, len(points), 2), np.full(len(turns), _ARC_POINTS)).reshape(len(turns), -1, 2)
    added = shapely.make_valid(shapely.polygons(np.concatenate([along, ends[:, 1:], corners[:, None]], axis=1)))
    return ~shapely.covers(frame.site.grid.region.buffer(1e-4 * frame.site.limits.min_width), added)


def _merged(points: np.ndarray, bulges: np.ndarray, ports: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One ring, in which arcs of one circle that follow each other are one, up to a half circle."""
    turns = 4 * np.arctan(bulges)
    curvatures = 2 * np.sin(turns / 2) / np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1)
    starts = [0]
    for edge in range(1, len(points)):
        same = turns[edge] > 0 and abs(curvatures[edge - 1] / curvatures[edge] - 1) < 1e-4
        if not same or turns[starts[-1] : edge + 1].sum() > np.pi:
            starts.append(edge)
    return points[starts], np.tan(np.add.reduceat(turns, starts) / 4), ports[starts]
