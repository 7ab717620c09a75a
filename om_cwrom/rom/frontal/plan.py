"""The symbolic analysis: the rows of every front, where its numbers lie, and what can be factored side by side.

Each port's unknowns are padded to whole blocks of four, and the blocks are numbered in order of elimination.
"""

from typing import NamedTuple

import numpy as np

from om_cwrom.base.lanes import LANES, SIDE
from om_cwrom.base.threads import thread_count
from om_cwrom.rom.frontal.tree import Tree, dissected
from om_cwrom.rom.numbering import Numbering

_LEAST_SHARED = 100_000  # products of two blocks; fewer are done before another thread has woken

# A front has ``size`` rows of blocks, from ``rows`` on, and eliminates the first ``pivots``. Its columns of the factor
# start at ``factor``, and what it passes up at ``update``. ``child`` and ``sibling`` link its children, up to -1. Its
# own instances are the elements from ``begin`` to ``end``.
_FRONT = np.dtype([(name, np.int64) for name in "size pivots rows factor update child sibling begin end".split()])
# An instance has a matrix of this ``width``, and its modes from ``begin`` to ``end``.
_ELEMENT = np.dtype([(name, np.int64) for name in "instance width begin end".split()])
# The mode of this ``index`` in its matrix is ``sign`` times this ``row`` of its front. Those of an instance are sorted.
_MODE = np.dtype([("index", np.int32), ("row", np.int32), ("sign", np.float64)])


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


def planned(numbering: Numbering) -> Plan:
    count, widths = len(numbering.rows), np.diff(numbering.starts)
    ports = np.full((count, max(block.ports.shape[1] for block in numbering.blocks)), -1)
    for block in numbering.blocks:
        ports[block.instances, : block.ports.shape[1]] = block.ports
    sides, (instances, local) = np.empty((len(widths), 2), np.int64), np.nonzero(ports >= 0)
    sides[:, 0], sides[:, 1] = count, -1
    np.minimum.at(sides[:, 0], ports[instances, local], instances)
    np.maximum.at(sides[:, 1], ports[instances, local], instances)
    sizes = -(-widths // SIDE)
    tree = dissected(numbering.centres, ports, sides, sizes)

    order, firsts = np.argsort(tree.of_ports, kind="stable"), np.empty_like(sizes)
    firsts[order], total = np.cumsum(sizes[order]) - sizes[order], int(sizes.sum())
    places = _runs(SIDE * firsts, widths)
    keys = _row_keys(tree, sides, firsts, sizes, total)
    of_rows, blocks = np.divmod(keys, total)

    fronts = np.zeros(len(tree.parents), _FRONT)
    fronts["size"] = np.bincount(of_rows, minlength=len(fronts))
    fronts["pivots"] = np.bincount(tree.of_ports, sizes, len(fronts))
    fronts["rows"] = np.cumsum(fronts["size"]) - fronts["size"]
    held = np.bincount(tree.of_instances, minlength=len(fronts))
    fronts["begin"], fronts["end"] = np.cumsum(held) - held, np.cumsum(held)

    def row_in(front: np.ndarray, block: np.ndarray) -> np.ndarray:
        return np.searchsorted(keys, front * total + block) - fronts["rows"][front]

    elements = np.zeros(count, _ELEMENT)
    modes, first = [], 0
    for block in numbering.blocks:
        at, free = places[block.dofs], block.signs != 0
        rows = SIDE * row_in(tree.of_instances[block.instances, None], at // SIDE) + at % SIDE
        index = np.argsort(np.where(free, rows, SIDE * total), axis=1)
        own = np.empty(rows.shape, _MODE)
        own["index"], own["row"] = index, np.take_along_axis(rows, index, 1)
        own["sign"] = np.take_along_axis(block.signs, index, 1)
        begins = first + rows.shape[1] * np.arange(len(rows))
        for name, values in zip(
            ("instance", "width", "begin", "end"),
            (block.instances, rows.shape[1], begins, begins + free.sum(axis=1)),
            strict=True,
        ):
            elements[name][block.instances] = values
        modes.append(own.ravel())
        first += own.size
    elements = elements[np.argsort(tree.of_instances, kind="stable")]
    in_parent, filled = row_in(tree.parents[of_rows], blocks), np.bincount(places // SIDE, minlength=total)
    return Plan(fronts, elements, np.concatenate(modes), blocks, in_parent, filled, places, *_shared(fronts, tree))


def _runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Ranges, end to end."""
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)


def _row_keys(tree: Tree, sides: np.ndarray, firsts: np.ndarray, sizes: np.ndarray, total: int) -> np.ndarray:
    """front · total + block, sorted. A port is in every front from its instances' up to its own."""
    ports, fronts = np.arange(len(sides)).repeat(2), tree.of_instances[sides].ravel()
    found = [(tree.of_ports, ports[::2])]
    while (below := fronts != tree.of_ports[ports]).any():
        found.append((fronts[below], ports[below]))
        fronts, ports = tree.parents[fronts[below]], ports[below]
    fronts, ports = map(np.concatenate, zip(*found, strict=True))
    return np.sort(_runs(fronts * total + firsts[ports], sizes[ports]))


def _shared(fronts: np.ndarray, tree: Tree) -> tuple[list[list[tuple[int, int]]], int, float]:
    """Link the fronts and give them their room. Returns the stages, the room in all, and the work."""
    pivots, rest = fronts["pivots"], fronts["size"] - fronts["pivots"]
    kept, passed = LANES * (pivots * (pivots + 1) // 2 + pivots * rest), LANES * rest * (rest + 1) // 2
    fronts["factor"] = np.cumsum(kept) - kept
    parents, count = tree.parents.tolist(), len(fronts)
    work = (pivots * (rest * (rest + 1) / 2 + pivots * rest / 2 + pivots**2 / 6)).tolist()
    lowest, child, sibling = list(range(count)), [-1] * count, [-1] * count
    for front, parent in enumerate(parents[:-1]):
        work[parent] += work[front]
        lowest[parent] = min(lowest[parent], lowest[front])
        child[parent], sibling[front] = front, child[parent]
    fronts["child"], fronts["sibling"] = child, sibling

    # A subtree that is small enough is one task, and above those each front is.
    most = max(work[-1] / (2 * thread_count()), _LEAST_SHARED) if thread_count() > 1 else np.inf
    tasks: dict[int, list[tuple[int, int]]] = {}
    stage, room, sizes = [0] * count, int(kept.sum()), passed.tolist()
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
    return np.array([start + sides[front] * highest[0] for front, start in zip(task, starts, strict=True)]), sum(highest)
