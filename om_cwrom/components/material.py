"""The properties of the material that a model may drive, as inputs of a component."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.components.complex_step import CheckedByComplexStep
from om_cwrom.core.structure import MATERIAL_UNITS, AnyStructure


class ModelComponent(CheckedByComplexStep):
    """A component of one of our models of a structure: its reduced model, or the one that a finishing method has."""

    material_powers: Mapping[str, int] = {}
    shape_inputs: tuple[str, ...] = ()

    @property
    def _ground(self) -> AnyStructure:
        raise NotImplementedError

    def add_material(self, **powers: int) -> None:
        """Inputs for those of these properties of the material that the structure offers. They start at its own.

        Each keyword's value is the power with which the property enters :meth:`material_factor`.
        """
        absent = MATERIAL_UNITS.keys() - self._ground.material_inputs
        self.material_powers = {name: power for name, power in powers.items() if name not in absent}
        for name in self.material_powers:
            self.add_input(name, getattr(self._ground.material, name), units=MATERIAL_UNITS[name])

    def material_factor(self, inputs: Any, *names: str) -> Any:
        """Π (input / the structure's own value)^power, over ``names`` or all: 1 unless a property is driven."""
        factor = 1.0
        for name, power in self.material_powers.items():
            if not 0 < (value := inputs[name][0]).real < np.inf:
                raise om.AnalysisError(f"{self.msginfo}: {name} must be positive, got {value.real:g}")
            if name in names or not names:
                factor = factor * (value / getattr(self._ground.material, name)) ** power
        return factor

    def material_rates(self, inputs: Any) -> dict[str, Any]:
        """The derivative of ln :meth:`material_factor` by each property."""
        return {name: power / inputs[name][0] for name, power in self.material_powers.items()}


def ground_of(part: ModelComponent) -> AnyStructure:
    return part._ground  # noqa: SLF001
