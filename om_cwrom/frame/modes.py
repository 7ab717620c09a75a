"""A frame's buckling and vibration: a smooth bound on the largest μ of A v = μ K v."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from om_cwrom.base.errors import SolveError
from om_cwrom.frame.beams import BUBBLES, IS_ANGLE, Axes, rigidities
from om_cwrom.frame.frame import Frame
from om_cwrom.frame.statics import assembled

_MODES = 24
_POWER = 24.0


class Bound(NamedTuple):
    """(Σ μᵖ)^(1/p) over the largest few, and its derivatives by each member's weight, width and span."""

    value: np.ndarray
    by_weight: np.ndarray
    by_width: np.ndarray
    by_span: np.ndarray


def mode_bound(frame: Frame, width: np.ndarray, span: np.ndarray, weight: np.ndarray, products: np.ndarray) -> Bound:
    """A member's A is its ``weight`` times ``products``, on its modes taken as motions.

    The bound is symmetric in the μ, so it has a derivative even where they repeat.
    """
    axes, count = Axes(span), len(width)
    unknowns = np.c_[frame.unknowns, len(frame.held) + np.arange(BUBBLES * count).reshape(count, -1)]
    held = np.r_[frame.held, np.zeros(BUBBLES * count, bool)]
    rigidity, by_width, by_length = rigidities(frame.material, width, axes.length)
    strained, scale = slice(rigidity.shape[1]), np.where(IS_ANGLE, axes.length[:, None], 1)
    strains, motions = axes.modes.real[:, strained], (scale[..., None] * axes.modes).real
    matrix = assembled(motions.swapaxes(1, 2) @ (weight.real[:, None, None] * products) @ motions, unknowns, held)
    stiffness = assembled(strains.swapaxes(1, 2) @ (rigidity.real[..., None] * strains), unknowns, held)
    size = matrix.shape[0]
    try:
        found = scipy.linalg.eigh(
            matrix.toarray(), stiffness.toarray(), subset_by_index=[max(size - _MODES, 0), size - 1]
        )[1]
    except ValueError as error:
        raise SolveError("the frame's stiffness matrix is singular") from error
    vectors = np.zeros((len(held), found.shape[1]))
    vectors[~held] = found

    # The quotient is stationary, so it carries a complex step although the vectors are real.
    local = vectors[unknowns]
    modes = axes.modes @ local
    pulled = products @ (scale[..., None] * modes)
    forms, squares = (scale[..., None] * modes * pulled).sum(axis=1), modes[:, strained] ** 2
    values = weight @ forms / np.einsum("mj,mjk->k", rigidity, squares)
    top = max(values.real.max(), 1e-30)
    ratios = np.where(values.real > 0, values / top, 0)
    norm = ((ratios**_POWER).sum() + 1e-300) ** (1 / _POWER)
    shares = (ratios / norm) ** (_POWER - 1)

    energies = squares @ (shares * values)
    by_modes = 2 * weight[:, None, None] * scale[..., None] * pulled * shares
    by_modes[:, strained] -= 2 * rigidity[..., None] * modes[:, strained] * (shares * values)
    by_scale = 2 * weight * ((modes * pulled)[:, IS_ANGLE].sum(axis=1) @ shares)
    by_span = np.einsum("mxji,mji->mx", axes.mode_slopes, by_modes @ local.swapaxes(1, 2))
    by_span += (by_scale - (by_length * energies).sum(axis=1))[:, None] * axes.tangent
    return Bound(top * norm, forms @ shares, -(by_width * energies).sum(axis=1), by_span)
