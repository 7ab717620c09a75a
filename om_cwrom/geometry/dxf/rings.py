"""Edges joined end to end into closed rings, across the small gaps that drafting leaves."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from om_cwrom.base.display import coordinates
from om_cwrom.base.errors import InputError
from om_cwrom.geometry.dxf.edges import Edge, Tolerances, clusters, cross

_LOOSE, _BRANCH = -1, -2


class Ring(NamedTuple):
    """Its ``points``, (n, 2), of which the last is the first, and the widest gap closed in it, with its place."""

    points: np.ndarray
    layers: frozenset[str]
    gap: float
    gap_at: np.ndarray


def closed_rings(edges: Sequence[Edge], within: Tolerances) -> list[Ring]:
    """Edge k has the ends 2k and 2k + 1. An end with no partner, or with several, is refused."""
    ends = np.concatenate([edge.points[[0, -1]] for edge in edges])
    partners = _partners(ends, within.rounding)
    _bridge(ends, partners, within.gap)
    if (partners < 0).any():
        raise _unjoined(edges, ends, partners, within)
    rings, used = [], np.zeros(len(edges), bool)
    for index in range(len(edges)):
        if not used[index]:
            chain = _chain(2 * index, partners)
            used[np.array(chain) // 2] = True
            rings.append(_ring([edges[end // 2].reversed() if end % 2 else edges[end // 2] for end in chain], within))
    return rings


def _partners(ends: np.ndarray, rounding: float) -> np.ndarray:
    partners = np.full(len(ends), _LOOSE)
    for members in clusters(len(ends), KDTree(ends).query_pairs(rounding, output_type="ndarray")):
        if len(members) > 1:
            partners[members] = members[::-1] if len(members) == 2 else _BRANCH
    return partners


def _chain(start: int, partners: np.ndarray) -> list[int]:
    """The end by which each edge is entered, once round a ring."""
    chain = [start]
    while (following := partners[chain[-1] ^ 1]) != start:
        chain.append(following)
    return chain


def _bridge(ends: np.ndarray, partners: np.ndarray, gap: float) -> None:
    """Pair the loose ends that are clearly each other's nearest."""
    loose = np.flatnonzero(partners == _LOOSE)
    if len(loose) > 1:
        distances, nearest = KDTree(ends[loose]).query(ends[loose], k=[2, 3])
        other = nearest[:, 0]
        clear = (distances[:, 0] <= gap) & (distances[:, 1] > 1.5 * distances[:, 0])
        clear &= clear[other] & (other[other] == np.arange(len(loose)))
        partners[loose[clear]] = loose[other[clear]]


def _unjoined(edges: Sequence[Edge], ends: np.ndarray, partners: np.ndarray, within: Tolerances) -> InputError:
    faulty = np.flatnonzero(partners < 0)
    end = faulty[np.lexsort(ends[faulty].T[::-1])[0]]
    others = [shapely.LineString(edge.traced(within.sagitta)) for k, edge in enumerate(edges) if k != end // 2]
    touches = partners[end] == _BRANCH or shapely.dwithin(others, shapely.Point(ends[end]), 2 * within.sagitta).any()
    reason = (
        f"a curve on layer {edges[end // 2].layer} {'branches' if touches else 'is open'} at {coordinates(ends[end])}"
    )
    distance = np.hypot(*(ends[faulty[faulty // 2 != end // 2]] - ends[end]).T).min(initial=np.inf)
    if not touches and distance < 20 * within.gap:
        reason += f", {distance:.3g} from the next loose end"
    return InputError(reason)


def _ring(edges: Sequence[Edge], within: Tolerances) -> Ring:
    meetings = list(pairwise([edges[-1], *edges]))
    gaps = [float(np.hypot(*(after.points[0] - before.points[-1]))) for before, after in meetings]
    corners = [_corner(*pair, gap, within.rounding) for pair, gap in zip(meetings, gaps, strict=True)]
    if len(edges) == 1 and abs(edges[0].sweep) > np.pi:
        joined = [edges[0].circle()]
    else:
        joined = [edge.between(*ends) for edge, ends in zip(edges, pairwise([*corners, corners[0]]), strict=True)]
    traces = [edge.traced(within.sagitta)[:-1] for edge in joined]
    leaves_on_arc = np.repeat([edge.centre is not None for edge in joined], [len(trace) for trace in traces])
    points = _straightened(np.concatenate(traces), leaves_on_arc | np.roll(leaves_on_arc, 1), within.rounding)
    gap, gap_at = max(gaps), corners[int(np.argmax(gaps))]
    # A small open curve, or a line drawn twice, is not a hole with a gap in it.
    shape = shapely.Polygon(points if len(points) > 3 else None)
    if shape.is_empty or (gap > within.rounding and gap * shape.length > 0.4 * shape.area):
        raise InputError(f"a curve on layer {edges[0].layer} is open at {coordinates(gap_at)}")
    return Ring(points, frozenset(edge.layer for edge in edges), gap, gap_at)


def _corner(before: Edge, after: Edge, gap: float, rounding: float) -> np.ndarray:
    """Where two edges are made to meet: on an arc's circle, and on both lines if they cross nearby."""
    end, start = before.points[-1], after.points[0]
    if gap > rounding and before.is_line and after.is_line:
        along, onward = (end - before.points[0]) / before.length, (after.points[1] - start) / after.length
        if sine := cross(along, onward):
            shift = cross(start - end, onward) / sine
            if abs(shift) + gap <= min(6 * gap, before.length, after.length):
                return end + shift * along
    (_, _, firmer), (other, _, softer) = sorted(
        [(before, 0, end), (after, 1, start)], key=lambda side: (not side[0].is_line, -side[0].radius, *side[2])
    )
    return softer if other.centre is not None and other.miss(firmer) > rounding else firmer


def _straightened(points: np.ndarray, fixed: np.ndarray, rounding: float) -> np.ndarray:
    """The ring, closed, without the points that lie in the middle of a straight run and are not ``fixed``."""
    before, after = np.roll(points, 1, axis=0), np.roll(points, -1, axis=0)
    kept = fixed | (np.abs(cross(after - before, points - before)) > rounding * np.hypot(*(after - before).T))
    kept[np.hypot(*(points - points.mean(axis=0)).T).argmax()] = True
    anchors = np.flatnonzero(kept)
    twice = np.r_[points, points]
    runs = [
        twice[start : start + 1]
        if stop == start + 1
        else shapely.get_coordinates(shapely.LineString(twice[start : stop + 1]).simplify(rounding))[:-1]
        for start, stop in pairwise([*anchors, anchors[0] + len(points)])
    ]
    return np.concatenate([*runs, runs[0][:1]])
