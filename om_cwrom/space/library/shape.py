"""The shape of a flare. Lengths are in rim radii, and heights are along the strut from the ball's centre.

A flare stands on a cap of the ball, whose half-angle is ``angle``. Its side is the parabola that leaves the cap's rim
along the ball's tangent, and ends tangent to the shank. All of this can be differentiated, and takes complex numbers.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np

# The shank's radius. Nearer 1 the balls are smaller, but the stress rises: to twice the shank's at 0.9.
SHANK = 0.75
# How far the flare runs on beyond the corner of its two tangents. This length has the least stress for that shank.
RUN = 1.5 * SHANK
# On a wider cap the flare grows long, as the tangent of this angle, and the ball is hardly smaller.
WIDEST_CAP = np.radians(50.0)

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)  # exact for the polynomials below


def control_heights(angle: Any) -> tuple[Any, Any, Any]:
    """Of the rim, of the corner of the two tangents, and of the flare's end. Their radii are 1, SHANK and SHANK."""
    rim = 1 / anp.tan(angle)
    corner = rim + (1 - SHANK) * anp.tan(angle)
    return rim, corner, corner + RUN


def side(angle: Any, along: Any) -> tuple[Any, Any]:
    """The radius and the height of the side, from the rim at ``along`` = 0 to the shank at 1."""
    rim, corner, end = control_heights(angle)
    height = (1 - along) ** 2 * rim + 2 * along * (1 - along) * corner + along**2 * end
    return SHANK + (1 - SHANK) * (1 - along) ** 2, height


def side_slopes(angle: Any, along: Any) -> tuple[Any, Any]:
    """Their derivatives by ``along``."""
    return -2 * (1 - SHANK) * (1 - along), 2 * ((1 - along) * (1 - SHANK) * anp.tan(angle) + along * RUN)


def moments(angle: Any) -> Any:
    """Of what a flare adds to its ball: ∫ 1, z, z² and x² over the volume, on a last axis."""
    angle, along, weights = angle[..., None], (_POINTS + 1) / 2, _WEIGHTS / 2
    radius, height = side(angle, along)
    flare = _of_discs(radius**2, height, side_slopes(angle, along)[1] * weights)
    depth = anp.tan(angle / 2)
    height = 1 / anp.tan(angle) + depth * along
    squares = depth * (1 - along) * (1 / anp.sin(angle) + height)
    return flare - _of_discs(squares, height, depth * weights)


def rod_moments(start: Any, end: Any) -> Any:
    """The same for the shank between two heights."""
    length = (end - start)[..., None]
    return _of_discs(SHANK**2, start[..., None] + length * (_POINTS + 1) / 2, length * _WEIGHTS / 2)


def _of_discs(squares: Any, height: Any, thickness: Any) -> Any:
    volume = np.pi * squares * thickness
    return anp.stack([anp.sum(volume * each, axis=-1) for each in (1.0, height, height**2, squares / 4)], axis=-1)
