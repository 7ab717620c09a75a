"""A flare and a stretch of its shank as a body of revolution, in polynomials: one plane problem for each harmonic.

Lengths are in rim radii, and Young's modulus is 1. ξ runs from the axis to the side, and η from the cap at 0 through
the flare's end at 1 to the stretch's at 2. Displacements have the parts radial, around and axial, as ``modes`` says.
"""

from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import eval_jacobi

from om_cwrom.space.library.ball import plane_stress
from om_cwrom.space.library.section import Section
from om_cwrom.space.library.shape import control_heights, side, side_slopes

_STRETCH = 3.0  # in the shank's radius: over this the flare's disturbance dies out, to a thousandth
_ACROSS, _DEGREE = 14, 5  # polynomials in ξ², and the degree of the splines in η
_BREAKS = np.array([0.0, 0.12, 0.35, 0.65, 0.88, 1.0, 1.1, 1.4, 2.0])
_KNOTS = np.sort(np.r_[_BREAKS, [0.0, 2.0] * _DEGREE, [1.0] * (_DEGREE - 1)])  # the map has a kink at 1
_ALONG = BSpline(_KNOTS, np.eye(len(_KNOTS) - _DEGREE - 1), _DEGREE)


def gauss(count: int, breaks: np.ndarray | tuple[float, ...] = (0.0, 1.0)) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights, ``count`` between each two breaks."""
    (points, weights), halves = np.polynomial.legendre.leggauss(count), np.diff(breaks)[:, None] / 2
    return (np.array(breaks)[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()


class Flare:
    """Its unknowns are numbered by the spline along it first. Only the first spline is not zero on the cap."""

    def __init__(self, angle: float, shank: float, order: int, poisson_ratio: float) -> None:
        self.angle, self.shank, self.order, self.poisson_ratio = angle, shank, order, poisson_ratio
        self.stretch = _STRETCH * shank
        self.turn = np.pi if order else 2 * np.pi  # the square of a harmonic, integrated around

    def across(self, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shapes that are smooth on the axis, (3, points, shapes), and their slopes. They are Zernike's."""
        m, xi, n, values, slopes = self.order, xi[:, None], np.arange(_ACROSS), [], []
        for parts, power in (((1, 1, 0), m + 1), ((1, -1, 0), abs(m - 1)), ((0, 0, 1), m)):
            jacobi = eval_jacobi(n, 0, power, 2 * xi**2 - 1)
            slope = (n > 0) * 2 * xi * (n + power + 1) * eval_jacobi((n - 1).clip(0), 1, power + 1, 2 * xi**2 - 1)
            values.append(np.multiply.outer(parts, xi**power * jacobi))
            slopes.append(np.multiply.outer(parts, xi**power * (slope + power * jacobi / xi)))
        return np.concatenate(values, axis=-1), np.concatenate(slopes, axis=-1)

    def _map(self, xi: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The radius, and the derivatives of (radius, height) by (ξ, η). Within the flare it blends the four edges."""
        shape = self.angle, self.shank
        (rim, _, end), ball, polar = control_heights(*shape), 1 / np.sin(self.angle), xi * self.angle
        (radius, height), (radius_slope, height_slope) = side(*shape, eta), side_slopes(*shape, eta)
        bulge, lift = ball * np.sin(polar) - xi, height - (1 - eta) * rim - eta * end
        of_flare = np.broadcast_arrays(
            (1 - eta) * bulge + xi * radius,
            (1 - eta) * (ball * self.angle * np.cos(polar) - 1) + radius,
            xi * radius_slope - bulge,
            2 * xi * lift - (1 - eta) * ball * self.angle * np.sin(polar),
            end - ball * np.cos(polar) + xi**2 * (height_slope + rim - end),
        )
        of_shank = np.broadcast_arrays(xi * self.shank + 0 * eta, self.shank, 0.0, 0.0, self.stretch)
        found = np.where(eta <= 1, of_flare, of_shank)
        return found[0], found[1:].reshape(2, 2, *found.shape[1:])

    @cached_property
    def stiffness(self) -> np.ndarray:
        """∫ 2μ ε(u) : ε(v) + λ div u div v."""
        (xi, by_xi), (eta, by_eta), m = gauss(2 * _ACROSS + 8), gauss(_DEGREE + 3, _BREAKS), self.order
        radius, ((r_xi, r_eta), (z_xi, z_eta)) = self._map(xi, eta[:, None])
        jacobian, (shapes, slopes), zero = r_xi * z_eta - r_eta * z_xi, self.across(xi), np.zeros_like(radius)
        mu = 1 / (2 * (1 + self.poisson_ratio))
        lam = 2 * mu * self.poisson_ratio / (1 - 2 * self.poisson_ratio)

        def strains(value: np.ndarray, by_radius: np.ndarray, by_height: np.ndarray) -> np.ndarray:
            (u, v, w), (u_r, v_r, w_r), (u_z, v_z, w_z) = value / radius[..., None], by_radius, by_height
            return np.array([u_r, u + m * v, w_z, u_z + w_r, v_r - v - m * u, v_z - m * w])

        def times(fields: np.ndarray, factor: np.ndarray) -> np.ndarray:
            return fields[:, None] * factor[..., None]

        # A strain is a spline's value times the first of these, plus its slope times the second.
        of_value = strains(shapes[:, None], times(slopes, z_eta / jacobian), times(slopes, -r_eta / jacobian))
        of_slope = strains(times(shapes, zero), times(shapes, -z_xi / jacobian), times(shapes, r_xi / jacobian))
        both, hooke = np.concatenate([of_value, of_slope], axis=-1), mu * np.diag([2.0, 2, 2, 1, 1, 1])
        hooke[:3, :3] += lam
        stresses = np.tensordot(hooke, both, 1) * (self.turn * radius * jacobian * np.outer(by_eta, by_xi))[..., None]
        count, splines = shapes.shape[-1], np.stack([_ALONG(eta), _ALONG(eta, 1)], axis=1)
        slices = np.einsum("sexa,sexb->eab", both, stresses, optimize=True).reshape(len(eta), 2, count, 2, count)
        products = np.einsum("epi,eqj->epqij", splines, splines)
        return (
            np.tensordot(products, slices, ((0, 1, 2), (0, 1, 3))).swapaxes(1, 2).reshape(-1, splines.shape[2] * count)
        )

    @property
    def length(self) -> float:
        """From the cap's pole to the end of the stretch."""
        return control_heights(self.angle, self.shank)[2] + self.stretch - 1 / np.sin(self.angle)

    def end_loads(self) -> np.ndarray:
        """Of Saint-Venant's tractions on the stretch's end, (unknowns, 2), for unit resultants about the cap's pole.

        They are the axial force and the torque for order 0, and the shear and the bending moment for order 1.
        """
        (xi, weights), shank, nu = gauss(2 * _ACROSS), self.shank, self.poisson_ratio
        r, zero, inertia = shank * xi, 0 * xi, (section := Section(shank, nu)).inertia
        tractions = [[zero, zero, zero + 1 / section.area], [zero, -r / (2 * inertia), zero]]
        if self.order == 1:
            first, second = np.array([3 + 2 * nu, 1 - 2 * nu]) / (8 * (1 + nu) * inertia)
            shear = [first * (shank**2 - r**2), second * r**2 - first * shank**2, self.length * r / inertia]
            tractions = [shear, [zero, zero, -r / inertia]]
        loads = np.zeros((len(self.stiffness), 2))
        loads[-3 * _ACROSS :] = np.einsum(
            "kcx,x,cxa->ak", tractions, self.turn * shank * r * weights, self.across(xi)[0]
        )
        return loads

    def side_stress(self, unknowns: np.ndarray, along: np.ndarray) -> np.ndarray:
        """(3, stations, k), from the strains in the side itself. Unlike the rest, they are regular at the rim."""
        edge = self.across(np.ones(1))[0][:, 0] @ unknowns.reshape(-1, 3 * _ACROSS, unknowns.shape[1])
        along = along.clip(max=np.nextafter(1, 0))
        (u, v, w), (du, dv, dw) = (np.einsum("si,ick->csk", _ALONG(along, k), edge) for k in (0, 1))
        shape = self.angle, self.shank, along
        radius, (dr, dz) = side(*shape)[0][:, None], np.array(side_slopes(*shape))[..., None]
        speed = np.hypot(dr, dz)
        shear = (dv - (dr * v + self.order * (dr * u + dz * w)) / radius) / speed
        return plane_stress((dr * du + dz * dw) / speed**2, (u + self.order * v) / radius, shear, self.poisson_ratio)
