"""The flares of every size and shape, and what any two caps do to each other, as tables that can be interpolated.

A table's coordinate for a cap is ``place_of`` its half-angle. All flares are solved at Chebyshev points of that, in a
few shapes. What two caps do to each other is kept only for the usual shape, in whose modes the others are written.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import combinations_with_replacement, product
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp
from numpy.polynomial.chebyshev import cheb2poly
from scipy.interpolate import make_interp_spline

from om_cwrom.algebra.tracing import by_matrix, constant, is_plain, series
from om_cwrom.algebra.tracing import product as times_matrix
from om_cwrom.base.arrays import Arrays
from om_cwrom.base.cache import cached
from om_cwrom.base.progress import counted, not_cached
from om_cwrom.base.threads import parallel_map
from om_cwrom.space.library import ball
from om_cwrom.space.library.cap import Cap, solved_caps
from om_cwrom.space.library.footing import Footing, by_flare, on_half_space
from om_cwrom.space.library.modes import COUNTS, RESULTANTS, Modes, first_modes
from om_cwrom.space.library.shape import SOLVED_FLARES, USUAL_FLARE, WIDEST_CAP, flare_terms, run_of

# To a narrower cap its ball is as flat as it is to this one.
_NARROWEST_CAP = np.radians(2.0)
_LOW, _HIGH = np.sqrt([_NARROWEST_CAP, WIDEST_CAP])
_PLACES = -np.cos(np.linspace(0, np.pi, 12))
_ANGLES = (_LOW + (_HIGH - _LOW) * (_PLACES + 1) / 2) ** 2
_CHEBYSHEV = np.array(
    [np.pad(cheb2poly(unit), (0, len(unit) - k - 1)) for k, unit in enumerate(np.eye(len(_PLACES)))]
).T
_GAPS = np.linspace(0, 1, 20) ** 1.7  # from caps that touch to caps that lie opposite
KNOTS = tuple(make_interp_spline(x, x).t for x in (_PLACES, _PLACES, _GAPS))  # of the couplings' cubic splines


def place_of(angle: Any) -> Any:
    """From −1 for the narrowest cap to 1 for the widest."""
    return (
        2 * (anp.sqrt(anp.where(anp.real(angle) > _NARROWEST_CAP, angle, _NARROWEST_CAP)) - _LOW) / (_HIGH - _LOW) - 1
    )


def terms_of(angle: Any, flare: Any) -> Any:
    """What multiplies the first axis of a table of single caps, on a last axis. Usual flares need only a few."""
    by_angle = series(place_of(angle), _CHEBYSHEV)
    if is_plain(flare) and (flare == USUAL_FLARE).all():
        return by_angle
    return anp.reshape(anp.matmul(flare_terms(flare)[..., None], by_angle[..., None, :]), (*angle.shape, -1))


def read(table: np.ndarray, terms: Any) -> Any:
    """A table of single caps, for the caps with these :func:`terms_of`."""
    return by_matrix(terms, table[: terms.shape[-1]])


def coordinates_of(angles: Any, apart: Any) -> tuple[Any, Any]:
    """(pairs, 3) in the table of couplings, and what divides its entries.

    ``angles`` (pairs, 2) are the half-angles of two caps, and ``apart`` is the angle between their axes. Only those of
    void struts can overlap, and are then taken to touch.
    """
    touching = anp.sum(angles, axis=1)
    apart = anp.where(constant(apart) > constant(touching), apart, touching)
    gaps = anp.log(apart / touching) / anp.log(np.pi / touching)
    return anp.concatenate([place_of(angles), gaps[:, None]], axis=1), apart


@dataclass(frozen=True, eq=False)
class Library:
    """For so many ``modes`` a cap. The tables are those of ``Cap`` after a first axis, which :func:`read` takes off.

    With a ``footing`` for plates, the flexibility and the flare's stress begin with the terms of a flare on those.
    """

    poisson_ratio: float
    modes: Modes
    flexibility: np.ndarray
    flare_stress: np.ndarray
    ball_stress: np.ndarray
    footing: Footing | None = None

    def __reduce__(self) -> tuple:
        return library_for, (self.poisson_ratio, len(self.modes), self.footing.degree if self.footing else 0)

    @cached_property
    def by_parity(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the even modes, and of the odd ones."""
        return np.flatnonzero(self.modes.parities == 0), np.flatnonzero(self.modes.parities)

    @cached_property
    def couplings(self) -> np.ndarray:
        """How far each mode of one cap moves under each mode of another, on a ball of radius and modulus 1.

        These are the coefficients of splines with ``KNOTS``. About each axis the azimuth is counted from the side that
        faces the other. Even and odd modes then do not mix, so the last axis has the square of each in turn.
        """
        stored, sizes = _tables(self.poisson_ratio), map(len, self.by_parity)
        blocks = [stored[name][..., :size, :size] for name, size in zip(("even", "odd"), sizes, strict=True)]
        return np.concatenate([block.reshape(*block.shape[:3], -1) for block in blocks], axis=-1)

    @cached_property
    def _as_usual(self) -> tuple[np.ndarray, sp.csr_array, sp.csr_array]:
        """What ``as_first`` adds to the identity, entry by entry, and maps to those from rows and columns."""
        modes, unit = self.modes, sp.eye_array(len(self.modes), format="csr")
        rows, columns = np.nonzero(np.tril(modes.alike(modes)) & (np.arange(len(modes)) >= RESULTANTS)[:, None])
        table = _tables(self.poisson_ratio)["as_first"][:, modes.profiles[rows], modes.profiles[columns]]
        table[: len(_PLACES)] = 0.0
        return table, unit[rows], unit[columns]

    def unusual(self, terms: Any) -> Any:
        """For :meth:`as_usual`. It is None if every flare is the usual one."""
        return read(self._as_usual[0], terms) if terms.shape[-1] > len(_PLACES) and self._as_usual[0].size else None

    def as_usual(self, unusual: Any, amplitudes: Any, transposed: bool = False) -> Any:
        """The amplitudes with which usual flares would pull on the same caps."""
        if unusual is None:
            return amplitudes
        rows, columns = self._as_usual[1:][:: -1 if transposed else 1]
        flat, entries = (anp.reshape(each, (-1, each.shape[-1])).T for each in (amplitudes, unusual))
        return amplitudes + anp.reshape(times_matrix(rows.T, entries * times_matrix(columns, flat)).T, amplitudes.shape)


