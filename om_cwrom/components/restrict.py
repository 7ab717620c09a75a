"""Densities that obey the plug-ins' restrictions."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.components.base import RomComponent
from om_cwrom.core.restriction import Restriction


class RestrictedDensity(RomComponent, om.ExplicitComponent):
    """``density`` is 1 where solid, 0 where empty, and elsewhere the mean of ``rho`` over tied instances."""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("restriction", types=Restriction, recordable=False)

    def setup(self) -> None:
        self._matrix, self._offset = self.options["restriction"].density_map()
        self.add_density()
        self.add_output("density", np.ones(self.count))
        entries = self._matrix.tocoo()
        self.declare_partials("density", "rho", rows=entries.row, cols=entries.col, val=entries.data)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["density"] = self._matrix @ inputs["rho"] + self._offset
