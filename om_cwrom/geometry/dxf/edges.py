"""The lines, arcs and free curves of a plane drawing, and the clearing of scraps and overdrawn curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

STEP = np.radians(3)
_SAME_LINE = 1e-3  # how far two copies of a line may lie apart, relative to the length they share
_SAME_CIRCLE = 1e-2  # and of a circle, relative to its radius


class Tolerances(NamedTuple):
    """Distances in the drawing's units, in proportion to its ``size``, the diagonal of its box."""

    size: float

    @property
    def grain(self) -> float:
        """The step of a grid so fine that all that snaps to one of its points lies within ``rounding``."""
        return self.rounding / 4

    @property
    def rounding(self) -> float:
        """Points this close are one."""
        return 1e-7 * self.size

    @property
    def sagitta(self) -> float:
        """How far a chord may lie from its curve."""
        return 1e-5 * self.size

    @property
    def slip(self) -> float:
        """Gaps, scraps and offsets between copies up to this are mended without a word."""
        return 1e-4 * self.size

    @property
    def gap(self) -> float:
        """The widest gap that is closed."""
        return 1e-3 * self.size


@dataclass(frozen=True, eq=False)
class Edge:
    """A chain of ``points``, (n, 2); or, with a ``centre``, an arc between two points, anticlockwise by ``sweep``."""

    points: np.ndarray
    layer: str
    centre: np.ndarray | None = None
    radius: float = 0.0
    sweep: float = 0.0

    @property
    def is_line(self) -> bool:
        return self.centre is None and len(self.points) == 2

    @property
    def length(self) -> float:
        return abs(self.sweep) * self.radius or float(np.hypot(*np.diff(self.points, axis=0).T).sum())

    def reversed(self) -> "Edge":
        return replace(self, points=self.points[::-1], sweep=-self.sweep)

    def angle_of(self, point: np.ndarray) -> float:
        return float(np.arctan2(*(point - self.centre)[::-1]))

    def miss(self, point: np.ndarray) -> float:
        """How far a point lies from the arc's circle."""
        return abs(float(np.hypot(*(point - self.centre))) - self.radius)

    def at(self, angles: np.ndarray) -> np.ndarray:
        return self.centre + self.radius * np.c_[np.cos(angles), np.sin(angles)]

    def circle(self) -> "Edge":
        return replace(self, points=self.at(np.zeros(2)), sweep=2 * np.pi)

    def between(self, start: np.ndarray, end: np.ndarray) -> "Edge":
        """With its ends moved a little."""
        points, sweep = np.vstack([start, self.points[1:-1], end]), self.sweep
        if self.centre is not None:
            sweep += (self.angle_of(end) - self.angle_of(start) - sweep + np.pi) % (2 * np.pi) - np.pi
        return replace(self, points=points, sweep=sweep)

    def traced(self, sagitta: float) -> np.ndarray:
        """An arc's points are evenly spaced on its circle; a whole circle's come in fours, to mark its extremes."""
        if self.centre is None:
            return self.points
        step = min(STEP, np.sqrt(8 * sagitta / self.radius))
        group = 4 if abs(self.sweep) == 2 * np.pi else 1
        count = group * max(1, int(np.ceil(abs(self.sweep) / step / group - 1e-9)))
        inner = self.at(self.angle_of(self.points[0]) + self.sweep * np.arange(1, count) / count)
        return np.vstack([self.points[0], inner, self.points[1]])


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def clusters(count: int, pairs: np.ndarray) -> list[np.ndarray]:
    """The sets into which ``pairs``, (n, 2), link the numbers below ``count``."""
    labels = connected_components(coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count)), directed=False)[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def without_copies(edges: Sequence[Edge], within: Tolerances) -> list[Edge]:
    """The first of each stack of copies. Most would go later too, but only after each was compared with every other."""
    firsts: dict[bytes, Edge] = {}
    for edge in edges:
        numbers = edge.points if edge.centre is None else np.r_[*edge.points, edge.centre, edge.sweep * edge.radius]
        firsts.setdefault((np.round(numbers / within.grain) + 0.0).tobytes(), edge)
    return list(firsts.values())


def without_scraps(edges: Sequence[Edge], slip: float) -> list[Edge]:
    """Less the dots, spurs and zigzags that are no larger than ``slip``. A run of short edges is a curve, and stays."""
    short = np.flatnonzero([edge.length <= slip for edge in edges])
    if not len(short):
        return list(edges)
    ends = np.array([edges[index].points[[0, -1]] for index in short.tolist()])
    groups = clusters(len(short), KDTree(ends.reshape(-1, 2)).query_pairs(slip / 10, output_type="ndarray") // 2)
    scraps = {index for group in groups if np.ptp(ends[group], axis=(0, 1)).max() <= slip for index in short[group]}
    return [edge for index, edge in enumerate(edges) if index not in scraps]


def drawn_once(edges: Sequence[Edge], near: float, within: Tolerances) -> list[Edge]:
    """Lines and arcs that overlap, up to ``near`` apart, become one; a free curve that lies on another goes."""
    edges = sorted(edges, key=lambda edge: -edge.length)
    lines = [edge for edge in edges if edge.is_line]
    arcs = [edge for edge in edges if edge.centre is not None]
    free = [edge for edge in edges if edge.centre is None and not edge.is_line]
    return [
        *(_merged_lines(_collinear_merged(lines, within), near, within.rounding) if lines else ()),
        *(_merged_arcs(arcs, near, within) if arcs else ()),
        *(_uncovered(free, [*lines, *arcs], near, within.sagitta) if free else ()),
    ]


def _collinear_merged(lines: Sequence[Edge], within: Tolerances) -> list[Edge]:
    """Merges those that overlap on exactly one straight line, by sorting and not by pairs. Longest first, as given."""
    ends = np.array([line.points for line in lines])
    ends -= ends[0, 0].copy()
    spans = ends[:, 1] - ends[:, 0]
    angles = (np.arctan2(spans[:, 1], spans[:, 0]) + 1) % np.pi - 1  # wraps at 1 radian, where few lines lie
    directions = np.c_[np.cos(angles), np.sin(angles)]
    places = np.round(np.c_[angles * within.size, cross(directions, ends.mean(axis=1))] / within.grain)
    straights = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    starts, stops = np.sort((ends * directions[:, None]).sum(axis=-1), axis=1).T
    runs: list[list[int]] = []
    reach = -np.inf
    for index in np.lexsort((starts, straights)).tolist():
        if not runs or straights[index] != straights[runs[-1][0]] or starts[index] >= reach - within.rounding:
            runs.append([])
            reach = -np.inf
        runs[-1].append(index)
        reach = max(reach, stops[index])
    merged = (_spanning([lines[index] for index in run], within.rounding) for run in sorted(map(sorted, runs)))
    return sorted(merged, key=lambda line: -line.length)


def _spanning(lines: Sequence[Edge], rounding: float) -> Edge:
    """The first line, drawn out to the furthest ends of the others."""
    first, points = lines[0], np.concatenate([line.points for line in lines])
    if len(lines) == 1:
        return first
    along = (points - points[0]) @ (points[1] - points[0]) / first.length
    beyond = np.array([[-along.min()], [along.max() - first.length]]) > rounding
    return replace(first, points=np.where(beyond, points[[along.argmin(), along.argmax()]], first.points))


def _merged_lines(lines: Sequence[Edge], near: float, rounding: float) -> Iterator[Edge]:
    """``lines`` come longest first, and the longest of a set gives its direction."""
    ends = np.array([line.points for line in lines])
    lengths = np.hypot(*(ends[:, 1] - ends[:, 0]).T)
    directions = ((ends[:, 1] - ends[:, 0]) / lengths[:, None])[:, None]
    shapes = shapely.linestrings(ends)
    pairs = shapely.STRtree(shapes).query(shapes, "dwithin", near).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    long, short = pairs.T
    reach = ends[short] - ends[long, :1]
    shared = np.ptp((reach * directions[long]).sum(axis=-1).clip(0, lengths[long, None]), axis=1)
    apart = np.abs(cross(directions[long], reach)).max(axis=1)
    overlap = (shared > rounding) & (apart <= np.clip(_SAME_LINE * shared, rounding, near))
    for members in clusters(len(lines), pairs[overlap]):
        first, points = members[0], ends[members].reshape(-1, 2)
        if len(members) == 1 or np.abs(cross(directions[first], points - points[0])).max() > 2 * near:
            yield from (lines[member] for member in members)
        else:
            yield _spanning([lines[member] for member in members], rounding)


def _merged_arcs(arcs: Sequence[Edge], near: float, within: Tolerances) -> Iterator[Edge]:
    circles, rounding = np.array([np.append(np.asarray(arc.centre), arc.radius) for arc in arcs]), within.rounding
    # Only the first arc of each circle looks for its neighbours, and the rest are paired with it.
    _, firsts, circle_of = np.unique(np.round(circles / within.grain), axis=0, return_index=True, return_inverse=True)
    neighbours = np.sort(firsts[KDTree(circles[firsts]).query_pairs(near, output_type="ndarray")], axis=1)
    pairs = np.r_[neighbours, np.c_[firsts[circle_of.ravel()], np.arange(len(arcs))]]
    apart = np.linalg.norm(circles[pairs[:, 0]] - circles[pairs[:, 1]], axis=1)
    for members in clusters(len(arcs), pairs[apart <= np.maximum(_SAME_CIRCLE * circles[pairs[:, 0], 2], rounding)]):
        yield from _union([arcs[k] if arcs[k].sweep > 0 else arcs[k].reversed() for k in members], near, rounding)


def _union(arcs: Sequence[Edge], near: float, rounding: float) -> Iterator[Edge]:
    """Anticlockwise arcs of one circle, the first one's, joined where they overlap or touch."""
    first = arcs[0]
    slack = min(near / first.radius, STEP)
    starts = np.array([first.angle_of(arc.points[0]) for arc in arcs])
    order = np.argsort(starts, kind="stable")
    stops = starts + [arc.sweep for arc in arcs]
    # What runs past the last start comes round to cover the first ones.
    furthest, reach = int(stops.argmax()), stops.max() - 2 * np.pi
    opening, closing = [], []
    for index in order:
        if starts[index] > reach + slack:
            opening.append(index)
            closing.append(furthest)
        if stops[index] > reach:
            furthest, reach = index, stops[index]
    if not opening:
        yield first.circle()
    for start, stop in zip(opening, closing[1:] + closing[:1], strict=True):
        ends = np.array([arcs[start].points[0], arcs[stop].points[1]])
        if max(map(first.miss, ends)) > rounding:
            ends = first.at(np.array([starts[start], stops[stop]]))
        yield replace(first, points=ends, sweep=(stops[stop] - starts[start]) % (2 * np.pi), layer=arcs[start].layer)


def _uncovered(free: Sequence[Edge], others: Sequence[Edge], near: float, sagitta: float) -> list[Edge]:
    shapes = np.array([shapely.LineString(edge.traced(sagitta)) for edge in (*others, *free)])
    boxes = shapely.bounds(shapes)
    own, other = shapely.STRtree(shapes).query(shapes[len(others) :], "dwithin", near)
    own = own + len(others)
    boxed = ((boxes[own] - boxes[other]) * [1, 1, -1, -1] >= -near).all(axis=1) & (other < own)
    covered = {
        mine - len(others)
        for mine, theirs in zip(own[boxed], other[boxed], strict=True)
        if shapes[mine].length > 10 * near and shapes[theirs].buffer(near).covers(shapes[mine])
    }
    return [edge for index, edge in enumerate(free) if index not in covered]
