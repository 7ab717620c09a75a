"""What the OpenMDAO components share."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError
from om_cwrom.rom.model import ReducedModel

DENSITY_TAG = "density"
_MOST_DENSE_CHECK = 100  # instances


class UsesRom:
    """Gives an OpenMDAO system its ``rom`` option."""

    options: om.OptionsDictionary

    def initialize(self) -> None:
        self.options.declare("rom", types=ReducedModel, recordable=False, desc="The reduced model.")

    @property
    def rom(self) -> ReducedModel:
        return self.options["rom"]


class RomComponent(UsesRom):
    """Declares the variables that several components read, so that all declare them alike."""

    add_input: Any
    set_check_partial_options: Any

    @property
    def count(self) -> int:
        return len(self.rom.structure)

    @property
    def cases(self) -> int:
        return len(self.rom.structure.cases)

    @property
    def has_body_forces(self) -> bool:
        return bool(self.rom.structure.body_forces)

    def add_density(self) -> None:
        self.add_input("rho", np.ones(self.count), tags=DENSITY_TAG, desc="density of each instance")

    def add_scale(self, name: str) -> None:
        self.add_input(name, np.ones(self.count))

    def add_state(self) -> None:
        """``U``, and with body forces ``bubble_scale``: together they fix the displacement."""
        self.add_input("U", np.zeros((self.cases, self.rom.size)), units="m", desc="port unknowns")
        if self.has_body_forces:
            self.add_scale("bubble_scale")

    def check_by_direction(self) -> None:
        """Make a matrix-free component's ``check_partials`` directional, unless dense Jacobians are small.

        OpenMDAO ties a method to this choice. It is complex step, or differences without complex vectors.
        """
        if self.count > _MOST_DENSE_CHECK:
            self.set_check_partial_options("*", method="cs", directional=True)


def positive(name: str, value: Any) -> None:
    """An option's ``check_valid``."""
    if value is not None and not 0 < value < np.inf:
        raise InputError(f"must be a positive number, got {value!r}", name)
