"""The verified finish: a search with the reduced model, accepted only on a full-order solve."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.base.threads import parallel_map
from om_cwrom.finishing.judging import Findings, measured, with_finer_mesh
from om_cwrom.finishing.method import Method, Task
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.model.plugin import PluginError
from om_cwrom.plane.designs.outcome import PlaneOutcome
from om_cwrom.plane.layouts.spaces import LatticeSpace, Layout, space_of
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.search.anneal import Annealer
from om_cwrom.plane.search.prune import prune
from om_cwrom.plane.search.scoring import Candidate, Judge
from om_cwrom.plane.search.starts import plastic_start, threshold_starts
from om_cwrom.plane.structures.structure import Structure

_TRIES_A_STRUT, _FEWEST_TRIES, _MOST_TRIES = 100, 100_000, 300_000
_MOST_PLASTIC_STARTS, _PLASTIC_STRUTS = 12, 20_000  # all the programs together have about this many struts
_PRUNE_TRIALS = 1000
_MOST_VERIFICATIONS = 10
_SPARE = 0.002  # of a limit, beyond the misreading that a failure has shown. It doubles with each.


class Verified(Method):
    words, makes = "struts of one width, kept or dropped by a search", Structure

    def finish(self, task: Task) -> Outcome:
        space = space_of(plane_structure(task.requirements.rom), task.requirements.restriction)
        judge = Judge(task.rom, space, task.requirements)
        outcome = Search(judge, task.rho, task.settings.seed or 0, task.settings.effort, task.say).run()
        passed_over = "The search passed over designs on which '{}' had no value: {}."
        return replace(outcome, notes=[passed_over.format(*gap) for gap in judge.gaps.items()])


class Search:
    """Its effort is counted in solves, never in seconds, so a seed gives one design on any number of cores."""

    def __init__(self, judge: Judge, rho: np.ndarray, seed: int, effort: float, say: Callable[[str], None]) -> None:
        self.judge, self.space, self.seed, self.effort, self.say = judge, judge.space, seed, effort, say
        self.strengths = self.space.strengths(rho)
        self.annealer = Annealer(judge, self.space) if isinstance(self.space, LatticeSpace) else None
        self.tries = int(effort * np.clip(_TRIES_A_STRUT * len(self.strengths), _FEWEST_TRIES, _MOST_TRIES))
        self._runs = 0

    def _score(self, layout: Layout) -> Candidate:
        return self.judge(layout) if self.annealer is None else self.annealer.score(layout)

    def run(self) -> Outcome:
        """The lightest design found that passes every check at full order, or else the one that fails least."""
        self.say("choosing a threshold")
        cuts = self._cuts()
        found = self._explore(cuts)
        return self._verify(sorted(found + cuts, key=lambda candidate: candidate.rank))

    def _cuts(self) -> list[Candidate]:
        """Thresholds from the lightest on, until two have passed with the reduced model."""
        cuts: list[Candidate] = []
        for layout in threshold_starts(self.space, self.strengths):
            cuts.append(self._score(layout))
            if self.judge.goal is None and sum(cut.excess == 0 for cut in cuts) == 2:
                break
        return cuts

    def _prune(self, start: Candidate) -> Candidate:
        self.say("removing idle chains")
        trials = int(self.effort * _PRUNE_TRIALS)
        return self._score(prune(self.judge, self.judge(start.layout), self.strengths, trials).layout)

    def _explore(self, cuts: list[Candidate]) -> list[Candidate]:
        safest = min(cuts, key=lambda cut: cut.rank)
        if self.annealer is None:
            return [self._prune(safest)] if np.isfinite(safest.excess) else []
        if self.annealer.needs_judge and np.isfinite(safest.excess):
            safest = self._prune(safest)
        # If only a cut of twice the mass passes, repairing a lighter one is the better bet.
        likeliest = min(cuts, key=lambda cut: cut.cost(1.0))
        first = safest if safest.cost(1.0) < likeliest.cost(1.0) + np.log(2) else likeliest
        pool = [first, min(cuts, key=lambda cut: cut.cost(0.3)), *self._plastic()]
        if self.annealer.needs_judge:  # checks are dear, so only the likeliest start joins the safest
            pool = [safest, min(pool[1:], key=lambda start: start.cost(1.0))]
        found = list(pool)
        # Successive halving: every round has the same budget, and the better half goes on.
        rounds = 1 + max(1, int(np.ceil(np.log2(len(pool) / 2))))
        for index in range(rounds):
            self.say(f"searching, round {index + 1} of {rounds}{self._progress(found)}")
            pool = self._anneal(pool, self.tries // rounds, heat=1.0 if index < rounds - 1 else 0.8)
            found += pool
            pool = sorted(pool, key=lambda candidate: candidate.cost(1.0))[: max(2, -(-len(pool) // 2))]
            if index == rounds - 2 and pool[1].cost(1.0) > pool[0].cost(1.0) + 0.03:
                pool[1] = pool[0]
        best = min(found, key=lambda candidate: candidate.rank)
        if best.excess > 0:
            self.say("repairing")
            found += self._anneal([best, safest], self.tries // 3, heat=0.3)
        elif self.annealer.needs_judge:
            found.append(self._prune(best))
        return found

    def _progress(self, found: Sequence[Candidate]) -> str:
        best = min(found, key=lambda candidate: candidate.rank)
        return f": {best.value:.4g} kg so far" if best.excess == 0 and self.judge.goal is None else ""

    def _plastic(self) -> list[Candidate]:
        space = self.space
        if not isinstance(space, LatticeSpace) or not space.ground.loads:
            return []
        size = len(self.strengths) * len(space.ground.cases) ** 2
        count = 2 * int(np.clip(self.effort * min(_PLASTIC_STRUTS / size, _MOST_PLASTIC_STARTS) / 2, 1, 50))
        self.say(f"solving {count} plastic layouts")
        loaded = self.judge.requirements.sized_for(space.ground)
        layouts = parallel_map(lambda index: plastic_start(space, loaded, self.seed, index), range(count))
        distinct = {layout.members.tobytes(): layout for layout in layouts if layout is not None}
        return [self._score(layout) for layout in distinct.values()]

    def _anneal(self, starts: Sequence[Candidate], tries: int, heat: float) -> list[Candidate]:
        annealer = self.annealer
        assert annealer is not None
        jobs = [
            (start.layout, tries // len(starts), (self.seed, self._runs + k), heat) for k, start in enumerate(starts)
        ]
        self._runs += len(jobs)
        if annealer.needs_judge:  # plug-ins are Python, and need not be safe for threads
            return [annealer.run(*job) for job in jobs]
        try:
            return parallel_map(lambda job: annealer.run(*job), jobs)
        except BaseException:
            annealer.cancelled.set()
            raise

    def _verify(self, candidates: list[Candidate]) -> Outcome:
        nearest: Outcome | None = None  # only one failure is kept, since each holds a factor
        failures = 0
        queue = list({candidate.layout.members.tobytes(): candidate for candidate in reversed(candidates)}.values())
        while queue and failures < _MOST_VERIFICATIONS:
            candidate = min(queue, key=lambda candidate: candidate.rank)
            queue = [other for other in queue if other is not candidate]
            self.say("checking at full order")
            try:
                findings = measured(self.judge.requirements, self.space.build(candidate.layout))
            except (InputError, SolveError) as error:  # too large for a full-order solve, or singular
                if (queue or failures) and not isinstance(error, PluginError):
                    continue
                raise
            if findings.hold and (findings := self._confirmed(findings)).hold:
                return PlaneOutcome(findings, layout=candidate.layout)
            failures += 1
            if nearest is None or findings.worst < nearest.findings.worst:
                nearest = PlaneOutcome(findings, layout=candidate.layout)
            if candidate.excess > 0 or not (broken := self._broken(findings)):
                break  # the reduced model already knew and all the rest are worse, or no layout would mend it
            queue = self._tightened(candidate, broken, queue, 1 + _SPARE * 2 ** (failures - 1))
            del findings
        assert nearest is not None
        return replace(nearest, findings=self._confirmed(nearest.findings))

    def _confirmed(self, findings: Findings) -> Findings:
        if findings.finer is not None:
            return findings
        self.say("confirming with elements half the size")
        return with_finer_mesh(self.judge.requirements, findings)

    def _broken(self, findings: Findings) -> dict[str, float]:
        """The usage at full order of each of the search's own checks that fails there."""
        broken: dict[str, float] = {}
        for name, verdict in findings.record.verdicts.items():
            if not verdict.holds and (check := self.judge.requirements.steered_as(name)) in self.judge.checks:
                broken[check] = max(broken.get(check, 1.0), verdict.usage)
        return broken

    def _tightened(
        self, failed: Candidate, broken: dict[str, float], others: list[Candidate], spare: float
    ) -> list[Candidate]:
        """Learn by how much the reduced model read too low, and mend the design that showed it."""
        for name, read in self.judge.usages(self.judge.analysis(failed.layout)).items():
            if name in broken:
                # The failed design must now fail the reduced check too, even where the screen missed its peak.
                needed = max(broken[name] / max(read, 1e-9), self.judge.margins[name] * broken[name])
                self.judge.margins[name] = spare * min(needed, 10 * self.judge.margins[name])
        # The heavy cuts are the last resort, and on a large lattice the dearest to score.
        heavy = 3 * failed.value if self.judge.goal is None else np.inf
        rescored = [self._score(other.layout) if other.value < heavy else other for other in others]
        if self.annealer is not None:
            return rescored + self._anneal([failed, failed], self.tries // 10, heat=0.4)
        cuts = self._cuts()
        return rescored + cuts + self._explore(cuts)
