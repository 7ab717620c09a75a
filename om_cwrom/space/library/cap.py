"""The flares on one cap of a ball, or on a half-space, solved for every mode.

The flare takes the ball's displacement on the cap, and the ball takes its reactions. The flare ends in a feather
edge, so the traction between them fades out at the rim, and nothing is singular. A mode's amplitude is a force: a
moment is divided by the rim's radius, and each further mode has the energy of a unit spring.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from om_cwrom.space.library import ball, layer
from om_cwrom.space.library.flare import Flare, gauss
from om_cwrom.space.library.modes import PROFILES, TOP_DEGREE
from om_cwrom.space.library.section import Section

STATIONS = np.linspace(0.0, 1.0, 25)  # along a flare's side
# Beyond the rim, the polar angle is the cap's times (π / the cap's) to the square of each of these.
BEYOND = np.linspace(0.0, 1.0, 49)
_WAVES = 150.0  # the highest degree of the ball's harmonics, times the cap's half-angle
_CAP_POINTS = 128
FURTHEST = 40.0  # on a half-space, the radius is this to the square of each of BEYOND
_NEARLY_FLAT = 1e-5  # a flare's own map needs some ball


class Cap(NamedTuple):
    """For a rim radius and a Young's modulus of 1. The last axis counts the profiles.

    ``flexibility`` is that of the ball and the flare, in the order of ``Section.flexibility``, about the cap's pole.
    ``flare_stress`` is (3, ``STATIONS``, profiles) and ``ball_stress`` (3, ``BEYOND``, profiles). ``tractions`` has
    the harmonics' coefficients on a ball of radius 1.

    ``as_first`` (profiles, profiles) has in each column the amplitudes of the first flare's modes that pull as this
    mode does. That is, they do the same work on every polynomial motion of the cap, such as another cap causes.
    """

    flexibility: np.ndarray
    flare_stress: np.ndarray
    ball_stress: np.ndarray
    tractions: np.ndarray
    as_first: np.ndarray


def solved_caps(angle: float, flares: Sequence[float], poisson_ratio: float) -> list[Cap]:
    """With an angle of 0 they stand on a half-space."""
    under, count = _Ball(angle, poisson_ratio) if angle else _HalfSpace(poisson_ratio), len(PROFILES)
    shapes = (3, len(STATIONS), count), (3, len(BEYOND), count), (under.terms, 3, count)
    caps = [Cap._make([np.zeros(5), *map(np.zeros, shapes), np.eye(count)]) for _ in flares]
    for order in range(TOP_DEGREE + 2):
        own, carrying = [k for k, each in enumerate(PROFILES) if each.order == order], 2 if order < 2 else 0
        bodies = [Flare(angle or _NEARLY_FLAT, flare, order, poisson_ratio) for flare in flares]
        contact, works = _Contact(bodies[0], under), []
        for cap, body in zip(caps, bodies, strict=True):
            unknowns, tractions, energy, work = contact.answers(body, own)
            if carrying:
                places, entries = [[0, 1], [2, 3, 4]][order], [([0, 1], [0, 1]), ([0, 0, 1], [0, 1, 1])][order]
                of_stretch = Section(body.shank, poisson_ratio).flexibility(body.length - body.stretch, body.length)
                cap.flexibility[places] = energy[entries] - np.array(of_stretch)[places]
            # The further modes do no work on the resultants', since those have the least energy for what they carry.
            unit = np.linalg.inv(np.linalg.cholesky(energy[carrying:, carrying:])).T
            unit = scipy.linalg.block_diag(np.eye(carrying), unit)
            cap.flare_stress[..., own] = body.side_stress(unknowns @ unit, STATIONS)
            cap.tractions[..., own] = tractions @ unit * under.radius**2
            works.append(np.r_[np.eye(carrying, len(own)), (work @ unit)[carrying:]])
            cap.as_first[np.ix_(own, own)] = np.linalg.solve(works[0], works[-1])
        stresses = under.stress(order, np.concatenate([cap.tractions[..., own] for cap in caps], axis=-1))
        for cap, stress in zip(caps, np.split(stresses, len(caps), axis=-1), strict=True):
            cap.ball_stress[..., own] = stress
    return caps


class _Ball:
    """A traction has so many ``terms``, which are those on a ball of radius 1."""

    def __init__(self, angle: float, poisson_ratio: float) -> None:
        self.angle, self.poisson_ratio, self.radius = angle, poisson_ratio, 1 / np.sin(angle)
        self.terms = int(_WAVES / angle)
        self._compliance = ball.compliance(poisson_ratio, self.terms)

    def pulled(self, order: int, xi: np.ndarray, weights: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, ...]:
        """The weights of the points ξ on the cap, the terms of these tractions, and how it gives way to them."""
        weights = weights * self.angle * np.sin(polar := xi * self.angle)
        terms = ball.coefficients(order, self.terms, polar, weights, fields)
        pulled, moved = (each.reshape(-1, fields.shape[-1]) for each in (terms, self._compliance @ terms))
        return self.radius**2 * weights, terms, self.radius**3 * pulled.T @ moved

    def stress(self, order: int, terms: np.ndarray) -> np.ndarray:
        motions, angles = self._compliance @ terms / self.radius**2, self.angle * (np.pi / self.angle) ** BEYOND**2
        return ball.surface_stress(order, motions, self.poisson_ratio, angles)


class _HalfSpace:
    """The same, where the terms are Zernike's."""

    terms, radius = layer.TERMS, 1.0

    def __init__(self, poisson_ratio: float) -> None:
        self.poisson_ratio, self._compliance = poisson_ratio, layer.half_space(poisson_ratio)

    def pulled(self, order: int, xi: np.ndarray, weights: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, ...]:
        terms, (waves, steps) = layer.coefficients(order, xi, xi * weights, fields), gauss(10, np.arange(0, _WAVES, 5))
        pulled = layer.transformed(order, terms, waves)
        return xi * weights, terms, np.einsum("w,wca,wcb->ab", steps, pulled, self._compliance @ pulled, optimize=True)

    def stress(self, order: int, terms: np.ndarray) -> np.ndarray:
        found = []
        for radius in FURTHEST**BEYOND**2:  # far away, short waves only cancel, so they are faded out sooner
            shortest = _WAVES / radius
            waves, steps = gauss(10, np.linspace(0, shortest, 31))
            motions = self._compliance @ layer.transformed(order, terms, waves) / waves[:, None, None]
            steps *= np.exp(-10 * (waves / shortest) ** 12)
            found.append(layer.surface_stress(order, waves, steps, motions, np.array([radius]), self.poisson_ratio))
        return np.concatenate(found, axis=1)


