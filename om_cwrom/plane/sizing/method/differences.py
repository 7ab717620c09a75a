"""Requirements that only a solid can answer, followed by differences in each member's width."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from om_cwrom.base.errors import ShapeError, SolveError
from om_cwrom.core.model import Analysis
from om_cwrom.model.ledger import Unevaluable
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.sizing.method.program import Estimate
from om_cwrom.plane.sizing.solids.solid import ROUGH, solid_of
from om_cwrom.plane.sizing.solids.zones import frame_of

Measure = Callable[[Analysis], float]

_STEP = 1.08  # large against the noise of a new mesh
_STALE = 0.25  # slopes are taken again once the widths have changed this much against each other
_MOST_CUTS = 4


def value_of(measure: Measure, analysis: Analysis) -> float:
    """NaN where it has no finite value."""
    try:
        return value if np.isfinite(value := measure(analysis)) else np.nan
    except (Unevaluable, SolveError):
        return np.nan


@dataclass
class Differences:
    """Keeps the last few slopes of each measure, since one that is a maximum shows a different side each time."""

    _cuts: dict[str, list[tuple[np.ndarray, float, np.ndarray]]] = field(default_factory=dict)

    def knows(self, name: str) -> bool:
        return name in self._cuts

    def learn(
        self, measures: Mapping[str, Measure], analysis: Analysis, again: bool, say: Callable[[str], None]
    ) -> None:
        """Take the slopes, by the logarithms of the widths, of those that have none or stale ones."""
        frame = frame_of(analysis)
        frame = frame.on(frame.site.under(plane_structure(analysis)))

        def is_stale(name: str) -> bool:
            if again or name not in self._cuts:
                return True
            changes, masses = np.log(frame.widths / self._cuts[name][-1][0]), frame.widths * frame.lengths
            return bool(np.sqrt(np.cov(changes, aweights=masses, bias=True)) > _STALE)

        if not (names := [name for name in measures if is_stale(name)]):
            return
        model, values = analysis.rom.full_order(solid_of(frame, ROUGH)), []
        for member in range(-1, len(frame.members)):
            say(f"differences for {', '.join(names)}: member {member + 1} of {len(frame.members)}")
            wider = replace(frame, widths=frame.widths * np.where(np.arange(len(frame.widths)) == member, _STEP, 1))
            try:
                state = model.on(solid_of(wider, ROUGH)).analyze()
                values.append([value_of(measures[name], state) for name in names])
            except (ShapeError, SolveError):
                values.append([np.nan] * len(names))
        for name, (value, *others) in zip(names, np.transpose(values), strict=True):
            changes = np.nan_to_num(np.array(others) - value)
            slopes = changes / np.where(changes < 0, 1 - 1 / _STEP, _STEP - 1)
            self._cuts[name] = [*self._cuts.get(name, [])[1 - _MOST_CUTS :], (frame.widths, value, slopes)]

    def estimate(self, name: str, value: float, widths: np.ndarray, margin: float) -> Estimate:
        """Of a usage less 1, which is ``value`` at these widths. Older cuts are lowered so as not to exceed that."""
        *older, (at, then, slopes) = self._cuts[name]
        expected, now = _convex(at, then, slopes, widths)
        cuts = [(widths, value, now * widths * (value / expected if min(value, expected) > 0.2 else 1.0))]
        cuts += [(at, level + min(0.0, value - _convex(at, level, old, widths)[0]), old) for at, level, old in older]
        return partial(_stacked, cuts, 1 - margin)

    def objective(self, name: str, widths: np.ndarray) -> Estimate:
        """Of a measure that is the logarithm of the objective."""
        return partial(_stacked, [(widths, 0.0, self._cuts[name][-1][2])], 0.0)


def _convex(at: np.ndarray, value: float, slopes: np.ndarray, widths: np.ndarray) -> tuple[float, np.ndarray]:
    """Linear in a width that raises it, and in the inverse of one that lowers it, as a truss's deflection is."""
    ratios = widths / at
    change = slopes @ np.where(slopes < 0, 1 - 1 / ratios, ratios - 1)
    return value + change, slopes / at * np.where(slopes < 0, ratios**-2.0, 1.0)


def _stacked(cuts: list, limit: float, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, slopes = zip(*(_convex(at, value, old, widths) for at, value, old in cuts), strict=True)
    return np.array(values) - limit, np.array(slopes)
