"""Compiled loops over pairs of caps: their table of couplings, its product with amplitudes, and that one's slopes.

``coupling`` has their NumPy twin. A row of a table has the square of the even modes and then that of the odd ones, and
``of_modes`` has for each mode in that order its number, its partner's, its harmonic order and the sign of its parity.
"""

import numpy as np
from numba import uint64  # an index that cannot be negative needs no test for that

from om_cwrom.base.compiled import compiled, inlined


@inlined
def _basis(knots: np.ndarray, x: float, out: np.ndarray) -> int:
    """The four cubic B-splines that are not zero at x, and their slopes. Returns the number of the first."""
    span = 3
    while span < len(knots) - 5 and knots[span + 1] <= x:
        span += 1
    out[0, 0] = 1.0
    for degree in range(1, 4):
        carried, lost = 0.0, 0.0
        for k in range(degree):
            low, high = knots[span + k + 1 - degree], knots[span + k + 1]
            share = out[0, k] / (high - low)
            out[0, k], out[1, k] = carried + (high - x) * share, degree * (lost - share)
            carried, lost = (x - low) * share, share
        out[0, degree], out[1, degree] = carried, degree * lost
    return span - 3


@compiled
def tabulate(knots: tuple, coefficients: np.ndarray, coordinates: np.ndarray, table: np.ndarray) -> None:
    bases, row = np.empty((3, 2, 4)), np.empty(table.shape[1])
    for pair in range(len(table)):
        i = _basis(knots[0], coordinates[pair, 0], bases[0])
        j = _basis(knots[1], coordinates[pair, 1], bases[1])
        k = _basis(knots[2], coordinates[pair, 2], bases[2])
        row[:] = 0.0
        for a in range(4):
            for b in range(4):
                block, weight = coefficients[i + a, j + b], bases[0, 0, a] * bases[1, 0, b]
                w0, w1 = weight * bases[2, 0, 0], weight * bases[2, 0, 1]
                w2, w3 = weight * bases[2, 0, 2], weight * bases[2, 0, 3]
                c0, c1, c2, c3 = block[k], block[k + 1], block[k + 2], block[k + 3]
                for entry in range(len(row)):
                    row[entry] += w0 * c0[entry] + w1 * c1[entry] + w2 * c2[entry] + w3 * c3[entry]
        for entry in range(len(row)):
            table[pair, entry] = row[entry]


@inlined
def _phases(turns: np.ndarray, pair: int, out: np.ndarray) -> None:
    """The cosine and the sine of each order times each azimuth, from those of the azimuths."""
    for side in range(2):
        cosine, sine, real, imaginary = turns[pair, side, 0], turns[pair, side, 1], 1.0, 0.0
        for order in range(out.shape[1]):
            out[side, order, 0], out[side, order, 1] = real, imaginary
            real, imaginary = real * cosine - imaginary * sine, imaginary * cosine + real * sine


@inlined
def _facing(
    amplitudes: np.ndarray, cap: int, side: int, phases: np.ndarray, of_modes: np.ndarray, out: np.ndarray
) -> None:
    """A cap's amplitudes about an axis that faces the other."""
    for k in range(uint64(len(of_modes))):
        order, own, partner = uint64(of_modes[k, 2]), uint64(of_modes[k, 0]), uint64(of_modes[k, 1])
        sine = of_modes[k, 3] * phases[side, order, 1]
        out[side, k] = phases[side, order, 0] * amplitudes[cap, own] + sine * amplitudes[cap, partner]


@inlined
def _moved(table: np.ndarray, kind: int, even: int, facing: np.ndarray, out: np.ndarray) -> None:
    """How each cap moves under the other's amplitudes."""
    count, entry = facing.shape[1], uint64(0)
    for mode in range(count):
        out[1, mode] = 0.0
    for mode in range(count):
        low, size = (uint64(0), uint64(even)) if mode < even else (uint64(even), uint64(count - even))
        total, pull = 0.0, facing[0, mode]
        for column in range(size):
            value = table[kind, entry + column]
            total += value * facing[1, low + column]
            out[1, low + column] += value * pull
        out[0, mode], entry = total, entry + size