class _Contact:
    """The tractions of one harmonic on a cap, and how what lies under it gives way. They serve any flare on it."""

    def __init__(self, flare: Flare, under: _Ball | _HalfSpace) -> None:
        self.xi, weights = gauss(_CAP_POINTS)
        self.shapes = flare.across(self.xi)[0]
        fading = self.shapes * (1 - self.xi**2)[:, None]
        areas, self.harmonics, give = under.pulled(flare.order, self.xi, weights, fading)
        self.tests, self.give = flare.turn * fading * areas[:, None], flare.turn * give

    def answers(self, flare: Flare, profiles: list[int]) -> tuple[np.ndarray, ...]:
        """For each profile: the flare's unknowns, the traction's coefficients, and the work of each answer on each.

        Last comes the work that each traction does on each profile's own motion.
        """
        size, count = len(flare.stiffness), len(self.give)
        matrix = scipy.linalg.block_diag(flare.stiffness, -self.give)
        matrix[size:, :count] = np.einsum("cxa,cxb->ab", self.tests, self.shapes)
        matrix[:count, size:] = matrix[size:, :count].T
        motions = [np.outer(PROFILES[k].parts, self.xi ** PROFILES[k].degree) for k in profiles]
        right = np.r_[np.zeros((size, len(profiles))), tested := np.einsum("cxa,kcx->ak", self.tests, motions)]
        if flare.order < 2:
            right[:size, :2], right[size:, :2] = flare.end_loads(), 0.0
        unknowns, tractions = np.split(np.linalg.solve(matrix, right), [size])
        energy = unknowns.T @ flare.stiffness @ unknowns + tractions.T @ self.give @ tractions
        return unknowns, self.harmonics @ tractions, energy, tested.T @ tractions
