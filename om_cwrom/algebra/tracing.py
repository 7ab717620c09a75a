"""Exact derivatives of array functions in both modes, by autograd, and the operations that it lacks."""

from collections.abc import Callable, Container, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from autograd import make_jvp, make_vjp
from autograd.extend import defjvp, defvjp, primitive
from autograd.tracer import getval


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
    """The sum of the values in each of ``count`` segments."""
    sums = np.zeros(count, values.dtype)
    np.add.at(sums, segments, values)
    return sums


defvjp(segment_sums, lambda _, __, segments, ___: lambda seed: seed[segments])
defjvp(segment_sums, "same")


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
        if not (names := tuple(name for name in self._point if name in wanted)) or not np.any(seed):
            return {}
        if names not in self._pullbacks:
            self._pullbacks[names] = make_vjp(self._of(names))([self._point[name] for name in names])[0]
        return dict(zip(names, self._pullbacks[names](seed), strict=True))
