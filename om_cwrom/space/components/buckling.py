"""The buckling constraint of a space lattice."""

from functools import cached_property
from typing import Any, cast

import autograd.numpy as anp
import numpy as np

from om_cwrom.algebra.factors import FactorOfSum
from om_cwrom.algebra.steering import is_steering
from om_cwrom.algebra.tracing import constant
from om_cwrom.base.errors import InputError
from om_cwrom.base.remembering import differs
from om_cwrom.components.base import BuildingBlock
from om_cwrom.components.limits import LocalLimits
from om_cwrom.core.model import Analysis, port_model_of
from om_cwrom.space.rom.plate_modes import PlateModes
from om_cwrom.space.rom.plate_stress import PlateStress
from om_cwrom.space.rom.port_model import SpaceModel
from om_cwrom.space.rom.stability import Stability

# While an optimizer steers, eigenvalues that use less than this share of their limit are not found again for so many
# evaluations. They are most of the cost, and have no say in the step.
_IDLE, _REST = 0.4, 10


class StrutBuckling(LocalLimits, BuildingBlock):
    """``usage`` is about ``min`` over the buckling factor of each load case, most nearly where that is 1.

    It is a smooth maximum of ``usages``, which has one for each strut and a last one for the lowest ``modes`` in which
    the joints move.
    """

    def initialize(self) -> None:
        super().initialize()
        self.declare_positive("min", 1.0, None, "The least buckling factor.")
        self.options.declare("modes", 12, types=int, lower=1)

    def setup(self) -> None:
        if not isinstance(port_model_of(self.rom), SpaceModel):
            raise InputError("must be a model of a space lattice", "rom")
        self.__dict__.pop("_factor", None)  # the options may be others
        self.add_state()
        self.add_scale("stiffness_scale")
        self.add_usages(self.cases, self.count + 1)
        self._modes: list[Any] = [None] * self.cases
        self._modes_at, self._last, self._rests = np.empty(0), np.zeros(self.cases), np.zeros(self.cases, int)

    @property
    def _model(self) -> SpaceModel:
        return cast(SpaceModel, port_model_of(self.rom))

    @cached_property
    def _factor(self) -> FactorOfSum:
        return FactorOfSum(self._model.system.unknowns.assembler, self._model.backend)

    def _by_case(self, U: Any, stiffness_scale: Any, **inputs: Any) -> list[Stability]:
        system = self._model.system
        equations = system.equations(**{name: inputs[name] for name in self.shape_inputs})
        plain = system.equations(**{name: constant(inputs[name]) for name in self.shape_inputs}).plates
        plates, found = PlateModes(plain, interior=True, rough=True) if plain else None, []
        for state in U:
            leaning = None
            if plates is not None and equations.plates is not None:
                stress = PlateStress(equations.plates, state[system.unknowns.of_struts.stop :])
                leaning = self.options["min"] * plates.leaning(stress)
            axial = self.options["min"] * system.unknowns.forces(state)[:, 0]
            found.append(Stability(equations, stiffness_scale, axial, plates, leaning))
        return found

    def usages(self, **inputs: Any) -> Any:
        plain = {name: constant(values) for name, values in inputs.items()}
        point = np.concatenate([*(each.ravel() for each in plain.values()), [is_steering()]])
        if differs(point, self._modes_at):
            for case, stability in enumerate(self._by_case(**plain)):
                self._rests[case] = max(self._rests[case] - 1, 0) * is_steering()
                if not self._rests[case]:
                    start = None if self._modes[case] is None else self._modes[case].mean(axis=0)
                    self._modes[case] = stability.modes(self._factor, self.options["modes"], start)
                    self._last[case] = stability.of_joints(self._modes[case]) if is_steering() else 1.0
                    self._rests[case] = _REST * (self._last[case] < _IDLE)
            self._modes_at = point
        return anp.stack(
            [
                anp.append(each.of_struts(), last if rest else each.of_joints(modes))
                for each, modes, last, rest in zip(
                    self._by_case(**inputs), self._modes, self._last, self._rests, strict=True
                )
            ]
        )

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        """Every strut is given its load case's true usage."""
        usage = np.array([self.options["min"] / mode.value for mode in analysis.buckling_by_case])
        return {"usage": usage, "usages": usage[:, None].repeat(self.count + 1, axis=1)}
