"""The Kreisselmeier-Steinhauser aggregates."""

import warnings
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputWarning
from om_cwrom.components.internals import root_of
from om_cwrom.components.stress import StressOperators, UsesRegions
from om_cwrom.core.families import numerics_of
from om_cwrom.core.model import Analysis, ReducedModel, port_model_of, solved
from om_cwrom.core.operators import log_sum_exp
from om_cwrom.core.structure import of_parts
from om_cwrom.core.system import AnySystem


class KSAggregates(UsesRegions, om.ExplicitComponent):
    """``stress_ks`` = (1/p) [ln Σᵢ exp(p · stress_lseᵢ) − ``log_alpha``]: the paper's g, to be kept ≤ 1.

    It is flat, with the regions of the first load case first. ``log_alpha`` has one value a case. Left to
    itself it starts at the paper's value, and the drivers refit it.
    """

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("log_alpha", None, desc="The starting value of that input; by default the paper's.")
        self.options.declare(
            "normalization",
            None,
            values=(None, "adaptive", "initial"),
            desc="Whether the drivers refit alpha; by default they do unless log_alpha is given.",
        )

    def setup(self) -> None:
        cases, regions, _ = self.reduced_shape
        self.add_input("stress_lse", np.zeros(self.reduced_shape))
        if (start := self.options["log_alpha"]) is None:
            start = initial_log_alpha(self.rom, port_model_of(self.rom).system, regions, self.options["p"])
        self.add_input("log_alpha", np.zeros(cases) + start, desc="ln of the normalization")
        self.add_output("stress_ks", np.zeros(cases * regions), desc="aggregated stress, in limits")
        self.check_by_direction()

    def setup_partials(self) -> None:
        super().setup_partials()
        if (stress := stress_step_of(self)) is not None and stress.options["p"] != self.options["p"]:
            warnings.warn(
                f"'{self.pathname}' has p = {self.options['p']:g} and '{stress.pathname}' has {stress.options['p']:g}, "
                "so stress_ks is no KS aggregate. Give both the same p.",
                InputWarning,
                stacklevel=2,
            )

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

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        """What the aggregates stand for: in every region, its load case's true peak over the material's limit."""
        peaks = analysis.peak_stresses.max(axis=1) / analysis.structure.material.stress_limit
        return {"stress_ks": peaks.repeat(self.options["regions"])}


def stress_step_of(ks: KSAggregates) -> StressOperators | None:
    """The component whose ``stress_lse`` it reads, if that is a standard one."""
    model = root_of(ks)
    path = model.get_source(f"{ks.pathname}.stress_lse").rpartition(".")[0]
    return next((step for step in model.system_iter(typ=StressOperators) if step.pathname == path), None)


def initial_log_alpha(
    rom: ReducedModel,
    system: AnySystem,
    regions: int,
    p: float,
    seed: int = 0,
    working_limit: float | None = None,
    points: str = "area",
) -> np.ndarray:
    """The paper's ln α for each load case: the largest that keeps every g conservative when solid."""
    solid, limit = np.ones(len(rom.structure)), rom.structure.material.stress_limit
    aggregator = numerics_of(rom.structure).aggregator(port_model_of(rom), regions, seed, points)
    gain, values = of_parts(rom.structure, solid) * p * limit / (working_limit or limit), []
    for case, state in enumerate(solved(rom, solid, solid, solid, system=system).U):
        found = aggregator.integrate(case, state, gain, solid, False, 0.0, **rom.structure.shape)
        filled = found.logs.max(axis=1) > -600  # very small meshes can leave a region without elements
        values.append((log_sum_exp(found.logs)[0] - found.tops.max(axis=1))[filled].min(initial=0.0))
    return np.array(values)
