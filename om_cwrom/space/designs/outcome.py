"""A space design: how it is measured, what is stored of it, and how it is judged as it is."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from om_cwrom.base.arrays import REAL, Arrays, Rule, are_positive, require_keys
from om_cwrom.base.errors import SolveError
from om_cwrom.core.model import Analysis, Mode, ReducedModel
from om_cwrom.core.structure import regraded
from om_cwrom.core.verdict import Verdict
from om_cwrom.finishing.judging import FinerAnalysis, Inspection, judged
from om_cwrom.finishing.outcome import Outcome, attempted
from om_cwrom.model.ledger import PART, Entry
from om_cwrom.model.requirements import Requirements
from om_cwrom.space.rom.settings import FINER_MODES
from om_cwrom.space.structures.lattice import SpaceLattice, lattice_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMAT = 3  # the first that has diameters
RULES = {"diameter": Rule(REAL, ("instances",), are_positive)}
_ROUNDING = 1e-12  # as between "0.3 mm" and 0.0003


class SpaceInspection(Inspection):
    """Its "finer mesh" is the same solid with more modes on each cap."""

    finer_words = "with more modes on each cap"

    def entries(self, design: SpaceLattice, limits: Mapping[str, float]) -> Iterator[Entry]:
        for key, name in (("min_diameter", "least diameter"), ("max_diameter", "largest diameter")):
            if key in limits:
                yield Entry(name, PART, partial(_diameter, limits[key], key == "min_diameter"))

    def finer(self, coarse: Analysis, backend: str) -> Analysis:
        fine = ReducedModel(coarse.structure, modes=FINER_MODES, backend=backend).analyze()
        return FinerAnalysis(fine.rom, fine.U, fine.stiffness_scale, fine.relaxation, fine.weight_scale, coarse)

    def away_from_supports(self, design: Any) -> np.ndarray:
        return np.ones(len(design), bool)


def _diameter(limit: float, is_least: bool, analysis: Analysis) -> Verdict:
    design = lattice_of(analysis)
    value = float(design.diameter[strut := (np.argmin if is_least else np.argmax)(design.diameter)])
    at = tuple(design.centres[strut].tolist())
    return Verdict(limit if abs(value / limit - 1) < _ROUNDING else value, limit, "m", is_least, at)


@dataclass(frozen=True, eq=False)
class SpaceOutcome(Outcome):
    def arrays(self) -> Arrays:
        return {"format": np.array(_FORMAT), "diameter": lattice_of(self.findings.analysis).diameter}

    def plot(self, axes: "Axes | None") -> "Axes":
        from om_cwrom.space.designs.pictures import Pictures  # Matplotlib is slow to import

        return Pictures(self.findings).plot(axes)

    @cached_property
    def vibration(self) -> Mode | SolveError:
        return attempted(lambda: self.findings.analysis.vibration)

    def warnings(self, notes: Sequence[str], limits: Collection[str]) -> Iterator[str]:
        yield from super().warnings(notes, limits)
        if isinstance(self.vibration, SolveError):
            yield f"Its lowest natural frequency is not known: {self.vibration}."


def uncut_outcome(requirements: Requirements) -> Outcome:
    return SpaceOutcome(judged(requirements, requirements.rom.structure))


def restored_outcome(requirements: Requirements, arrays: Arrays, path: Path) -> Outcome:
    require_keys(arrays, path, "diameter")
    return SpaceOutcome(judged(requirements, regraded(requirements.rom.structure, diameter=arrays["diameter"])))
