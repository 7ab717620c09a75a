"""What the judge must be told of each kind of design."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from om_cwrom.core.families import family_with
from om_cwrom.core.model import Analysis
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.verdict import Verdict
from om_cwrom.model.ledger import Entry, Shown

SETTLED = 2.0  # per cent: a stress that moves no more than this on a finer model is taken as the true one


class Inspection(ABC):
    """A family has one for each type of structure that its methods make."""

    mesh_shown = Shown.NEVER  # whether the verdict on convergence is among a design's checks while it holds

    @abstractmethod
    def entries(self, design: Any, limits: Mapping[str, float]) -> Iterator[Entry]:
        """For these limits of manufacture, and for all else that such a design must meet of itself."""

    @abstractmethod
    def finer(self, coarse: Analysis, backend: str) -> Analysis:
        """The same design, solved finely enough to show whether its stress has converged."""

    @abstractmethod
    def away_from_supports(self, design: Any) -> np.ndarray:
        """The instances whose stress converges."""

    def convergence(self, coarse: Analysis, fine: Analysis, shares: np.ndarray | float) -> Verdict:
        """Each instance's stress must have settled, or have room below the limit to rise as much once more."""
        limits = np.reshape(shares, (-1, 1)) * fine.structure.material.stress_limit
        before, after = (each.peak_stresses.clip(1e-9 * limits) for each in (coarse, fine))
        rises = 100 * (after / before - 1)
        allowed = np.where(after > limits, np.inf, np.maximum(SETTLED, 100 * (limits / after - 1)))
        case, instance = np.unravel_index(np.argmax(rises / allowed), rises.shape)
        at = tuple(fine.structure.centres[instance].tolist())
        return Verdict(float(rises[case, instance]), float(allowed[case, instance]), "%", at=at)


def inspection_of(design: AnyStructure) -> Inspection:
    return family_with(design.directions).inspections[type(design)]
