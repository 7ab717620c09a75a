"""Strain energy, instance by instance."""

from typing import Any

import numpy as np

from om_cwrom.components.base import BuildingBlock, apply_diagonals
from om_cwrom.core.model import Analysis, port_model_of


class StrainEnergy(BuildingBlock):
    """``strain_energy`` = ½ cᵢ (Uᵀ K̂ᵢ U + the forcing bubble's own), (cases, instances) in J."""

    def setup(self) -> None:
        self.add_state()
        self.add_scale("stiffness_scale")
        self.add_material(youngs_modulus=1, thickness=1)
        self.add_output("strain_energy", np.zeros((self.cases, self.count)), units="J")
        self._bubble_energy = port_model_of(self.rom).bubble_energies
        self.check_by_direction()

    def _solid(self, inputs: Any, case: int) -> tuple[np.ndarray, Any, np.ndarray]:
        """The energies at unit stiffness scale, and their derivatives by U and by the bubble scale."""
        state, modulus = inputs["U"][case], port_model_of(self.rom).modulus * self.material_factor(inputs)
        by_state = modulus * port_model_of(self.rom).assembler.instance_forces(state)
        bubble = inputs["bubble_scale"] if self.has_body_forces else 0.0
        by_bubble = modulus * self._bubble_energy[case] * bubble
        return (by_state @ state + by_bubble * bubble) / 2, by_state, by_bubble

    def compute(self, inputs: Any, outputs: Any) -> None:
        for case in range(self.cases):
            outputs["strain_energy"][case] = inputs["stiffness_scale"] * self._solid(inputs, case)[0]

    def compute_jacvec_product(self, inputs: Any, d_inputs: Any, d_outputs: Any, mode: str) -> None:
        if "strain_energy" not in d_outputs:
            return
        scale = inputs["stiffness_scale"]
        for case, change in enumerate(d_outputs["strain_energy"]):
            energy, by_state, by_bubble = self._solid(inputs, case)
            self.apply_material_slope(inputs, d_inputs, scale * energy, change, mode)
            apply_diagonals({"stiffness_scale": energy, "bubble_scale": scale * by_bubble}, d_inputs, change, mode)
            if "U" in d_inputs and mode == "fwd":
                change += scale * (by_state @ d_inputs["U"][case])
            elif "U" in d_inputs:
                d_inputs["U"][case] += (scale * change) @ by_state

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        """An instance that the design leaves out has no energy."""
        energies = np.zeros((self.cases, self.count))
        energies[:, np.asarray(analysis.structure.source)] = analysis.strain_energies
        return {"strain_energy": energies}
