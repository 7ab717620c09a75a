"""What buckling and frequency share: a smooth bound on the largest eigenvalues μ of A v = μ K v."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import openmdao.api as om

import om_cwrom as cw

_NEGLIGIBLE = 1e-11  # a mode's share of the bound's derivative
_FADE = 0.003  # the stiffness scale, at a density of about 0.14, below which an instance fades out of A


def faded(stiffness_scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A factor for an instance's share of A, and its slope: 1 when solid, and falling with stiffness in void.

    A then vanishes faster than K, so near-void instances have no modes of their own.
    """
    return (1 + _FADE) * stiffness_scale / (stiffness_scale + _FADE), (1 + _FADE) * _FADE / (
        stiffness_scale + _FADE
    ) ** 2


class ModeBound(cw.BuildingBlock):
    """``usage`` = ``factor`` · (Σ μⱼᵖ)^(1/p) over the largest few μ, for each of ``problems``.

    It is at least ``factor`` times the largest μ. Being symmetric in the μ, it has a derivative even where
    they repeat, although they themselves have none. Subclasses give A and the derivatives of vᵀ A v.
    """

    problems = 1

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("factor", types=float)
        self.options.declare("modes", types=int, lower=1)
        self.options.declare("p", 24.0, lower=1.0)
        self.options.declare("out_of_plane", False, types=bool)

    @cached_property
    def matrices(self) -> cw.ReducedMatrices:
        """Made on first use, since a finished design gives its own modes and needs none."""
        return cw.ReducedMatrices(self.options["rom"], interior=True, out_of_plane=self.options["out_of_plane"])

    def setup(self) -> None:
        self.__dict__.pop("matrices", None)  # the options may be others
        self.add_input("stiffness_scale", np.ones(len(self.options["rom"].structure)))
        self.add_shape()
        self.add_output("usage", np.zeros(self.problems))
        self.declare_partials("usage", "*")  # a few rows, each of which depends on everything
        self._point = np.empty(0)

    def matrix(self, inputs: Any, problem: int) -> Any:
        raise NotImplementedError

    def slopes(self, inputs: Any, problem: int, vector: np.ndarray) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def shape_slopes(self, inputs: Any, vectors: np.ndarray) -> Mapping[str, np.ndarray]:
        """Those by the structure's shape inputs, summed over the rows."""
        return {}

    def _solved(self, inputs: Any) -> list[tuple[Any, np.ndarray, np.ndarray, np.ndarray]]:
        """For each problem: the bound, its derivative by each μ, the μ and their vectors."""
        point, p = inputs.asarray(), self.options["p"]
        if point.dtype != self._point.dtype or not np.array_equal(point, self._point):
            solutions, self.matrices = [], self.matrices.reshaped(**self.shape_in(inputs))
            for problem in range(self.problems):
                try:
                    matrix = self.matrix(inputs, problem)
                    values, vectors = self.matrices.largest_modes(
                        matrix, inputs["stiffness_scale"], self.options["modes"]
                    )
                except cw.SolveError as error:
                    raise om.AnalysisError(f"{self.msginfo}: {error}") from error
                top = max(values.real.max(), 1e-30)
                ratios = np.where(values.real > 0, values / top, 0)
                norm = ((ratios**p).sum() + 1e-300) ** (1 / p)
                solutions.append((top * norm, (ratios / norm) ** (p - 1), values, vectors))
            self._point, self._solutions = point.copy(), solutions
        return self._solutions

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["usage"] = [self.options["factor"] * solution[0] for solution in self._solved(inputs)]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        rows = {name: np.zeros((self.problems, inputs[name].size), inputs[name].dtype) for name in inputs}
        for problem, (_, weights, values, vectors) in enumerate(self._solved(inputs)):
            counts = weights.real > _NEGLIGIBLE
            weights, values, vectors = self.options["factor"] * weights[counts], values[counts], vectors[counts]
            for weight, value, vector in zip(weights, values, vectors, strict=True):
                # dμ = vᵀ (dA − μ dK) v
                rows["stiffness_scale"][problem] -= (
                    weight * value * self.matrices.stiffness_gradient(vector, inputs["stiffness_scale"])
                )
                for name, slope in self.slopes(inputs, problem, vector).items():
                    rows[name][problem] += weight * slope.ravel()
            of_stiffness = np.sqrt(weights * values)[:, None] * vectors
            for name, slope in self.matrices.shape_gradient(of_stiffness, stiffness=inputs["stiffness_scale"]).items():
                rows[name][problem] -= slope.ravel()
            for name, slope in self.shape_slopes(inputs, np.sqrt(weights)[:, None] * vectors).items():
                rows[name][problem] += slope.ravel()
        for name, row in rows.items():
            partials["usage", name] = row


def mode_count(modes: Any) -> int:
    count = cw.read_number(modes, None, "modes", positive=True)
    if count != int(count) or count > 200:
        raise cw.InputError(f"must be a whole number up to 200, got {modes!r}", "modes")
    return int(count)


def in_the_plane(analysis: cw.Analysis, words: str) -> str:
    """Which modes a verdict is for. In space that is all of them, and needs no words."""
    return words if analysis.structure.directions == 2 else ""
