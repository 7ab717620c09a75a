"""Simulated annealing over lattice designs, on the compiled screen."""

import threading

import numpy as np

from om_cwrom.base.compiled import compiled
from om_cwrom.finishing.graph import Graph, trim
from om_cwrom.finishing.judge import Candidate, Judge
from om_cwrom.finishing.moves import change, uniform
from om_cwrom.finishing.screen import arm_masks, mass_of, stresses
from om_cwrom.finishing.space import LatticeSpace, Layout
from om_cwrom.finishing.tables import Tables, tabulate

# From the start of a run to its end: the temperature, in masses of an average component, and the
# price of breaking a limit by a factor e, in the logarithm of mass.
_TEMPERATURES = (3.0, 0.25)
_PENALTIES = (0.4, 2.0)
_TRIES_A_CHECK = 60  # what one solve for the plug-ins' checks counts for
_BATCH = 200


class Annealer:
    """Improves lattice designs. Stress is screened in compiled code, and only what passes meets the other checks."""

    def __init__(self, judge: Judge, space: LatticeSpace) -> None:
        self.judge, self.space = judge, space
        self.tables = tabulate(space.ground, judge.rom.settings.order)
        # The screen leaves body forces out, so with them the judge checks stress again.
        self._screened = () if space.ground.body_forces else ("stress",)
        self.needs_judge = judge.goal is not None or len(judge.checks) > len(self._screened)
        self.cancelled = threading.Event()

    @property
    def _limit(self) -> float:
        return 1 / self.judge.margins["stress"]

    def _screen(self, layout: Layout) -> tuple[float, np.ndarray]:
        masks = arm_masks(self.space.graph, self.tables, *layout)
        return mass_of(self.tables, layout.members, masks), stresses(
            self.space.graph, self.tables, layout.members, masks
        )

    def _score(self, layout: Layout, mass: float, peaks: np.ndarray) -> Candidate:
        over = overstress(peaks, self._limit)
        if not self.needs_judge:
            return Candidate(layout, mass, over)
        judged = self.judge(layout, skip=self._screened)
        return judged._replace(excess=judged.excess + over)

    def score(self, layout: Layout) -> Candidate:
        return self._score(layout, *self._screen(layout))

    def polish(self, best: Candidate) -> Candidate:
        """Take off every stub, and unless checks are dear every chain, that the design does as well without."""
        while True:
            before = best
            members, stubs = best.layout
            stubs = np.where(arm_masks(self.space.graph, self.tables, members, stubs) > 0, stubs, 0)
            best = best._replace(layout=Layout(members, stubs))
            for node in np.flatnonzero(stubs):
                leaner = np.where(np.arange(len(stubs)) == node, 0, best.layout.stubs)
                best = min(best, self.score(Layout(members, leaner)), key=lambda candidate: candidate.rank)
            chains = self.space.chains(best.layout)
            for chain in range(0 if self.needs_judge else chains.max(initial=-1) + 1):
                dropped = np.flatnonzero(members)[chains == chain]
                if not self.space.solid[dropped].any() and (layout := self.space.trimmed(best.layout.without(dropped))):
                    best = min(best, self.score(layout), key=lambda candidate: candidate.rank)
            if best.rank >= before.rank:
                return best

    def run(self, start: Layout, tries: int, seed: tuple[int, ...], heat: float = 1.0) -> Candidate:
        """The best design met in about ``tries`` random changes. ``heat`` below 1 starts part of the way in."""
        state = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        mass, peaks = self._screen(start)
        best = here = self._score(start, mass, peaks)
        unit, positions = self.space.ground.mass / len(self.space.ground), self.space.grid.positions
        used = 0
        while used < tries and np.isfinite(here.excess) and not self.cancelled.is_set():
            progress = 1 - heat * (1 - used / tries)
            temperature, penalty = (a * (b / a) ** progress for a, b in (_TEMPERATURES, _PENALTIES))
            focus = np.flatnonzero(peaks > max(self._limit, 0.9 * peaks.max()))
            if here.excess > 0 and not len(focus) and here.at is not None:
                near = np.linalg.norm(positions - here.at, axis=1) < 2 * self.space.grid.pitch
                focus = np.flatnonzero(near & (peaks > 0))
            # Without the mass as objective, the screen can only refuse a design for its stress.
            floor = 0.0 if self.judge.goal is None else float(np.log(here.value))
            settings = (
                here.cost(penalty) - floor,
                float(self.judge.goal is None),
                penalty,
                temperature * unit / mass,
            )
            count, allowed, struts, stubs, *screened = propose(
                self.space.graph, self.tables, *here.layout, focus, *settings, self._limit, _BATCH, state
            )
            used += count
            if not np.isnan(allowed):
                used += _TRIES_A_CHECK * self.needs_judge
                trial = self._score(Layout(struts, stubs), *screened)  # type: ignore[arg-type]
                best = trial if trial.rank < best.rank else best
                if trial.cost(penalty) <= allowed + floor + 1e-12:
                    here, (mass, peaks) = trial, screened  # type: ignore[assignment]
        return self.polish(best) if np.isfinite(best.excess) and not self.cancelled.is_set() else best


@compiled
def overstress(peaks: np.ndarray, limit: float) -> float:
    """0 if the limit holds. Else it follows the worst joint, and a little the others, so that each repair counts."""
    worst = total = 0.0
    for peak in peaks:
        if not peak <= limit:
            worst, total = max(worst, np.log(peak / limit)), total + np.log(peak / limit)
    return worst + 0.05 * total


@compiled
def propose(
    graph: Graph,
    tables: Tables,
    before: np.ndarray,
    stubs_before: np.ndarray,
    focus: np.ndarray,
    cost: float,
    mass_weight: float,
    penalty: float,
    temperature: float,
    limit: float,
    tries: int,
    state: np.ndarray,
) -> tuple[int, float, np.ndarray, np.ndarray, float, np.ndarray]:
    """Try up to ``tries`` changes, and stop at the first that passes Metropolis's test on mass and stress.

    The cost is mass_weight · ln(mass) + penalty · overstress. Returns the tries used, the highest cost
    that would have passed (NaN if none did), and the design with its mass and its joints' stresses.
    """
    masks = arm_masks(graph, tables, before, stubs_before)
    nodes = np.nonzero(masks)[0]
    struts, stubs = before.copy(), stubs_before.copy()
    for used in range(1, tries + 1):
        for strut in range(len(struts)):
            struts[strut] = before[strut]
        for node in range(len(stubs)):
            stubs[node] = stubs_before[node] if masks[node] else 0
        pool = focus if len(focus) and uniform(state) < 0.5 else nodes
        change(graph, before, masks, pool[int(uniform(state) * len(pool))], struts, stubs, state)
        if not trim(graph, struts):
            continue
        changed = arm_masks(graph, tables, struts, stubs)
        same = True
        for node in range(len(masks)):
            same &= changed[node] == masks[node]
        allowed = cost - temperature * np.log(1 - uniform(state))
        mass = mass_of(tables, struts, changed)
        if same or mass == np.inf or mass_weight * np.log(mass) > allowed:
            continue
        peaks = stresses(graph, tables, struts, changed)
        if mass_weight * np.log(mass) + penalty * overstress(peaks, limit) <= allowed:
            return used, allowed, struts, stubs, mass, peaks
    return tries, np.nan, struts, stubs, 0.0, np.zeros(0)
