"""A frame's buckling and vibration: the largest μ of A v = μ K v."""

from typing import NamedTuple

import numpy as np

from om_cwrom.algebra.eigenvalues import dense_modes
from om_cwrom.plane.sizing.frames.beams import BUBBLES, IS_ANGLE, Axes, rigidities
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.statics import assembled

_MOST_MODES = 40


class Modes(NamedTuple):
    """The ``values`` μ, largest first, and their derivatives by each member's weight, width and span.

    Out of the plane they also have one by the plate's thickness.
    """

    values: np.ndarray
    by_weight: np.ndarray
    by_width: np.ndarray
    by_span: np.ndarray
    by_thickness: np.ndarray | float = 0.0


def mode_count(frame: Frame) -> int:
    """At an optimum, nearly every member in compression is about to buckle."""
    return min(len(frame.members) // 2 + 2, _MOST_MODES)


def largest_vectors(
    matrices: np.ndarray, stiffnesses: np.ndarray, unknowns: np.ndarray, held: np.ndarray, count: int
) -> np.ndarray:
    """From the members' A and K: their shares of the vectors, (members, unknowns, count), each of unit energy."""
    matrix, stiffness = (assembled(each, unknowns, held) for each in (matrices, stiffnesses))
    vectors = np.zeros((len(held), count))
    vectors[~held] = dense_modes(matrix, stiffness, count).vectors.T
    return vectors[unknowns]


def largest_modes(frame: Frame, width: np.ndarray, span: np.ndarray, weight: np.ndarray, products: np.ndarray) -> Modes:
    """A member's A is its ``weight`` times ``products``, on its modes taken as motions."""
    axes, count = Axes(span), len(width)
    unknowns = np.c_[frame.unknowns, len(frame.held) + np.arange(BUBBLES * count).reshape(count, -1)]
    held = np.r_[frame.held, np.zeros(BUBBLES * count, bool)]
    rigidity, by_width, by_length = rigidities(frame.material, width, axes.length)
    strained, scale = slice(rigidity.shape[1]), np.where(IS_ANGLE, axes.length[:, None], 1)
    strains, motions = axes.modes.real[:, strained], (scale[..., None] * axes.modes).real
    matrices = motions.swapaxes(1, 2) @ (weight.real[:, None, None] * products) @ motions
    stiffnesses = strains.swapaxes(1, 2) @ (rigidity.real[..., None] * strains)
    local = largest_vectors(matrices, stiffnesses, unknowns, held, mode_count(frame))

    # The quotient is stationary, so it carries a complex step although the vectors are real.
    modes = axes.modes @ local
    pulled = products @ (scale[..., None] * modes)
    forms, squares = (scale[..., None] * modes * pulled).sum(axis=1), modes[:, strained] ** 2
    values = weight @ forms / np.einsum("mj,mjk->k", rigidity, squares)
    by_modes = 2 * weight[:, None, None] * scale[..., None] * pulled
    by_modes[:, strained] -= 2 * rigidity[..., None] * modes[:, strained] * values
    stretching = 2 * weight * (modes * pulled)[:, IS_ANGLE].sum(axis=1).T
    stretching -= np.einsum("mj,mjk,k->km", by_length, squares, values)
    by_span = (
        np.einsum("mxjk,mjk->kmx", axes.mode_slopes @ local[:, None], by_modes) + stretching[..., None] * axes.tangent
    )
    return Modes(values, forms.T, -np.einsum("mj,mjk,k->km", by_width, squares, values), by_span)
