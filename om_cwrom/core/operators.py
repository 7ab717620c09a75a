"""The linear maps, integrals and matrices that a family builds on a reduced model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.eigenvalues import Pencil

# Where stress is aggregated: the paper's integral, or a sum over the vertices of the boundary.
POINTS = "area", "boundary"


@dataclass(frozen=True, eq=False)
class Probe:
    """Values = ``of_unknowns`` · U + ``of_bubbles`` · bubble scale.

    The first is (values, unknowns) and serves each load case; the second is (cases · values, instances).
    """

    of_unknowns: sp.csr_array
    of_bubbles: sp.csr_array
    shape: tuple[int, ...]  # of one load case's values

    def apply(self, solution: np.ndarray, bubble_scale: np.ndarray | None) -> np.ndarray:
        """The values, (load cases, values)."""
        values = (self.of_unknowns @ solution.T).T
        return values if bubble_scale is None else values + (self.of_bubbles @ bubble_scale).reshape(values.shape)


class StressPoints(Protocol):
    """The stress at the quadrature points of some instances of a ground structure."""

    probe: Probe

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

    @cached_property
    def shares(self) -> np.ndarray:
        """Of each instance in its region's integral."""
        return log_sum_exp(self.logs)[1]


class Aggregator(Protocol):
    """Integrates exp(gain · σ / stress limit) over every instance's share of every region."""

    def integrate(
        self, case: int, solution: np.ndarray, gain: np.ndarray, bubble_scale: Any, gradient: bool, tolerance: float
    ) -> Integrals:
        """For one load case's unknowns. A region's total may be off by the share ``tolerance``."""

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
    def stiffness_gradient(self, vector: np.ndarray) -> np.ndarray: ...
    def mass_gradient(self, vector: np.ndarray) -> np.ndarray: ...
    def geometric_gradient(self, vector: Any, scale: Any, U: Any, case: int, bubble_scale: Any) -> tuple: ...
    def pencil(self, matrix: sp.sparray, scale: np.ndarray) -> Pencil: ...


def log_sum_exp(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln Σ exp over the last axis, and its gradient. Safe for any size of value, and for complex step."""
    shift = values.real.max(axis=-1, keepdims=True)
    terms = np.exp(values - shift)
    total = terms.sum(axis=-1, keepdims=True)
    return (shift + np.log(total))[..., 0], terms / total
