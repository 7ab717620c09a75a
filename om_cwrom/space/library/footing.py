"""What a plate does close to a foot, which its mesh is too coarse to show.

The mesh is given a *smooth* traction on a fixed *disc* about each foot. That does the same work as the flare's own on
every polynomial of a low degree, and those works are the foot's *ports*. The difference between the two tractions dies
out near the disc, so it is solved on an endless layer: the flare's exactly, and the smooth one with the mesh's own
polynomials through the thickness. So the mesh does not depend on any diameter.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.cache import cached
from om_cwrom.base.progress import counted
from om_cwrom.space.library import layer
from om_cwrom.space.library.cap import BEYOND, FURTHEST, solved_caps
from om_cwrom.space.library.flare import gauss
from om_cwrom.space.library.modes import BENDING, COUNTS, PROFILES, TORQUE, Modes, first_modes
from om_cwrom.space.library.shape import SOLVED_FLARES, flare_terms, run_of

# Cubics normal to the plate and quadratics in it: they have all that a force or a moment makes of its bending.
OF_PORTS = [k for k, each in enumerate(PROFILES) if each.degree + (not each.parts[2]) <= 3]
PORTS = first_modes(COUNTS[-1]).among(OF_PORTS)
RINGS = np.linspace(0.0, 1.0, 25) ** 1.5  # in the disc's radius: where stress is known

# Over the thickness: the radii of the rims, of the discs and of the rings that the tables cover.
WIDEST_RIM, WIDEST_DISC = 6.0, 48.0
RIMS, DISCS = np.log(np.geomspace(0.01, WIDEST_RIM, 81)), np.log(np.geomspace(0.05, WIDEST_DISC, 87))
DISTANCES = np.linspace(0.0, np.log1p(WIDEST_DISC), 55)
# A force on an endless layer has no finite work. Both tractions are cut off at this wavenumber, where they are alike.
_LONGEST = 1e-3
_SHORTEST = 60.0  # of a smooth traction's wavenumbers, times its radius
_FIT = np.linalg.inv(flare_terms(SOLVED_FLARES))


def _polynomials(numbers: list[int], xi: np.ndarray) -> np.ndarray:
    """(3, points, k) of these profiles, with the signs that make the first four a strut's resultants."""
    own = [PROFILES[k] for k in numbers]
    return np.stack([np.outer(p.parts, xi**p.degree) * (-1 if p in (TORQUE, BENDING) else 1) for p in own], axis=-1)


def _of_order(order: int, among: Any) -> list[int]:
    return [k for k in among if PROFILES[k].order == order]


def _turn(order: int) -> float:
    return np.pi if order else 2 * np.pi


def _smooth(order: int, xi: np.ndarray) -> np.ndarray:
    """(3, points, k): on the unit disc, the traction that does a unit of work on each port's polynomial alone."""
    (points, weights), numbers = gauss(8), _of_order(order, OF_PORTS)
    fields = _polynomials(numbers, points)
    works = _turn(order) * np.einsum("cxa,x,cxb->ab", fields, weights * points * (1 - points**2), fields)
    return _polynomials(numbers, xi) * (1 - xi**2)[:, None] @ np.linalg.inv(works)


def smooth_tractions(xi: np.ndarray, azimuths: np.ndarray) -> np.ndarray:
    """(ports, radii, azimuths, 3) on the unit disc, along the axes of the foot's end."""
    found = []
    for profile, order, parity in zip(PORTS.profiles, PORTS.orders, PORTS.parities, strict=True):
        radial, around, axial = _smooth(order, xi)[..., _of_order(order, OF_PORTS).index(profile), None]
        phases = order * azimuths - np.pi / 2 * parity
        flat = (radial * np.cos(phases) + 1j * around * np.sin(phases)) * np.exp(1j * azimuths)
        found.append(np.stack([flat.real, flat.imag, axial * np.cos(phases)], axis=-1))
    return np.array(found)