@compiled
def couple(
    caps: np.ndarray,
    turns: np.ndarray,
    factors: np.ndarray,
    table: np.ndarray,
    kinds: np.ndarray,
    of_modes: np.ndarray,
    amplitudes: np.ndarray,
    motions: np.ndarray,
) -> None:
    count, even = len(of_modes), (of_modes[:, 3] > 0).sum()
    facing, moved, phases = np.empty((2, count)), np.empty((2, count)), np.empty((2, of_modes[:, 2].max() + 1, 2))
    for pair in range(len(caps)):
        _phases(turns, pair, phases)
        for side in range(2):
            _facing(amplitudes, uint64(caps[pair, side]), side, phases, of_modes, facing)
        _moved(table, uint64(kinds[pair]), even, facing, moved)
        for side in range(2):
            cap = uint64(caps[pair, side])
            for k in range(uint64(count)):
                motion, order = factors[pair] * moved[side, k], uint64(of_modes[k, 2])
                motions[cap, uint64(of_modes[k, 0])] += phases[side, order, 0] * motion
                motions[cap, uint64(of_modes[k, 1])] += of_modes[k, 3] * phases[side, order, 1] * motion


@compiled
def pull_back(
    caps: np.ndarray,
    turns: np.ndarray,
    factors: np.ndarray,
    table: np.ndarray,
    kinds: np.ndarray,
    of_modes: np.ndarray,
    amplitudes: np.ndarray,
    seeds: np.ndarray,
    knots: tuple,
    coefficients: np.ndarray,
    coordinates: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """``slopes`` takes those of ``seeds`` · motions by each pair's factor, its three coordinates and its azimuths."""
    count, even = len(of_modes), (of_modes[:, 3] > 0).sum()
    pulls, pushes, by_pulls, by_pushes = (
        np.empty((2, count)),
        np.empty((2, count)),
        np.empty((2, count)),
        np.empty((2, count)),
    )
    bases, row, phases = np.empty((3, 2, 4)), np.empty(table.shape[1]), np.empty((2, of_modes[:, 2].max() + 1, 2))
    partners = np.argsort(of_modes[:, 0])[of_modes[:, 1]]
    for pair in range(len(caps)):
        _phases(turns, pair, phases)
        for side in range(2):
            _facing(amplitudes, caps[pair, side], side, phases, of_modes, pulls)
            _facing(seeds, caps[pair, side], side, phases, of_modes, pushes)
        _moved(table, kinds[pair], even, pulls, by_pulls)
        _moved(table, kinds[pair], even, pushes, by_pushes)
        own, entry = slopes[pair], uint64(0)
        own[:] = 0.0
        for side in range(2):
            for k in range(count):
                own[0] += pushes[side, k] * by_pulls[side, k]
                turned = pushes[side, partners[k]] * by_pulls[side, k] + pulls[side, partners[k]] * by_pushes[side, k]
                own[4 + side] += of_modes[k, 2] * of_modes[k, 3] * turned
        for mode in range(count):
            low, size = (uint64(0), uint64(even)) if mode < even else (uint64(even), uint64(count - even))
            for column in range(size):
                row[entry + column] = (
                    pushes[0, mode] * pulls[1, low + column] + pulls[0, mode] * pushes[1, low + column]
                )
            entry += size
        i = _basis(knots[0], coordinates[pair, 0], bases[0])
        j = _basis(knots[1], coordinates[pair, 1], bases[1])
        k = _basis(knots[2], coordinates[pair, 2], bases[2])
        for a in range(4):
            for b in range(4):
                block, d0, d1, d2, d3 = coefficients[i + a, j + b], 0.0, 0.0, 0.0, 0.0
                c0, c1, c2, c3 = block[k], block[k + 1], block[k + 2], block[k + 3]
                for n in range(len(row)):
                    d0, d1, d2, d3 = d0 + row[n] * c0[n], d1 + row[n] * c1[n], d2 + row[n] * c2[n], d3 + row[n] * c3[n]
                value = d0 * bases[2, 0, 0] + d1 * bases[2, 0, 1] + d2 * bases[2, 0, 2] + d3 * bases[2, 0, 3]
                slope = d0 * bases[2, 1, 0] + d1 * bases[2, 1, 1] + d2 * bases[2, 1, 2] + d3 * bases[2, 1, 3]
                own[1] += bases[0, 1, a] * bases[1, 0, b] * value
                own[2] += bases[0, 0, a] * bases[1, 1, b] * value
                own[3] += bases[0, 0, a] * bases[1, 0, b] * slope
        for k in range(1, 6):
            own[k] *= factors[pair]
