"""A frame's buckling out of its plane, by bending and by twisting.

A node has a deflection w and its gradient. A member has w, and its twist φ, as polynomials. Twice its energy is

    ∫ EI w″² + GJ φ′²  +  ∫ N (w′² + r² φ′²) + 2 M w″ φ  −  [M w′ φ]

with the tension N and the moment M in the plane, and the section's polar radius r. The last term is the joints' share,
without which members that meet at an angle would not agree with a solid.
"""

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from om_cwrom.plane.sizing.frames.beams import NODE_UNKNOWNS, Axes
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.modes import Modes, largest_vectors

_MOST_MODES = 12
_BUBBLES = 5  # three of w, and two of φ
_SIZE = 2 * NODE_UNKNOWNS + _BUBBLES
_TORSION = 1.11  # with it the torsion constant of any rectangle is right to 2%


def _products() -> tuple[np.ndarray, np.ndarray]:
    """On a member of unit length, whose unknowns at each end are w, w′ and φ: the terms of K, and those of G."""
    x, zero = Polynomial([0, 1]), Polynomial([0])
    bubbles = [Legendre.basis(j, [0, 1]).convert(kind=Polynomial, domain=[-1, 1]) for j in range(1, 5)]
    w = [(1 - x) ** 2 * (1 + 2 * x), x * (1 - x) ** 2, zero, x**2 * (3 - 2 * x), x**2 * (x - 1), zero]
    w += [*(each.integ(2) for each in bubbles[1:]), zero, zero]
    turn = [zero, zero, 1 - x, zero, zero, x, zero, zero, zero, *(each.integ() for each in bubbles[:2])]
    points, weights = np.polynomial.legendre.leggauss(7)
    points, weights, ends = np.r_[(points + 1) / 2, 0, 1], np.r_[weights / 2, 0, 0], np.r_[0 * weights, -1, 1]
    slope, curvature, twist, rate = (
        np.array([each.deriv(k)(points) for each in shapes]) for shapes, k in ((w, 1), (w, 2), (turn, 0), (turn, 1))
    )
    coupled = [(2 * curvature * weights - slope * ends) * moment @ twist.T for moment in (1, 2 * points - 1)]
    bending, twisting, leaning = (each * weights @ each.T for each in (curvature, rate, slope))
    return np.array([bending, twisting]), np.array([leaning, twisting, *((each + each.T) / 2 for each in coupled)])


_STIFFNESS, _GEOMETRIC = _products()
_POWERS = np.array([1, 3, 2, 2])  # of the length, by which each term of G is divided
_FORCES = np.eye(3)[[0, 0, 1, 2]]  # the member force that each is in proportion to


def sideways_mode_count(frame: Frame) -> int:
    return min(len(frame.members) // 2 + 2, _MOST_MODES)


def sideways_modes(frame: Frame, width: np.ndarray, span: np.ndarray, forces: np.ndarray, thickness: complex) -> Modes:
    """The largest inverse buckling factors under member ``forces`` (members, 3), which are their weights."""
    material, axes, count = frame.material, Axes(span), len(width)
    t, length = thickness, axes.length[:, None]
    spread = 3 * width**2 + 3 * t**2 + _TORSION * width * t
    rigidity = (
        material.youngs_modulus
        * t**3
        / length**3
        * np.c_[width / 12, width**3 / spread / (2 + 2 * material.poisson_ratio)]
    )
    rigidity_rates = np.c_[1 / width, 3 / width - (6 * width + _TORSION * t) / spread]
    ones, radii = np.ones(count), (width**2 + t**2) / 12
    per_force = -np.c_[ones, radii, ones, ones] / length**_POWERS
    softening = per_force * (forces @ _FORCES.T)

    turning = np.stack([np.eye(2), [[0, 1], [-1, 0]]], axis=1)  # the rate of w′ L and φ L by the span and the gradient
    to_local = np.tile(np.eye(_SIZE, dtype=span.dtype), (count, 1, 1))
    for end in (slice(1, 3), slice(4, 6)):
        to_local[:, end, end] = np.einsum("mx,xij->mij", span, turning)
    unknowns = np.c_[frame.unknowns, len(frame.held) + np.arange(_BUBBLES * count).reshape(count, -1)]
    held = np.r_[frame.fixed.any(axis=1).repeat(NODE_UNKNOWNS), np.zeros(_BUBBLES * count, bool)]
    matrices = (
        (to_local.swapaxes(1, 2) @ np.tensordot(weights, products, 1) @ to_local).real
        for weights, products in ((softening, _GEOMETRIC), (rigidity, _STIFFNESS))
    )
    vectors = largest_vectors(next(matrices), next(matrices), unknowns, held, sideways_mode_count(frame))

    # The quotient is stationary, so it carries a complex step although the vectors are real.
    local = to_local @ vectors
    pulled, strained = (np.einsum("tij,mjk->kmti", products, local) for products in (_GEOMETRIC, _STIFFNESS))
    forms, energies = (np.einsum("kmti,mik->kmt", each, local) for each in (pulled, strained))
    values = (softening * forms).sum(axis=(1, 2)) / (rigidity * energies).sum(axis=(1, 2))
    resisting = values[:, None, None] * rigidity
    by_width = softening[:, 1] * width / (6 * radii) * forms[..., 1] - (resisting * rigidity_rates * energies).sum(
        axis=2
    )
    thickening = np.c_[3 / t * ones, 3 / t - (6 * t + _TORSION * width) / spread]
    by_thickness = softening[:, 1] * t / (6 * radii) * forms[..., 1] - (resisting * thickening * energies).sum(axis=2)
    by_length = (3 * (resisting * energies).sum(axis=2) - (softening * _POWERS * forms).sum(axis=2)) / axes.length
    by_local = 2 * (np.einsum("mt,kmti->kmi", softening, pulled) - np.einsum("kmt,kmti->kmi", resisting, strained))
    by_span = by_length[..., None] * axes.tangent
    for end in (slice(1, 3), slice(4, 6)):
        by_span = by_span + np.einsum("kmi,xij,mjk->kmx", by_local[..., end], turning, vectors[:, end])
    return Modes(values, per_force * forms @ _FORCES, by_width, by_span, by_thickness.sum(axis=1))