@lru_cache(maxsize=2)
def on_half_space(poisson_ratio: float) -> Arrays:
    """The arrays of a ``Cap`` for each solved flare, on a first axis."""

    def computed() -> Arrays:
        solve = partial(solved_caps, flares=SOLVED_FLARES.tolist(), poisson_ratio=poisson_ratio)
        (caps,) = counted("solving feet", solve, [0.0])
        return {name: np.array([getattr(cap, name) for cap in caps]) for name in caps[0]._fields}

    return cached("feet", _made_from(poisson_ratio), computed)


def _made_from(poisson_ratio: float) -> tuple:
    return poisson_ratio, SOLVED_FLARES.tolist(), run_of(SOLVED_FLARES).round(12).tolist(), COUNTS


def by_flare(table: np.ndarray, axis: int = 0) -> np.ndarray:
    """From values for the solved flares to what multiplies the ``flare_terms``."""
    return np.moveaxis(np.tensordot(_FIT, table, (1, axis)), 0, axis)


@lru_cache(maxsize=4)
def _under_flares(poisson_ratio: float, backing: int) -> Arrays:
    """What the layer adds to the half-space, by the rim and the flare: its ``yielding``, and its faces' ``stress``."""

    def computed() -> Arrays:
        tractions, count, flares = on_half_space(poisson_ratio)["tractions"], len(PROFILES), len(SOLVED_FLARES)
        waves, steps = layer.waves_up_to(_LONGEST, layer.DEEP, WIDEST_DISC + WIDEST_RIM)
        faces = layer.compliance(waves, layer.EXACT, backing, poisson_ratio)
        faces[0] -= layer.half_space(poisson_ratio) / waves[:, None, None]
        yielding = np.zeros((len(RIMS), flares, count, count))
        stress = np.zeros((len(RIMS[::2]), len(DISTANCES), 2, flares, 3, count), np.float32)

        def fill(order: int) -> None:
            own = np.array(_of_order(order, range(count)))
            terms = np.moveaxis(tractions[..., own], 0, 2).reshape(layer.TERMS, 3, -1)
            pulls = layer.transformed(order, terms, np.outer(np.exp(RIMS), waves))
            pulls = pulls.reshape(len(RIMS), len(waves), 3, flares, -1).transpose(0, 3, 1, 2, 4)
            pushed = (_turn(order) * steps * waves)[:, None, None] * faces[0] @ pulls
            flat = [each.reshape(len(RIMS), flares, -1, len(own)) for each in (pulls, pushed)]
            yielding[:, :, own[:, None], own] = flat[0].swapaxes(2, 3) @ flat[1]
            motions = (faces[:, None, None] @ pulls[::2]).transpose(3, 4, 1, 0, 2, 5)
            flat_motions, radii = motions.reshape(len(waves), 3, -1), np.expm1(DISTANCES)
            found = layer.surface_stress(order, waves, steps, flat_motions, radii, poisson_ratio)
            stress[..., own] = found.reshape(3, len(radii), *motions.shape[2:]).transpose(2, 1, 3, 4, 0, 5)

        counted("solving a plate under a foot", fill, range(max(each.order for each in PROFILES) + 1))
        return {"yielding": by_flare(yielding, 1), "stress": by_flare(stress, 3).astype(np.float32)}

    grids = (each.round(12).tolist() for each in (RIMS, DISTANCES))
    return cached("layer", (*_made_from(poisson_ratio), backing, _LONGEST, *grids), computed)


