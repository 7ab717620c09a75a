"""What the OpenMDAO components share."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import read_number
from om_cwrom.components.internals import root_of
from om_cwrom.components.material import ModelComponent
from om_cwrom.components.safeguards import explain_assembled_jacobians, keep_materials_apart
from om_cwrom.core.model import ReducedModel, restated
from om_cwrom.core.operators import Slopes
from om_cwrom.core.structure import SHAPE_UNITS, AnyStructure, part_count

DENSITY_TAG = "density"
_MOST_DENSE_CHECK = 100  # instances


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


class RomComponent(UsesRom, ModelComponent):
    """Declares the variables that several components read, so that all declare them alike."""

    @property
    def _ground(self) -> AnyStructure:
        return self.rom.structure

    @property
    def count(self) -> int:
        return len(self.rom.structure)

    @property
    def parts(self) -> int:
        """The instances, and any fixed parts."""
        return part_count(self.rom.structure)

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
        """``U``, with body forces ``bubble_scale``, and any shape inputs: together they fix the displacement."""
        self.add_input("U", np.zeros((self.cases, self.rom.size)), units="m", desc="port unknowns")
        if self.has_body_forces:
            self.add_scale("bubble_scale")
        self.add_shape()

    def add_shape(self) -> None:
        """The structure's shape inputs, which start at its own values: ``diameter`` and others in space."""
        self.shape_inputs = self.rom.structure.shape_inputs
        for name, values in self.rom.structure.shape.items():
            self.add_input(name, values, units=SHAPE_UNITS[name])

    def shape_in(self, inputs: Any) -> dict[str, np.ndarray]:
        """The values of those, by name."""
        return self.rom_at(inputs).structure.shape

    def rom_at(self, inputs: Any) -> ReducedModel:
        """The model with those values."""
        try:
            return restated(self.rom, self.rom.structure.reshaped(**{name: inputs[name] for name in self.shape_inputs}))
        except InputError as error:
            raise om.AnalysisError(f"{self.msginfo}: {error}") from error

    def bubbles_in(self, inputs: Any) -> np.ndarray | None:
        return inputs["bubble_scale"] if self.has_body_forces else None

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


class GeometricRule:
    """Marks a component whose output ``margin`` only steers towards a shape that can be made, and must not be negative.

    It is no requirement of the ledger, since the shape itself is measured.
    """


def apply_diagonals(slopes: Mapping[str, np.ndarray], d_inputs: Any, change: np.ndarray, mode: str) -> None:
    """For a Jacobian product: the share of inputs on which the output with this ``change`` depends entry by entry."""
    for name, slope in slopes.items():
        if name in d_inputs and mode == "fwd":
            change += slope * d_inputs[name]
        elif name in d_inputs:
            d_inputs[name] += slope * change


def apply_slopes(slopes: Slopes, d_inputs: Any, change: np.ndarray, mode: str, factor: Any = 1.0) -> None:
    """The same for inputs of any kind, where the output is ``factor`` times what has these ``slopes``."""
    if mode == "fwd":
        change += factor * slopes.forward(d_inputs)
    else:
        for name, slope in slopes.reverse(factor * change, d_inputs).items():
            d_inputs[name] += slope
