"""The rules that keep a frame one that can be made. Each gives margins, which must not be negative.

Angles are in radians, and distances in pitches. Every rule takes the frame as it started, and its present nodes and
widths, which may be complex.
"""

from typing import NamedTuple

import numpy as np

from om_cwrom.plane.sizing.frames.beams import Axes
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.obstacles import Obstacles

LEAST_ANGLE = np.radians(15.0)
_LEAST_STUB_ANGLES = np.radians([40.0, 25.0])  # on a lattice, and in a blank, where a stub may slant
_SIDEWAYS = 0.7  # how far a stub's root may move along its port's face, in stand-offs
_DEEPEST = 2.0  # and away from the face, in pitches
_JOINT = 1.0  # the room that a joint takes beside a member's axis, in widths
_MIRRORED = 1e-5  # a band, and not an equality, which some drivers refuse
NEIGHBOURS = 8


class Margins(NamedTuple):
    """Row k depends on ``nodes[k]`` and on the widths of ``members[k]``, with these derivatives."""

    values: np.ndarray
    nodes: np.ndarray
    by_node: np.ndarray
    members: np.ndarray
    by_width: np.ndarray


def margins(
    values: np.ndarray,
    nodes: np.ndarray | None = None,
    by_node: np.ndarray | float = 0.0,
    members: np.ndarray | None = None,
    by_width: np.ndarray | float = 0.0,
    unit: float = 1.0,
) -> Margins:
    """From arrays that broadcast against ``values``, with one more axis for the nodes or the members."""
    tables = []
    for numbers, slopes, tail in ((nodes, by_node, (2,)), (members, by_width, ())):
        numbers = np.empty(0, np.int64) if numbers is None else numbers
        shape = (*values.shape, numbers.shape[-1])
        tables.append(np.broadcast_to(numbers, shape).reshape(values.size, shape[-1]))
        tables.append(np.broadcast_to(slopes, (*shape, *tail)).reshape(values.size, shape[-1], *tail) / unit)
    return Margins(values.ravel() / unit, *tables)


def angles(frame: Frame, nodes: np.ndarray, _: np.ndarray) -> Margins:
    """Neighbouring members keep their order, and an angle between them."""
    first, second, start = (values[frame.corners.first != frame.corners.second] for values in frame.corners)
    pairs, axes = np.c_[first, second] // 2, Axes(nodes[frame.members[:, 1]] - nodes[frame.members[:, 0]])
    sine, cosine = ((axes.tangent * old).sum(axis=1) for old in (frame.axes.normal, frame.axes.tangent))
    turned = 2 * np.arctan(sine / (1 + cosine))
    least = np.where(frame.is_stub[pairs].any(axis=1), _LEAST_STUB_ANGLES[int(bool(frame.site.mounts))], LEAST_ANGLE)
    slopes = axes.turning[pairs].repeat(2, axis=1) * np.array([1, -1, -1, 1])[:, None]
    return margins(start + turned[pairs] @ [-1, 1] - least, frame.members[pairs].reshape(-1, 4), slopes)


