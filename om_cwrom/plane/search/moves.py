"""Random changes to a lattice design. Each adds generously and leaves it to ``trim`` to cut back."""

import numpy as np

from om_cwrom.base.compiled import compiled
from om_cwrom.plane.layouts.graph import Graph
from om_cwrom.plane.search.screen import arm_count


@compiled
def uniform(state: np.ndarray) -> float:
    """A number in [0, 1) from a linear congruential generator, whose one word of state is the caller's."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (state[0] >> np.uint64(11)) / 2.0**53


@compiled
def _pick(state: np.ndarray, count: int) -> int:
    return int(uniform(state) * count)


@compiled
def _set(graph: Graph, struts: np.ndarray, strut: int, value: bool) -> None:
    """Keep or drop a strut and those tied to it, as far as the restrictions allow."""
    if not (graph.solid[strut] or graph.empty[strut]):
        while struts[strut] != value:
            struts[strut] = value
            strut = graph.next_tied[strut]


@compiled
def _slot(graph: Graph, struts: np.ndarray, node: int, kept: bool, state: np.ndarray) -> int:
    """A random slot of the node whose strut is kept, or is not; -1 if there is none."""
    chosen, seen = -1, 0
    for slot in range(graph.link.shape[1]):
        if graph.link[node, slot] >= 0 and struts[graph.link[node, slot]] == kept:
            seen += 1
            chosen = slot if uniform(state) * seen < 1 else chosen
    return chosen


@compiled
def _shoot(graph: Graph, struts: np.ndarray, masks: np.ndarray, node: int, slot: int, state: np.ndarray) -> int:
    """Add struts in a straight line until they meet the design or a support. Returns the last node."""
    while slot >= 0 and graph.link[node, slot] >= 0:
        _set(graph, struts, graph.link[node, slot], True)
        node = graph.far[node, slot]
        # Ending on the side of a straight member would bend it, so that is more often passed through.
        if graph.anchored[node] or (masks[node] and uniform(state) < (0.5 if arm_count(masks[node]) == 2 else 0.85)):
            break
    return node


@compiled
def _cut(
    graph: Graph, struts: np.ndarray, masks: np.ndarray, node: int, slot: int, passing: float, state: np.ndarray
) -> int:
    """Drop struts in a straight line up to a junction, passing each by chance. Returns the last node."""
    while slot >= 0 and graph.link[node, slot] >= 0 and masks[node] >> slot & 1:
        _set(graph, struts, graph.link[node, slot], False)
        node = graph.far[node, slot]
        if arm_count(masks[node]) > 2 and uniform(state) >= passing:
            break
    return node


@compiled
def _extend(graph: Graph, struts: np.ndarray, node: int, slot: int, steps: int) -> None:
    for _ in range(steps):
        if node < 0 or graph.link[node, slot] < 0:
            return
        _set(graph, struts, graph.link[node, slot], True)
        node = graph.far[node, slot]


@compiled
def _shift(
    graph: Graph,
    before: np.ndarray,
    struts: np.ndarray,
    masks: np.ndarray,
    start: int,
    slot: int,
    shift: int,
    state: np.ndarray,
) -> None:
    """Move the straight line that leaves ``start`` by one period, and lengthen what met it."""
    run, count, node = np.empty(len(masks), np.int64), 0, start
    passing = 1.0 if uniform(state) < 0.6 else 0.5
    while graph.link[node, slot] >= 0 and before[graph.link[node, slot]]:
        _set(graph, struts, graph.link[node, slot], False)
        run[count], node, count = node, graph.far[node, slot], count + 1
        if arm_count(masks[node]) > 2 and uniform(state) >= passing:
            break
    run[count] = node
    for index in range(count + 1):
        node = run[index]
        _extend(graph, struts, graph.shifted[node, shift], slot, 3)
        if index == 0:
            _extend(graph, struts, graph.shifted[node, shift], graph.opposite[slot], 3)
        for other in range(graph.link.shape[1]):
            ends_here = masks[node] >> other & 1 and not masks[node] >> graph.opposite[other] & 1
            if ends_here and other != slot and other != graph.opposite[slot]:
                _extend(graph, struts, node, graph.opposite[other], 2 + 2 * _pick(state, 2))


@compiled
def _wander(graph: Graph, struts: np.ndarray, masks: np.ndarray, node: int, state: np.ndarray) -> int:
    """Follow the design from a node to the next junction or corner."""
    slot = _slot(graph, struts, node, True, state)
    while slot >= 0:
        node = graph.far[node, slot]
        if (
            masks[node] != (1 << slot | 1 << graph.opposite[slot])
            or graph.link[node, slot] < 0
            or not struts[graph.link[node, slot]]
        ):
            break
    return node


@compiled
def change(
    graph: Graph,
    before: np.ndarray,
    masks: np.ndarray,
    node: int,
    struts: np.ndarray,
    stubs: np.ndarray,
    state: np.ndarray,
) -> None:
    """Make one random change near ``node`` to ``struts`` and ``stubs``, which start as the design ``before``."""
    if uniform(state) < 0.7:
        node = _wander(graph, before, masks, node, state)
    kept, kind = _slot(graph, before, node, True, state), uniform(state)
    if kind < 0.03:  # a fuller joint, or a leaner one again
        slot = _slot(graph, before, node, False, state)
        strut = graph.link[node, slot]
        free = slot >= 0 and not graph.empty[strut] and graph.next_tied[strut] == strut
        stubs[node] = 1 << slot if free and not stubs[node] else 0
    elif kind < 0.15:  # remove
        _cut(graph, struts, masks, node, kept, 0.5, state)
    elif kind < 0.25:  # add
        for _ in range(1 + _pick(state, 2)):
            node = _shoot(graph, struts, masks, node, _slot(graph, struts, node, False, state), state)
    elif kind < 0.55:  # reroute or straighten: drop some lines, and shoot new ones from their ends
        other = _cut(graph, struts, masks, node, kept, 0.4, state)
        for _ in range(_pick(state, 3)):
            end = node if uniform(state) < 0.5 else other
            other = _cut(graph, struts, masks, end, _slot(graph, struts, end, True, state), 0.4, state)
        for _ in range(1 + _pick(state, 2)):
            end = node if uniform(state) < 0.5 else other
            _shoot(graph, struts, masks, end, _slot(graph, before, end, False, state), state)
    elif kind < 0.65:  # a new junction nearby
        if uniform(state) < 0.8:
            _cut(graph, struts, masks, node, kept, 0.4, state)
        slot = _slot(graph, before, node, False, state)
        for _ in range(1 + _pick(state, 6)):
            if slot >= 0 and graph.link[node, slot] >= 0:
                _set(graph, struts, graph.link[node, slot], True)
                node = graph.far[node, slot]
        for _ in range(1 + _pick(state, 3)):
            _shoot(graph, struts, masks, node, _slot(graph, struts, node, False, state), state)
    else:  # shift one line, or several that meet at the node
        shift, share = _pick(state, graph.shifted.shape[1]), 0.0 if kind < 0.8 else 0.7
        for slot in range(graph.link.shape[1]):
            if slot == kept or (masks[node] >> slot & 1 and uniform(state) < share):
                _shift(graph, before, struts, masks, node, slot, shift, state)
