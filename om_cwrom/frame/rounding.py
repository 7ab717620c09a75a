"""From a frame to its outline.

The members and their hubs are united as polygons, and grown by the least radius. What is too small for the cutter has
then closed, and every corner that is left has room for its fillet. Short edges are removed there, only ever by adding
material. The polygon is then shrunk back, and each inside corner is rounded as far as its joint calls for.
"""

from dataclasses import replace

import numpy as np
import shapely

from om_cwrom.base.display import place
from om_cwrom.frame.flares import Flares
from om_cwrom.frame.frame import Frame
from om_cwrom.frame.outline import Outline, ShapeError

_SHORT = 0.25  # of the nearest member's width: a shorter edge is a sliver
_SHARE = 0.47  # of an edge, the most that the arc at one of its ends takes
_FILLET = 0.7, 5.0  # a right-angled corner's fillet reaches this many widths, and this many of a flare's rises
_RAMP = 4.0  # the run of a slope that hides a corner, for each unit of its height
_FLUSH = 1.3  # a port's face is widened by up to this factor to reach a corner


def outline_of(frame: Frame) -> Outline:
    """Raises :class:`ShapeError` if a member covers the face of a port."""
    flares, radius = Flares(frame), frame.site.limits.min_radius
    faces = _faces(flares)
    raw = shapely.union_all(_pieces(flares, faces)).simplify(1e-5 * frame.site.limits.min_width)
    grown = raw.buffer(radius, join_style="mitre", mitre_limit=10.0).simplify(1e-5 * frame.site.limits.min_width)
    whole = Outline.of(grown)
    rings = [
        _shrunk(ring, radius)
        for ring in (_cleaned(whole.points[edges], flares) for edges in whole.rings)
        if len(ring) > 2
    ]
    ports = [np.full(len(ring), -1) for ring in rings]
    for port, face in faces.items():
        _mark(rings, ports, port, face)
    sharp = replace(Outline.through(rings), ports=np.concatenate(ports))
    for generosity in (1.0, 0.3, 0.02):  # in a hole that is not convex, a large fillet can run into the far side
        if (outline := _rounded(sharp, flares, generosity)).polygon.is_valid:
            return outline
    raise ShapeError(f"the outline crosses itself: {shapely.is_valid_reason(outline.polygon)}")


def _faces(flares: Flares) -> dict[int, np.ndarray]:
    """The two ends of each port's face, with the material on the left."""
    frame, faces = flares.frame, {}
    for stub in np.flatnonzero(frame.is_stub):
        port = int(frame.ports[frame.members[stub, 0]])
        normal = frame.site.port_normals[port]
        half = flares.hub[stub, 0] / max(-normal @ frame.axes.tangent[stub], 0.5) + flares.toes[stub, 0]
        faces[port] = frame.ends[stub, 0] + np.outer([-half, half], [-normal[1], normal[0]])
    return faces


