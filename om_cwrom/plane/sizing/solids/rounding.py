"""From a frame to its outline.

The members and their hubs are united as polygons, cut to the blank, and grown by the least radius. What is too small
for the cutter has then closed, and every corner that is left has room for its fillet. Short edges are removed there,
only ever by adding material. The polygon is then shrunk back, and rounded.
"""

import re
from dataclasses import replace

import numpy as np
import shapely

from om_cwrom.base.display import place
from om_cwrom.base.errors import ShapeError
from om_cwrom.geometry.outline import Outline
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.gussets import gussets_of
from om_cwrom.plane.sizing.solids.bodies import Face, bodies_of, faces_of
from om_cwrom.plane.sizing.solids.fillets import rounded
from om_cwrom.plane.sizing.solids.flares import Flares

_SHORT = 0.25  # of the nearest member's width: a shorter edge is a sliver
_FLUSH = 1.3  # a port's face is widened by up to this factor to reach a corner


def outline_of(frame: Frame) -> Outline:
    """Raises :class:`ShapeError` if a member covers the face of a port."""
    flares, radius = Flares(frame), frame.site.limits.min_radius
    faces, allowed = faces_of(flares), None
    raw = shapely.union_all(bodies_of(flares, faces))
    if frame.site.mounts:
        room = frame.site.room.difference(shapely.union_all([gusset.groove for gusset in gussets_of(frame)]))
        raw = max(shapely.get_parts(raw.intersection(room)), key=lambda part: part.area)
        allowed = room.buffer(radius + 1e-4 * frame.site.limits.min_width, join_style="mitre", mitre_limit=10.0)
    raw = raw.simplify(1e-5 * frame.site.limits.min_width)
    grown = raw.buffer(radius, join_style="mitre", mitre_limit=10.0).simplify(1e-5 * frame.site.limits.min_width)
    whole = Outline.of(grown)
    rings = [
        _shrunk(ring, radius)
        for ring in (_cleaned(whole.points[edges], flares, allowed) for edges in whole.rings)
        if len(ring) > 2
    ]
    # A bay that was closed only by the mitre of a sharp corner opens again as a hole with no wall.
    lines = [shapely.LinearRing(ring) for ring in rings]
    outer = shapely.MultiLineString([line for line in lines if line.is_ccw])
    rings = [ring for ring, line in zip(rings, lines, strict=True) if line.is_ccw or not line.intersects(outer)]
    ports = [np.full(len(ring), -1) for ring in rings]
    for node, face in faces.items():
        _mark(rings, ports, node, face)
    sharp = replace(Outline.through(rings), ports=np.concatenate(ports))
    for share in (1.0, 0.3, 0.02):  # in a hole that is not convex, a large fillet can run into the far side
        if (outline := _drilled(rounded(sharp, flares, share), frame)).polygon.is_valid:
            return outline
    where = re.findall(r"[-+.\de]+(?=[ \]])", shapely.is_valid_reason(outline.polygon).partition("[")[2])
    raise ShapeError("the outline crosses itself" + f" at {place(list(map(float, where)))}" * bool(where))


def _drilled(outline: Outline, frame: Frame) -> Outline:
    """With each hole that is held or loaded, as two half circles."""
    rings = [(outline.points[ring], outline.bulges[ring], outline.ports[ring]) for ring in outline.rings]
    for node in np.flatnonzero(frame.ring_radii):
        rings.append((frame.site.mounts[frame.ports[node]].ends, -np.ones(2), np.full(2, node)))
    return Outline.joined(rings)


