"""The stress kernel: von Mises stress, its exponential integral and the gradient, in one pass.

For instance b with deformation y, the stress at point q has components S_q y whose length
v_q is the von Mises stress. The kernel gives, for each group of points,

    L = ln Σ_q w_q exp(gain · v_q),   ∂L/∂gain,   and (∂L/∂y) / gain.

``operator`` is (groups, tiles, rank, components · points), ``weights`` (groups, tiles, points) and ``y``
(instances, rank). A tile's stresses for all the instances stay in cache from the first matrix
product to the second. :func:`integrate_plain` is the same in NumPy, and serves complex step.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from om_cwrom.base.compiled import compiled
from om_cwrom.mechanics.dimensions import STRESSES

# Added to v², so that an unloaded instance has a zero gradient instead of 0/0. Stress is in limits.
_TINY = 1e-200
# Added to each integral, so that a group without elements has a finite logarithm.
_EMPTY = 1e-300
_POWERS_OF_TWO = tuple(math.log(2) ** k / math.factorial(k) for k in range(12, -1, -1))


@intrinsic
def _two_to_the(_context: Any, _exponent: Any) -> tuple:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        biased = builder.add(builder.sext(builder.fptosi(arguments[0], ir.IntType(32)), word), word(1023))
        return builder.bitcast(builder.shl(biased, word(52)), ir.DoubleType())

    return types.float64(types.float64), build


@compiled
def _exp(x: float) -> float:
    """exp(x) for x ≤ 0, to rounding. Unlike the C library's, it compiles to vector instructions."""
    power = x * 1.4426950408889634
    power = power if power > -900.0 else -900.0
    whole = np.rint(power)
    series = 0.0
    for coefficient in _POWERS_OF_TWO:
        series = series * (power - whole) + coefficient
    return series * _two_to_the(whole)  # type: ignore[call-arg]


@compiled
def integrate(
    operator: np.ndarray, weights: np.ndarray, y: np.ndarray, gain: np.ndarray, gradient: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """L, max(gain · v) and ∂L/∂gain as (instances, groups), then (∂L/∂y) / gain with a last axis of rank."""
    groups, tiles, points = weights.shape
    count, rank = y.shape
    logs, tops, by_gain = np.empty((count, groups)), np.empty((count, groups)), np.zeros((count, groups))
    by_y = np.zeros((count, groups, rank))
    stress, back = np.empty((count, STRESSES * points)), np.empty((count, rank))
    components = stress.reshape(count, STRESSES, points)
    lengths, terms = np.empty(points), np.empty(points)
    bits = lengths.view(np.int64)
    shift, total = np.empty(count), np.empty(count)
    for group in range(groups):
        for b in range(count):
            shift[b], total[b] = 0.0, _EMPTY
        for tile in range(tiles):
            np.dot(y, operator[group, tile], stress)
            w = weights[group, tile]
            for b in range(count):
                rows = components[b]
                for q in range(points):
                    square = _TINY
                    for component in range(STRESSES):
                        square += rows[component, q] * rows[component, q]
                    lengths[q] = np.sqrt(square)
                # Positive floats order as their bits do, and a maximum of integers vectorizes.
                largest = 0
                for q in range(points):
                    largest = max(largest, bits[q])
                g = gain[b]
                top = max(shift[b], g * np.int64(largest).view(np.float64))
                part = 0.0
                for q in range(points):
                    terms[q] = w[q] * _exp(g * lengths[q] - top)
                    part += terms[q]
                fade = _exp(shift[b] - top)
                shift[b], total[b] = top, total[b] * fade + part
                if gradient:
                    moment = 0.0
                    for q in range(points):
                        moment += terms[q] * lengths[q]
                        terms[q] /= lengths[q]
                    for component in range(STRESSES):
                        for q in range(points):
                            rows[component, q] *= terms[q]
                    by_gain[b, group] = by_gain[b, group] * fade + moment
                    for k in range(rank):
                        by_y[b, group, k] *= fade
            if gradient:
                np.dot(stress, operator[group, tile].T, back)
                for b in range(count):
                    for k in range(rank):
                        by_y[b, group, k] += back[b, k]
        for b in range(count):
            logs[b, group], tops[b, group] = shift[b] + np.log(total[b]), shift[b]
            by_gain[b, group] /= total[b]
            for k in range(rank):
                by_y[b, group, k] /= total[b]
    return logs, tops, by_gain, by_y


def integrate_plain(
    operator: np.ndarray, weights: np.ndarray, y: np.ndarray, gain: np.ndarray, gradient: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    groups, tiles, points = weights.shape
    stress = np.tensordot(y, operator, (1, 2)).reshape(len(y), groups, tiles, STRESSES, points)
    lengths = np.sqrt((stress**2).sum(axis=3) + _TINY)
    exponents = gain[:, None, None, None] * lengths
    shift = exponents.real.max(axis=(2, 3), initial=0.0)
    terms = weights * np.exp(exponents - shift[:, :, None, None])
    total = terms.sum(axis=(2, 3)) + _EMPTY
    terms /= total[:, :, None, None]
    by_y = np.zeros((len(y), groups, y.shape[1]), terms.dtype)
    if gradient:
        pulled = (stress * (terms / lengths)[:, :, :, None]).reshape(len(y), groups, tiles, -1)
        by_y = np.einsum("bgtq,gtkq->bgk", pulled, operator, optimize=True)
    return shift + np.log(total), shift, (terms * lengths).sum(axis=(2, 3)), by_y
