"""Strain energy, instance by instance."""

from typing import Any

import numpy as np

from om_cwrom.components.base import BuildingBlock, apply_slopes
from om_cwrom.core.model import Analysis, port_model_of


class StrainEnergy(BuildingBlock):
    """``strain_energy`` = ½ cᵢ (Uᵀ K̂ᵢ U + the forcing bubble's own), (cases, instances) in J."""

    def setup(self) -> None:
        self.add_state()
        self.add_scale("stiffness_scale")
        self.add_material(youngs_modulus=1, thickness=1)
        self.add_output("strain_energy", np.zeros((self.cases, self.count)), units="J")
        self.check_by_direction()

    def _state(self, inputs: Any) -> tuple:
        return inputs["U"], inputs["stiffness_scale"], self.bubbles_in(inputs)

    def _energies(self, inputs: Any) -> np.ndarray:
        return self.material_factor(inputs) * port_model_of(self.rom_at(inputs)).energies(*self._state(inputs))

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["strain_energy"] = self._energies(inputs)

    def compute_jacvec_product(self, inputs: Any, d_inputs: Any, d_outputs: Any, mode: str) -> None:
        if "strain_energy" not in d_outputs:
            return
        change, slopes = (
            d_outputs["strain_energy"],
            port_model_of(self.rom_at(inputs)).energy_slopes(*self._state(inputs)),
        )
        if any(name in d_inputs for name in self.material_powers):
            self.apply_material_slope(inputs, d_inputs, self._energies(inputs), change, mode)
        apply_slopes(slopes, d_inputs, change, mode, self.material_factor(inputs))

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        """An instance that the design leaves out has no energy."""
        energies = np.zeros((self.cases, self.count))
        energies[:, np.asarray(analysis.structure.source)] = analysis.strain_energies
        return {"strain_energy": energies}
