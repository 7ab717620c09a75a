"""What bounds on the densities ask of a design whose instances are only kept or dropped."""

from dataclasses import dataclass

import numpy as np

from om_cwrom.core.model import Analysis
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.verdict import Verdict
from om_cwrom.model.plugin_entries import obeyed
from om_cwrom.model.problem.bounds import Bounds

# A bound this close to 0 or to 1 only keeps the optimizer off the end, as lower=1e-3 does.
MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class DensityRange:
    """``lower`` and ``upper`` for each instance of the ground structure."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, bounds: Bounds, entries: np.ndarray, others: np.ndarray | None = None) -> "DensityRange":
        """``entries`` is each instance's position in the variable. With ``others``, the variable's values, an entry
        that ``bounds`` leaves out stays at its own.
        """
        size = max(entries.max(), bounds.indices.max(initial=0)) + 1
        lower, upper = (
            (np.full(size, -np.inf), np.full(size, np.inf)) if others is None else np.tile(others.ravel(), (2, 1))
        )
        lower[bounds.indices], upper[bounds.indices] = bounds.lower, bounds.upper
        return cls(lower[entries], upper[entries])

    def less(self, instances: np.ndarray) -> "DensityRange":
        """Without its say on these."""
        return DensityRange(np.where(instances, -np.inf, self.lower), np.where(instances, np.inf, self.upper))

    @property
    def _needs_solid(self) -> np.ndarray:
        return (self.lower > MARGIN) | (self.upper < 0)

    @property
    def _needs_void(self) -> np.ndarray:
        return (self.upper < 1 - MARGIN) | (self.lower > 1)

    @property
    def restriction(self) -> Restriction | None:
        """None if it leaves every choice open. An instance that can be neither solid nor void is left to the search."""
        solid, void = self._needs_solid, self._needs_void
        return Restriction(solid & ~void, void & ~solid) if (solid ^ void).any() else None

    @property
    def binds(self) -> bool:
        return bool((self._needs_solid | self._needs_void).any())

    def check(self, analysis: Analysis) -> Verdict:
        ground = analysis.structure.ground
        if not analysis.structure.keeps_instances:
            count = obeyed(Restriction(self._needs_solid, self._needs_void), analysis).value
            return Verdict(count, 0, "components out of bounds")
        kept = np.isin(np.arange(len(ground)), analysis.structure.source)
        wrong = np.where(kept, self._needs_void, self._needs_solid)
        at = tuple(ground.centres[np.argmax(wrong)].tolist())
        return Verdict(int(wrong.sum()), 0, "components out of bounds", at=at if wrong.any() else None)
