"""How a strut moves between its joints, and its kinetic and geometric energies. All of this can be traced.

A strut is taken as its *rod* between two rigid ends. Its shape has 20 numbers: the six motions of each end, and eight
``INTERIOR`` ones that leave the ends at rest. Those are a stretch, a twist, and three curvatures in each plane, which
are Legendre's P₂, P₃ and P₄. Each shape is one that Timoshenko's rod takes under some load, so those of the ends do no
work on the interior ones. Motions are ordered as the resultants: along the axis, about it, across it, and the slopes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.polynomial import legendre

from om_cwrom.algebra.tracing import by_matrix
from om_cwrom.space.rom.beams import END_SIGNS, Beams, moved_back

INTERIOR = 8
SHAPE = 12 + INTERIOR
POINTS, _WEIGHTS = legendre.leggauss(7)
_CURVATURES = np.eye(5)
_MOTION_SIGNS = END_SIGNS * np.array([[1], [-1]])

Term = tuple[Any, Any, Any]  # an energy is the sum of the products of these, over the terms and their last axis


def _in_powers(series: np.ndarray) -> np.ndarray:
    """From Legendre series, one a column, to the coefficients of 1, x, x² and so on, one a row."""
    return np.array([np.pad(powers := legendre.leg2poly(column), (0, _POWERS - len(powers))) for column in series.T])


_POWERS = 7
_BENDS, _SLOPES, _SAGS = (_in_powers(legendre.legint(_CURVATURES, times, lbnd=-1)) for times in range(3))
_FROM_START, _RATES = (
    _BENDS - np.outer(_BENDS @ (-1) ** np.arange(_POWERS), np.eye(_POWERS)[0]),
    _in_powers(legendre.legder(_CURVATURES)),
)


@dataclass(frozen=True, eq=False)
class Rods:
    """``shapes`` is (..., struts, 20). Fields are (..., struts, places), in the frames of the struts' starts."""

    beams: Beams
    shapes: Any

    @cached_property
    def _own(self) -> list[list[Any]]:
        """Each end's six motions, in its own frame."""
        return [[self.shapes[..., 6 * end + k, None] for k in range(6)] for end in range(2)]

    @cached_property
    def _ends(self) -> list[list[Any]]:
        """The motions where the rod starts and ends, in the strut's frame."""
        found = []
        for end, motions in enumerate(self._own):
            start = self.beams.starts[:, end, None]
            moved = [*motions[:2], motions[2] + start * motions[4], motions[3] + start * motions[5], *motions[4:]]
            found.append([sign * each for sign, each in zip(_MOTION_SIGNS[end], moved, strict=True)])
        return found

    @cached_property
    def _softness(self) -> Any:
        return self.beams.section.inertia / (self.beams.section.shear * self.beams.half**2)

    @cached_property
    def _curvatures(self) -> list[Any]:
        """For each plane, the coefficients of P₀ to P₄ in the curvature, times the square of the half-length."""
        (first, last), half, soft, found = self._ends, self.beams.half, self._softness, []
        for plane in range(2):
            inner = [self.shapes[..., 14 + 3 * plane + k, None] + 0 * half for k in range(3)]
            lack = half * (first[4 + plane] + last[4 + plane]) - (last[2 + plane] - first[2 + plane])
            found.append(
                [
                    half * (last[4 + plane] - first[4 + plane]) / 2,
                    (lack - 2 * soft * inner[1]) / (2 / 3 + 2 * soft),
                    *inner,
                ]
            )
        return [anp.concatenate(each, axis=-1) for each in found]

    def _series(self, plane: int, coefficients: np.ndarray, places: Any) -> Any:
        if places is POINTS:
            return by_matrix(self._curvatures[plane], coefficients @ POINTS ** np.arange(_POWERS)[:, None])
        factors, value = by_matrix(self._curvatures[plane], coefficients), 0.0
        for power in reversed(range(_POWERS)):
            value = value * places + factors[..., power, None]
        return value

    def motions(self, places: Any) -> list[Any]:
        """At ``places`` from −1 to 1 along the rod."""
        (first, last), half = self._ends, self.beams.half
        found = [
            first[k]
            + (last[k] - first[k]) * (1 + places) / 2
            + self.shapes[..., 12 + k, None] / half**k * (1 - places**2)
            for k in range(2)
        ]
        for plane in range(2):
            sag = self._series(plane, _SAGS, places) - self._softness * self._series(plane, _FROM_START, places)
            found.append(first[2 + plane] + half * (1 + places) * first[4 + plane] + sag)
        return found + [first[4 + plane] + self._series(plane, _SLOPES, places) / half for plane in range(2)]

    @cached_property
    def _shears(self) -> list[Any]:
        return [-self._softness * self._series(plane, _RATES, POINTS) / self.beams.half for plane in range(2)]

    @cached_property
    def _strains(self) -> list[Any]:
        """Those on which the resultants work, at ``POINTS``."""
        (first, last), half = self._ends, self.beams.half
        along = [
            ((last[k] - first[k]) / 2 - 2 * POINTS * self.shapes[..., 12 + k, None] / half**k) / half for k in range(2)
        ]
        return [*along, *self._shears, *(self._series(plane, _BENDS, POINTS) / half**2 for plane in range(2))]

    def displacement(self, heights: Any, x: Any = 0.0, y: Any = 0.0) -> Any:
        """(struts, places, 3) along the global axes, of the points (x, y) of the sections at these heights."""
        beams = self.beams
        places = (heights - beams.starts[:, :1]) / beams.half - 1
        motions = self.motions(places)
        for end, is_rigid in enumerate((anp.real(places) < 1e-9 - 1, anp.real(places) > 1 - 1e-9)):
            own, arm = (
                [a * b for a, b in zip(_MOTION_SIGNS[end], self._own[end], strict=True)],
                heights - end * beams.lengths,
            )
            own[2:4] = own[2] + arm * own[4], own[3] + arm * own[5]
            motions = [anp.where(is_rigid, 0 * places + a, b) for a, b in zip(own, motions, strict=True)]
        along, twist, first, second, *slopes = motions
        local = (
            first - twist * y,
            second + twist * x,
            along - slopes[0] * x - slopes[1] * y,
        )
        return sum(each[..., None] * beams.frames[:, None, 0, k] for k, each in enumerate(local))

    def elastic(self) -> Iterator[Term]:
        """Of vᵀ K v for the rod alone."""
        section = self.beams.section
        rigidities = section.area, section.torsion, section.shear, section.shear, section.inertia, section.inertia
        for rigidity, strain in zip(rigidities, self._strains, strict=True):
            yield rigidity * self.beams.half * _WEIGHTS, strain, strain

    def kinetic(self) -> Iterator[Term]:
        """Of vᵀ M v, for a density of 1."""
        beams, area, inertia = self.beams, self.beams.section.area, self.beams.section.inertia
        for share, motion in zip((area, 2 * inertia, area, area, inertia, inertia), self.motions(POINTS), strict=True):
            yield share * beams.half * _WEIGHTS, motion, motion
        lumps = beams.lumps(beams.starts)
        for end, motions in enumerate(self._own):
            volume, moment, along, across = (lumps[:, end, k, None] for k in range(4))
            for share, motion in zip((volume, 2 * across, volume, volume, *[along + across] * 2), motions, strict=True):
                yield share, motion, motion
            yield from ((2 * moment, motions[2 + plane], motions[4 + plane]) for plane in range(2))

    def geometric(self, forces: Any, force: np.ndarray, bubbles: Any) -> Iterator[Term]:
        """Of vᵀ G v = ∫ σᵢⱼ ∂ᵢv · ∂ⱼv over the solid, with its bending and its torque, and with its joints."""
        beams, at_centres = self.beams, self.beams.at_centres(forces)
        heights = beams.starts[..., None] + beams.half[..., None] * (1 + POINTS)
        carried = moved_back(at_centres[:, :, None], -heights)
        if force.any():
            carried = carried + bubbles[:, None, None, None] * beams.weights_at(force, heights)
            at_centres = at_centres + bubbles[:, None, None] * beams.weights_at_centres(force)
        axial, torque, *rest = (carried[:, 0, :, k] * beams.half * _WEIGHTS for k in range(6))
        (_, twist, _, _, *slopes), (stretch, twisting, *others) = self.motions(POINTS), self._strains
        gyration, bends = beams.section.inertia / beams.section.area, others[2:]
        yield from ((axial, stretch, stretch), (2 * gyration * axial, twisting, twisting))
        for plane, sign in enumerate((1, -1)):
            shear, moment, lean = rest[plane], rest[2 + plane], slopes[plane] + others[plane]
            aside = sign * (slopes[1 - plane] + others[1 - plane])
            yield from ((axial, lean, lean), (gyration * axial, bends[plane], bends[plane]))
            yield from ((2 * moment, stretch, bends[plane]), (-2 * moment, aside, twisting))
            yield from ((-2 * shear, stretch, slopes[plane]), (2 * shear, aside, twist))
            yield -sign * torque, slopes[plane], bends[1 - plane]
        for end, (_, turn, _, _, *tilts) in enumerate(self._own):
            start = beams.starts[:, end, None]
            own = [at_centres[:, end, k, None] * beams.has_flare[:, end, None] for k in range(6)]
            for plane, sign in enumerate((1, -1)):
                yield start * own[0], tilts[plane], tilts[plane]
                yield sign * (2 * start * own[2 + plane] - own[4 + plane]), turn, tilts[1 - plane]


def sagging(beams: Beams, force: np.ndarray) -> Any:
    """(struts, ``INTERIOR``): the shape of each rod under its own weight, while its ends are held."""
    pulls, section, half = beams.pulls(force)[:, 0], beams.section, beams.half
    across = pulls[:, 2:4] * section.area * half**4 / (3 * section.inertia)
    return anp.dot(anp.concatenate([pulls[:, :1] * half**2 / 2, across], axis=1), np.eye(INTERIOR)[[0, 2, 5]])


def quadratic(terms: Iterator[Term]) -> Any:
    """The energy of each strut."""
    return sum(anp.sum(weight * first * second, axis=-1) for weight, first, second in terms)


def bilinear(terms: Iterator[Term]) -> np.ndarray:
    """(struts, k, k): its matrices, if the shapes were k unit ones on a first axis."""
    total: Any = 0.0
    for weight, first, second in terms:
        left, right = np.broadcast_arrays(weight * first, second)
        total = total + left.swapaxes(0, 1) @ right.transpose(1, 2, 0)
    return (total + total.swapaxes(1, 2)) / 2