def _pieces(flares: Flares, faces: dict[int, np.ndarray]) -> list[shapely.Polygon]:
    frame, (near, far) = flares.frame, flares.neck.T
    slopes = (flares.hub - flares.half) / flares.neck
    waist = (slopes[:, 0] * near + slopes[:, 1] * (frame.lengths - far)) / np.maximum(slopes.sum(axis=1), 1e-300)
    overlapping = near + far > frame.lengths
    along = np.stack([0 * near, np.where(overlapping, waist, near), np.where(overlapping, waist, frame.lengths - far)])
    along = np.vstack([along, frame.lengths])
    axis = frame.ends[:, 0] + along[..., None] * frame.axes.tangent
    across = flares.profile(along)[..., None] * frame.axes.normal
    left, right = (axis + across).swapaxes(0, 1), (axis - across).swapaxes(0, 1)
    pieces = []
    for stub in np.flatnonzero(frame.is_stub):
        port, toe = int(frame.ports[frame.members[stub, 0]]), flares.toes[stub, 0]
        face, normal = faces[port], frame.site.port_normals[port]
        half = np.linalg.norm(face[1] - face[0]) / 2
        corners = face + np.outer([toe, -toe], face[1] - face[0]) / (2 * half)
        for side, corner in zip((left[stub], right[stub]), corners, strict=True):  # a slanted stub's edge is cut short
            side[(np.arange(len(side)) == 0) | ((side - corner) @ normal > -0.2 * flares.half[stub, 0])] = corner
        if toe:
            pieces.append(shapely.Polygon([*face, face.mean(axis=0) - half * normal]))
    pieces += list(shapely.make_valid(shapely.polygons(np.concatenate([right, left[:, ::-1]], axis=1))))
    for node in np.flatnonzero(frame.ports < 0):
        members, ends = np.nonzero(frame.members == node)
        points = np.r_[left[members, -ends], right[members, -ends]]
        # A little behind each end, so that the hub has an area and a free end covers its node.
        behind = frame.outward[2 * members + ends] * flares.half[members, :1] * (1.0 if len(members) == 1 else 0.4)
        ahead = frame.nodes[node] + behind
        extra = points - np.tile(behind, (2, 1)) if len(members) == 1 else frame.nodes[node] - behind
        pieces.append(shapely.MultiPoint(np.r_[points, extra, ahead]).convex_hull)
    return pieces + _ramps(flares)