def lengths(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """A member is at least twice as long as it is wide, outside its rings."""
    movable = np.isin(frame.members, frame.free) & ~(frame.is_station[frame.members] & frame.is_chord[:, None])
    chosen = np.flatnonzero(~frame.is_stub & movable.any(axis=1))
    ends = frame.members[chosen]
    axes = Axes(nodes[ends[:, 1]] - nodes[ends[:, 0]])
    slopes = axes.tangent[:, None] * [[-1], [1]]
    values = axes.length - 2 * width[chosen] - frame.ring_radii[ends].sum(axis=1)
    return margins(values, ends, slopes, chosen[:, None], -2.0, frame.site.grid.pitch)


def roots(frame: Frame, nodes: np.ndarray, _: np.ndarray) -> Margins:
    """A stub's inner end stays behind its port, in a narrow box that starts at the port's own joint."""
    site, (tips, inner) = frame.site, frame.members[frame.is_stub & np.isin(frame.members[:, 1], frame.free)].T
    ports = frame.ports[tips]
    normal, joint = site.port_normals[ports], site.port_joints[ports]
    sideways = _SIDEWAYS * np.linalg.norm(site.port_centres[ports] - joint, axis=1)
    directions = np.stack([-normal, normal, normal[:, ::-1] * [-1, 1], normal[:, ::-1] * [1, -1]], axis=1)
    room = np.c_[0 * sideways, 0 * sideways + _DEEPEST * site.grid.pitch, sideways, sideways]
    values = room + (directions * (nodes[inner] - joint)[:, None]).sum(axis=2)
    return margins(values, inner[:, None, None], directions[:, :, None], unit=site.grid.pitch)


def faces(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """The members near a port leave its face clear."""
    stubs, others = np.flatnonzero(frame.is_stub), np.flatnonzero(~frame.is_stub & ~frame.is_kept)
    allowed = np.ones((len(stubs), len(others)), bool)
    found = distances(frame, nodes, frame.members[stubs, 0], others, allowed)
    values = found.values - _JOINT * (width[found.members] + width[stubs][found.rows]) - frame.site.limits.min_radius
    members = np.c_[found.members, stubs[found.rows]]
    return margins(values, found.nodes, found.slopes, members, -_JOINT, frame.site.grid.pitch)


class Distances(NamedTuple):
    """From the centres ``rows`` to the axes of ``members``, with ``slopes`` by the ``nodes`` of both."""

    rows: np.ndarray
    members: np.ndarray
    values: np.ndarray
    nodes: np.ndarray
    slopes: np.ndarray


def distances(
    frame: Frame, nodes: np.ndarray, centres: np.ndarray, others: np.ndarray, allowed: np.ndarray
) -> Distances:
    """From each of these nodes to the few of the ``others`` that started nearest, among those ``allowed`` for it."""

    def reach(ends: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        span, offset = ends[..., 1, :] - ends[..., 0, :], points - ends[..., 0, :]
        share = (offset * span).sum(axis=-1) / (span**2).sum(axis=-1)
        share = np.where(share.real < 0, 0, np.where(share.real > 1, 1, share))
        return share[..., None] * span - offset, share

    squares = (reach(frame.ends[others], frame.nodes[centres, None])[0] ** 2).sum(axis=-1)
    near = np.argsort(np.where(allowed, squares, np.inf), axis=1)[:, :NEIGHBOURS]
    rows, ranks = np.nonzero(np.take_along_axis(allowed, near, 1))
    members = others[near[rows, ranks]]
    offsets, share = reach(nodes[frame.members[members]], nodes[centres[rows]])
    values = np.sqrt((offsets**2).sum(axis=-1) + frame.site.tolerance**2)
    slopes = np.stack([1 - share, share, -np.ones_like(share)], -1)[..., None] * (offsets / values[:, None])[:, None]
    return Distances(rows, members, values, np.c_[frame.members[members], centres[rows]], slopes)


def hull(frame: Frame, nodes: np.ndarray, _: np.ndarray) -> Margins:
    """Nodes stay in the region's convex hull."""
    corners = frame.site.hull
    inward = Axes(np.roll(corners, -1, axis=0) - corners).normal
    depths = nodes[frame.free] @ inward.T - (corners * inward).sum(axis=1)
    near = np.sort(np.argsort(depths.real, axis=1, kind="stable")[:, :NEIGHBOURS], axis=1)
    values = np.take_along_axis(depths, near, 1)
    return margins(values, frame.free[:, None, None], inward[near][:, :, None], unit=frame.site.grid.pitch)


def notches(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """Axes stay out of the region's notches and holes."""
    return _apart(frame, frame.site.notches, nodes, width, 0.0, 0.0)


def keep_outs(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """Members and their joints stay out of what must be empty."""
    return _apart(frame, frame.site.keep_outs, nodes, width, 1.5 * _JOINT, 2 * frame.site.limits.min_radius)


def _apart(
    frame: Frame, obstacles: Obstacles, nodes: np.ndarray, width: np.ndarray, share: float, room: float
) -> Margins:
    chosen = np.flatnonzero(~frame.is_stub & np.isin(frame.members, frame.free).any(axis=1))
    if not len(obstacles) or not len(chosen):
        return margins(np.empty(0))
    gaps, slopes = obstacles.gaps(nodes[frame.members[chosen]])
    values = gaps - share * width[chosen, None] - room
    return margins(values, frame.members[chosen, None], slopes, chosen[:, None, None], -share, frame.site.grid.pitch)


def kept_widths(frame: Frame, _: np.ndarray, width: np.ndarray) -> Margins:
    """A strut that must stay is no thinner than in the lattice."""
    chosen, least = np.flatnonzero(frame.is_kept), frame.site.grid.width
    return margins(width[chosen] - least, members=chosen[:, None], by_width=1.0, unit=least)


def mirrored_nodes(frame: Frame, nodes: np.ndarray, _: np.ndarray) -> Margins:
    """Each node stays at its twin's image."""
    parts = []
    for mirror in frame.site.mirrors:
        twins = frame.twins(mirror)[0]
        ours = frame.free[twins[frame.free] >= frame.free]
        pairs, reflection = np.c_[ours, twins[ours]], np.eye(2) - 2 * np.outer(mirror.normal, mirror.normal)
        slopes = np.stack([np.eye(2), -reflection], axis=1)
        misses = nodes[ours] - mirror(nodes[twins[ours]])
        parts.append(margins(misses, pairs[:, None], slopes, unit=frame.site.grid.pitch))
    return _banded(parts)


def mirrored_widths(frame: Frame, _: np.ndarray, width: np.ndarray) -> Margins:
    """Each member is as wide as its twin."""
    parts = []
    for mirror in frame.site.mirrors:
        twins = frame.twins(mirror)[1]
        pairs = np.c_[np.arange(len(twins)), twins][twins > np.arange(len(twins))]
        ratios = width[pairs[:, 0]] / width[pairs[:, 1]]
        parts.append(margins(np.log(ratios), members=pairs, by_width=[1, -1] / width[pairs]))
    return _banded(parts)


def _banded(parts: list[Margins]) -> Margins:
    both = [
        Margins(_MIRRORED + sign * part.values, part.nodes, sign * part.by_node, part.members, sign * part.by_width)
        for part in parts
        for sign in (1, -1)
    ]
    return Margins(*map(np.concatenate, zip(*both, strict=True))) if both else margins(np.empty(0))
