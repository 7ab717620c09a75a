"""The reduced linear system."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import SolveError
from om_cwrom.components.assembly import SharesSystem
from om_cwrom.core.model import port_model_of
from om_cwrom.core.watching import announce


class SchurSolve(SharesSystem, om.ImplicitComponent):
    """R = K(``schur``) U − F(``forces``, ``weight_scale``) = 0, for every load case.

    ``forces`` is (loads, directions) in N and starts at the structure's own; connect it to couple a discipline.
    ``weight_scale`` exists only with body forces. One factorization serves all cases and adjoints.
    """

    def setup(self) -> None:
        rom = self.rom
        self.add_input("schur", np.full(self.count, port_model_of(rom).modulus), units="N/m")
        if rom.structure.loads:
            self.add_input("forces", rom.structure.forces, units="N", desc="the total force of each load")
        if self.has_body_forces:
            self.add_scale("weight_scale")
        self.add_output("U", np.zeros((self.cases, rom.size)), units="m", res_units="N", desc="port unknowns")
        maps = {"forces": port_model_of(rom).traction_map} if rom.structure.loads else {}
        self._load_maps = maps | ({"weight_scale": port_model_of(rom).weight_map} if self.has_body_forces else {})
        self._transposed_maps = {name: matrix.T for name, matrix in self._load_maps.items()}
        self._state = self._point = np.empty(0)
        self.check_by_direction()

    def _loads(self, values: Any) -> Any:
        """F less the moments, or its change: it is linear in the inputs that are present."""
        terms = (matrix @ values[name].ravel() for name, matrix in self._load_maps.items() if name in values)
        return sum(term.reshape(self.cases, -1) for term in terms)

    def _right(self, inputs: Any) -> np.ndarray:
        return self._loads(inputs) + port_model_of(self.rom).moment_loads

    def _stiffness_times(self, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return np.array([self.system.assembler.multiply(weights, vector) for vector in vectors])

    def _solve(self, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
        loaded = right.any(axis=1)  # an adjoint belongs to one load case, so most rows are zero
        solution = np.zeros(right.shape, np.result_type(weights, right))
        try:
            if loaded.any():
                solution[loaded] = self.system.solve(weights, right[loaded])
        except SolveError as error:
            raise om.AnalysisError(f"{self.msginfo}: {error}") from error
        return solution

    def apply_nonlinear(self, inputs: Any, outputs: Any, residuals: Any) -> None:
        residuals["U"] = self._stiffness_times(inputs["schur"], outputs["U"]) - self._right(inputs)

    def solve_nonlinear(self, inputs: Any, outputs: Any) -> None:
        announce()  # even where the last solution serves
        point = inputs.asarray()
        if point.dtype != self._point.dtype or not np.array_equal(point, self._point):  # a refit runs the model again
            self._solution, self._point = self._solve(inputs["schur"], self._right(inputs)), point.copy()
        outputs["U"] = self._solution

    def linearize(self, inputs: Any, outputs: Any, partials: Any) -> None:
        self._weights = inputs["schur"].copy()

    def _by_weights(self, state: np.ndarray) -> list:
        """∂R/∂schur, transposed, for each load case. ``check_partials`` asks without linearizing."""
        if state.dtype != self._state.dtype or not np.array_equal(state, self._state):
            self._state, self._forces = state.copy(), list(map(self.system.assembler.instance_forces, state))
        return self._forces

    def apply_linear(
        self, inputs: Any, outputs: Any, d_inputs: Any, d_outputs: Any, d_residuals: Any, mode: str
    ) -> None:
        if "U" not in d_residuals:
            return
        if mode == "fwd":
            if "U" in d_outputs:
                d_residuals["U"] += self._stiffness_times(inputs["schur"], d_outputs["U"])
            if "schur" in d_inputs:
                d_residuals["U"] += np.array([d_inputs["schur"] @ forces for forces in self._by_weights(outputs["U"])])
            d_residuals["U"] -= self._loads(d_inputs)
            return
        adjoint = d_residuals["U"]
        if "U" in d_outputs:
            d_outputs["U"] += self._stiffness_times(inputs["schur"], adjoint)
        if "schur" in d_inputs:
            for forces, row in zip(self._by_weights(outputs["U"]), adjoint, strict=True):
                d_inputs["schur"] += forces @ row
        for name, matrix in self._transposed_maps.items():
            if name in d_inputs:
                d_inputs[name] -= (matrix @ adjoint.ravel()).reshape(d_inputs[name].shape)

    def solve_linear(self, d_outputs: Any, d_residuals: Any, mode: str) -> None:
        if mode == "fwd":
            d_outputs["U"] = self._solve(self._weights, d_residuals["U"])
        else:
            d_residuals["U"] = self._solve(self._weights, d_outputs["U"])
