"""The reduced linear system."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import SolveError
from om_cwrom.base.remembering import differs
from om_cwrom.components.assembly import SharesSystem
from om_cwrom.components.base import apply_slopes
from om_cwrom.core.model import port_model_of
from om_cwrom.core.operators import LinearMaps, Slopes
from om_cwrom.core.port_model import AnyPortModel
from om_cwrom.core.watching import announce


class SchurSolve(SharesSystem, om.ImplicitComponent):
    """R = K(``schur``) U − F(``forces``, ``weight_scale``) = 0, for every load case. Both may depend on shape inputs.

    ``forces`` is (loads, directions) in N and starts at the structure's own; connect it to couple a discipline.
    ``weight_scale`` exists only with body forces. One factorization serves all cases and adjoints.
    """

    def setup(self) -> None:
        rom = self.rom
        self.add_input("schur", np.full(self.parts, port_model_of(rom).modulus), units="N/m")
        if rom.structure.loads:
            self.add_input("forces", rom.structure.forces, units="N", desc="the total force of each load")
        if self.has_body_forces:
            self.add_scale("weight_scale")
        self.add_shape()
        self.add_output("U", np.zeros((self.cases, rom.size)), units="m", res_units="N", desc="port unknowns")
        self._linearized_at = self._point = np.empty(0)
        self.check_by_direction()

    def _loads(self, model: AnyPortModel) -> Slopes:
        """F less the moments is linear in its inputs."""
        maps = (
            {"forces": (port_model_of(self.rom).traction_map, model.structure.forces.shape)}
            if model.structure.loads
            else {}
        )
        maps |= {"weight_scale": (model.weight_map, (self.count,))} if self.has_body_forces else {}
        return LinearMaps(**{name: _both_ways(matrix, shape, self.cases) for name, (matrix, shape) in maps.items()})

    def _right(self, inputs: Any) -> np.ndarray:
        return self._loads(model := port_model_of(self.rom_at(inputs))).forward(inputs) + model.moment_loads

    def _solve(self, weights: np.ndarray, shape: dict[str, np.ndarray], right: np.ndarray) -> np.ndarray:
        loaded = right.any(axis=1)  # an adjoint belongs to one load case, so most rows are zero
        solution = np.zeros(right.shape, np.result_type(weights, right))
        try:
            if loaded.any():
                solution[loaded] = self.system.solve(weights, right[loaded], **shape)
        except SolveError as error:
            raise om.AnalysisError(f"{self.msginfo}: {error}") from error
        return solution

    def apply_nonlinear(self, inputs: Any, outputs: Any, residuals: Any) -> None:
        residuals["U"] = self.system.multiply(inputs["schur"], outputs["U"], **self.shape_in(inputs)) - self._right(
            inputs
        )

    def solve_nonlinear(self, inputs: Any, outputs: Any) -> None:
        announce()  # even where the last solution serves
        if differs(point := inputs.asarray(), self._point):  # a refit runs the model again
            self._solution = self._solve(inputs["schur"], self.shape_in(inputs), self._right(inputs))
            self._point = point.copy()
        outputs["U"] = self._solution

    def linearize(self, inputs: Any, outputs: Any, partials: Any) -> None:
        self._matrix_at = inputs["schur"].copy(), self.shape_in(inputs)

    def _slopes(self, inputs: Any, state: np.ndarray) -> list[tuple[Slopes, float]]:
        """Of the terms of R, with their signs. ``check_partials`` asks without linearizing."""
        if differs(point := np.r_[inputs.asarray(), state.ravel()], self._linearized_at):
            model = port_model_of(self.rom_at(inputs))
            by_matrix = self.system.slopes(inputs["schur"].copy(), state.copy(), **model.structure.shape)
            self._linearized_at, self._terms = point, [(by_matrix, 1.0), (self._loads(model), -1.0)]
            if self.has_body_forces:
                self._terms.append((model.weight_slopes(inputs["weight_scale"].copy()), -1.0))
        return self._terms

    def apply_linear(
        self, inputs: Any, outputs: Any, d_inputs: Any, d_outputs: Any, d_residuals: Any, mode: str
    ) -> None:
        if "U" not in d_residuals:
            return
        if "U" in d_outputs:
            source, target = (d_outputs, d_residuals) if mode == "fwd" else (d_residuals, d_outputs)
            target["U"] += self.system.multiply(inputs["schur"], source["U"], **self.shape_in(inputs))
        for slopes, sign in self._slopes(inputs, outputs["U"]):
            apply_slopes(slopes, d_inputs, d_residuals["U"], mode, sign)

    def solve_linear(self, d_outputs: Any, d_residuals: Any, mode: str) -> None:
        if mode == "fwd":
            d_outputs["U"] = self._solve(*self._matrix_at, d_residuals["U"])
        else:
            d_residuals["U"] = self._solve(*self._matrix_at, d_outputs["U"])


def _both_ways(matrix: Any, shape: tuple[int, ...], cases: int) -> tuple[Any, Any]:
    return (
        lambda values: (matrix @ values.ravel()).reshape(cases, -1),
        lambda seed: (seed.ravel() @ matrix).reshape(shape),
    )
