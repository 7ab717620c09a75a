"""The shape of a flare. Lengths are in rim radii, and heights are along the strut from the ball's centre.

A flare stands on a cap of the ball, whose half-angle is ``angle``. Its side is the parabola that leaves the cap's rim
along the ball's tangent, and ends tangent to the shank, whose radius is ``flare``. All of this can be differentiated,
and takes complex numbers. On a plate the angle is 0, and heights are from the plate's face.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np

from om_cwrom.algebra.tracing import constant, series

# Nearer 1 the balls are smaller, but the stress is higher. Past 0.85 the rim is too sharp for the library.
USUAL_FLARE, FLARES = 0.75, (0.6, 0.85)
# On a wider cap the flare grows long, as the tangent of this angle, and the ball is hardly smaller.
WIDEST_CAP = np.radians(50.0)
SOLVED_FLARES = np.array([USUAL_FLARE, FLARES[0], 0.66, 0.82, FLARES[1]])  # between which the library interpolates

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)  # exact for the polynomials below


def run_of(flare: Any) -> Any:
    """How far it runs on beyond the corner of its two tangents: a fit to the lengths that have the least stress."""
    return 1.125 + 4.2 * (USUAL_FLARE - flare) - 15 * (USUAL_FLARE - flare) ** 2


def flare_terms(flare: Any) -> Any:
    """The powers in which a table is written, on a last axis. Only the first is left for the usual flare."""
    return series((flare - USUAL_FLARE) / (FLARES[1] - USUAL_FLARE), np.eye(len(SOLVED_FLARES)))


def _over(values: Any) -> Any:
    """Their inverses, but 0 for 0."""
    is_zero = constant(values) == 0
    return ~is_zero / (values + is_zero)


def control_heights(angle: Any, flare: Any) -> tuple[Any, Any, Any]:
    """Of the rim, of the corner of the two tangents, and of the flare's end. The last two have the shank's radius."""
    rim = _over(tangent := anp.tan(angle))
    corner = rim + (1 - flare) * tangent
    return rim, corner, corner + run_of(flare)


def side(angle: Any, flare: Any, along: Any) -> tuple[Any, Any]:
    """The radius and the height of the side, from the rim at ``along`` = 0 to the shank at 1."""
    rim, corner, end = control_heights(angle, flare)
    height = (1 - along) ** 2 * rim + 2 * along * (1 - along) * corner + along**2 * end
    return flare + (1 - flare) * (1 - along) ** 2, height


def side_slopes(angle: Any, flare: Any, along: Any) -> tuple[Any, Any]:
    """Their derivatives by ``along``."""
    return -2 * (1 - flare) * (1 - along), 2 * ((1 - along) * (1 - flare) * anp.tan(angle) + along * run_of(flare))


def added_volume(angle: Any, flare: Any) -> Any:
    """What a flare adds to its ball: the first of :func:`moments`, in closed form."""
    neck, depth = 1 - flare, anp.tan(angle / 2)
    near, far = flare**2 + flare * neck + neck**2 / 3, flare**2 + flare * neck / 3 + neck**2 / 15
    return np.pi * (neck * anp.tan(angle) * near + run_of(flare) * far - depth * (3 + depth**2) / 6)


def moments(angle: Any, flare: Any) -> Any:
    """Of what a flare adds to its ball: ∫ 1, z, z² and x² over the volume, on a last axis."""
    angle, flare, along, weights = angle[..., None], flare[..., None], (_POINTS + 1) / 2, _WEIGHTS / 2
    radius, height = side(angle, flare, along)
    whole = _of_discs(radius**2, height, side_slopes(angle, flare, along)[1] * weights)
    depth = anp.tan(angle / 2)
    height = _over(anp.tan(angle)) + depth * along
    squares = depth * (1 - along) * (_over(anp.sin(angle)) + height)
    return whole - _of_discs(squares, height, depth * weights)


def rod_moments(flare: Any, start: Any, end: Any) -> Any:
    """The same for the shank between two heights."""
    length = (end - start)[..., None]
    return _of_discs(flare[..., None] ** 2, start[..., None] + length * (_POINTS + 1) / 2, length * _WEIGHTS / 2)


def _of_discs(squares: Any, height: Any, thickness: Any) -> Any:
    volume = np.pi * squares * thickness
    return anp.stack([anp.sum(volume * each, axis=-1) for each in (1.0, height, height**2, squares / 4)], axis=-1)
