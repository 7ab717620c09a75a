"""The rules that keep a frame inside its blank and on its mounts. They are like those of ``margins``."""

import numpy as np
import shapely

from om_cwrom.plane.sizing.blanks.blank import Kind
from om_cwrom.plane.sizing.frames.beams import Axes
from om_cwrom.plane.sizing.frames.frame import CHORD_DEPTHS, Frame
from om_cwrom.plane.sizing.frames.gussets import gussets_of
from om_cwrom.plane.sizing.frames.margins import Margins, distances, margins

_NEAREST_EDGES = 4
_SLANT = 1.4  # the most that a stub runs along its edge, for each unit that it runs into the plate
_FOOT = 0.7, 1.6  # half of a loaded face and of a held one, with its flare and its toes, in its stub's widths
_OVERHANG = 1.5  # of both their widths, between the end of a chord and a member that passes under it
_CLEAR = 0.8  # of a member's width, which leaves room for its flares, and of the least radius
_CLEAR_FROM = 0.45  # of a member that starts on the edge of a notch, the share that need not be clear of it


def inside_hull(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """The ends of members stay in the blank's convex hull, with their whole width."""
    corners = frame.site.hull
    members, sides = np.nonzero(np.isin(frame.members, frame.free) & (frame.ports[frame.members] < 0))
    ends, inward = frame.members[members, sides], Axes(np.roll(corners, -1, axis=0) - corners).normal
    depths = nodes[ends] @ inward.T - (corners * inward).sum(axis=1)
    near = np.sort(np.argsort(depths.real, axis=1, kind="stable")[:, :_NEAREST_EDGES], axis=1)
    values = np.take_along_axis(depths, near, 1) - width[members, None] / 2
    slopes = inward[near][:, :, None]
    return margins(values, ends[:, None, None], slopes, members[:, None, None], -0.5, frame.site.grid.pitch)


def clearances(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """Members stay out of the blank's notches and openings, with room for a fillet."""
    site, chosen = frame.site, np.flatnonzero(~frame.is_chord & ~frame.is_kept)
    if not len(site.notches) or not len(chosen):
        return margins(np.empty(0))
    ends = frame.members[chosen]
    shares = _CLEAR_FROM * np.isin(frame.ports[ends], site.notched)
    blend = np.eye(2) + shares[:, :, None] * np.array([[-1, 1], [1, -1]])
    gaps, slopes = site.notches.gaps(blend @ nodes[ends])
    values = gaps - _CLEAR * (width[chosen, None] + site.limits.min_radius)
    slopes = blend.swapaxes(1, 2)[:, None] @ slopes
    return margins(values, ends[:, None], slopes, chosen[:, None, None], -_CLEAR, site.grid.pitch)


def stubs(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """A stub leads into the plate, for a little more than its width."""
    site, chosen = frame.site, np.flatnonzero(frame.is_stub)
    ends = frame.members[chosen]
    normal, tangent = frame.ground.port_frames[frame.ports[ends[:, 0]]].swapaxes(0, 1)
    ways = np.stack([-normal, tangent - _SLANT * normal, -tangent - _SLANT * normal], axis=1)
    room, by_width = np.array([-2 * site.limits.min_radius, 0, 0]), np.array([-1.0, 0, 0])
    values = (ways * np.diff(nodes[ends], axis=1)).sum(axis=2) + room + by_width * width[chosen, None]
    slopes = ways[:, :, None] * np.array([[-1], [1]])
    return margins(values, ends[:, None], slopes, chosen[:, None, None], by_width[:, None], site.grid.pitch)


def _half_faces(frame: Frame, chosen: np.ndarray) -> np.ndarray:
    return np.take(_FOOT, frame.fixed[frame.members[chosen, 0]].any(axis=1).astype(int))


def _has_gusset(frame: Frame) -> np.ndarray:
    return np.isin(np.arange(len(frame.members)), [gusset.stub for gusset in gussets_of(frame)])


def feet(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """A stub's face stays on the edge that it may use."""
    chosen = np.flatnonzero(frame.is_stub)
    tips, half = frame.members[chosen, 0], _half_faces(frame, chosen)[:, None]
    spans = np.reshape([frame.site.mounts[port].span for port in frame.ports[tips]], (-1, 2, 2))
    ways = frame.ground.port_frames[frame.ports[tips], 1:] * np.array([[1], [-1]])
    values = (ways * (nodes[tips, None] - spans)).sum(axis=2) - half * width[chosen, None]
    values = values - frame.site.limits.min_radius * frame.fixed[tips].any(axis=1, keepdims=True)
    return margins(
        values, tips[:, None, None], ways[:, :, None], chosen[:, None, None], -half[..., None], frame.site.grid.pitch
    )


def foot_room(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """Other members, and other stubs, leave a stub's face clear."""
    chosen, others = np.flatnonzero(frame.is_stub), np.flatnonzero(~frame.is_kept)
    apart = (chosen[:, None] != others) & ~(_has_gusset(frame)[chosen, None] & frame.is_chord[others])
    found = distances(frame, nodes, frame.members[chosen, 0], others, apart)
    shares = np.full(len(frame.members), 0.8)
    shares[chosen] = _half_faces(frame, chosen)
    members = np.c_[found.members, chosen[found.rows]]
    gaps = np.where((frame.is_stub | frame.is_chord)[found.members], 6.0, 2.0)  # the cutter must get between two toes
    values = found.values - (shares * width)[members].sum(axis=1) - gaps * frame.site.limits.min_radius
    return margins(values, found.nodes, found.slopes, members, -shares[members], frame.site.grid.pitch)


def ring_room(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """The members that do not end in a ring pass by it, unless they start too near."""
    centres, others = np.flatnonzero(frame.kinds == Kind.RIM), np.arange(len(frame.members))
    radii = frame.ring_radii[centres]
    gaps = np.linalg.norm(frame.nodes - frame.nodes[centres, None], axis=2) - radii[:, None]
    tied = (frame.ports >= 0) & (gaps < frame.site.stand_off)
    found = distances(frame, nodes, centres, others, ~tied[:, frame.members].any(axis=2))
    values = found.values - radii[found.rows] - width[found.members] / 2
    return margins(values, found.nodes, found.slopes, found.members[:, None], -0.5, frame.site.grid.pitch)


def chords(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """A chord lies just behind its edge."""
    chosen = np.flatnonzero(frame.is_chord).repeat(2)
    ends, signs = frame.members[frame.is_chord].ravel(), np.array([1, -1])
    inward = -frame.site.port_normals[frame.ports[ends]]
    depths = ((nodes[ends] - frame.site.port_centres[frame.ports[ends]]) * inward).sum(axis=1)
    values = signs * (depths[:, None] - np.outer(width[chosen], CHORD_DEPTHS))
    slopes = signs[:, None, None] * inward[:, None, None]
    by_width = (-signs * CHORD_DEPTHS)[:, None]
    return margins(values, ends[:, None, None], slopes, chosen[:, None, None], by_width, frame.site.grid.pitch)


def overhangs(frame: Frame, nodes: np.ndarray, width: np.ndarray) -> Margins:
    """A member that runs on under the end of a chord keeps well clear. Or the end would make a notch in it."""
    ends = frame.members[frame.is_chord]
    rows, sides = np.nonzero(np.bincount(ends.ravel())[ends] == 1)
    centres, own, others = ends[rows, sides], np.flatnonzero(frame.is_chord)[rows], np.flatnonzero(~frame.is_chord)
    outward = frame.nodes[centres] - frame.nodes[ends[rows, 1 - sides]]
    beyond = np.einsum("cmex,cx->cme", frame.ends[others] - frame.nodes[centres, None, None], outward) > 0
    passing = beyond.any(axis=2) & ~beyond.all(axis=2) & (frame.members[others] != centres[:, None, None]).all(axis=2)
    passing &= ~np.isin(centres, [gusset.node for gusset in gussets_of(frame)])[:, None]
    found = distances(frame, nodes, centres, others, passing)
    members = np.c_[found.members, own[found.rows]]
    values = found.values - _OVERHANG * width[members].sum(axis=1) - 3 * frame.site.limits.min_radius
    return margins(values, found.nodes, found.slopes, members, -_OVERHANG, frame.site.grid.pitch)


def beside_chords(frame: Frame) -> np.ndarray:
    """Which members are stubs that have a gusset, or pass within half a pitch of a chord's end."""
    corners = [end for port in frame.site.stations for end in frame.site.mounts[port].ends]
    near = shapely.dwithin(shapely.linestrings(frame.ends), shapely.MultiPoint(corners), frame.site.grid.pitch / 2)
    return (frame.is_stub & near) | _has_gusset(frame)


def nears_chord_ends(start: Frame, sized: Frame) -> bool:
    """Whether sizing has brought a member under the rules for a chord's end, from which it was free at the start."""
    if not sized.is_chord.any():
        return False
    before, after = (overhangs(each, sized.nodes, sized.widths).values.min(initial=0.0) for each in (start, sized))
    return bool(after < before - 0.01 or (beside_chords(sized) & ~beside_chords(start)).any())
