"""What their plates add to some feet, read from the tables of ``footing``. All of this can be traced."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np

from om_cwrom.algebra.tracing import by_matrix, clipped, interpolated, taken
from om_cwrom.space.library.cap import FURTHEST
from om_cwrom.space.library.footing import DISCS, DISTANCES, OF_PORTS, PORTS, RIMS, RINGS, Footing
from om_cwrom.space.library.modes import PROFILES, Modes
from om_cwrom.space.library.shape import flare_terms

_DEGREES = np.array([PROFILES[k].degree for k in PORTS.profiles])


def _logarithm(values: Any, grid: np.ndarray) -> Any:
    return clipped(anp.log(values), grid[0], grid[-1])


@dataclass(frozen=True, eq=False)
class Feet:
    """Some feet on plates. Each array has one value for each of them, and the lengths are in metres."""

    footing: Footing
    flares: Any
    rims: Any
    thickness: Any
    discs: np.ndarray
    backings: np.ndarray

    def _by_backing(self, read: Callable[[int, np.ndarray], Any]) -> Any:
        groups = [np.flatnonzero(self.backings == backing) for backing in np.unique(self.backings)]
        found = [read(int(self.backings[rows[0]]), rows) for rows in groups]
        return found[0] if len(found) == 1 else taken(anp.concatenate(found), np.argsort(np.concatenate(groups)))

    @cached_property
    def _terms(self) -> Any:
        return flare_terms(self.flares)

    @cached_property
    def _places(self) -> tuple[Any, Any]:
        rims, discs = _logarithm(self.rims / self.thickness, RIMS), _logarithm(self.discs / self.thickness, DISCS)
        return rims[:, None], discs[:, None]

    @cached_property
    def to_ports(self) -> Any:
        """(feet, ports, modes): from a foot's amplitudes to its ports', in which a moment is over the disc's radius."""
        shares = anp.exp(anp.log(self.rims / self.discs)[:, None] * _DEGREES)
        return shares[..., None] * by_matrix(self._terms, self.footing.moments)

    @cached_property
    def yielding(self) -> Any:
        """(feet, modes, modes): what the plate's mesh and the flare's half-space leave out."""
        modes, (rims, discs) = self.footing.modes, self._places
        exact = self._by_backing(lambda backing, rows: interpolated(self.footing.yielding(backing)[0], rims[rows]))
        smooth = self._by_backing(lambda backing, rows: interpolated(self.footing.yielding(backing)[1], discs[rows]))
        exact = _in_modes(anp.sum(self._terms[..., None, None] * exact, axis=1), modes, modes.profiles)
        smooth = _in_modes(smooth, PORTS, np.searchsorted(OF_PORTS, PORTS.profiles))
        smooth = anp.matmul(anp.swapaxes(self.to_ports, 1, 2), anp.matmul(smooth, self.to_ports))
        return (exact - smooth) / self.thickness[:, None, None]

    def stresses(self, amplitudes: Any, face: int, rings: np.ndarray, azimuths: np.ndarray) -> Any:
        """(feet, rings, azimuths, 3): what that adds to a face, along the end's first two axes and their shear.

        ``rings`` are numbers of ``RINGS``. On the top, only those outside the rim have a meaning.
        """
        footing, (rims, discs), radii = self.footing, self._places, self.discs[:, None] * RINGS[rings]
        distances = clipped(anp.log(1 + radii / self.thickness[:, None]), 0.0, DISTANCES[-1])
        places = anp.stack([rims + 0 * radii, distances], axis=-1)

        def exact(backing: int, rows: np.ndarray) -> Any:
            found = interpolated(footing.stress(backing, face)[0], anp.reshape(places[rows], (-1, 2)))
            return anp.reshape(found, (len(rows), len(rings), *found.shape[1:]))

        own = self._by_backing(exact) / self.thickness[:, None, None, None, None] ** 2
        if not face:
            outside = clipped(radii / self.rims[:, None], 1 + 1e-9, np.inf)
            far = anp.reshape(clipped(anp.sqrt(anp.log(outside) / np.log(FURTHEST)), 0.0, 1.0), (-1, 1))
            sizes = (outside * self.rims[:, None])[..., None, None, None]
            own = own + anp.reshape(interpolated(footing.beyond, far), own.shape) / sizes**2
        own = anp.sum(own * self._terms[:, None, :, None, None], axis=2)
        smooth = self._by_backing(lambda backing, rows: interpolated(footing.stress(backing, face)[1], discs[rows]))
        smooth = smooth[:, rings] / self.thickness[:, None, None, None] ** 2
        ports = anp.matmul(self.to_ports, amplitudes[..., None])[..., 0]
        radial, around, shear = (
            first - second
            for first, second in zip(
                _around(own, footing.modes, footing.modes.profiles, amplitudes, azimuths),
                _around(smooth, PORTS, np.searchsorted(OF_PORTS, PORTS.profiles), ports, azimuths),
                strict=True,
            )
        )
        mean, half, cosine, sine = (
            (radial + around) / 2,
            (radial - around) / 2,
            np.cos(2 * azimuths),
            np.sin(2 * azimuths),
        )
        along = half * cosine - shear * sine
        return anp.stack([mean + along, mean - along, half * sine + shear * cosine], axis=-1)


def _in_modes(matrices: Any, modes: Modes, rows: np.ndarray) -> Any:
    """From matrices on profiles, in which each mode has one of the ``rows``."""
    placing = np.eye(matrices.shape[-1])[:, rows]
    return by_matrix(anp.swapaxes(by_matrix(matrices, placing), 1, 2), placing) * modes.alike(modes)


def _around(tables: Any, modes: Modes, rows: np.ndarray, amplitudes: Any, azimuths: np.ndarray) -> Iterator[Any]:
    """The three stresses, each (feet, rings, azimuths), from ``tables`` (feet, rings, 3, profiles)."""
    phases = np.outer(modes.orders, azimuths) - np.pi / 2 * modes.parities[:, None]
    each = by_matrix(tables, np.eye(tables.shape[-1])[:, rows]) * amplitudes[:, None, None]
    return (by_matrix(each[:, :, k], wave(phases)) for k, wave in enumerate((np.cos, np.cos, np.sin)))
