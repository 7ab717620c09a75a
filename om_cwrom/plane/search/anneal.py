"""Simulated annealing over lattice designs, on the compiled screen."""

import threading
from collections.abc import Iterator

import numpy as np

from om_cwrom.base.compiled import compiled
from om_cwrom.plane.layouts.graph import Graph, trim
from om_cwrom.plane.layouts.spaces import LatticeSpace, Layout
from om_cwrom.plane.rom.faces import plane_model
from om_cwrom.plane.search.moves import change, uniform
from om_cwrom.plane.search.scoring import Candidate, Judge
from om_cwrom.plane.search.screen import arm_masks, mass_of, stresses
from om_cwrom.plane.search.variants import Tables, tabulate

# From the start of a run to its end: the temperature, in masses of an average component, and the
# price of breaking a limit by a factor e, in the logarithm of mass.
_TEMPERATURES = (3.0, 0.25)
_PENALTIES = (0.4, 2.0)
_TRIES_A_CHECK = 60  # what one solve for the plug-ins' checks counts for
_CHEAP_ARMS = 600
_BATCH = 200
_REMEMBERED = 1 << 17  # designs, by a hash of their joints


class Annealer:
    """Improves lattice designs. Stress is screened in compiled code, and only what passes meets the other checks."""

    def __init__(self, judge: Judge, space: LatticeSpace) -> None:
        self.judge, self.space = judge, space
        self.tables = tabulate(judge.requirements.sized_for(space.ground), plane_model(judge.rom).settings.order)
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

    def _work(self, layout: Layout) -> float:
        """What one try on this design counts for. The cost of a solve grows with the arms at junctions."""
        arms = np.bitwise_count(arm_masks(self.space.graph, self.tables, *layout))
        size = arms[arms > 2].sum() / _CHEAP_ARMS
        return max(1.0, size**1.5, size**3 / 100)

    def _leaner(self, layout: Layout) -> Iterator[tuple[np.ndarray, int]]:
        """Things to take off, as (struts, node of a stub): each stub, then unless checks are dear each chain."""
        yield from ((np.empty(0, int), node) for node in np.flatnonzero(layout.stubs).tolist())
        if not self.needs_judge:
            members, chains = np.flatnonzero(layout.members), self.space.chains(layout)
            stress = self._screen(layout)[1][self.space.grid.strut_nodes[members]].min(axis=1)
            for chain in np.argsort(np.bincount(chains, stress) / np.bincount(chains), kind="stable"):
                if not self.space.solid[members[chains == chain]].any():
                    yield members[chains == chain], -1

    def _polish(self, best: Candidate, tries: float) -> Candidate:
        """Take off what the design does as well without, the least stressed first."""
        present = arm_masks(self.space.graph, self.tables, *best.layout) > 0
        best, before = best._replace(layout=Layout(best.layout.members, best.layout.stubs * present)), None
        while best is not before:
            before, work = best, self._work(best.layout)
            for struts, node in self._leaner(before.layout):
                if (tries := tries - work) < 0 or self.cancelled.is_set():
                    return best
                stubs = np.where(np.arange(len(present)) == node, 0, best.layout.stubs)
                if (layout := self.space.trimmed(best.layout.without(struts)._replace(stubs=stubs))) is not None:
                    best = min(best, self.score(layout), key=lambda candidate: candidate.rank)
        return best

    def run(self, start: Layout, tries: int, seed: tuple[int, ...], heat: float = 1.0) -> Candidate:
        """The best design met in about ``tries`` random changes. ``heat`` below 1 starts part of the way in."""
        state = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        mass, peaks = self._screen(start)
        best = here = self._score(start, mass, peaks)
        unit, positions = self.space.ground.mass / len(self.space.ground), self.space.grid.positions
        used, met = 0.0, (np.zeros(_REMEMBERED, np.uint64), np.zeros(_REMEMBERED))
        while used < tries and np.isfinite(here.excess) and not self.cancelled.is_set():
            progress = 1 - heat * (1 - used / tries)
            temperature, penalty = (a * (b / a) ** progress for a, b in (_TEMPERATURES, _PENALTIES))
            focus = np.flatnonzero(peaks > max(self._limit, 0.9 * peaks.max()))
            if here.excess > 0 and not len(focus) and here.at is not None:
                near = np.linalg.norm(positions - here.at, axis=1) < 2 * self.space.grid.pitch
                focus = np.flatnonzero(near & (peaks > 0))
            # Without the mass as objective, the screen can only refuse a design for its stress.
            floor = 0.0 if self.judge.goal is None else float(np.log(here.value))
            settings = (here.cost(penalty) - floor, float(self.judge.goal is None), penalty, temperature * unit / mass)
            work = self._work(here.layout)
            batch = int(np.clip(10 * _BATCH / work, 1, _BATCH))
            count, allowed, struts, stubs, *screened = propose(
                self.space.graph, self.tables, *here.layout, focus, *settings, self._limit, batch, state, *met
            )
            used += count * work
            if not np.isnan(allowed):
                used += _TRIES_A_CHECK * self.needs_judge
                trial = self._score(Layout(struts, stubs), *screened)  # type: ignore[arg-type]
                best = trial if trial.rank < best.rank else best
                if trial.cost(penalty) <= allowed + floor + 1e-12:
                    here, (mass, peaks) = trial, screened  # type: ignore[assignment]
        return self._polish(best, tries) if np.isfinite(best.excess) else best


@compiled
def overstress(peaks: np.ndarray, limit: float) -> float:
    """0 if the limit holds. Else it follows the worst joint, and a little the others, so that each repair counts."""
    worst = total = 0.0
    for peak in peaks:
        if not peak <= limit:
            worst, total = max(worst, np.log(peak / limit)), total + np.log(peak / limit)
    return worst + 0.05 * total


@compiled
def _hashed(masks: np.ndarray) -> np.uint64:
    key = np.uint64(1)
    for node in range(len(masks)):
        if masks[node]:
            key = (key ^ np.uint64(node << 24 | masks[node])) * np.uint64(0x9E3779B97F4A7C15)
            key ^= key >> np.uint64(29)
    return key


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
    hashes: np.ndarray,
    overstresses: np.ndarray,
) -> tuple[int, float, np.ndarray, np.ndarray, float, np.ndarray]:
    """Try up to ``tries`` changes, and stop at the first that passes Metropolis's test on mass and stress.

    The cost is mass_weight · ln(mass) + penalty · overstress. Returns the tries used, the highest cost
    that would have passed (NaN if none did), and the design with its mass and its joints' stresses.
    ``hashes`` and ``overstresses`` are of the designs that have been solved, since many are proposed again.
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
        key = _hashed(changed)
        at = (key >> np.uint64(32)) % np.uint64(len(hashes))
        if hashes[at] == key and mass_weight * np.log(mass) + penalty * overstresses[at] > allowed:
            continue
        peaks = stresses(graph, tables, struts, changed)
        hashes[at], overstresses[at] = key, overstress(peaks, limit)
        if mass_weight * np.log(mass) + penalty * overstresses[at] <= allowed:
            return used, allowed, struts, stubs, mass, peaks
    return tries, np.nan, struts, stubs, 0.0, np.zeros(0)
