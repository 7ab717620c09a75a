"""A straight member of rectangular section as a beam, in its natural modes.

Its nine unknowns are x, y and the rotation at each end, and three bubbles. Its nine modes are the stretch, five
bendings, the chord's rotation, and the middle's motion along and across it. Bending j is ∫ curvature · Pⱼ, with
Legendre's Pⱼ, so the stiffness is diagonal. The first three modes and six unknowns are exact for statics; the bubbles
let a member buckle and vibrate between its ends. All of this takes complex numbers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Legendre

from om_cwrom.core.conditions import Material

NODE_UNKNOWNS, STATIC_MODES, BUBBLES = 3, 3, 3
_BENDINGS = 2 + BUBBLES
_CHORD, _ALONG, _ACROSS = range(1 + _BENDINGS, 4 + _BENDINGS)
_SHEAR_FACTOR = 5 / 6


def _products() -> tuple[np.ndarray, np.ndarray]:
    """On a member of unit length: ∫ slope · slope and ∫ motion · motion, for pairs of modes."""
    points, weights = np.polynomial.legendre.leggauss(8)
    points, weights = (points + 1) / 2, weights / 2
    along, across, slope = np.zeros((3, _ACROSS + 1, len(points)))
    along[0], along[_ALONG], across[_CHORD], across[_ACROSS], slope[_CHORD] = points - 0.5, 1, points - 0.5, 1, 1
    for j in range(_BENDINGS):
        shape = (2 * j + 1) * Legendre.basis(j, [0, 1]).integ(2)
        shape = shape - shape(0) - (shape(1) - shape(0)) * Legendre.identity([0, 1])
        across[1 + j], slope[1 + j] = shape(points), shape.deriv()(points)
    return slope * weights @ slope.T, along * weights @ along.T + across * weights @ across.T


SLOPE_PRODUCTS, MOTION_PRODUCTS = _products()
IS_ANGLE = np.isin(np.arange(_ACROSS + 1), range(1, _ALONG))  # times the length, such a mode is a motion


@dataclass(frozen=True, eq=False)
class Axes:
    """The members' directions, from ``span`` (members, 2): the second end less the first."""

    span: np.ndarray

    @cached_property
    def length(self) -> np.ndarray:
        return np.sqrt((self.span**2).sum(axis=1))

    @cached_property
    def tangent(self) -> np.ndarray:
        return self.span / self.length[:, None]

    @cached_property
    def normal(self) -> np.ndarray:
        """To the left."""
        return self.tangent[:, ::-1] * [-1, 1]

    @cached_property
    def turning(self) -> np.ndarray:
        """The derivative of the member's angle by its span."""
        return self.normal / self.length[:, None]

    @cached_property
    def modes(self) -> np.ndarray:
        """From unknowns to modes, (members, 9, 9)."""
        matrix = _translations(self.tangent, self.normal, self.turning)
        matrix[:, 1, 2], matrix[:, 1, 5], matrix[:, 2, 2], matrix[:, 2, 5] = -1, 1, 1, 1
        matrix[:, STATIC_MODES:_CHORD, 2 * NODE_UNKNOWNS :] = np.eye(BUBBLES)
        return matrix

    @cached_property
    def mode_slopes(self) -> np.ndarray:
        """Its derivative by the span, (members, 2, 9, 9)."""
        t, n, length = self.tangent[:, None], self.normal[:, None], self.length[:, None, None]
        rate = self.turning[:, :, None]
        return _translations(n * rate, -t * rate, -(t * rate + n * self.tangent[:, :, None] / length) / length)


def _translations(tangent: np.ndarray, normal: np.ndarray, turning: np.ndarray) -> np.ndarray:
    matrix = np.zeros((*tangent.shape[:-1], _ACROSS + 1, 2 * NODE_UNKNOWNS + BUBBLES), turning.dtype)
    for sign, end in ((-1, slice(0, 2)), (1, slice(3, 5))):
        matrix[..., 0, end], matrix[..., 2, end] = sign * tangent, -2 * sign * turning
        matrix[..., _CHORD, end] = sign * turning
        matrix[..., _ALONG, end], matrix[..., _ACROSS, end] = tangent / 2, normal / 2
    return matrix


def rigidities(material: Material, width: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stiffness of the stretch and of each bending, (members, 6), and its derivatives by width and by length.

    They are EA/L and (2j + 1) EI/L. Bending 1 carries the shear force, and is softened as in Timoshenko's theory.
    """
    axial = material.youngs_modulus * material.thickness * width / length
    shear = 2 * (1 + material.poisson_ratio) / _SHEAR_FACTOR * (width / length) ** 2
    values = np.column_stack([axial, np.outer(axial * width**2 / 12, 2 * np.arange(_BENDINGS) + 1)])
    values[:, 2] /= 1 + shear
    softening = np.outer(2 * shear / (1 + shear), np.arange(1 + _BENDINGS) == 2)
    powers = np.r_[1, np.full(_BENDINGS, 3)]
    return values, values * (powers - softening) / width[:, None], values * (softening - 1) / length[:, None]


def end_loads(span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From an even load on each metre of a member to the loads on its ends, (members, 6, 2), and its rate by span."""
    axes, turned = Axes(span), np.array([[0, -1], [1, 0]]) / 12
    per_length = np.zeros((len(span), 2, NODE_UNKNOWNS, 2), span.dtype)
    per_length[:, :, :2] = np.eye(2) / 2
    per_length[:, :, 2] = (span @ turned.T)[:, None] * np.array([[1], [-1]])
    slopes = per_length[..., None] * axes.tangent[:, None, None, None]
    slopes[:, :, 2] += axes.length[:, None, None, None] * np.array([turned, -turned])
    shape = len(span), 2 * NODE_UNKNOWNS, 2
    return axes.length[:, None, None] * per_length.reshape(shape), slopes.reshape(*shape, 2)