def _ramps(flares: Flares) -> list[shapely.Polygon]:
    """Where the corner of a wide end stands out between two other members, a slope from it down to each of them."""
    frame, ramps = flares.frame, []
    nodes, hubs, outward = frame.members.ravel(), flares.hub.ravel(), frame.outward
    normals = outward[:, ::-1] * [-1, 1]
    for first, second, _ in zip(*frame.corners, strict=True):
        others = np.flatnonzero(nodes == nodes[first])
        corners = np.concatenate([sign * normals[others] * hubs[others, None] for sign in (1, -1)])
        sides = (first, 1), (second, -1)
        heights = np.array([sign * corners @ normals[end] - hubs[end] for end, sign in sides])
        corner = int(np.argmax(heights.min(axis=0)))
        if heights[:, corner].min() <= 0:
            continue
        for (end, sign), height in zip(sides, heights[:, corner], strict=True):
            along = min(max(corners[corner] @ outward[end], 0) + _RAMP * height, 0.45 * frame.lengths[end // 2])
            half = flares.profile(np.where(end % 2, frame.lengths - along, along))[end // 2]
            points = [(0, 0), corners[corner], along * outward[end] + sign * half * normals[end], along * outward[end]]
            ramps.append(shapely.MultiPoint(frame.nodes[nodes[end]] + points).convex_hull)
    return ramps


def _corners(ring: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The length and direction of the edge that leaves each vertex, and the turn to the left there."""
    edges = np.roll(ring, -1, axis=0) - ring
    lengths = np.linalg.norm(edges, axis=1)
    headings = edges @ [1, 1j]
    return lengths, edges / lengths[:, None], np.angle(headings / np.roll(headings, 1))


def _cleaned(ring: np.ndarray, flares: Flares) -> np.ndarray:
    """A ring of the grown polygon, without short edges. A hole that has only those is filled."""
    radius = flares.frame.site.limits.min_radius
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
        if shortness[edge := int(np.argmin(shortness))] >= 1:
            break
        after = (edge + 1) % len(ring)
        if turns[edge] > 0 and ahead[edge] > 0:  # extend the edges on each side until they meet
            reach = lengths[edge] * np.sin(ahead[edge]) / np.sin(turns[edge] + ahead[edge])
            ring[edge] += reach * directions[edge - 1]
            ring = np.delete(ring, after, axis=0)
            continue
        # Slide the shallower inside corner away along its other edge, or drop it.
        is_first = turns[edge] < 0 and (ahead[edge] > 0 or turns[edge] > ahead[edge])
        vertex, other, sign = (edge, edge - 1, -1) if is_first else (after, after, 1)
        if (distance := 5 * max(lengths[edge], 0.3 * least[edge])) < lengths[other] / 2:
            ring[vertex] += sign * distance * directions[other]
        else:
            ring = np.delete(ring, vertex, axis=0)
    return ring


def _shrunk(ring: np.ndarray, radius: float) -> np.ndarray:
    _, directions, turns = _corners(ring)
    inward = directions[:, ::-1] * [-1, 1]
    return ring + radius * (inward + np.roll(inward, 1, axis=0)) / (1 + np.cos(turns))[:, None]


def _mark(rings: list[np.ndarray], ports: list[np.ndarray], port: int, face: np.ndarray) -> None:
    """Make a face an edge of its own, exactly about the port's centre."""
    centre, half = face.mean(axis=0), float(np.linalg.norm(face[1] - face[0]) / 2)
    tangent = (face[1] - centre) / half
    for index, ring in enumerate(rings):
        along, off = ((ring - centre) @ np.array([tangent, tangent[::-1] * [-1, 1]]).T).T / half
        ahead, level = np.roll(along, -1), np.abs(off) < 1e-3
        for edge in np.flatnonzero(level & np.roll(level, -1) & (along < -0.7) & (ahead > 0.7) & (ports[index] < 0)):
            ring, marks = np.roll(ring, -edge, axis=0), np.roll(ports[index], -edge)
            reaches = np.array([-along[edge], ahead[edge]])
            own = (reaches < _FLUSH) & (marks[[-1, 1]] < 0)
            size = min(reaches[own].max(initial=1.0), 0.9 * reaches[~own].min(initial=np.inf))
            before, after = int(not own[0]), int(not own[1])
            ends = centre + size * half * np.outer([-1, 1], tangent)
            rings[index] = np.r_[ring[:before], ends, ring[2 - after :]]
            ports[index] = np.r_[marks[:before], port, marks[:after], marks[1:]]
            return
    raise ShapeError(f"a member covers the face of the port at {place(centre)}")


def _rounded(sharp: Outline, flares: Flares, generosity: float) -> Outline:
    frame, radius, following = flares.frame, flares.frame.site.limits.min_radius, sharp.following
    before, directions = np.argsort(following), sharp.chords / sharp.lengths[:, None]
    turns = np.angle((directions @ [1, 1j]) / (directions[before] @ [1, 1j]))
    inside = turns < -1e-5
    least = np.where(inside, radius * (1 + 1e-6) * np.tan(-turns / 2), 0.0)
    room = (sharp.lengths - least - least[following]).clip(0) * np.where(inside & inside[following], _SHARE, 0.8)
    room[sharp.ports >= 0] = 0

    along, _, outside = flares.placed(sharp.points)
    rows, near = np.arange(len(along))[:, None], np.argsort(outside, axis=1)[:, :2]
    ends = (along[rows, near] > frame.lengths[near] / 2).astype(int)
    reaches = _FILLET[0] * frame.widths[near] + _FILLET[1] * (flares.hub - flares.half)[near, ends].clip(0, None)
    reaches[:, 1] *= outside[rows, near][:, 1] < 2 * radius + frame.widths[near[:, 1]]
    wanted = reaches.max(axis=1) / np.sqrt(np.abs(turns).clip(0.02, np.pi / 2) / (np.pi / 2))
    tangents = least + inside * generosity * np.minimum.reduce(
        [(wanted - least).clip(0.1 * wanted), room, room[before]]
    )

    # Every vertex becomes an arc and a line, and then the arcs of those that are not rounded go.
    points = sharp.points[:, None] + tangents[:, None, None] * np.stack([-directions[before], directions], axis=1)
    bulges, ports = np.c_[np.tan(turns / 4), 0 * turns], np.c_[np.full(len(turns), -1), sharp.ports]
    kept, nexts = np.c_[inside, np.ones_like(inside)].ravel(), 2 * following + ~inside[following]
    nexts = (np.cumsum(kept) - 1)[np.c_[2 * np.arange(len(turns)) + 1, nexts].ravel()]
    return Outline(points.reshape(-1, 2)[kept], bulges.ravel()[kept], nexts[kept], ports.ravel()[kept])