def _corners(ring: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The length and direction of the edge that leaves each vertex, and the turn to the left there."""
    edges = np.roll(ring, -1, axis=0) - ring
    lengths = np.linalg.norm(edges, axis=1)
    headings = edges @ [1, 1j]
    return lengths, edges / lengths[:, None], np.angle(headings / np.roll(headings, 1))


def _cleaned(ring: np.ndarray, flares: Flares, allowed: shapely.Geometry | None) -> np.ndarray:
    """A ring of the grown polygon, without short edges. A hole that has only those is filled.

    An edge stays if removing it would add material that is not ``allowed``.
    """
    radius = flares.frame.site.limits.min_radius
    stuck: set[tuple] = set()
    for _ in range(20 * len(ring)):
        if len(ring) < 3:
            break
        lengths, directions, turns = _corners(ring)
        ahead = np.roll(turns, -1)
        lost = radius * np.tan(turns.clip(0) / 2)  # when it is shrunk back
        widths = flares.frame.widths[flares.placed(ring + directions * lengths[:, None] / 2)[2].argmin(axis=1)]
        least = np.maximum(_SHORT * widths, 0.1 * radius)
        shortness = (lengths - lost - np.roll(lost, -1)) / least
        shortness[(turns > 0) & (ahead > 0) & (turns + ahead > np.where(shortness > 0, 1.7, 2.9))] = np.inf  # a tip
        if (flat := np.abs(turns) < 1e-6).any():
            ring = ring[~flat]
            continue
        shortness[[tuple(point) in stuck for point in ring.tolist()] if stuck else []] = np.inf
        if shortness[edge := int(np.argmin(shortness))] >= 1:
            break
        after, mended = (edge + 1) % len(ring), ring.copy()
        if turns[edge] > 0 and ahead[edge] > 0:  # extend the edges on each side until they meet
            reach = lengths[edge] * np.sin(ahead[edge]) / np.sin(turns[edge] + ahead[edge])
            mended[edge] += reach * directions[edge - 1]
            added, mended = [ring[edge], mended[edge], ring[after]], np.delete(mended, after, axis=0)
        else:  # slide the shallower inside corner away along its other edge, or drop it
            is_first = turns[edge] < 0 and (ahead[edge] > 0 or turns[edge] > ahead[edge])
            vertex, other, sign = (edge, edge - 1, -1) if is_first else (after, after, 1)
            if (distance := 5 * max(lengths[edge], 0.3 * least[edge])) < lengths[other] / 2:
                mended[vertex] += sign * distance * directions[other]
                added = [ring[edge], mended[vertex], ring[after]]
            else:
                added, mended = (
                    [ring[edge], ring[(vertex + sign) % len(ring)], ring[after]],
                    np.delete(ring, vertex, axis=0),
                )
        if allowed is None or allowed.covers(shapely.multipoints(added).convex_hull):
            ring = mended
        else:
            stuck.add(tuple(ring[edge].tolist()))
    return ring


def _shrunk(ring: np.ndarray, radius: float) -> np.ndarray:
    _, directions, turns = _corners(ring)
    inward = directions[:, ::-1] * [-1, 1]
    return ring + radius * (inward + np.roll(inward, 1, axis=0)) / (1 + np.cos(turns))[:, None]


def _mark(rings: list[np.ndarray], ports: list[np.ndarray], node: int, face: Face) -> None:
    """Make a face an edge of its own. Unless it is on a stretch, that lies exactly about the port's centre."""
    centre, half = face.ends.mean(axis=0), float(np.linalg.norm(face.ends[1] - face.ends[0]) / 2)
    tangent = (face.ends[1] - centre) / half
    for index, ring in enumerate(rings):
        along, off = ((ring - centre) @ np.array([tangent, tangent[::-1] * [-1, 1]]).T).T / half
        ahead, level = np.roll(along, -1), np.abs(off) < 1e-3
        for edge in np.flatnonzero(level & np.roll(level, -1) & (along < -0.7) & (ahead > 0.7)):
            ring, marks = np.roll(ring, -edge, axis=0), np.roll(ports[index], -edge)
            reaches = np.array([-along[edge], ahead[edge]])
            if face.stretch is not None:
                if marks[0] >= 0:
                    return
                sizes = np.minimum(reaches, (face.stretch - centre) @ tangent / half * [-1, 1])
                own = reaches < sizes + 1e-6
            elif marks[0] >= 0:
                break
            else:
                own = (reaches < min(_FLUSH, face.most * (1 + 1e-6))) & (marks[[-1, 1]] < 0)
                size = min(reaches[own].max(initial=1.0), 0.9 * reaches[~own].min(initial=np.inf))
                sizes = np.full(2, 1.0 if face.most == 1 else min(size, face.most))
            before, after = int(not own[0]), int(not own[1])
            ends = centre + half * np.outer(sizes * [-1, 1], tangent)
            rings[index] = np.r_[ring[:before], ends, ring[2 - after :]]
            ports[index] = np.r_[marks[:before], node, marks[:after], marks[1:]]
            return
    raise ShapeError(f"a member covers the face of the port at {place(centre)}")
