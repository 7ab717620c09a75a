"""An endless elastic layer of thickness 1 and Young's modulus 1, under tractions on a disc of its top, by Hankel's
transform.

A field of one harmonic order has three amplitudes for each wavenumber: along the gradient of the wave, across that, and
normal to the layer. Its back may be held. A *backing* counts 1 if that is so in its plane, and 2 if along its normal.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.special import eval_jacobi, jv

from om_cwrom.space.library.ball import plane_stress
from om_cwrom.space.library.flare import gauss

TERMS = 15  # of a traction in Zernike's polynomials
DEEP = 18.0  # from this wavenumber on, the layer is as a half-space
EXACT = 16  # a degree through the thickness that follows such a wave


def half_space(poisson_ratio: float) -> np.ndarray:
    """From a traction's amplitudes to the displacement's, times the wavenumber."""
    own, mixed = 2 * (1 - poisson_ratio), 2 * poisson_ratio - 1
    return (1 + poisson_ratio) * np.array([[own, 0, mixed], [0, 2, 0], [mixed, 0, own]])


def compliance(waves: np.ndarray, degree: int, backing: int, poisson_ratio: float) -> np.ndarray:
    """(2, waves, 3, 3): the same for the top and for the back, with polynomials of this degree in between."""
    mu = 1 / (2 * (1 + poisson_ratio))
    lam, (depths, weights) = 2 * mu * poisson_ratio / (1 - 2 * poisson_ratio), gauss(degree + 1)
    # The first shape is constant, and the others are zero on the back.
    series = np.c_[np.eye(degree + 1, 1), legendre.legint(np.eye(degree), lbnd=-1)]
    values, slopes = (
        legendre.legval(2 * depths - 1, each).T * np.sqrt(weights)[:, None]
        for each in (series, 2 * legendre.legder(series))
    )
    faces, k = legendre.legval([1.0, -1.0], series).T, waves[:, None, None]
    slopes, zero = slopes + 0 * k, 0 * k * values
    along, normal = np.block([-k * values, zero, zero]), np.block([zero, zero, slopes])
    first, mixed, second = np.linalg.cholesky([[lam + 2 * mu, lam], [lam, lam + 2 * mu]])[[0, 1, 1], [0, 0, 1]]
    shears = [slopes, zero, k * values], [zero, slopes, zero], [zero, k * values, zero]
    strains = [first * along + mixed * normal, second * normal, *(np.sqrt(mu) * np.block(each) for each in shears)]
    is_free = np.ones((3, degree + 1), bool)
    is_free[:, 0] = not backing & 1, not backing & 1, not backing & 2
    # A long wave bends the layer so easily that its stiffness matrix itself would lose every digit.
    root = np.swapaxes(np.linalg.qr(np.concatenate(strains, axis=1)[..., is_free.ravel()], "r"), 1, 2)
    halves = [np.linalg.solve(root, np.kron(np.eye(3), face).T[None, is_free.ravel()]) for face in faces]
    return np.array([half.swapaxes(1, 2) @ halves[0] for half in halves])


def _powers(order: int) -> np.ndarray:
    """Of ξ on the axis: for the radial part plus that around, for their difference, and for the axial part."""
    return np.array([order + 1, abs(order - 1), order])


def coefficients(order: int, xi: np.ndarray, weights: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """(``TERMS``, 3, k), of ``fields`` (3, points, k) on the unit disc.

    ``weights`` integrate over ξ, and include it.
    """
    (radial, around, axial), n, powers = fields, np.arange(TERMS)[:, None, None], _powers(order)[:, None]
    shapes = 2 * (powers + 2 * n + 1) * xi**powers * eval_jacobi(n, 0, powers, 2 * xi**2 - 1) * weights
    return np.einsum("npx,pxk->npk", shapes, [(radial + around) / 2, (radial - around) / 2, axial])


def products(order: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(..., k, l): the integrals over ξ, with its weight, of each of the one times each of the other."""
    norms = np.array([1, 1, 0.5]) / (_powers(order) + 2 * np.arange(TERMS)[:, None] + 1)
    return np.einsum("npk,np,...npl->...kl", first, norms, second)


def transformed(order: int, terms: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """(*waves, 3, k): the amplitudes of tractions with these :func:`coefficients`."""
    n, k = np.arange(TERMS)[:, None], waves[..., None]
    bessels = (jv(order + np.arange(2 * TERMS + 1), k) / k)[..., _powers(order) - order + 2 * n + 1] * (-1.0) ** n
    plus, minus, axial = (bessels[..., part] @ terms[:, part] for part in range(3))
    minus = minus if order else -minus
    return np.stack([minus - plus, minus + plus, axial], axis=-2)


def surface_stress(
    order: int, waves: np.ndarray, weights: np.ndarray, motions: np.ndarray, radii: np.ndarray, poisson_ratio: float
) -> np.ndarray:
    """Where a face is free, (3, radii, k): radial, around, and their shear. ``motions`` are its amplitudes."""
    along, across = motions[:, 0], motions[:, 1]
    below, own, above = (jv(order + step, np.outer(radii, waves)) * weights * waves**2 for step in (-2, 0, 2))
    trace, total, change = -own @ along, above @ (along - across), below @ (along + across)
    difference = (total + change) / 2
    return plane_stress((trace + difference) / 2, (trace - difference) / 2, (total - change) / 2, poisson_ratio)


def waves_up_to(longest: float, shortest: float, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Wavenumbers and their weights, for an integrand that may swing as one does over this ``span``."""
    step = min(10 / span, shortest / 8)
    rising = np.geomspace(longest, step, int(np.log2(step / longest)) + 2)
    return gauss(10, np.r_[rising, np.linspace(step, shortest, int(shortest / step) + 1)[1:]])