@lru_cache(maxsize=12)
def library_for(poisson_ratio: float, count: int, plate_degree: int = 0) -> Library:
    stored, modes = _tables(poisson_ratio), first_modes(count)
    if plate_degree:
        flat = on_half_space(poisson_ratio)
        stored = stored | {name: np.r_[by_flare(flat[name]), stored[name]] for name in ("flexibility", "flare_stress")}
    footing = Footing(poisson_ratio, modes, plate_degree) if plate_degree else None
    of_flares, of_balls = (
        stored[name][..., : modes.profiles[-1] + 1].copy() for name in ("flare_stress", "ball_stress")
    )
    return Library(poisson_ratio, modes, stored["flexibility"], of_flares, of_balls, footing)


@lru_cache(maxsize=2)
def _tables(poisson_ratio: float) -> Arrays:
    shapes = (each.round(12).tolist() for each in (SOLVED_FLARES, run_of(SOLVED_FLARES), _ANGLES))
    return cached("flares", (poisson_ratio, *shapes, len(_GAPS), COUNTS), partial(_computed, poisson_ratio))


def _computed(poisson_ratio: float) -> Arrays:
    def solved(angle: float) -> list[Cap]:
        not_cached()
        return solved_caps(angle, SOLVED_FLARES.tolist(), poisson_ratio)

    every = counted("solving flares", solved, _ANGLES)
    fit = np.linalg.inv(
        terms_of(*np.broadcast_arrays(_ANGLES[:, None], SOLVED_FLARES)).reshape(-1, _ANGLES.size * SOLVED_FLARES.size)
    )
    names, caps = ("flexibility", "flare_stress", "ball_stress", "as_first"), [shapes[0] for shapes in every]
    tables = {name: np.tensordot(fit, [getattr(cap, name) for shapes in every for cap in shapes], 1) for name in names}
    pairs = list(combinations_with_replacement(range(len(caps)), 2))
    found = parallel_map(lambda k: _pair(caps[k[0]], caps[k[1]], _ANGLES[[*k]].sum(), poisson_ratio), pairs)
    for parity, name in enumerate(("even", "odd")):
        values = np.zeros((len(caps), len(caps), *found[0][parity].shape))
        for (first, second), blocks in zip(pairs, found, strict=True):
            values[second, first], values[first, second] = blocks[parity].swapaxes(1, 2), blocks[parity]
        for axis, nodes in enumerate((_PLACES, _PLACES, _GAPS)):
            values = np.moveaxis(make_interp_spline(nodes, values, axis=axis).c, 0, axis)
        tables[name] = values.astype(np.float32, order="C")  # which is far finer than the interpolation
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
