"""The flares of every cap size, and what any two caps do to each other, as tables that can be interpolated.

A table's coordinate for a cap is ``place_of`` its half-angle. All flares are solved at Chebyshev points of that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import combinations_with_replacement, product
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive
from scipy.interpolate import NdBSpline, make_interp_spline

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.cache import cached
from om_cwrom.base.progress import counted, not_cached
from om_cwrom.base.threads import parallel_map
from om_cwrom.space.library import ball
from om_cwrom.space.library.cap import Cap, solved_cap
from om_cwrom.space.library.modes import COUNTS, Modes, first_modes
from om_cwrom.space.library.shape import RUN, SHANK, WIDEST_CAP

# To a narrower cap its ball is as flat as it is to this one.
_NARROWEST_CAP = np.radians(2.0)
_LOW, _HIGH = np.sqrt([_NARROWEST_CAP, WIDEST_CAP])
_PLACES = -np.cos(np.linspace(0, np.pi, 12))
_ANGLES = (_LOW + (_HIGH - _LOW) * (_PLACES + 1) / 2) ** 2
_GAPS = np.linspace(0, 1, 20) ** 1.7  # from caps that touch to caps that lie opposite


def place_of(angle: Any) -> Any:
    """From −1 for the narrowest cap to 1 for the widest."""
    return (
        2 * (anp.sqrt(anp.where(anp.real(angle) > _NARROWEST_CAP, angle, _NARROWEST_CAP)) - _LOW) / (_HIGH - _LOW) - 1
    )


def chebyshev(angle: Any) -> Any:
    """What multiplies the first axis of a table of single caps, on a last axis."""
    terms = [0 * angle + 1, place := place_of(angle)]
    while len(terms) < len(_PLACES):
        terms.append(2 * place * terms[-1] - terms[-2])
    return anp.stack(terms, axis=-1)


@dataclass(frozen=True, eq=False)
class Library:
    """For so many ``modes`` a cap. The tables are those of ``Cap`` after a first axis for :func:`chebyshev`, with the
    modes last.
    """

    poisson_ratio: float
    modes: Modes
    flexibility: np.ndarray
    flare_stress: np.ndarray
    ball_stress: np.ndarray

    def __reduce__(self) -> tuple:
        return library_for, (self.poisson_ratio, len(self.modes))

    @cached_property
    def by_parity(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the even modes, and of the odd ones."""
        return np.flatnonzero(self.modes.parities == 0), np.flatnonzero(self.modes.parities)

    @cached_property
    def _spline(self) -> NdBSpline:
        stored, sizes = _tables(self.poisson_ratio), map(len, self.by_parity)
        blocks = [stored[name][..., :size, :size] for name, size in zip(("even", "odd"), sizes, strict=True)]
        entries = np.concatenate([block.reshape(*block.shape[:3], -1) for block in blocks], axis=-1)
        return NdBSpline(tuple(make_interp_spline(x, x).t for x in (_PLACES, _PLACES, _GAPS)), entries, 3)

    def couplings(self, angles: np.ndarray, apart: np.ndarray, by: int | None = None) -> np.ndarray:
        """How far each mode of one cap moves under each mode of another, on a ball of radius and modulus 1.

        ``angles`` (pairs, 2) are their half-angles, and ``apart`` is the angle between their axes. About each axis the
        azimuth is counted from the side that faces the other. Even and odd modes then do not mix, and a row of the
        result has the square of the first and then that of the second. ``by`` asks for the slope by one half-angle.
        """
        touching = angles.sum(axis=1)
        span = np.log(np.pi / touching)
        points = np.column_stack([place_of(angles), gaps := np.log(apart / touching) / span])
        if by is None:
            return self._spline(points) / apart[:, None]
        rate = (angles[:, by] > _NARROWEST_CAP) / (np.sqrt(angles[:, by]) * (_HIGH - _LOW))
        own = self._spline(points, nu=(1 - by, by, 0)) * rate[:, None]
        return (own + self._spline(points, nu=(0, 0, 1)) * ((gaps - 1) / (touching * span))[:, None]) / apart[:, None]


