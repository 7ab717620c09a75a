"""Assembly of the reduced Schur complement."""

from typing import Any

import numpy as np
import openmdao.api as om
import scipy.sparse as sp

from om_cwrom.components.base import RomComponent
from om_cwrom.core.model import port_model_of
from om_cwrom.core.structure import of_parts
from om_cwrom.core.system import AnySystem


class SharesSystem(RomComponent):
    """The assembled matrix and its factor, which the steps of a group hold in common."""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare(
            "system", None, types=AnySystem, allow_none=True, recordable=False, desc="Set by LatticeGroup."
        )

    @property
    def system(self) -> AnySystem:
        return self.options["system"] or port_model_of(self.rom).system


class SchurAssembly(SharesSystem, om.ExplicitComponent):
    """Assembles K = Σ cᵢ K̂ᵢ with cᵢ = E sᵢ times a length, where K̂ᵢ is instance i's condensed matrix.

    The output ``schur`` is K written in that basis: the n weights c, in N/m. ``solve`` sums the entries
    as it factors them. In OpenMDAO's vectors every adjoint would sweep them several times, and cost far
    more than its own arithmetic. :meth:`matrix` returns them.
    """

    def setup(self) -> None:
        self.add_scale("stiffness_scale")
        self.add_material(youngs_modulus=1, thickness=1)
        self.add_shape()
        solid = np.full(self.parts, port_model_of(self.rom).modulus)
        self.add_output("schur", solid, units="N/m", desc="the Schur complement, as weights of the instances' matrices")
        own = np.arange(self.count)
        self.declare_partials("schur", "stiffness_scale", rows=own, cols=own, val=solid[own])
        self.declare_partials("schur", list(self.material_powers))

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["schur"] = port_model_of(self.rom).modulus * self.material_factor(inputs) * self._scales(inputs)

    def _scales(self, inputs: Any) -> np.ndarray:
        return of_parts(self.rom.structure, inputs["stiffness_scale"])

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        modulus = port_model_of(self.rom).modulus * self.material_factor(inputs)
        partials["schur", "stiffness_scale"] = modulus
        for name, rate in self.material_rates(inputs).items():
            partials["schur", name] = rate * modulus * self._scales(inputs)

    def matrix(self) -> sp.csc_array:
        """The reduced Schur complement at the last run, in N/m. In space it is the matrix of the mixed equations."""
        return self.system.matrix(self.get_val("schur"), **self.shape_in(self.get_nonlinear_vectors()[0]))
