"""The Kreisselmeier-Steinhauser aggregates."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.components.stress import UsesRegions
from om_cwrom.rom.aggregation import log_sum_exp


class KSAggregates(UsesRegions, om.ExplicitComponent):
    """``stress_ks`` = (1/p) [ln Σᵢ exp(p · stress_lseᵢ) − ``log_alpha``]: the paper's g, to be kept ≤ 1.

    It is flat, with the regions of the first load case first. ``log_alpha`` has one value a case.
    """

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("log_alpha", 0.0, desc="The starting value of that input.")

    def setup(self) -> None:
        cases, regions, _ = self.reduced_shape
        self.add_input("stress_lse", np.zeros(self.reduced_shape))
        self.add_input("log_alpha", np.zeros(cases) + self.options["log_alpha"], desc="ln of the normalization")
        self.add_output("stress_ks", np.zeros(cases * regions), desc="aggregated stress, in limits")
        self.check_by_direction()

    def compute(self, inputs: Any, outputs: Any) -> None:
        p = self.options["p"]
        outputs["stress_ks"] = (log_sum_exp(p * inputs["stress_lse"])[0] - inputs["log_alpha"][:, None]).ravel() / p

    def compute_jacvec_product(self, inputs: Any, d_inputs: Any, d_outputs: Any, mode: str) -> None:
        if "stress_ks" not in d_outputs:
            return
        p, change = self.options["p"], d_outputs["stress_ks"].reshape(self.cases, -1)
        if mode == "fwd":
            if "stress_lse" in d_inputs:
                change += (log_sum_exp(p * inputs["stress_lse"])[1] * d_inputs["stress_lse"]).sum(axis=-1)
            if "log_alpha" in d_inputs:
                change -= d_inputs["log_alpha"][:, None] / p
            return
        if "stress_lse" in d_inputs:
            for row in zip(*np.nonzero(change), strict=True):  # an adjoint seeds one region
                d_inputs["stress_lse"][row] += change[row] * log_sum_exp(p * inputs["stress_lse"][row])[1]
        if "log_alpha" in d_inputs:
            d_inputs["log_alpha"] -= change.sum(axis=1) / p