@lru_cache(maxsize=8)
def library_for(poisson_ratio: float, count: int) -> Library:
    stored, modes = _tables(poisson_ratio), first_modes(count)
    stresses = (np.ascontiguousarray(stored[name][..., modes.profiles]) for name in ("flare_stress", "ball_stress"))
    return Library(poisson_ratio, modes, stored["flexibility"], *stresses)


@lru_cache(maxsize=2)
def _tables(poisson_ratio: float) -> Arrays:
    inputs = poisson_ratio, SHANK, RUN, _ANGLES.round(12).tolist(), len(_GAPS), COUNTS
    return cached("flares", inputs, partial(_computed, poisson_ratio))


def _computed(poisson_ratio: float) -> Arrays:
    def solved(angle: float) -> Cap:
        not_cached()
        return solved_cap(angle, poisson_ratio)

    caps = counted("solving flares", solved, _ANGLES)
    fit = np.linalg.inv(chebyshev(_ANGLES))
    names = "flexibility", "flare_stress", "ball_stress"
    tables = {name: np.tensordot(fit, [getattr(cap, name) for cap in caps], 1) for name in names}
    pairs = list(combinations_with_replacement(range(len(caps)), 2))
    found = parallel_map(lambda k: _pair(caps[k[0]], caps[k[1]], _ANGLES[[*k]].sum(), poisson_ratio), pairs)
    for parity, name in enumerate(("even", "odd")):
        values = np.zeros((len(caps), len(caps), *found[0][parity].shape))
        for (first, second), blocks in zip(pairs, found, strict=True):
            values[second, first], values[first, second] = blocks[parity].swapaxes(1, 2), blocks[parity]
        for axis, nodes in enumerate((_PLACES, _PLACES, _GAPS)):
            values = np.moveaxis(make_interp_spline(nodes, values, axis=axis).c, 0, axis)
        tables[name] = values.astype(np.float32)  # which is far finer than the interpolation
    return tables


def _pair(first: Cap, second: Cap, touching: float, poisson_ratio: float) -> list[np.ndarray]:
    """For each parity (gaps, modes, modes), times the angle between the axes, with which it falls."""
    modes, degrees = first_modes(COUNTS[-1]), min(len(first.tractions), len(second.tractions))
    apart = touching * (np.pi / touching) ** _GAPS
    overlaps, moved = ball.overlaps(modes.orders.max(), degrees, apart), ball.compliance(poisson_ratio, degrees)
    moved, blocks = moved @ second.tractions[:degrees], []
    for parity in (0, 1):
        profiles, orders = (each[modes.parities == parity] for each in (modes.profiles, modes.orders))
        pulls, motions = first.tractions[:degrees, :, profiles], moved[..., profiles]
        block = np.zeros((len(apart), len(orders), len(orders)))
        # A toroidal harmonic has the other parity than the field that it makes.
        for parts, overlap in ((slice(2), overlaps[parity]), (slice(2, 3), overlaps[1 - parity])):
            for one, other in product(np.unique(orders), repeat=2):
                rows, columns = np.flatnonzero(orders == one), np.flatnonzero(orders == other)
                works = pulls[:, parts, rows].swapaxes(1, 2) @ motions[:, parts, columns]
                block[:, rows[:, None], columns] += np.tensordot(overlap[:, one, other], works, (0, 0))
        blocks.append(block * apart[:, None, None])
    return blocks


@primitive
def couplings(library: Library, angles: Any, apart: np.ndarray) -> Any:
    """``Library.couplings``, which can be traced, and takes a complex step."""
    values = library.couplings(angles.real, apart)
    return values + 1j * _change(angles.imag, None, library, angles.real, apart) if np.iscomplexobj(angles) else values


def _change(change: np.ndarray, _: Any, library: Library, angles: np.ndarray, apart: np.ndarray) -> np.ndarray:
    return sum(library.couplings(angles, apart, by) * change[:, by, None] for by in (0, 1))  # type: ignore[return-value]


def _pullback(_: Any, library: Library, angles: np.ndarray, apart: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    slopes = np.array([library.couplings(angles, apart, by) for by in (0, 1)])
    return lambda seed: np.einsum("bpe,pe->pb", slopes, seed)


defjvp(couplings, None, _change)
defvjp(couplings, None, _pullback)
