"""Compiled searches for the largest von Mises stress on the struts' rings and on the balls, and its smooth maximum."""

import math

import numpy as np

from om_cwrom.base.compiled import compiled, inlined

_AROUND = 16  # points on each ring about a cap
_RINGS = np.array([0.0, 0.12, 0.25, 0.4, 0.55, 0.7, 0.85, 0.97])  # as shares of ``BEYOND``
_CLOSE = 1.3  # times the angle at which two caps touch
_LEAST_STEP = 0.05  # of the spacing of those points, while climbing from the best
_WORTH_CLIMBING = 0.8  # of the strut's own peak


@compiled
def ring_peaks(harmonics: np.ndarray, waves: np.ndarray, found: np.ndarray) -> None:
    """``harmonics`` is (ends, 3, rings, harmonics). ``found`` takes each end's peak, its ring and its azimuth."""
    count, stresses = waves.shape[2], np.empty((3, waves.shape[2]))
    for end in range(len(harmonics)):
        own = found[end]
        own[:] = 0.0
        for ring in range(harmonics.shape[2]):
            for part in range(3):
                row = stresses[part]
                row[:] = 0.0
                for harmonic in range(waves.shape[1]):
                    factor, wave = harmonics[end, part, ring, harmonic], waves[part, harmonic]
                    for k in range(count):
                        row[k] += factor * wave[k]
            for k in range(count):
                along, hoop, shear = stresses[0, k], stresses[1, k], stresses[2, k]
                square = along * (along - hoop) + hoop * hoop + 3 * shear * shear
                if square > own[0]:
                    own[0], own[1], own[2] = square, ring, k
        own[0] = math.sqrt(own[0])


@compiled
def sum_rings(
    harmonics: np.ndarray, gain: np.ndarray, waves: np.ndarray, floor: float, found: np.ndarray, slopes: np.ndarray
) -> None:
    """The twin of ``aggregation.ring_sums``. ``found`` takes its first three results."""
    rings, count = harmonics.shape[3], waves.shape[2]
    stresses, rates = np.empty((2, rings, 4, count)), np.empty((3, count))
    for strut in range(len(harmonics)):
        stresses[:], top, total, weighted = 0.0, 0.0, 0.0, 0.0
        for end in range(2):
            for ring in range(rings):
                own = stresses[end, ring]
                for part in range(3):
                    for harmonic in range(waves.shape[1]):
                        for k in range(count):
                            own[part, k] += harmonics[strut, end, part, ring, harmonic] * waves[part, harmonic, k]
                for k in range(count):
                    along, hoop, shear = own[0, k], own[1, k], own[2, k]
                    own[3, k] = math.sqrt(along * (along - hoop) + hoop * hoop + 3 * shear * shear + floor)
                    top = max(top, gain[strut] * own[3, k])
        for end in range(2):
            for ring in range(rings):
                own = stresses[end, ring]
                for k in range(count):
                    term = math.exp(gain[strut] * own[3, k] - top)
                    total, weighted, rate = total + term, weighted + term * own[3, k], term / own[3, k]
                    rates[0, k], rates[1, k] = rate * (own[0, k] - own[1, k] / 2), rate * (own[1, k] - own[0, k] / 2)
                    rates[2, k] = 3 * rate * own[2, k]
                for part in range(3):
                    for harmonic in range(waves.shape[1]):
                        slope = 0.0
                        for k in range(count):
                            slope += rates[part, k] * waves[part, harmonic, k]
                        slopes[strut, end, part, ring, harmonic] = slope
        slopes[strut] *= gain[strut] / total
        found[0, strut] = top + math.log(total / (2 * rings * count))
        found[1, strut], found[2, strut] = top, weighted / total


@inlined
def _sum_over_caps(
    point: np.ndarray, first: int, last: int, frames: np.ndarray, angles: np.ndarray, table: np.ndarray, out: np.ndarray
) -> float:
    """The von Mises stress in the direction ``point``, whose six components ``out`` takes."""
    out[:] = 0.0
    for cap in range(first, last):
        x = frames[cap, 0, 0] * point[0] + frames[cap, 0, 1] * point[1] + frames[cap, 0, 2] * point[2]
        y = frames[cap, 1, 0] * point[0] + frames[cap, 1, 1] * point[1] + frames[cap, 1, 2] * point[2]
        z = frames[cap, 2, 0] * point[0] + frames[cap, 2, 1] * point[1] + frames[cap, 2, 2] * point[2]
        off = math.sqrt(x * x + y * y)
        cosine, sine = (x / off, y / off) if off > 1e-12 else (1.0, 0.0)
        beyond = max(math.log(math.acos(min(max(z, -1.0), 1.0)) / angles[cap, 0]), 0.0) / angles[cap, 1]
        place = math.sqrt(beyond) * (table.shape[2] - 1)
        ring = min(int(place), table.shape[2] - 2)
        far, along, hoop, shear, even, odd = place - ring, 0.0, 0.0, 0.0, 1.0, 0.0
        for k in range(0, table.shape[3], 2):
            for step, share in ((ring, 1 - far), (ring + 1, far)):
                along += share * (table[cap, 0, step, k] * even + table[cap, 0, step, k + 1] * odd)
                hoop += share * (table[cap, 1, step, k] * even + table[cap, 1, step, k + 1] * odd)
                shear += share * (table[cap, 2, step, k] * odd - table[cap, 2, step, k + 1] * even)
            even, odd = even * cosine - odd * sine, odd * cosine + even * sine
        for k in range(3):
            out[6 + k] = z * (cosine * frames[cap, 0, k] + sine * frames[cap, 1, k]) - off * frames[cap, 2, k]
            out[9 + k] = cosine * frames[cap, 1, k] - sine * frames[cap, 0, k]
        for k in range(3):
            n = (k + 1) % 3
            down, side = along * out[6 + k] + shear * out[9 + k], hoop * out[9 + k] + shear * out[6 + k]
            out[k] += down * out[6 + k] + side * out[9 + k]
            out[3 + k] += down * out[6 + n] + side * out[9 + n]
    normal = (out[0] - out[1]) ** 2 + (out[1] - out[2]) ** 2 + (out[2] - out[0]) ** 2
    return math.sqrt(normal / 2 + 3 * (out[3] ** 2 + out[4] ** 2 + out[5] ** 2))


