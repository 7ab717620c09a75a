"""Where the solids of two struts, or of a strut and another's ball, run into each other.

Two struts of one ball cannot: each stays within the cone of its cap.
"""

import numpy as np
from scipy.spatial import KDTree

from om_cwrom.space.solids.graph import Graph
from om_cwrom.space.solids.sizes import Struts

_TASK = 4096  # pieces, or pairs of them
_LONGEST = 1.5  # a piece, in median struts


def _nearest(starts: np.ndarray, spans: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The share of the way along each segment at which it is nearest to a point."""
    squares = np.einsum("...i,...i", spans, spans)
    return (np.einsum("...i,...i", points - starts, spans) / np.where(squares > 0, squares, 1)).clip(0, 1)


def closest(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For segments (k, 2, 3), which may be points: their distances, and how far along each of the two that is taken."""
    (a, u), (b, v) = ((each[:, 0], each[:, 1] - each[:, 0]) for each in (first, second))
    normal = np.cross(u, v)
    square = np.einsum("ki,ki->k", normal, normal)
    share = (np.einsum("ki,ki->k", np.cross(b - a, v), normal) / np.where(square > 0, square, 1)).clip(0, 1)
    other = b + (opposite := _nearest(b, v, a + share[:, None] * u))[:, None] * v
    share = _nearest(a, u, other)
    return np.linalg.norm(a + share[:, None] * u - other, axis=1), share, opposite


def bodies(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """One end of each ball. And the two joints of each strut and then of each ball, which has its own twice."""
    balls = np.unique(graph.end_joints, return_index=True)[1]
    balls = balls[graph.is_cap.flat[balls]]
    return balls, np.r_[graph.struts, graph.end_joints[balls, None].repeat(2, axis=1)]


def nearest_to_box(segments: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The share of the way along each segment at which it is nearest to a box, whose low corner comes first."""
    bounds, spans = np.tile([0.0, 1.0], (len(segments), 1)), np.diff(segments, axis=1)
    for _ in range(50):  # the distance is convex along it
        points = segments[:, :1] + (middle := bounds.mean(axis=1))[:, None, None] * spans
        is_past = ((points - points.clip(*box)) * spans).sum(axis=(1, 2)) > 0
        bounds[np.arange(len(bounds)), 1 * is_past] = middle
    return bounds[:, 0]


def collisions(graph: Graph, solids: Struts) -> tuple[np.ndarray, np.ndarray]:
    """(k, 2): the struts that collide, of which a ball stands for one of its own. And a point of each collision."""
    balls, joints = bodies(graph)
    widest, owners = (
        np.r_[solids.rims.max(axis=1), solids.balls.flat[balls]],
        np.r_[np.arange(len(graph.struts)), balls // 2],
    )
    pairs = near_pairs(graph.joints[joints], widest, joints)
    found, places = [np.empty((0, 2), int)], [np.empty((0, 3))]

    def radii(items: np.ndarray, shares: np.ndarray) -> np.ndarray:
        along = solids.some(owners[items]).radii_at(shares * graph.lengths[owners[items], None])
        return np.where(items[:, None] < len(graph.struts), along, widest[items, None])

    both_ways = np.r_[pairs, pairs[:, ::-1]]
    for first in range(0, len(both_ways), _TASK):  # by spheres along the one, each against the other's nearest
        one, other = both_ways[first : first + _TASK].T
        ends, others = graph.joints[joints[one]], graph.joints[joints[other]]
        shares = np.c_[closest(ends, others)[1], solids.some(owners[one]).stations() / graph.lengths[owners[one], None]]
        points, spans = ends[:, :1] + shares[..., None] * np.diff(ends, axis=1), np.diff(others, axis=1)
        opposite = _nearest(others[:, :1], spans, points)
        offsets = others[:, :1] + opposite[..., None] * spans - points
        gaps = np.linalg.norm(offsets, axis=-1) - radii(one, shares) - radii(other, opposite)
        rows = np.flatnonzero(gaps.min(axis=1) < 0)
        found.append(np.sort(owners[np.c_[one, other][rows]], axis=1))
        places.append((points + offsets / 2)[rows, gaps[rows].argmin(axis=1)])
    struts, chosen = np.unique(np.concatenate(found), axis=0, return_index=True)
    return struts, np.concatenate(places)[chosen]


def near_pairs(segments: np.ndarray, radii: np.ndarray, joints: np.ndarray) -> np.ndarray:
    """Those that share no joint, and would touch if each were as wide all along as it is at its widest."""
    lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    counts = np.ceil(lengths / (_LONGEST * np.median(lengths[lengths > 0]))).astype(int).clip(1, 1000)
    items = np.arange(len(segments)).repeat(counts)
    shares = (np.arange(len(items)) - (np.cumsum(counts) - counts)[items] + 0.5) / counts[items]
    centres = segments[items, 0] + shares[:, None] * (segments[items, 1] - segments[items, 0])
    tree, reaches, found = KDTree(centres), (lengths / counts / 2 + radii)[items], [np.empty((0, 2), int)]
    for first in range(0, len(items), _TASK):
        own = slice(first, first + _TASK)
        near = KDTree(centres[own]).sparse_distance_matrix(
            tree, reaches[own].max() + reaches.max(), output_type="ndarray"
        )
        one, other = near["i"] + first, near["j"]
        pairs = items[np.c_[one, other][(one < other) & (near["v"] < reaches[one] + reaches[other])]]
        (a, b), (c, d) = joints[pairs[:, 0]].T, joints[pairs[:, 1]].T
        pairs = pairs[(a != c) & (a != d) & (b != c) & (b != d)]
        found.append(pairs[closest(segments[pairs[:, 0]], segments[pairs[:, 1]])[0] < radii[pairs].sum(axis=1)])
    return np.unique(np.concatenate(found), axis=0)
