"""The linear maps, integrals and matrices that a family builds on a reduced model."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.eigenvalues import Pencil

# Where stress is aggregated: the paper's integral, or a sum over the vertices of the boundary.
POINTS = "area", "boundary"
CAUTION = 0.02  # of a geometric rule, so that an optimizer's tolerance does not make the solid unsound


class Slopes(Protocol):
    """The derivatives of one array by named inputs, at one point."""

    def forward(self, changes: Any) -> Any:
        """How it follows the changes of those inputs that are named in ``changes``."""

    def reverse(self, seed: np.ndarray, wanted: Container[str]) -> Mapping[str, np.ndarray]:
        """The transpose, for those that are ``wanted``."""


class LinearMaps:
    """``Slopes`` that are written out: for each input, the map and its transpose."""

    def __init__(self, **maps: tuple[Callable[[np.ndarray], Any], Callable[[np.ndarray], Any]]) -> None:
        self._maps = maps

    def forward(self, changes: Any) -> Any:
        return sum(forward(changes[name]) for name, (forward, _) in self._maps.items() if name in changes)

    def reverse(self, seed: np.ndarray, wanted: Container[str]) -> Mapping[str, np.ndarray]:
        return {name: reverse(seed) for name, (_, reverse) in self._maps.items() if name in wanted}


NO_SLOPES = LinearMaps()


class AnyProbe(Protocol):
    """Values that are linear in the state. ``shape`` is that of one load case's, and the keywords are shape inputs."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def apply(self, U: np.ndarray, bubble_scale: np.ndarray | None, **shape: np.ndarray) -> np.ndarray:
        """(load cases, values)."""

    def slopes(self, U: np.ndarray, bubble_scale: np.ndarray | None, **shape: np.ndarray) -> Slopes: ...


@dataclass(frozen=True, eq=False)
class Probe:
    """Values = ``of_unknowns`` · U + ``of_bubbles`` · bubble scale.

    The first is (values, unknowns) and serves each load case; the second is (cases · values, instances).
    """

    of_unknowns: sp.csr_array
    of_bubbles: sp.csr_array
    shape: tuple[int, ...]  # of one load case's values

    def apply(self, U: np.ndarray, bubble_scale: np.ndarray | None, **_: np.ndarray) -> np.ndarray:
        values = (self.of_unknowns @ U.T).T
        return values if bubble_scale is None else values + (self.of_bubbles @ bubble_scale).reshape(values.shape)

    def slopes(self, U: np.ndarray, bubble_scale: np.ndarray | None, **_: np.ndarray) -> Slopes:
        return LinearMaps(
            U=(lambda change: self.apply(change, None), lambda seed: seed @ self.of_unknowns),
            bubble_scale=(
                lambda change: (self.of_bubbles @ change).reshape(len(U), -1),
                lambda seed: seed.ravel() @ self.of_bubbles,
            ),
        )


class StressPoints(Protocol):
    """The stress at the quadrature points of some instances of a ground structure."""

    @property
    def probe(self) -> AnyProbe: ...

    def read(self, design: Any) -> np.ndarray:
        """At the same points in the solution of a design, and zero at those where that has no material."""


@dataclass(frozen=True, eq=False)
class Integrals:
    """For one load case. ``logs`` and ``tops`` are (regions, instances).

    ``logs`` is ln ∫ exp(gain · σ) dA / A over an instance's share of a region, with A the structure's
    area, and ``tops`` the largest exponent there. The rest are derivatives of ``logs``, if asked for.
    """

    logs: np.ndarray
    tops: np.ndarray
    by_gain: np.ndarray
    by_bubble: np.ndarray
    by_modes: np.ndarray
    by_shape: Slopes = NO_SLOPES

    @cached_property
    def shares(self) -> np.ndarray:
        """Of each instance in its region's integral."""
        return log_sum_exp(self.logs)[1]


class Aggregator(Protocol):
    """Integrates exp(gain · σ / stress limit) over every instance's share of every region."""

    def integrate(
        self,
        case: int,
        solution: np.ndarray,
        gain: np.ndarray,
        bubble_scale: Any,
        gradient: bool,
        tolerance: float,
        **shape: np.ndarray,
    ) -> Integrals:
        """For one load case's unknowns and any shape. A region's total may be off by the share ``tolerance``."""

    def forward(self, integrals: Integrals, region: int, change: np.ndarray) -> np.ndarray:
        """How a region's ``logs`` follow a change in the unknowns."""

    def reverse(self, integrals: Integrals, region: int, seed: np.ndarray) -> np.ndarray:
        """The transpose of :meth:`forward`."""

    def element_regions(self, instance: int) -> np.ndarray: ...


class Matrices(Protocol):
    """``ReducedMatrices`` is its public face, and says what each of these gives."""

    size: int

    def stiffness(self, scale: np.ndarray) -> sp.csc_array: ...
    def mass(self, scale: np.ndarray) -> sp.csc_array: ...
    def geometric(self, scale: np.ndarray, U: np.ndarray, case: int, bubble_scale: Any) -> sp.csc_array: ...
    def stiffness_gradient(self, vector: np.ndarray, scale: np.ndarray | None) -> np.ndarray: ...
    def mass_gradient(self, vector: np.ndarray) -> np.ndarray: ...
    def geometric_gradient(self, vector: Any, scale: Any, U: Any, case: int, bubble_scale: Any) -> tuple: ...
    def pencil(self, matrix: sp.sparray, scale: np.ndarray) -> Pencil: ...


class ShapedMatrices(Matrices, Protocol):
    """Those of a structure that has shape inputs."""

    def reshaped(self, model: Any) -> "ShapedMatrices": ...
    def shape_gradient(self, vector: Any, stiffness: Any, mass: Any, geometric: Any) -> Mapping[str, np.ndarray]: ...


def log_sum_exp(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln Σ exp over the last axis, and its gradient. Safe for any size of value, and for complex step."""
    shift = values.real.max(axis=-1, keepdims=True)
    terms = np.exp(values - shift)
    total = terms.sum(axis=-1, keepdims=True)
    return (shift + np.log(total))[..., 0], terms / total
