"""The symbolic analysis: the rows of every front, where its numbers lie, and what can be factored side by side."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from om_cwrom.algebra.blocks import Block
from om_cwrom.base.lanes import LANES, SIDE
from om_cwrom.base.threads import thread_count

_LEAST_SHARED = 100_000  # products of two blocks; fewer are done before another thread has woken

# A front has ``size`` rows of blocks, from ``rows`` on, and eliminates the first ``pivots``. Its columns of the factor
# start at ``factor``, and what it passes up at ``update``. ``child`` and ``sibling`` link its children, up to -1. Its
# own elements are those from ``begin`` to ``end``.
_FRONT = np.dtype(
    [(name, np.int64) for name in ["size", "pivots", "rows", "factor", "update", "child", "sibling", "begin", "end"]]
)
# An element has a matrix of this ``width``, and its modes from ``begin`` to ``end``.
_ELEMENT = np.dtype([(name, np.int64) for name in ["number", "width", "begin", "end"]])
# The mode of this ``index`` in its matrix is ``sign`` times this ``row`` of its front. Those of an element are sorted.
_MODE = np.dtype([("index", np.int32), ("row", np.int32), ("sign", np.float64)])


class Ordering(NamedTuple):
    """Fronts are numbered children first, so each subtree is a range. The root's parent is -1.

    The ``unknowns`` are eliminated in this order, in groups of these ``widths``, each padded to whole blocks. A last
    group may belong to the front after the root. It is then left over, for the Schur complement.
    """

    parents: np.ndarray
    of_elements: np.ndarray  # the front into which each is assembled
    unknowns: np.ndarray
    widths: np.ndarray
    of_groups: np.ndarray  # the front in which each is eliminated


class Plan(NamedTuple):
    fronts: np.ndarray
    elements: np.ndarray
    modes: np.ndarray
    blocks: np.ndarray  # of each row of each front
    in_parent: np.ndarray  # the row that it is there
    filled: np.ndarray  # how many of each block's unknowns are no padding
    places: np.ndarray  # of each unknown among the padded ones
    stages: list[list[tuple[int, int]]]  # ranges of fronts; those of one stage do not depend on one another
    entries: int  # of the factor and the updates
    products: float  # of two blocks, in one factorization


def planned(ordering: Ordering, terms: Sequence[Block]) -> Plan:
    """With a group left over, no factor is kept, and one thread does it all."""
    parents, of_elements, unknowns, widths, of_groups = ordering
    sizes = -(-widths // SIDE)
    of_blocks, places = of_groups.repeat(sizes), np.empty(len(unknowns), np.int64)
    places[unknowns] = np.arange(len(unknowns)) + np.repeat(
        SIDE * (np.cumsum(sizes) - sizes) - np.cumsum(widths) + widths, widths
    )
    total = len(of_blocks)
    starts = [total * of_elements[block.instances, None] + places[block.dofs] // SIDE for block in terms]
    used = np.concatenate([start[block.signs != 0] for start, block in zip(starts, terms, strict=True)])
    keys = _row_keys(used, parents, of_blocks)
    of_rows, blocks = np.divmod(keys, total)

    fronts = np.zeros(len(parents), _FRONT)
    fronts["size"] = np.bincount(of_rows, minlength=len(fronts))
    fronts["pivots"] = np.bincount(of_blocks, minlength=len(fronts))[: len(fronts)]
    fronts["rows"] = np.cumsum(fronts["size"]) - fronts["size"]
    held = np.bincount(of_elements, minlength=len(fronts))
    fronts["begin"], fronts["end"] = np.cumsum(held) - held, np.cumsum(held)

    def row_of(key: np.ndarray) -> np.ndarray:
        return np.searchsorted(keys, key) - fronts["rows"][key // total]

    elements, modes, first = np.zeros(len(of_elements), _ELEMENT), [], 0
    for block, start in zip(terms, starts, strict=True):
        numbers, dofs, signs = block.instances, block.dofs, block.signs
        rows, own = SIDE * row_of(start) + places[dofs] % SIDE, np.empty(dofs.shape, _MODE)
        own["index"] = index = np.argsort(np.where(signs != 0, rows, SIDE * total), axis=1)
        own["row"], own["sign"] = np.take_along_axis(rows, index, 1), np.take_along_axis(signs, index, 1)
        begins = first + dofs.shape[1] * np.arange(len(dofs))
        elements["number"][numbers], elements["width"][numbers] = numbers, dofs.shape[1]
        elements["begin"][numbers], elements["end"][numbers] = begins, begins + np.count_nonzero(signs, axis=1)
        modes.append(own.ravel())
        first += own.size
    elements = elements[np.argsort(of_elements, kind="stable")]
    in_parent, filled = row_of(total * parents[of_rows] + blocks), np.bincount(places // SIDE, minlength=total)
    shares = _shared(fronts, parents.tolist(), keeps=bool(of_blocks[-1] < len(parents)))
    return Plan(fronts, elements, np.concatenate(modes), blocks, in_parent, filled, places, *shares)


def _row_keys(keys: np.ndarray, parents: np.ndarray, of_blocks: np.ndarray) -> np.ndarray:
    """front · blocks + block, sorted. From the fronts that it starts in, a block is in every one up to its own."""
    found, total, last = [], len(of_blocks), of_blocks.clip(max=len(parents) - 1)
    while len(keys):
        found.append(_distinct(keys))
        fronts, blocks = np.divmod(found[-1], total)
        keys = (total * parents[fronts] + blocks)[fronts != last[blocks]]
    return _distinct(np.concatenate(found))


def _distinct(keys: np.ndarray) -> np.ndarray:
    keys = np.sort(keys)  # NumPy's unique hashes, which is several times slower here
    return keys[np.r_[True, keys[1:] != keys[:-1]]]


def _shared(fronts: np.ndarray, parents: list[int], keeps: bool) -> tuple[list[list[tuple[int, int]]], int, float]:
    """Link the fronts and give them their room. Returns the stages, the room in all, and the work."""
    pivots, rest = fronts["pivots"], fronts["size"] - fronts["pivots"]
    kept, passed = LANES * (pivots * (pivots + 1) // 2 + pivots * rest), LANES * rest * (rest + 1) // 2
    fronts["factor"], count = (np.cumsum(kept) - kept) * keeps, len(fronts)
    work = (pivots * (rest * (rest + 1) / 2 + pivots * rest / 2 + pivots**2 / 6)).tolist()
    lowest, child, sibling = list(range(count)), [-1] * count, [-1] * count
    for front, parent in enumerate(parents[:-1]):
        work[parent] += work[front]
        lowest[parent] = min(lowest[parent], lowest[front])
        child[parent], sibling[front] = front, child[parent]
    fronts["child"], fronts["sibling"] = child, sibling

    # A subtree that is small enough is one task, and above those each front is.
    most = max(work[-1] / (2 * thread_count()), _LEAST_SHARED) if keeps and thread_count() > 1 else np.inf
    tasks: dict[int, list[tuple[int, int]]] = {}
    stage, room, sizes = [0] * count, int(kept.sum() if keeps else kept.max()), passed.tolist()
    for front, parent in enumerate(parents):
        if parent < 0 or work[parent] > most:
            own = range(lowest[front] if work[front] <= most else front, front + 1)
            tasks.setdefault(stage[front], []).append((own.start, own.stop))
            if parent >= 0:
                stage[parent] = max(stage[parent], stage[front] + 1)
            starts, needed = _stacked(own, parents, sizes)
            fronts["update"][own.start : own.stop], room = room + starts, room + needed
    stages = [sorted(tasks[key], key=lambda task: -work[task[1] - 1]) for key in sorted(tasks)]
    return stages, room, work[-1]


def _stacked(task: range, parents: list[int], sizes: list[int]) -> tuple[np.ndarray, int]:
    """Where a task's updates start, and the room that they take.

    One is needed only until its parent's is made, so the generations take turns on two stacks.
    """
    sides = {task[-1]: 0}
    for front in reversed(task[:-1]):
        sides[front] = 1 - sides[parents[front]]
    tops, highest, starts = [0, 0], [0, 0], []
    consumed = dict.fromkeys([*task, parents[task[-1]]], 0)
    for front in task:
        side = sides[front]
        starts.append(tops[side])
        tops[side] += sizes[front]
        tops[1 - side] -= consumed[front]
        consumed[parents[front]] += sizes[front]
        highest[side] = max(highest[side], tops[side])
    return np.array([start + sides[front] * highest[0] for front, start in zip(task, starts, strict=True)]), sum(
        highest
    )
