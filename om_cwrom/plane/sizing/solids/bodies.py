"""The polygons whose union is a frame's solid, before it is cleaned and rounded."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
import shapely

from om_cwrom.base.display import place
from om_cwrom.base.errors import ShapeError
from om_cwrom.plane.sizing.blanks.blank import Kind
from om_cwrom.plane.sizing.frames.gussets import gussets_of
from om_cwrom.plane.sizing.solids.flares import Flares

_RAMP = 4.0  # the run of a slope that hides a corner, for each unit of its height
_WEB = np.radians([35.0, 70.0])  # how much further round its ring than a member's edge its web starts, and the most
_RING_STEP = np.radians(30.0)


class Face(NamedTuple):
    """A port's two ``ends``, with the material on the left. It may be widened by up to the factor ``most``.

    A foot takes all of its ``stretch`` that it stands on, and two that have run together are one.
    """

    ends: np.ndarray
    most: float = np.inf
    stretch: np.ndarray | None = None


def faces_of(flares: Flares) -> dict[int, Face]:
    """By the node that stands for each: a stub's tip, or the first of a chord."""
    frame, faces = flares.frame, {}
    for stub in np.flatnonzero(frame.is_stub):
        tip, room, stretch = int(frame.members[stub, 0]), np.inf, None
        normal, tangent = frame.ground.port_frames[port := frame.ports[tip]]
        half = flares.hub[stub, 0] / max(-normal @ frame.axes.tangent[stub], 0.5) + flares.toes[stub, 0]
        if frame.site.mounts:
            room = ((frame.nodes[tip] - frame.site.mounts[port].span) @ tangent * [1, -1]).min()
            if room < flares.toes[stub, 0] + frame.site.limits.min_width / 4:
                raise ShapeError(f"the port at {place(frame.nodes[tip])} has no room on its edge")
            stretch = (
                frame.site.mounts[port].span
                if frame.kinds[tip] == Kind.STRETCH and not frame.ground.pinned[port]
                else None
            )
        faces[tip] = Face(
            frame.nodes[tip] + np.outer([-1, 1], min(half, room) * tangent), max(room / half, 1.0), stretch
        )
    for port in frame.site.stations:
        faces[int(np.argmax(frame.ports == port))] = Face(frame.site.mounts[port].ends, 1.0)
    return faces


