"""How far grading has come: what it says as it goes, and what it notes so that it can go on after an interruption."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from om_cwrom.base.arrays import REAL, TEXT, Arrays, Rule, require, require_keys
from om_cwrom.base.display import quantity
from om_cwrom.components.stress import StressOperators
from om_cwrom.finishing.method import NO_COUNTS, Journal
from om_cwrom.space.designs.outcome import FORMAT
from om_cwrom.space.grading.posing import shapes_of
from om_cwrom.space.structures.lattice import SpaceLattice

_SAVE_EVERY = 3.0  # seconds
RULES = {
    "grading_values": Rule(REAL, ("stages and one", "variables")),
    "grading_multipliers": Rule(REAL, ("limits",), lambda values: np.isfinite(values) & (values >= 0)),
    "grading_names": Rule(TEXT, (), lambda _: True),
}


@dataclass(eq=False)
class Progress:
    """``ends`` has the variables with which each finished stage ended, and ``values`` those of the last evaluation."""

    ground: SpaceLattice
    values: dict[str, np.ndarray]
    ends: list[dict[str, np.ndarray]] = field(default_factory=list)
    multipliers: dict[str, np.ndarray] = field(default_factory=dict)
    history: list[list[float]] = field(default_factory=list)
    counts: dict[str, Any] = field(default_factory=lambda: dict(NO_COUNTS))

    @property
    def names(self) -> tuple[str, ...]:
        return *shapes_of(self.ground), "rho"

    def arrays(self) -> Arrays:
        rows = [np.concatenate([each[name].ravel() for name in self.names]) for each in (*self.ends, self.values)]
        return {
            "format": np.array(FORMAT),
            "grading_values": np.array(rows),
            "grading_multipliers": np.concatenate([np.empty(0), *self.multipliers.values()]),
            "grading_names": np.array(json.dumps({name: len(each) for name, each in self.multipliers.items()})),
            "history": np.nan_to_num(np.reshape(self.history, (-1, 3))),
            "optimizer": np.array(json.dumps(self.counts)),
        }

    def restored(self, arrays: Arrays, path: Path) -> "Progress":
        """One with the same variables as this."""
        require_keys(arrays, path, *self.arrays())
        sizes, rows = [self.values[name].size for name in self.names], arrays["grading_values"]
        require(len(rows) > 0 and rows.shape[1] == sum(sizes), path, "its grading_values have the wrong shape")
        *ends, values = (
            {
                name: each.reshape(self.values[name].shape)
                for name, each in zip(self.names, np.split(row, np.cumsum(sizes)[:-1]), strict=True)
            }
            for row in rows
        )
        try:
            counts = json.loads(str(arrays["grading_names"]))
            multipliers = dict(
                zip(
                    counts,
                    np.split(arrays["grading_multipliers"], np.cumsum([*counts.values()], dtype=int)),
                    strict=False,
                )
            )
            for each in (*ends, values):
                self.ground.reshaped(**{name: each[name] for name in shapes_of(self.ground)})
        except (ValueError, TypeError, AttributeError):
            require(False, path, "its grading has impossible values")
        return Progress(
            self.ground, values, ends, multipliers, arrays["history"].tolist(), json.loads(str(arrays["optimizer"]))
        )


class Watcher:
    """Is told of each evaluation of one stage's model. ``driver`` may have multipliers."""

    def __init__(
        self, progress: Progress, journal: Journal, say: Callable[[str], None], stage: str, driver: Any
    ) -> None:
        self.progress, self.journal, self.say, self.stage, self.driver = progress, journal, say, stage, driver
        self._saved = -np.inf
        self._started = time.perf_counter() - progress.counts["seconds"]

    def __call__(self, group: Any) -> None:
        progress, is_standard = self.progress, isinstance(group.stress, StressOperators)
        stress = group.stress.largest() if is_standard else float(group.get_val("stress_ks").max())
        progress.values = {name: group.get_val(name).copy() for name in progress.names}
        progress.history.append([group.get_val("mass_fraction").item(), stress, max(stress - 1, 0.0)])
        mass = quantity(group.get_val("mass").item(), "kg")
        self.say(f"{self.stage}, evaluation {len(progress.history)}: {mass}, stress {stress:.2f} of the limit")
        if time.perf_counter() - self._saved > _SAVE_EVERY:
            self.save()

    def save(self) -> None:
        progress, self._saved = self.progress, time.perf_counter()
        progress.multipliers = getattr(self.driver, "multipliers", {})
        progress.counts |= {"evaluations": len(progress.history), "seconds": self._saved - self._started}
        self.journal.write(progress.ground, progress.arrays())
