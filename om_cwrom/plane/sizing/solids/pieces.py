"""An outline cut across the middles of its members, and each piece meshed as a reference component.

So a sized design is a structure like any other, and a change to one member changes only two pieces.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
import shapely

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError, ShapeError
from om_cwrom.geometry.meshing import divide, exact_size_field, fill
from om_cwrom.geometry.outline import Outline, enclosing
from om_cwrom.plane.library.reference import ReferenceComponent, meshed_part
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.solids.flares import Flares

# At a fineness of 1. Every size goes as its inverse.
_ARC_STEP = np.radians(12.0)
_NEAR_JOINTS = 0.9  # in widths
_ALONG_SHANKS = 0.6  # times √(width · length), which keeps the error in a buckling load the same for all members
_GROWTH = 0.6
_ALONG_FACES = 1.2  # in widths
_FACE_EDGES = 2, 40  # the fewest and the most: each costs a solve of its whole piece
_MOST_BOUNDARY_POINTS = 40_000


@dataclass(frozen=True, eq=False)
class Piece:
    """Its ``outline`` has the outer ring first, and ``ports`` that count from 0.

    ``sizes`` is (edges, 2): the width and the length of the member nearest to each. Equal pieces share one mesh.
    """

    outline: Outline
    sizes: np.ndarray
    is_cut: tuple[bool, ...]

    @cached_property
    def _key(self) -> bytes:
        return b"".join(array.tobytes() for array in (self.outline.points, self.outline.bulges, self.outline.ports))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Piece) and self._key == other._key and np.array_equal(self.sizes, other.sizes)


def cut_up(frame: Frame, outline: Outline) -> list[tuple[Piece, np.ndarray]]:
    """Each piece, and the numbers of its ports. The cuts are numbered on from the last node."""
    cuts, first_cut = _cuts(frame, outline), len(frame.nodes)
    whole = _with_cuts(outline, cuts, first_cut)
    # A cut must part two pieces. One that only opens a ring has both its sides on one ring.
    sides = [whole.ports[ring][whole.ports[ring] >= first_cut] - first_cut for ring in whole.rings]
    idle = {int(cut) for ring in sides for cut in np.flatnonzero(np.bincount(ring) > 1)}
    whole = _with_cuts(outline, [cut for index, cut in enumerate(cuts) if index not in idle], first_cut)

    shapes = [shapely.Polygon(points) for points in whole.traced(np.radians(10.0))]
    outer = [index for index, shape in enumerate(shapes) if shape.exterior.is_ccw]
    groups = [[index] for index in outer]
    for index in sorted(set(range(len(shapes))) - set(outer)):
        others = [k for k in range(len(outer)) if not shapes[index].covers(shapes[outer[k]])]
        groups[others[enclosing([shapes[outer[k]] for k in others], shapes[index])]].append(index)
    nearest = Flares(frame).placed(whole.points + whole.chords / 2)[2].argmin(axis=1)
    sizes, pieces = np.c_[frame.widths, frame.lengths][nearest], []
    for group in groups:
        rings = [whole.rings[index] for index in group]
        edges = np.concatenate([np.roll(ring, -np.argmin(whole.points[ring] @ [1.0, 0.618])) for ring in rings])
        order, is_port = np.zeros(len(sizes), np.int64), whole.ports[edges] >= 0
        order[edges] = np.arange(len(edges))
        is_new = is_port & ~((whole.bulges[edges] != 0) & (whole.ports[edges] == np.roll(whole.ports[edges], 1)))
        local = np.where(is_port, np.cumsum(is_new) - 1, -1)  # a rim has two edges
        own = Outline(whole.points[edges], whole.bulges[edges], order[whole.following[edges]], local)
        numbers = whole.ports[edges][is_new]
        pieces.append((Piece(own, sizes[edges], tuple((numbers >= first_cut).tolist())), numbers))
    return pieces


Cut = tuple[np.ndarray, np.ndarray]  # the two edges, and the share of each at which it is cut


def _cuts(frame: Frame, outline: Outline) -> list[Cut]:
    """Across the middle of each member that stands alone there, between two lines."""
    cuts: list[Cut] = []
    middles: list[np.ndarray] = []
    for middle, tangent, normal, width in zip(
        frame.ends.mean(axis=1), frame.axes.tangent, frame.axes.normal, frame.widths, strict=True
    ):
        start, run = (outline.points - middle) @ tangent, outline.chords @ tangent
        edges = np.flatnonzero(start * (start + run) < 0)
        shares = -start[edges] / run[edges]
        offsets = (outline.points[edges] + shares[:, None] * outline.chords[edges] - middle) @ normal
        near = np.abs(offsets) < 0.9 * width
        edges, shares = edges[near], shares[near]
        clear = np.minimum(shares, 1 - shares) * outline.lengths[edges] > width / 2
        usable = clear & (outline.bulges[edges] == 0) & (outline.ports[edges] < 0) & (run[edges] * offsets[near] < 0)
        alone = all(np.linalg.norm(middle - other) > 3 * width for other in middles)
        if len(edges) == 2 and usable.all() and offsets[near].prod() < 0 and alone:
            cuts.append((edges, shares))
            middles.append(middle)
    return cuts


def _with_cuts(outline: Outline, cuts: list[Cut], first_cut: int) -> Outline:
    """Each end of a cut starts two new edges: the rest of the line that it is on, and the cut towards the other end."""
    count = len(outline.points)
    edges, shares = np.array([cut[0] for cut in cuts], int).ravel(), np.ravel([cut[1] for cut in cuts])
    points = outline.points[edges] + shares[:, None] * outline.chords[edges]
    ends = np.arange(len(edges))
    following = np.r_[outline.following, 0 * ends, count + (ends ^ 1)]
    for edge in np.unique(edges):
        on_it = ends[edges == edge][np.argsort(shares[edges == edge])]
        following[np.r_[edge, count + on_it]] = np.r_[count + len(ends) + on_it, outline.following[edge]]
    ports = np.r_[outline.ports, np.full(len(ends), -1), first_cut + ends // 2]
    return Outline(
        np.r_[outline.points, points, points], np.r_[outline.bulges, np.zeros(2 * len(ends))], following, ports
    )


@lru_cache(maxsize=128)
def meshed(piece: Piece, fineness: int) -> ReferenceComponent:
    """In metres. Its refinement follows the true arcs."""
    outline, (widths, lengths), growth = piece.outline, piece.sizes.T, _GROWTH / fineness
    counts = np.maximum(np.abs(outline.turns) / _ARC_STEP, outline.lengths / (_NEAR_JOINTS * widths))
    is_port, is_arc = outline.ports >= 0, outline.bulges != 0
    is_cut = np.array([*piece.is_cut, False])[outline.ports]
    is_face = is_port & ~is_arc
    along_faces = (outline.lengths / (_ALONG_FACES * widths)).clip(*_FACE_EDGES)
    counts[is_face] = np.where(is_cut, 0.5, np.where(along_faces > 2 * _FACE_EDGES[0], along_faces, _FACE_EDGES[0]))[
        is_face
    ]
    counts[is_port & is_arc] = np.maximum(counts, counts[outline.following])[is_port & is_arc]
    counts = np.ceil(np.maximum(counts, ~is_port) * fineness).astype(int)
    even = np.flatnonzero(is_arc | is_port)
    given = dict(zip(even, np.split(outline.along(even, counts[even]), np.cumsum(counts[even])[:-1]), strict=True))
    seeds = np.concatenate([outline.points, *given.values()])
    corners = np.minimum(_NEAR_JOINTS * widths / fineness, outline.lengths)
    sizes = np.concatenate([corners, *(np.full(counts[edge], outline.lengths[edge] / counts[edge]) for edge in given)])

    ports: dict[str, np.ndarray] = {}
    rings, total = [], 0
    for ring in outline.rings:
        runs = []
        for edge in ring:
            largest = _ALONG_SHANKS * np.sqrt(widths[edge] * max(lengths[edge], 4 * widths[edge])) / fineness
            start, end = outline.points[[edge, outline.following[edge]]]
            runs.append(
                given[edge] if edge in given else divide(start, end, exact_size_field(seeds, sizes, largest, growth))
            )
            if outline.ports[edge] >= 0:
                first, last = total - sum(map(len, runs[:-1])), total + len(runs[-1])
                own = np.r_[total:last, first if edge == ring[-1] else last]
                ports[str(outline.ports[edge])] = np.union1d(own, ports.get(str(outline.ports[edge]), own[:0]))
            total += len(runs[-1])
        rings.append(np.concatenate(runs))
    where = place(outline.points.mean(axis=0))
    if total > _MOST_BOUNDARY_POINTS or not shapely.Polygon(rings[0], rings[1:]).is_valid:
        raise ShapeError(f"the joint near {where} cannot be meshed")
    try:
        mesh = fill(rings, np.inf, growth, exact_size_field)
        reference = meshed_part(f"joint near {where}", *mesh, ports, list(map(str, outline.ports[is_port & is_arc])))
    except (InputError, RuntimeError) as error:
        raise ShapeError(f"the joint near {where} cannot be meshed: {error}") from error
    return replace(reference, remesh=partial(meshed, piece, 2 * fineness), one_off=True)
