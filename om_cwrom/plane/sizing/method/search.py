"""The search for the lightest frame: size it, change its members, size it again, and keep what is better."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import SolveError
from om_cwrom.model.plugin import Plugin, overrides
from om_cwrom.plane.sizing.frames.edits import Edit, collapsed, edits_of, idleness, stubbiness, stubby, without
from om_cwrom.plane.sizing.frames.extraction import thinned
from om_cwrom.plane.sizing.frames.fitting import nears_chord_ends
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.statics import solved
from om_cwrom.plane.sizing.frames.tidying import tidied
from om_cwrom.plane.sizing.method.program import optimized
from om_cwrom.plane.sizing.model.problem import Sizing

_JOINT_COST = 4.0  # the length, in its own widths, that its two joints add to a fully stressed member
_MEMBER_COST, _STUBBY_COST = 4e-4, 3e-3  # shares of the mass: a simple part is worth a little, and clean joints more
_MOST_MEMBERS_WITH_PLUGINS = 70
_GAIN = 5e-4  # a change must save this share of the mass
_TRIALS_PER_MEMBER, _MOST_TRIALS = 5, 200
_PATIENCE = 25  # trials without a gain
# A trial's work doubles at so many members, and is so many times as much with plug-ins. Then the most of it in all.
_DOUBLING, _PLUGIN_WORK, _MOST_WORK = 45, 4.0, 400
_FEW_MEMBERS = 20  # so few are better dropped one at a time
_MOST_RIVAL_MEMBERS = 80  # of a further start: a fuller one takes longer than all the rest, and seldom wins


class Candidate(NamedTuple):
    """``merit`` is the logarithm of the objective, plus the price of its joints and of what it violates."""

    frame: Frame
    merit: float


@dataclass
class Search:
    """``report`` is told of the best frame, and the number of changes tried, after each of them."""

    plugins: Sequence[Plugin]
    stress_shares: np.ndarray | float
    random: np.random.Generator
    report: Callable[[Frame, int], None]
    _tried: set[tuple] = field(default_factory=set)

    def sized(self, frame: Frame | None, steps: int, rival: float = np.inf, stride: float = 1.0) -> Candidate | None:
        """None if it cannot be solved. It gives up early if it is not going to beat ``rival``."""
        if frame is None:
            return None

        def hopeless(merits: list[float]) -> bool:
            return len(merits) > 6 and merits[-1] - 4 * (merits[-4] - merits[-1]) > rival + 0.004

        try:
            rival -= _joints(frame)
            for _ in range(3):
                sizing = Sizing.of(frame, self.plugins, self.stress_shares)
                optimum = optimized(sizing, steps, stride=stride, hopeless=hopeless)
                start, frame = frame, sizing.frame()
                if not nears_chord_ends(start, frame) or optimum.merit > rival + 0.01:
                    break
        except (om.AnalysisError, SolveError):
            return None
        return Candidate(frame, optimum.merit + _joints(frame))

    def best_of(self, starts: Sequence[Frame], effort: float) -> Candidate | None:
        """The best that they settle to. Under stress alone a frame sheds members fastest, so that goes first."""
        if self._has_plugins:
            plain = replace(self, plugins=(), report=lambda frame, _: self.report(frame, 0), _tried=set())
            if (simple := plain.best_of(starts, effort)) is not None:
                fullest = [start for start in starts if len(start.members) <= _MOST_MEMBERS_WITH_PLUGINS][-1:]
                starts = [plain.improved(simple, 0.4 * effort).frame, *fullest]
        best = None
        for start in starts:
            if best is not None and len(start.members) > _MOST_RIVAL_MEMBERS * max(effort, 1) ** (1 / 2):
                continue
            best = min(filter(None, [best, self.settled(start, best)]), key=lambda each: each.merit, default=None)
        return best

    def settled(self, start: Frame, leader: Candidate | None) -> Candidate | None:
        """Sized, and then rid in bulk of members that are idle or too short, for as long as that pays."""
        if (best := self.sized(start, 40 if self._has_plugins else 25)) is None:
            return None
        best = best if self._has_plugins else self._thinned_out(best)
        shares = {"merge": 1.0, "drop": 0.5}
        for turn in range(40):
            if leader is not None and turn > 5 and best.merit > leader.merit + 0.6 / (turn - 5):
                return None
            self.report(best.frame, 0)
            frame, kind = best.frame, list(shares)[turn % len(shares)]
            scores = stubbiness(frame) - 0.7 if kind == "merge" else idleness(frame, solved(frame)) - 0.3
            chosen = np.argsort(-scores, kind="stable")[: int(np.ceil(shares[kind] * (scores > 0).sum()))]
            rival = self.sized((collapsed if kind == "merge" else without)(frame, chosen), 25, best.merit)
            if rival is not None and rival.merit < best.merit + 0.002:
                best, shares = rival, {"merge": 0.25, "drop": 0.25} | shares
            elif len(chosen) > 1:
                shares[kind] /= 3
            elif shares.pop(kind) and not shares:
                break
        return self._polished(best)

    def _thinned_out(self, best: Candidate) -> Candidate:
        """Once the nodes have moved, resizing for stress starves many members together, and leaves a sound frame."""
        penalty = 10.0
        while penalty > 0.3 and len(best.frame.members) > _FEW_MEMBERS:
            self.report(best.frame, 0)
            frame = thinned(best.frame, penalty)
            if frame is None or (frame := tidied(frame)) is None or len(frame.members) >= len(best.frame.members):
                break
            rival = self.sized(frame, 25, best.merit)
            if rival is not None and rival.merit < best.merit + 0.002:
                best = rival
            else:
                penalty /= 3
        return best

    def _polished(self, best: Candidate) -> Candidate:
        for _ in range(4):
            again = self.sized(tidied(best.frame), 40, stride=0.3)
            gain = -np.inf if again is None else best.merit - again.merit
            best = again if again is not None and gain > 0 else best
            if gain < 4 * _GAIN:
                break
        return best

    def improved(self, best: Candidate, effort: float, done: int = 0) -> Candidate:
        """Try changes one at a time, more often of the kinds that have paid."""
        edits = edits_of(best.frame, self.random)
        scores, last_gain = dict.fromkeys(edits, 1.0), done
        while edits and done < min(effort * self._trials(len(best.frame.members)), last_gain + effort * _PATIENCE):
            odds = np.array([0.15 + scores[kind] for kind in edits])
            kind = list(edits)[self.random.choice(len(odds), p=odds / odds.sum())]
            if (edit := next((edit for edit in edits[kind] if self._is_new(edit, best.frame)), None)) is None:
                del edits[kind]
                continue
            rival = self.sized(edit.apply(), 25, best.merit, stride=0.6)
            if rival is not None and len(short := stubby(rival.frame)) and rival.merit < best.merit + 0.01:
                merged = self.sized(collapsed(rival.frame, short), 15, best.merit, stride=0.3)
                rival = merged if merged is not None and merged.merit < rival.merit + 0.002 else rival
            if rival is not None and abs(rival.merit - best.merit) < 0.01:
                again = self.sized(rival.frame, 20, best.merit, stride=0.15)
                rival = again if again is not None and again.merit < rival.merit else rival
            paid = rival is not None and rival.merit < best.merit - _GAIN
            scores[kind] += 0.25 * (paid - scores[kind])
            if rival is not None and paid:
                best, edits, last_gain = rival, edits_of(rival.frame, self.random), done + 1
            done += 1
            self.report(best.frame, done)
        return self._polished(best)

    @property
    def _has_plugins(self) -> bool:
        return any(overrides(plugin, "setup_sizing") for plugin in self.plugins)

    def _trials(self, members: int) -> float:
        """At an effort of 1. Work is never counted in seconds, so speed does not change the design. Rounding can."""
        work = (1 + (members / _DOUBLING) ** 2) * (_PLUGIN_WORK if self._has_plugins else 1)
        return min(_TRIALS_PER_MEMBER * members, _MOST_TRIALS, _MOST_WORK / work)

    def _is_new(self, edit: Edit, frame: Frame) -> bool:
        size = max(0.25 * float(np.linalg.norm(edit.points[1] - edit.points[0])), 0.1 * frame.site.grid.pitch)
        size = 2.0 ** round(float(np.log2(size)))
        key = edit.kind, size, frozenset(map(tuple, np.round(edit.points / size).tolist()))
        is_new = key not in self._tried
        self._tried.add(key)
        return is_new


def _joints(frame: Frame) -> float:
    stressed = frame.widths * solved(frame).usage.clip(0, 1)
    joints = np.log1p(
        stressed @ np.minimum(_JOINT_COST * stressed, 0.2 * frame.lengths) / (frame.widths @ frame.lengths)
    )
    return float(joints + _MEMBER_COST * len(frame.members) + _STUBBY_COST * len(stubby(frame)))
