"""Exact derivatives of array functions in both modes, by autograd, and the operations that it lacks."""

from collections.abc import Callable, Container, Mapping
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp
from autograd import make_jvp, make_vjp
from autograd.extend import defjvp, defvjp, primitive
from autograd.tracer import getval
from scipy.interpolate import NdBSpline

from om_cwrom.algebra.steering import is_idle


def constant(values: Any) -> np.ndarray:
    """Their real values, through which no derivative and no complex step passes."""
    return np.real(getval(values))


def is_plain(values: Any) -> bool:
    """Whether they are real and not being traced, so that a compiled kernel can take them."""
    return type(values) is np.ndarray and not np.iscomplexobj(values)


@primitive
def product(matrix: sp.sparray, values: Any) -> Any:
    """Of a fixed sparse matrix with an array."""
    return matrix @ values


defvjp(product, None, lambda _, matrix, __: lambda seed: matrix.T @ seed)
defjvp(product, None, "same")


@primitive
def segment_sums(values: Any, segments: np.ndarray, count: int) -> Any:
    """The sum of the rows in each of ``count`` segments."""
    return _summing(segments, count) @ values


def _summing(segments: np.ndarray, count: int) -> sp.csc_array:
    return sp.csc_array(
        (np.ones(segments.size), segments.ravel(), np.arange(segments.size + 1)), (count, segments.size)
    )


defvjp(segment_sums, lambda _, __, segments, ___: lambda seed: seed[segments])
defjvp(segment_sums, "same")


@primitive
def taken(values: Any, rows: np.ndarray) -> Any:
    """``values[rows]``, with a quicker way back."""
    return values.take(rows, axis=0)


def _scattered(_: Any, values: np.ndarray, rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    return lambda seed: (_summing(rows, len(values)) @ seed.reshape(rows.size, values[:1].size)).reshape(values.shape)


defvjp(taken, _scattered)
defjvp(taken, "same")


@primitive
def angle_of(y: Any, x: Any) -> Any:
    """``arctan2``, which takes a complex step."""
    angle = np.arctan2(y.real, x.real)
    if not np.iscomplexobj(y) and not np.iscomplexobj(x):
        return angle
    return angle + 1j * (x.real * y.imag - y.real * x.imag) / (x.real**2 + y.real**2)


defvjp(angle_of, lambda _, y, x: lambda g: g * x / (x**2 + y**2), lambda _, y, x: lambda g: -g * y / (x**2 + y**2))
defjvp(angle_of, lambda g, _, y, x: g * x / (x**2 + y**2), lambda g, _, y, x: -g * y / (x**2 + y**2))


@primitive
def series(x: Any, coefficients: np.ndarray) -> Any:
    """Polynomials of x on a new last axis. Each column has the coefficients of 1, x, x² and so on."""
    return (np.vander(x.ravel(), len(coefficients), increasing=True) @ coefficients).reshape(*x.shape, -1)


def _rates(x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    return series(x, coefficients[1:] * np.arange(1, len(coefficients))[:, None])


defvjp(series, lambda _, x, coefficients: lambda seed: np.einsum("...k,...k", seed, _rates(x, coefficients)))
defjvp(series, lambda change, _, x, coefficients: change[..., None] * _rates(x, coefficients))


@primitive
def interpolated(spline: NdBSpline, points: Any) -> Any:
    """At ``points`` (k, dimensions)."""
    if not np.iscomplexobj(points):
        return spline(points)
    return spline(points.real) + 1j * _along(spline, points.real, points.imag)


def _gradients(spline: NdBSpline, points: np.ndarray) -> np.ndarray:
    return np.stack([spline(points, nu=each) for each in np.eye(points.shape[1], dtype=int)], axis=1)


def _along(spline: NdBSpline, points: np.ndarray, changes: np.ndarray) -> np.ndarray:
    return np.einsum("kd,kd...->k...", changes, _gradients(spline, points))


def _against(_: Any, spline: NdBSpline, points: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    slopes = _gradients(spline, points).reshape(*points.shape, -1)
    return lambda seed: (slopes @ seed.reshape(len(points), -1, 1))[..., 0]


defvjp(interpolated, None, _against)
defjvp(interpolated, None, lambda change, _, spline, points: _along(spline, points, change))


@primitive
def symmetric_map(apply: Callable[[np.ndarray], np.ndarray], values: Any) -> Any:
    """A fixed linear map of real arrays that is its own transpose, such as a solve."""
    return apply(values.real) + 1j * apply(values.imag) if np.iscomplexobj(values) else apply(values)


defvjp(symmetric_map, None, lambda _, apply, __: apply)
defjvp(symmetric_map, None, "same")


def clipped(values: Any, low: Any, high: Any) -> Any:
    plain = constant(values)
    return anp.where((plain < low) | (plain > high), plain.clip(low, high), values)


def by_matrix(values: Any, matrix: np.ndarray) -> Any:
    """Their last axis times a matrix. On more than two axes, ``dot`` would not call the BLAS."""
    flat = anp.dot(anp.reshape(values, (-1, len(matrix))), matrix.reshape(len(matrix), -1))
    return anp.reshape(flat, (*values.shape[:-1], *matrix.shape[1:]))


def cross(first: Any, second: Any) -> Any:
    onward, back = np.eye(3)[:, [1, 2, 0]], np.eye(3)[:, [2, 0, 1]]
    return anp.dot(first, onward) * anp.dot(second, back) - anp.dot(first, back) * anp.dot(second, onward)


def norms(vectors: Any) -> Any:
    """Over the last axis, which is kept."""
    return anp.sqrt(anp.sum(vectors * vectors, axis=-1, keepdims=True))


class Traced:
    """The ``Slopes`` of a function of named arrays, at one point. Only those that are asked for are traced."""

    def __init__(self, function: Callable[..., Any], **point: Any) -> None:
        self._function, self._point = function, {name: value for name, value in point.items() if value is not None}
        self._pullbacks: dict[tuple[str, ...], Callable] = {}

    def _of(self, names: tuple[str, ...]) -> Callable[[Any], Any]:
        return lambda values: self._function(**self._point | dict(zip(names, values, strict=True)))

    def forward(self, changes: Any) -> Any:
        if not (names := tuple(name for name in self._point if name in changes and np.any(changes[name]))):
            return 0.0
        return make_jvp(self._of(names))([self._point[name] for name in names])([changes[name] for name in names])[1]

    def reverse(self, seed: np.ndarray, wanted: Container[str]) -> Mapping[str, np.ndarray]:
        if not (names := tuple(name for name in self._point if name in wanted and not is_idle(name))) or not np.any(
            seed
        ):
            return {}
        if names not in self._pullbacks:
            self._pullbacks[names] = make_vjp(self._of(names))([self._point[name] for name in names])[0]
        return dict(zip(names, self._pullbacks[names](seed), strict=True))