@lru_cache(maxsize=8)
def _under_discs(poisson_ratio: float, backing: int, degree: int) -> Arrays:
    """The same for the smooth tractions, by the disc. The stress is on the ``RINGS``."""

    def computed() -> Arrays:
        (xi, weights), count = gauss(24), len(OF_PORTS)
        yielding, stress = np.zeros((len(DISCS), count, count)), np.zeros((len(DISCS), len(RINGS), 2, 3, count))
        for row, disc in enumerate(np.exp(DISCS)):
            waves, steps = layer.waves_up_to(_LONGEST, _SHORTEST / disc, 2 * disc)
            faces = layer.compliance(waves, degree, backing, poisson_ratio)
            for order in range(PORTS.orders.max() + 1):
                own = np.searchsorted(OF_PORTS, _of_order(order, OF_PORTS))
                terms = layer.coefficients(order, xi, xi * weights, _smooth(order, xi))
                motions = faces @ (pulls := layer.transformed(order, terms, disc * waves))
                yielding[row, own[:, None], own] = _turn(order) * np.einsum(
                    "w,wca,wcb", steps * waves, pulls, motions[0]
                )
                both = np.concatenate(motions, axis=-1)
                found = layer.surface_stress(order, waves, steps, both, disc * RINGS, poisson_ratio)
                stress[row][..., own] = found.reshape(3, len(RINGS), 2, -1).transpose(1, 2, 0, 3)
        return {"yielding": yielding, "stress": stress}

    grids = (each.round(12).tolist() for each in (DISCS, RINGS))
    return cached("discs", (poisson_ratio, backing, degree, OF_PORTS, _LONGEST, _SHORTEST, *grids), computed)


def _spline(values: np.ndarray, *grids: np.ndarray) -> NdBSpline:
    for axis, grid in enumerate(grids):
        values = np.moveaxis(make_interp_spline(grid, values, axis=axis).c, 0, axis)
    return NdBSpline(tuple(make_interp_spline(grid, grid).t for grid in grids), np.ascontiguousarray(values), 3)


@dataclass(frozen=True, eq=False)
class Footing:
    """The tables for so many ``modes`` a foot, and for a mesh of this ``degree``. Their last axes count profiles."""

    poisson_ratio: float
    modes: Modes
    degree: int

    @property
    def _count(self) -> int:
        return self.modes.profiles[-1] + 1

    @cached_property
    def moments(self) -> np.ndarray:
        """(flares, ports, modes): the work of each mode on each port's polynomial, if the rim were the disc's edge."""
        (xi, weights), tractions = gauss(24), on_half_space(self.poisson_ratio)["tractions"]
        works = np.zeros((len(SOLVED_FLARES), len(PROFILES), len(PROFILES)))
        for order in range(PORTS.orders.max() + 1):
            ports, own = np.array(_of_order(order, OF_PORTS)), _of_order(order, range(len(PROFILES)))
            terms = layer.coefficients(order, xi, xi * weights, _polynomials(ports.tolist(), xi))
            works[:, ports[:, None], own] = _turn(order) * layer.products(order, terms, tractions[..., own])
        return by_flare(works)[:, PORTS.profiles[:, None], self.modes.profiles] * PORTS.alike(self.modes)

    @cache  # noqa: B019, since the footings themselves are kept
    def yielding(self, backing: int) -> tuple[NdBSpline, NdBSpline]:
        own = _under_flares(self.poisson_ratio, backing)["yielding"][..., : self._count, : self._count]
        return _spline(own, RIMS), _spline(_under_discs(self.poisson_ratio, backing, self.degree)["yielding"], DISCS)

    @cache  # noqa: B019
    def stress(self, backing: int, face: int) -> tuple[NdBSpline, NdBSpline]:
        """Of the top, or with ``face`` 1 of the back."""
        own = _under_flares(self.poisson_ratio, backing)["stress"][:, :, face, ..., : self._count]
        smooth = _under_discs(self.poisson_ratio, backing, self.degree)["stress"][:, :, face]
        return _spline(own, RIMS[::2], DISTANCES), _spline(smooth, DISCS)

    @cached_property
    def beyond(self) -> NdBSpline:
        """The half-space's stress outside the rim, times the square of the radius."""
        stress = by_flare(on_half_space(self.poisson_ratio)["ball_stress"][..., : self._count])
        return _spline(np.moveaxis(stress * FURTHEST ** (2 * BEYOND**2)[:, None], 2, 0), BEYOND)
