"""A space design: how it is measured, what is stored of it, and how it is judged as it is."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from om_cwrom.base.arrays import FLAG, REAL, Arrays, Rule, are_positive, require_keys
from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.core.model import Analysis, Mode, ReducedModel
from om_cwrom.core.structure import part_count, regraded
from om_cwrom.core.verdict import Verdict
from om_cwrom.finishing.judging import FinerAnalysis, Inspection, judged
from om_cwrom.finishing.outcome import Outcome, attempted
from om_cwrom.model.ledger import PART, Entry
from om_cwrom.model.requirements import Requirements
from om_cwrom.space.rom.settings import FINER_MODES
from om_cwrom.space.structures.lattice import SpaceLattice, lattice_of
from om_cwrom.space.structures.soundness import require_held, require_one_piece

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = 3  # the first that has diameters
RULES = {
    "diameter": Rule(REAL, ("instances",), are_positive),
    "flare": Rule(REAL, ("instances", 2), are_positive),
    "ball_scale": Rule(REAL, ("space joints",), are_positive),
    "joint_shift": Rule(REAL, ("space joints", 3)),
    "plate_thickness": Rule(REAL, ("plates",), are_positive),
    "kept_struts": Rule(FLAG, ("instances",)),
}
OUTSIDE = "places with material outside"
_ROUNDING = 1e-12  # as between "0.3 mm" and 0.0003


class SpaceInspection(Inspection):
    """Its "finer mesh" is the same solid with more modes on each cap."""

    finer_words = "with more modes on each cap"

    def entries(self, design: SpaceLattice, limits: Mapping[str, float]) -> Iterator[Entry]:
        for key, name in (("min_diameter", "least diameter"), ("max_diameter", "largest diameter")):
            if key in limits:
                yield Entry(name, PART, partial(_diameter, limits[key], key == "min_diameter"))
        if design.room is not None:
            yield Entry("fit", PART, _outside)

    def finer(self, coarse: Analysis, backend: str) -> Analysis:
        fine = ReducedModel(coarse.structure, modes=FINER_MODES, backend=backend).analyze()
        return FinerAnalysis(fine.rom, fine.U, fine.stiffness_scale, fine.relaxation, fine.weight_scale, coarse)

    def away_from_supports(self, design: Any) -> np.ndarray:
        return np.ones(part_count(design), bool)


def _diameter(limit: float, is_least: bool, analysis: Analysis) -> Verdict:
    design = lattice_of(analysis)
    value = float(design.diameter[strut := (np.argmin if is_least else np.argmax)(design.diameter)])
    at = tuple(design.centres[strut].tolist())
    return Verdict(limit if abs(value / limit - 1) < _ROUNDING else value, limit, "m", is_least, at)


def _outside(analysis: Analysis) -> Verdict:
    design = lattice_of(analysis)
    assert design.room is not None
    places = design.room.breaches(design.graph, design.solids)
    return Verdict(len(places), 0, OUTSIDE, at=tuple(places[0].tolist()) if len(places) else None)


class Price(NamedTuple):
    """A constraint that is met exactly in so many ``places``. Easing it by 1% would ``gain`` so many per cent."""

    constraint: str
    places: int
    gain: float


@dataclass(frozen=True, eq=False)
class SpaceOutcome(Outcome):
    prices: Sequence[Price] = ()
    counted: tuple[dict[str, Any], np.ndarray] | None = None

    def arrays(self) -> Arrays:
        design = lattice_of(self.findings.analysis)
        kept = np.isin(np.arange(len(design.ground)), design.source)
        return {"format": np.array(FORMAT), "kept_struts": kept} | {
            name: values for name, values in design.ground_shape.items() if name in RULES
        }

    def progress(self) -> tuple[dict[str, Any], np.ndarray] | None:
        return self.counted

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
    lattice = lattice_of(requirements.rom)
    try:
        design = regraded(
            lattice, **{name: arrays.get(name, own) for name, own in lattice.ground.shape.items() if name in RULES}
        )
    except InputError as error:
        raise InputError(f"{path} is damaged: its {error.key} {error.reason}") from None
    design = design.cut_to(arrays.get("kept_struts", np.ones(len(lattice), bool)))
    require_one_piece(design.graph)
    require_held(design)
    return SpaceOutcome(judged(requirements, design))