@compiled
def ball_tensors(
    starts: np.ndarray, frames: np.ndarray, angles: np.ndarray, table: np.ndarray, balls: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """(points, 6), in the directions ``points`` on these ``balls``.

    Ball b has the caps from ``starts[b]`` on. ``angles`` has each one's half-angle and ln(π / that), and ``table`` the
    harmonics of the stress that it causes.
    """
    found, out = np.empty((len(points), 6)), np.empty(12)
    for k in range(len(points)):
        _sum_over_caps(points[k], starts[balls[k]], starts[balls[k] + 1], frames, angles, table, out)
        found[k] = out[:6]
    return found


@inlined
def _facing(cap: int, first: int, last: int, frames: np.ndarray, angles: np.ndarray, azimuths: np.ndarray) -> int:
    """After the even ``azimuths``, put those of the caps that lie close. Returns how many there are in all."""
    count = _AROUND
    for other in range(first, last):
        x, y, z = 0.0, 0.0, 0.0
        for k in range(3):
            x += frames[cap, 0, k] * frames[other, 2, k]
            y += frames[cap, 1, k] * frames[other, 2, k]
            z += frames[cap, 2, k] * frames[other, 2, k]
        if other != cap and z > math.cos(min(_CLOSE * (angles[cap, 0] + angles[other, 0]), np.pi)):
            azimuths[count], count = math.atan2(y, x), count + 1
    return count


@inlined
def _ring_at(cap: int, ring: float, first: int, last: int, angles: np.ndarray, limits: np.ndarray) -> float:
    """Its polar angle. ``limits`` takes for each cap the cosine within which the ring is nearer to that one's rim."""
    polar = angles[cap, 0] * math.exp(angles[cap, 1] * ring * ring)
    for other in range(first, last):
        limits[other - first] = math.cos(min(angles[other, 0] + polar - angles[cap, 0], np.pi))
    return polar


@inlined
def _aim(cap: int, polar: float, azimuth: float, frames: np.ndarray, point: np.ndarray) -> None:
    x, y, z = math.sin(polar) * math.cos(azimuth), math.sin(polar) * math.sin(azimuth), math.cos(polar)
    for k in range(3):
        point[k] = x * frames[cap, 0, k] + y * frames[cap, 1, k] + z * frames[cap, 2, k]


@inlined
def _is_nearest(cap: int, first: int, last: int, frames: np.ndarray, limits: np.ndarray, point: np.ndarray) -> bool:
    for other in range(first, last):
        cosine = frames[other, 2, 0] * point[0] + frames[other, 2, 1] * point[1] + frames[other, 2, 2] * point[2]
        if other != cap and cosine > limits[other - first] + 1e-9:
            return False
    return True


@compiled
def ball_peaks(
    starts: np.ndarray, frames: np.ndarray, angles: np.ndarray, table: np.ndarray, floors: np.ndarray, found: np.ndarray
) -> None:
    """``found`` takes for each cap the peak on that part of its ball which is nearest to it, and its direction.

    Rings about the cap are tried, with the points that face the caps close by. From the best of those it climbs, unless
    that is far below the cap's ``floors``. A cap whose floor is infinite is left out.
    """
    point, out, limits = np.empty(3), np.empty(12), np.empty(np.diff(starts).max())
    azimuths, found[:] = np.arange(_AROUND + len(limits)) * (2 * np.pi / _AROUND), 0.0
    for ball in range(len(starts) - 1):
        first, last = starts[ball], starts[ball + 1]
        for cap in range(first, last):
            if floors[cap] == np.inf:
                continue
            count, most, best_ring, best_azimuth = _facing(cap, first, last, frames, angles, azimuths), 0.0, 0.0, 0.0
            for ring in _RINGS:
                polar, is_own = _ring_at(cap, ring, first, last, angles, limits), False
                for azimuth in azimuths[:count]:
                    _aim(cap, polar, azimuth, frames, point)
                    if _is_nearest(cap, first, last, frames, limits, point):
                        value, is_own = _sum_over_caps(point, first, last, frames, angles, table, out), True
                        if value > most:
                            most, best_ring, best_azimuth = value, ring, azimuth
                if not is_own:
                    break
            step = 0.5
            while step > _LEAST_STEP and most > _WORTH_CLIMBING * floors[cap]:
                before = most
                for outward, onward in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                    ring = min(max(best_ring + step * outward * _RINGS[1], 0.0), 1.0)
                    azimuth = best_azimuth + step * onward * azimuths[1]
                    _aim(cap, _ring_at(cap, ring, first, last, angles, limits), azimuth, frames, point)
                    if _is_nearest(cap, first, last, frames, limits, point):
                        value = _sum_over_caps(point, first, last, frames, angles, table, out)
                        if value > most:
                            most, best_ring, best_azimuth = value, ring, azimuth
                step *= 1.0 if most > (1 + 1e-6) * before else 0.5
            _aim(cap, _ring_at(cap, best_ring, first, last, angles, limits), best_azimuth, frames, found[cap, 1:])
            found[cap, 0] = most