def bodies_of(flares: Flares, faces: dict[int, Face]) -> list[shapely.Polygon]:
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
        tip, toe = int(frame.members[stub, 0]), flares.toes[stub, 0]
        face, normal = faces[tip].ends, frame.site.port_normals[frame.ports[tip]]
        half = np.linalg.norm(face[1] - face[0]) / 2
        corners = face + np.outer([toe, -toe], face[1] - face[0]) / (2 * half)
        for side, corner in zip((left[stub], right[stub]), corners, strict=True):  # a slanted stub's edge is cut short
            side[(np.arange(len(side)) == 0) | ((side - corner) @ normal > -0.2 * flares.half[stub, 0])] = corner
        if toe:
            # Of the two, the second keeps the apex inside a stub that slants.
            ways = -normal, frame.axes.tangent[stub] / max(-normal @ frame.axes.tangent[stub], 0.5)
            pieces.append(
                shapely.intersection(*(shapely.Polygon([*face, face.mean(axis=0) + half * way]) for way in ways))
            )
    pieces += list(shapely.make_valid(shapely.polygons(np.concatenate([right, left[:, ::-1]], axis=1))))
    for node in np.flatnonzero(~frame.is_tip & (frame.kinds != Kind.RIM)):
        members, ends = np.nonzero(frame.members == node)
        points = np.r_[left[members, -ends], right[members, -ends]]
        # A little behind each end, so that the hub has an area and a free end covers its node.
        behind = frame.outward[2 * members + ends] * flares.half[members, :1] * (1.0 if len(members) == 1 else 0.4)
        ahead = frame.nodes[node] + behind
        extra = points - np.tile(behind, (2, 1)) if len(members) == 1 else frame.nodes[node] - behind
        pieces.append(shapely.MultiPoint(np.r_[points, extra, ahead]).convex_hull)
    return [*pieces, *_ramps(flares), *_rings(flares), *_fills(flares), *_bridges(flares, faces), *_gussets(flares)]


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
        if heights[:, corner].min() <= 0 or frame.ring_radii[nodes[first]]:
            continue
        for (end, sign), height in zip(sides, heights[:, corner], strict=True):
            along = min(max(corners[corner] @ outward[end], 0) + _RAMP * height, 0.45 * frame.lengths[end // 2])
            half = flares.profile(np.where(end % 2, frame.lengths - along, along))[end // 2]
            points = [(0, 0), corners[corner], along * outward[end] + sign * half * normals[end], along * outward[end]]
            ramps.append(shapely.MultiPoint(frame.nodes[nodes[end]] + points).convex_hull)
    return ramps


def _rings(flares: Flares) -> list[shapely.Polygon]:
    """Each is a polygon around its circle, which is rounded later, with a tangent web to every member."""
    frame, pieces, ends = flares.frame, [], flares.frame.members.ravel()
    radii, headings = frame.ring_radii[ends], np.angle(frame.outward @ [1, 1j])
    shares = (flares.half + flares.rise).ravel() / np.where(radii > 0, radii, np.inf)
    webs = np.minimum(np.arcsin(shares.clip(0, 1)) + _WEB[0], _WEB[1])
    for first, second, angle in zip(*frame.corners, strict=True):
        if not radii[first]:
            continue
        start, stop = webs[first], angle - webs[second]
        normals = np.linspace(start, stop, 1 + int(np.ceil((stop - start).clip(0) / _RING_STEP)))
        corners = np.exp(0.5j * (normals[1:] + normals[:-1])) / np.cos(np.diff(normals) / 2)
        tips = 1 / np.cos(start), np.exp(1j * angle) / np.cos(webs[second])
        rims = np.exp(1j * np.minimum([start, stop], angle).clip(0))
        runs = [[tips[0], *corners, tips[1]]] if stop > start else [[tips[0], rims[0]], [rims[1], tips[1]]]
        for run in runs:
            points = radii[first] * np.exp(1j * headings[first]) * np.array([0, *run])
            pieces.append(
                shapely.make_valid(shapely.Polygon(frame.nodes[ends[first]] + np.c_[points.real, points.imag]))
            )
    for node in np.flatnonzero(frame.ring_radii):
        pieces.append(shapely.Point(frame.nodes[node]).buffer(0.98 * frame.ring_radii[node]))
    return pieces


def _fills(flares: Flares) -> list[shapely.Polygon]:
    """From each chord out past its edge, and a little past its ends."""
    frame, pieces = flares.frame, []
    for member in np.flatnonzero(frame.is_chord):
        normal, width = frame.site.port_normals[frame.ports[frame.members[member, 0]]], frame.widths[member]
        ends = frame.ends[member] + np.outer([-0.5, 0.5], width * frame.axes.tangent[member])
        depth = ((frame.site.port_centres[frame.ports[frame.members[member, 0]]] - ends) @ normal).max()
        pieces.append(shapely.Polygon([*ends, *(ends[::-1] + (max(depth, 0) + 0.01 * width) * normal)]))
    return pieces


def _gussets(flares: Flares) -> list[shapely.Polygon]:
    frame = flares.frame
    return [
        shapely.make_valid(shapely.Polygon([*rim, frame.nodes[node], *frame.ends[stub, ::-1]]))
        for stub, node, rim in gussets_of(frame)
    ]


def _bridges(flares: Flares, faces: dict[int, Face]) -> list[shapely.Polygon]:
    """The cutter cannot get between two toes that nearly touch. What it would leave there must be a proper wall."""
    frame, pieces = flares.frame, []
    limits, tips = frame.site.limits, [node for node in faces if frame.is_tip[node]]
    for first, second in permutations(tips, 2):
        normal, tangent = frame.ground.port_frames[frame.ports[first]]
        ends = np.array([faces[first].ends[1], faces[second].ends[0]])
        off, gap = (ends[1] - ends[0]) @ np.c_[normal, tangent]
        is_next = (frame.nodes[second] - frame.nodes[first]) @ tangent > 0 and abs(off) < frame.site.tolerance
        # A toe is the sharper, the more its stub leans away, and grows a longer mitre when the outline is closed.
        leans = (
            frame.axes.tangent[[np.argmax(frame.members[:, 0] == node) for node in (first, second)]]
            @ np.c_[tangent, normal]
        )
        runs = 1 + (leans[:, 0] / np.minimum(leans[:, 1], -0.5) * [1, -1]).clip(0)
        if is_next and gap < 1.05 * limits.min_radius * (runs + np.hypot(runs, 1)).sum():
            ends = frame.nodes[[first, second]]
            pieces.append(shapely.Polygon([*ends, *(ends[::-1] - 1.02 * limits.min_width * normal)]))
    return pieces
