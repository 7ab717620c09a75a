"""The stress on the struts' surfaces, ring by ring. All of this can be traced.

On a free surface there are three stresses: along the meridian, around the axis, and their shear. Around a ring each is
a short sum of *harmonics*, numbered twice the order, plus one if they are odd. Young's modulus is 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np

from om_cwrom.algebra.tracing import angle_of, by_matrix
from om_cwrom.space.library.cap import STATIONS
from om_cwrom.space.library.modes import Modes
from om_cwrom.space.library.shape import side, side_slopes
from om_cwrom.space.library.tables import read
from om_cwrom.space.rom.beams import Beams, moved_back

ALL_STATIONS = np.arange(len(STATIONS))
PAIRS = np.array([[0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]])  # the order of a tensor's components


def harmonic_count(modes: Modes) -> int:
    return 2 * (int(modes.orders.max()) + 1)


def around(modes: Modes, azimuths: np.ndarray) -> np.ndarray:
    """(3, harmonics, azimuths): how each of the three stresses varies."""
    orders, parities = np.divmod(np.arange(harmonic_count(modes)), 2)
    phases = np.multiply.outer(orders, azimuths) - np.pi / 2 * parities[:, None]
    return np.array([np.cos(phases), np.cos(phases), np.sin(phases)])


def squared_von_mises(along: Any, hoop: Any, shear: Any) -> Any:
    return along * (along - hoop) + hoop * hoop + 3 * shear * shear


def von_mises(tensors: np.ndarray) -> np.ndarray:
    """Of the six components on the last axis."""
    normal, shear = tensors[..., :3], tensors[..., 3:]
    return np.sqrt(((normal - np.roll(normal, 1, -1)) ** 2 / 2 + 3 * shear**2).sum(axis=-1))


def symmetric(first: Any, second: Any) -> Any:
    """The six components of the symmetric part of the product of two vectors."""
    return (first[..., PAIRS[0]] * second[..., PAIRS[1]] + first[..., PAIRS[1]] * second[..., PAIRS[0]]) / 2


def in_harmonics(modes: Modes, table: np.ndarray, terms: Any, amplitudes: Any) -> Any:
    """(..., 3, rings, harmonics), from a library's table of stress, for caps with these ``terms`` and amplitudes."""
    placing, ends = np.zeros((len(modes), table.shape[-1], harmonic_count(modes))), amplitudes.shape[:-1]
    placing[np.arange(len(modes)), modes.profiles, 2 * modes.orders + modes.parities] = 1
    profiles = read(table.reshape(len(table), -1, table.shape[-1]), terms)
    return anp.reshape(
        anp.matmul(profiles, by_matrix(amplitudes, placing)), (*ends, *table.shape[1:3], placing.shape[-1])
    )


@dataclass(frozen=True, eq=False)
class Surface:
    """Of some struts in one load case. Each has the body force ``force`` times its ``bubbles``.

    Each end has rings at the flare's ``stations``, and then at these ``shares`` of the way from there to the shank's
    middle. At a foot's face, the first all lie on its edge.
    """

    beams: Beams
    forces: Any
    force: np.ndarray
    bubbles: Any
    stations: np.ndarray
    shares: np.ndarray

    @cached_property
    def amplitudes(self) -> Any:
        """Of the caps' modes, over the squares of their rims' radii."""
        weights = self.bubbles[:, None, None] * self.beams.weights_at_centres(self.force) if self.force.any() else 0.0
        return self.beams.amplitudes(self.forces, weights) / self.beams.rims[..., None] ** 2

    @cached_property
    def _on_shank(self) -> Any:
        return self.beams.reaches[..., None] + self.shares * self.beams.shanks[..., None] / 2

    def resultants(self, heights: Any) -> Any:
        """In the shank, at ``heights`` (struts, 2, k)."""
        found = moved_back(self.beams.at_centres(self.forces)[:, :, None], -heights)
        if self.force.any():
            found = found + self.bubbles[:, None, None, None] * self.beams.weights_at(self.force, heights)
        return found

    def harmonics(self) -> Any:
        """(struts, 2, 3, rings, harmonics)."""
        beams, section, count = self.beams, self.beams.section, harmonic_count(self.beams.library.modes)
        bending, shear = -section.radius / section.inertia, -section.surface_shear
        moduli = anp.concatenate([1 / section.area, bending / 2, shear, shear, bending, bending], axis=1)
        placing = np.zeros((6, 3, count))
        placing[range(6), [0, 2, 2, 2, 0, 0], [0, 1, 2, 3, 2, 3]] = 1
        shank = anp.swapaxes(anp.tensordot(self.resultants(self._on_shank) * moduli[:, None, None], placing, 1), 2, 3)
        flares = in_harmonics(
            beams.library.modes, beams.library.flare_stress[:, :, self.stations], beams.flare_terms, self.amplitudes
        )
        if not beams.has_flare.all():
            has_flare = beams.has_flare[..., None, None, None]
            flares = has_flare * flares + ~has_flare * shank[:, :, :, :1]
        return anp.concatenate([flares, shank], axis=3)

    def stresses(self, azimuths: np.ndarray) -> list[Any]:
        """The three, each (struts, 2, rings, azimuths)."""
        waves, harmonics = around(self.beams.library.modes, azimuths), self.harmonics()
        flat = (anp.reshape(harmonics[:, :, k], (-1, waves.shape[1])) for k in range(3))
        shape = (-1, 2, harmonics.shape[3], len(azimuths))
        return [anp.reshape(anp.dot(each, wave), shape) for each, wave in zip(flat, waves, strict=True)]

    @cached_property
    def rings(self) -> tuple[Any, Any, Any]:
        """Their radii and heights, and the angle by which the meridian leans to the axis, each (struts, 2, rings)."""
        beams, along = self.beams, STATIONS[self.stations]
        angles, rims, own = beams.angles[..., None], beams.rims[..., None], beams.has_flare[..., None]
        (radii, heights), (inward, onward) = (
            each(angles, beams.flares[..., None], along) for each in (side, side_slopes)
        )
        shank, zero = beams.radii[..., None], 0 * self._on_shank
        flares = own * rims * radii + ~own * shank, own * rims * heights, own * angle_of(inward, onward)
        pairs = zip(flares, (shank + zero, self._on_shank, zero), strict=True)
        return tuple(anp.concatenate(pair, axis=-1) for pair in pairs)

    def tensors(self, azimuths: np.ndarray) -> Any:
        """(struts, 2, rings, azimuths, 6): σxx, σyy, σzz, σxy, σyz and σxz."""
        x, y, z = (self.beams.frames[:, :, None, None, k] for k in range(3))
        cosine, sine, lean = np.cos(azimuths)[:, None], np.sin(azimuths)[:, None], self.rings[2][..., None, None]
        meridian, hoop = anp.sin(lean) * (cosine * x + sine * y) + anp.cos(lean) * z, cosine * y - sine * x
        bases = symmetric(meridian, meridian), symmetric(hoop, hoop), 2 * symmetric(meridian, hoop)
        return sum(stress[..., None] * basis for stress, basis in zip(self.stresses(azimuths), bases, strict=True))
