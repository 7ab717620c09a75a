"""A model's constraints one by one: each smooth maximum is opened up into the local limits that it stands for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from om_cwrom.components.ks import KSAggregates, stress_step_of
from om_cwrom.components.limits import LocalLimits
from om_cwrom.components.stress import StressOperators
from om_cwrom.core.families import numerics_of
from om_cwrom.core.model import ReducedModel, restated, solved
from om_cwrom.core.structure import of_parts
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.normalization import local_peaks
from om_cwrom.model.problem.bounds import Bounds
from om_cwrom.model.problem.wiring import Wiring, local_name, owner

_MOST_POINTS = 400.0  # of one instance. Its smooth maximum reads no lower than if only one of them were stressed.

_FURTHER = 0.3  # of the rise of a peak from the reduced model to full order: about what a finer one adds to it


@dataclass(eq=False)
class Limits:
    """On the flat ``indices`` of an output: (``sign`` · (value + ``offsets`` − ``limits``)) / ``scales`` ≤ 0.

    They come from the constraint ``bounds``. If they are those of ``stress``, its true peaks can refit the offsets.
    """

    bounds: Bounds
    source: str
    indices: np.ndarray
    limits: np.ndarray
    scales: np.ndarray
    sign: float = 1.0
    offsets: np.ndarray | float = 0.0
    stress: StressOperators | None = None
    slack: float = 0.0

    def refit(self, values: np.ndarray, peaks: "TruePeaks", closely: bool) -> None:
        if self.stress is not None:
            cases, _, instances = np.unravel_index(self.indices, self.stress.reduced_shape)
            new = peaks(self.stress, closely)[cases, instances] - values
            # A peak that the smooth maximum is blind to comes back when it is let off, so an offset falls only by half.
            self.offsets = np.maximum(new, (new + self.offsets) / 2)


class TruePeaks:
    """Of the instances of a ``stress`` step, in its limits. In one of these ``groups`` they can be full order's."""

    def __init__(self, groups: Sequence[LatticeGroup]) -> None:
        self._groups = {group.stress: group for group in groups}
        self._full: dict[StressOperators, ReducedModel] = {}

    def __call__(self, stress: StressOperators, closely: bool) -> np.ndarray:
        peaks = local_peaks(stress, np.ones(stress.parts, bool))
        # A void strut does not answer for its ball, which no change in it could help.
        most = stress.get_val("stress_lse").max(axis=1) + np.log(_MOST_POINTS * stress.count) / stress.options["p"]
        if not closely or stress not in self._groups or not peaks.any():
            return np.minimum(peaks, most)
        if stress not in self._full:
            self._full[stress] = stress.rom.full_order()
        if self._full[stress].size <= stress.rom.size:
            return np.minimum(peaks, most)
        reduced = self._groups[stress].analysis()
        full = solved(
            restated(self._full[stress], reduced.structure),
            reduced.stiffness_scale,
            reduced.relaxation,
            reduced.weight_scale,
        )
        rises = full.peak_stresses / (stress.working_share * reduced.structure.material.stress_limit) - peaks
        return np.minimum(peaks, most) + (rises + _FURTHER * rises.clip(0)) * (
            of_parts(reduced.structure, reduced.relaxation) > 0.5
        )


def limits_of(bounds: Bounds, wiring: Wiring) -> Iterator[Limits]:
    bounds, part = bounds.in_units(wiring.units[bounds.source]), wiring.components[owner(bounds.source)]
    is_aggregate = isinstance(part, LocalLimits) and local_name(bounds.source) == part.bound
    if is_aggregate and (most := part.most_usage(bounds.lower, bounds.upper)) is not None:
        count = part.get_val("usages").shape[1]
        indices = (count * bounds.indices[:, None] + np.arange(count)).ravel()
        yield Limits(
            bounds, f"{part.pathname}.usages", indices, most.repeat(count), most.repeat(count), slack=part.slack
        )
        return
    if (stress := _local_stress(part)) is not None and (bounds.upper > 0).all() and (bounds.lower == -np.inf).all():
        regions, instances = (
            np.array([stress.element_regions(k)[0] for k in range(stress.parts)]),
            np.arange(stress.parts),
        )
        entries, members = np.nonzero(
            (bounds.indices[:, None] % stress.options["regions"] == regions) & (bounds.upper < np.inf)[:, None]
        )
        indices, most = stress.parts * bounds.indices[entries] + instances[members], bounds.upper[entries]
        yield Limits(bounds, f"{stress.pathname}.stress_lse", indices, most, most, stress=stress)
        return
    refs = np.nan_to_num(1 / np.abs(bounds.scaler), nan=1.0)
    for sign, limits in ((1.0, bounds.upper), (-1.0, bounds.lower)):
        if (own := np.isfinite(limits)).any():
            scales = np.where(limits != 0, np.abs(limits), refs)
            yield Limits(bounds, bounds.source, bounds.indices[own], limits[own], scales[own], sign)


def _local_stress(part: object) -> StressOperators | None:
    """The step behind standard aggregates, if each instance lies whole in one of their regions."""
    if type(part) is not KSAggregates or type(stress := stress_step_of(part)) is not StressOperators:
        return None
    return stress if numerics_of(stress.rom.structure).has_whole_instances else None
