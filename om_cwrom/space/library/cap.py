"""One flare on its ball, solved for every mode.

The flare takes the ball's displacement on the cap, and the ball takes its reactions. The flare ends in a feather
edge, so the traction between them fades out at the rim, and nothing is singular. A mode's amplitude is a force: a
moment is divided by the rim's radius, and each further mode has the energy of a unit spring.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from om_cwrom.space.library import ball
from om_cwrom.space.library.flare import STRETCH, Flare, gauss
from om_cwrom.space.library.modes import PROFILES, TOP_DEGREE
from om_cwrom.space.library.section import Section
from om_cwrom.space.library.shape import SHANK

STATIONS = np.linspace(0.0, 1.0, 25)  # along a flare's side
# Beyond the rim, the polar angle is the cap's times (π / the cap's) to the square of each of these.
BEYOND = np.linspace(0.0, 1.0, 49)
_WAVES = 150.0  # the highest degree of the ball's harmonics, times the cap's half-angle
_CAP_POINTS = 128


class Cap(NamedTuple):
    """For a rim radius and a Young's modulus of 1. The last axis counts the profiles.

    ``flexibility`` is that of the ball and the flare, in the order of ``Section.flexibility``, about the cap's pole.
    ``flare_stress`` is (3, ``STATIONS``, profiles) and ``ball_stress`` (3, ``BEYOND``, profiles). ``tractions`` has
    the harmonics' coefficients on a ball of radius 1.
    """

    flexibility: np.ndarray
    flare_stress: np.ndarray
    ball_stress: np.ndarray
    tractions: np.ndarray


def solved_cap(angle: float, poisson_ratio: float) -> Cap:
    compliance, count = ball.compliance(poisson_ratio, int(_WAVES / angle)), len(PROFILES)
    cap = Cap(
        np.zeros(5),
        np.zeros((3, len(STATIONS), count)),
        np.zeros((3, len(BEYOND), count)),
        np.zeros((len(compliance), 3, count)),
    )
    for order in range(TOP_DEGREE + 2):
        flare, own = Flare(angle, order, poisson_ratio), [k for k, each in enumerate(PROFILES) if each.order == order]
        unknowns, tractions, energy = _answers(flare, compliance, own)
        carrying = 2 if order < 2 else 0
        if carrying:
            cap.flexibility[[[0, 1], [2, 3, 4]][order]] = energy[[([0, 1], [0, 1]), ([0, 0, 1], [0, 1, 1])][order]]
        # The further modes do no work on the resultants', since those have the least energy for what they carry.
        unit = np.linalg.inv(np.linalg.cholesky(energy[carrying:, carrying:])).T
        unit = scipy.linalg.block_diag(np.eye(carrying), unit)
        cap.flare_stress[..., own] = flare.side_stress(unknowns @ unit, STATIONS)
        cap.tractions[..., own] = tractions @ unit / np.sin(angle) ** 2
        beyond = angle * (np.pi / angle) ** BEYOND**2
        cap.ball_stress[..., own] = ball.surface_stress(order, compliance @ tractions @ unit, poisson_ratio, beyond)
    cap.flexibility[:] -= Section(SHANK, poisson_ratio).flexibility(flare.length - STRETCH, flare.length)
    return cap


def _answers(flare: Flare, compliance: np.ndarray, profiles: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each profile the flare's unknowns and the traction's coefficients, and the work of each on each."""
    (xi, weights), radius = gauss(_CAP_POINTS), 1 / np.sin(flare.angle)
    polar, shapes = xi * flare.angle, flare.across(xi)[0]
    weights, fading = weights * flare.angle * np.sin(polar), shapes * (1 - xi**2)[:, None]
    tests, count = fading * (flare.turn * radius**2 * weights)[:, None], shapes.shape[-1]
    harmonics = ball.coefficients(flare.order, len(compliance), polar, weights, fading)
    give = flare.turn * radius**3 * harmonics.reshape(-1, count).T @ (compliance @ harmonics).reshape(-1, count)
    size = len(flare.stiffness)
    matrix = scipy.linalg.block_diag(flare.stiffness, -give)
    matrix[size:, :count] = np.einsum("cxa,cxb->ab", tests, shapes)
    matrix[:count, size:] = matrix[size:, :count].T
    motions = [np.outer(PROFILES[k].parts, xi ** PROFILES[k].degree) for k in profiles]
    right = np.r_[np.zeros((size, len(profiles))), np.einsum("cxa,kcx->ak", tests, motions)]
    if flare.order < 2:
        right[:size, :2], right[size:, :2] = flare.end_loads(), 0.0
    unknowns, tractions = np.split(np.linalg.solve(matrix, right), [size])
    return unknowns, harmonics @ tractions, unknowns.T @ flare.stiffness @ unknowns + tractions.T @ give @ tractions
