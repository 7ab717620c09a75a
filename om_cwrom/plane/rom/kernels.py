"""The stress kernel: von Mises stress, its exponential integral and the gradient, in one pass.

An instance's shapes have the amplitudes u = ``signs`` · ``state[dofs]``, and it deforms by y = u · ``deformation``.
The stress at point q has components S_q y, whose length v_q is the von Mises stress. For each group of points,

    L = ln Σ_q w_q exp(gain · v_q).

``operator`` is S, (points, components, rank), and group g has the points from ``bounds[g]`` to ``bounds[g + 1]``. For
the instances in ``rows`` of these arrays, L, max(gain · v) and ∂L/∂gain go into ``values``, (3, regions, instances), at
the group's place in ``regions`` and the instance's in ``members``. ∂L/∂``state[dofs]`` goes into the region's row of
``slopes``, from ``offset`` on, unless that is empty.

:func:`integrate_plain` is the same in NumPy, and serves complex step.
"""

from typing import Any

import numpy as np

from om_cwrom.base.compiled import compiled
from om_cwrom.base.lanes import LANES, address, exp, keep, larger, load, spread, sqrt, store
from om_cwrom.plane.elements.dimensions import STRESSES

# Added to v², so that an unloaded instance has a zero gradient instead of 0/0. Stress is in limits.
_TINY = 1e-200
# Added to each integral, so that a group without elements has a finite logarithm.
_EMPTY = 1e-300
_TILE = 24  # points whose stresses stay in the first cache between their passes
_POINT = LANES * (STRESSES + 1)  # in a tile: its components, and then their length


@compiled
def integrate(
    operator: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    deformation: np.ndarray,
    dofs: np.ndarray,
    signs: np.ndarray,
    regions: np.ndarray,
    members: np.ndarray,
    rows: np.ndarray,
    state: np.ndarray,
    gain: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
    offset: int,
) -> None:
    """Sixteen instances at a time, one in each lane. The components are written out, to stay in registers."""
    shapes, rank = deformation.shape
    room = np.empty(LANES * (2 * rank + shapes + 5) + _TILE * _POINT)
    data, table = address(room), address(operator)
    y = -np.int64(room.ctypes.data) % (8 * LANES) // 8  # so that no value lies across a cache line
    by_y = y + LANES * rank
    u = by_y + LANES * rank
    sums = u + LANES * shapes
    tile = sums + 4 * LANES
    for first in range(0, len(rows), LANES):
        count = LANES if first + LANES <= len(rows) else len(rows) - first
        for lane in range(LANES):
            row = rows[first + (lane if lane < count else 0)]
            data[sums + lane] = gain[members[row]]
            for shape in range(shapes):
                data[u + LANES * shape + lane] = signs[row, shape] * state[dofs[row, shape]]
        g = load(data, sums)
        for k in range(rank):
            total = spread(0.0)
            for shape in range(shapes):
                total += spread(deformation[shape, k]) * load(data, u + LANES * shape)
            store(data, y + LANES * k, total)

        for group in range(len(bounds) - 1):
            shift, total, moment = spread(0.0), spread(_EMPTY), spread(0.0)
            for k in range(rank):
                store(data, by_y + LANES * k, spread(0.0))
            for start in range(bounds[group], bounds[group + 1], _TILE):
                points = _TILE if start + _TILE <= bounds[group + 1] else bounds[group + 1] - start
                top = shift
                for q in range(points):
                    s, at = (start + q) * STRESSES * rank, tile + q * _POINT
                    a = b = c = spread(0.0)
                    for k in range(rank):
                        strain = load(data, y + LANES * k)
                        a += spread(table[s + k]) * strain
                        b += spread(table[s + rank + k]) * strain
                        c += spread(table[s + 2 * rank + k]) * strain
                    length = sqrt(spread(_TINY) + a * a + b * b + c * c)
                    store(data, at, a)
                    store(data, at + LANES, b)
                    store(data, at + 2 * LANES, c)
                    store(data, at + 3 * LANES, length)
                    top = larger(top, g * length)
                fade = exp(shift - top)
                shift, total, moment = top, total * fade, moment * fade
                for q in range(points):
                    at = tile + q * _POINT + 3 * LANES
                    length = load(data, at)
                    term = spread(weights[start + q]) * exp(g * length - top)
                    total += term
                    if slopes.size:
                        moment += term * length
                        store(data, at, term / length)
                if slopes.size:
                    for k in range(rank):
                        store(data, by_y + LANES * k, load(data, by_y + LANES * k) * fade)
                    for q in range(points):
                        s, at = (start + q) * STRESSES * rank, tile + q * _POINT
                        share = load(data, at + 3 * LANES)
                        a, b, c = (
                            share * load(data, at),
                            share * load(data, at + LANES),
                            share * load(data, at + 2 * LANES),
                        )
                        for k in range(rank):
                            pull = load(data, by_y + LANES * k) + spread(table[s + k]) * a
                            pull = pull + spread(table[s + rank + k]) * b + spread(table[s + 2 * rank + k]) * c
                            store(data, by_y + LANES * k, pull)

            store(data, sums + LANES, total)
            store(data, sums + 2 * LANES, shift)
            store(data, sums + 3 * LANES, moment / total)
            scale = g / total
            for shape in range(shapes if slopes.size else 0):
                pull = spread(0.0)
                for k in range(rank):
                    pull += spread(deformation[shape, k]) * load(data, by_y + LANES * k)
                store(data, u + LANES * shape, scale * pull)
            for lane in range(count):
                row = rows[first + lane]
                region, member, highest = regions[row, group], members[row], data[sums + 2 * LANES + lane]
                values[0, region, member] = highest + np.log(data[sums + LANES + lane])
                values[1, region, member], values[2, region, member] = highest, data[sums + 3 * LANES + lane]
                for shape in range(shapes if slopes.size else 0):
                    slopes[region, np.uint64(offset + row * shapes + shape)] = (
                        signs[row, shape] * data[u + LANES * shape + lane]
                    )
    keep(room)


def integrate_plain(*arguments: Any) -> None:
    operator, weights, bounds, deformation, dofs, signs, regions, members, rows = arguments[:9]
    state, gain, values, slopes, offset = arguments[9:]
    y, gains = signs[rows] * state[dofs[rows]] @ deformation, gain[members[rows], None]
    for group, region in enumerate(regions[rows].T):
        points = slice(*bounds[group : group + 2])
        stress = np.tensordot(y, operator[points], (1, 2))
        lengths = np.sqrt((stress**2).sum(axis=2) + _TINY)
        shift = (gains * lengths).real.max(axis=1, initial=0.0)
        terms = weights[points] * np.exp(gains * lengths - shift[:, None])
        total = terms.sum(axis=1) + _EMPTY
        terms /= total[:, None]
        values[:, region, members[rows]] = (
            shift + np.log(total),
            shift,
            (terms * lengths).sum(axis=1) * bool(slopes.size),
        )
        if slopes.size:
            by_y = np.tensordot(stress * (gains * terms / lengths)[..., None], operator[points], 2)
            slopes[region[:, None], offset + np.arange(dofs.size).reshape(dofs.shape)[rows]] = signs[rows] * (
                by_y @ deformation.T
            )
