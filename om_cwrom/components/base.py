"""What the OpenMDAO components share."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import read_number
from om_cwrom.components.habits import CheckedByComplexStep, explain_assembled_jacobians, keep_materials_apart
from om_cwrom.components.internals import root_of
from om_cwrom.rom.model import ReducedModel

DENSITY_TAG = "density"
_MOST_DENSE_CHECK = 100  # instances
MATERIAL_UNITS = {"thickness": "m", "youngs_modulus": "Pa", "stress_limit": "Pa"}


class UsesRom:
    """Gives an OpenMDAO system its ``rom`` option."""

    options: om.OptionsDictionary
    material_powers: Mapping[str, int] = {}

    def _configure(self) -> None:
        """OpenMDAO's hook after every ``setup``. Unlike ``configure``, a subclass does not override it."""
        super()._configure()  # type: ignore[misc]
        defaults: dict[Any, dict[str, float]] = {}
        inner: set[UsesRom] = set()  # a group answers for the components in it that share its model
        for user in root_of(self).system_iter(include_self=True, typ=UsesRom):
            if user not in inner:
                parts = [part for part in user.system_iter(include_self=True, typ=UsesRom) if part.rom is user.rom]
                defaults[user] = {
                    n: getattr(user.rom.structure.material, n) for part in parts for n in part.material_powers
                }
                inner.update(parts)
        if self in defaults:
            keep_materials_apart(defaults, self)

    def initialize(self) -> None:
        self.options.declare("rom", types=ReducedModel, recordable=False, desc="The reduced model.")

    def declare_positive(self, name: str, default: float | None, unit: str | None, desc: str) -> None:
        """An option that takes a positive number, or text such as ``"800 MPa"``."""
        self.options.declare(
            name, default, set_function=partial(_read_positive, name, unit, default is None), desc=desc
        )

    @property
    def rom(self) -> ReducedModel:
        return self.options["rom"]


class RomComponent(UsesRom, CheckedByComplexStep):
    """Declares the variables that several components read, so that all declare them alike."""

    @property
    def count(self) -> int:
        return len(self.rom.structure)

    @property
    def cases(self) -> int:
        return len(self.rom.structure.cases)

    @property
    def has_body_forces(self) -> bool:
        return bool(self.rom.structure.body_forces)

    def setup_partials(self) -> None:
        if self.matrix_free:
            explain_assembled_jacobians(self)

    def add_density(self) -> None:
        self.add_input("rho", np.ones(self.count), tags=DENSITY_TAG, desc="density of each instance")

    def add_scale(self, name: str) -> None:
        self.add_input(name, np.ones(self.count))

    def add_state(self) -> None:
        """``U``, and with body forces ``bubble_scale``: together they fix the displacement."""
        self.add_input("U", np.zeros((self.cases, self.rom.size)), units="m", desc="port unknowns")
        if self.has_body_forces:
            self.add_scale("bubble_scale")

    def add_material(self, **powers: int) -> None:
        """Inputs for these properties of the material, which start at the structure's own.

        Each keyword's value is the power with which the property enters :meth:`material_factor`.
        """
        self.material_powers = powers
        for name in powers:
            self.add_input(name, getattr(self.rom.structure.material, name), units=MATERIAL_UNITS[name])

    def material_factor(self, inputs: Any, *names: str) -> Any:
        """Π (input / the structure's own value)^power, over ``names`` or all: 1 unless a property is driven."""
        factor = 1.0
        for name, power in self.material_powers.items():
            if not 0 < (value := inputs[name][0]).real < np.inf:
                raise om.AnalysisError(f"{self.msginfo}: {name} must be positive, got {value.real:g}")
            if name in names or not names:
                factor = factor * (value / getattr(self.rom.structure.material, name)) ** power
        return factor

    def material_rates(self, inputs: Any) -> dict[str, Any]:
        """The derivative of ln :meth:`material_factor` by each property."""
        return {name: power / inputs[name][0] for name, power in self.material_powers.items()}

    def apply_material_slope(
        self, inputs: Any, d_inputs: Any, slope: np.ndarray, change: np.ndarray, mode: str
    ) -> None:
        """The properties' share of a Jacobian product, where ``slope`` is ∂output/∂ln factor."""
        for name, rate in self.material_rates(inputs).items():
            if name in d_inputs and mode == "fwd":
                change += rate * d_inputs[name][0] * slope
            elif name in d_inputs:
                d_inputs[name] += rate * (slope * change).sum()

    def check_by_direction(self) -> None:
        """Make a matrix-free component's ``check_partials`` directional, unless dense Jacobians are small."""
        if self.count > _MOST_DENSE_CHECK:
            self.prefer_directional_check()


class BuildingBlock(RomComponent, om.ExplicitComponent):
    """Base of a component that reads a lattice's state. It has the option ``rom``.

    ``U`` has no meaning on a finished design, which is another structure. So finishing asks for the outputs
    through ``from_analysis(analysis)``, which returns them by name. A block without it is left unchecked.
    """

    checked_by_direction = True


def positive(name: str, value: Any) -> None:
    """An option's ``check_valid``."""
    if value is not None and not 0 < value < np.inf:
        raise InputError(f"must be a positive number, got {value!r}", name)


def _read_positive(name: str, unit: str | None, optional: bool, _meta: Any, value: Any) -> float | None:
    return None if value is None and optional else read_number(value, unit, name, positive=True)
