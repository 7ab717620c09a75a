"""Refitting α, so that the largest ``stress_ks`` of each load case reads its true peak."""

from typing import NamedTuple

import numpy as np

from om_cwrom.components.ks import KSAggregates, stress_step_of
from om_cwrom.components.stress import StressOperators
from om_cwrom.core.model import Analysis, solution_of


def true_peaks(stress: StressOperators) -> np.ndarray:
    """Each load case's largest relaxed stress at element vertices at the last run, in limits."""
    return local_peaks(stress, stress.hottest()).max(axis=1)


def local_peaks(stress: StressOperators, wanted: np.ndarray) -> np.ndarray:
    """The same in each of the ``wanted`` instances, (cases, instances)."""
    inputs, ones = stress.get_nonlinear_vectors()[0], np.ones(stress.count)
    bubbles = inputs["bubble_scale"] if stress.has_body_forces else ones
    state = Analysis(stress.rom_at(inputs), inputs["U"], ones, inputs["relaxation"], bubbles)
    peaks = solution_of(state).peaks_of(wanted)
    limit = stress.options["working_limit"] or stress.rom.structure.material.stress_limit
    return peaks * stress.material_factor(inputs) / limit


def refit(ks: KSAggregates, peaks: np.ndarray, damping: float) -> float:
    """Move each case's largest reading towards its true peak. Returns by how much the largest read too low."""
    readings = ks.get_val("stress_ks").reshape(len(peaks), -1).max(axis=1)
    ks.set_val("log_alpha", ks.get_val("log_alpha") - damping * ks.options["p"] * (peaks - readings))
    return float(peaks.max() - readings.max())


class HandWired(NamedTuple):
    """Two steps outside a ``LatticeGroup``, which adapt as the group would."""

    stress: StressOperators
    ks: KSAggregates

    @staticmethod
    def of(ks: KSAggregates) -> "HandWired | None":
        """None if α is to stay: because the user said so, gave a value, or connected it."""
        chosen = ks.options["normalization"] or ("adaptive" if ks.options["log_alpha"] is None else "initial")
        stress, unconnected = stress_step_of(ks), ks.get_source("log_alpha").startswith("_auto_ivc.")
        return HandWired(stress, ks) if chosen == "adaptive" and unconnected and stress is not None else None

    def adapt(self, damping: float = 1.0) -> float:
        return refit(self.ks, true_peaks(self.stress), damping)
