"""What is particular to a sizing Problem when it is run on the solid of its frame."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from om_cwrom.base.errors import InputError
from om_cwrom.core.model import Analysis
from om_cwrom.model.hosting import plugins_blamed
from om_cwrom.model.ledger import PROBLEM, Entry, Unevaluable
from om_cwrom.model.plugin import Plugin, labelled, overrides
from om_cwrom.model.problem.bounds import Bounds
from om_cwrom.model.problem.finding import subjects_in
from om_cwrom.model.problem.listing import Listing
from om_cwrom.model.problem.replay import Replay
from om_cwrom.model.problem.running import Runner
from om_cwrom.model.problem.wiring import upstream
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane.sizing.components.base import Aligned
from om_cwrom.plane.sizing.components.modes import FrameModes
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.model.problem import Sizing


class SizingReplay(Replay):
    """It leaves ``sizing`` with the variables, the constraints and the objective that are its own group's."""

    def __init__(self, sizing: Sizing, runner: Runner) -> None:
        subjects, self.sizing = subjects_in(runner.wiring), sizing
        own = next(each for each in subjects if each.group is sizing.group)
        super().__init__(runner, own, [other for other in subjects if other is not own], sizing.is_ours)
        moved = {*self.makers, *own.design_sources}
        sizing.variables = [bounds for bounds in sizing.variables if bounds.source in moved]
        # A limit that only the beam model can give still steers it.
        sizing.steering = [bounds for bounds in sizing.steering if bounds.source in self.concerned]
        if sizing.objective.source not in self.concerned:
            sizing.objective = sizing.mass

    def added_to(self, requirements: Requirements, steers: bool = False) -> Requirements:
        """With this Problem's own. Unless it ``steers``, they are met by its derivatives and need no search."""
        return _SizingListing(self, requirements.plugins, steers).added_to(requirements)

    def obstacle_to(self, bounds: Bounds) -> str | None:
        return super().obstacle_to(bounds) or self._higher_mode(bounds)

    def _higher_mode(self, bounds: Bounds) -> str | None:
        """A solid gives only its lowest modes. A bound on the others stands where that on the lowest implies it."""
        needed = upstream(self.graph, [bounds.source])
        for path in sorted(needed & self.given):
            if not isinstance(part := self.wiring.components[path], FrameModes):
                continue
            output, count = f"{path}.usage", part.get_val("usage").shape[-1]
            if bounds.source == output:
                upper = np.full(part.get_val("usage").size, np.inf)
                np.minimum.at(upper, bounds.indices, bounds.upper)
                is_implied = (bounds.upper >= upper[bounds.indices // count * count]) & np.isinf(bounds.lower)
                entries = bounds.indices[~is_implied]
            else:
                readers = [self.wiring.inputs[reader] for reader in set(self.graph.successors(output)) & needed]
                names = [name for inputs in readers for name, source in inputs.items() if source == output]
                entries = np.concatenate([self.wiring.entries_read(name) for name in names])
            if (entries % count).any():
                return f"it reads a higher mode of '{path}', and only the lowest is solved on the solid"
        return None

    def log_objective(self, analysis: Analysis) -> float:
        """In the order of the objective, whatever its sign."""
        goal = self.sizing.objective
        if why := self.obstacle(goal.source):
            raise Unevaluable(why)
        return float(np.arcsinh(1e9 * self.values(goal, analysis)[0] * (-1 if goal.scaler[0] < 0 else 1)))

    def align(self, analysis: Analysis | None) -> None:
        """Offset the components that are read, so that they agree with the solid at the last run; or undo that."""
        read = upstream(self.graph, [bounds.source for bounds in (self.sizing.objective, *self.sizing.steering)])
        for path in read & self.given:
            if isinstance(part := self.wiring.components[path], Aligned):
                offset: np.ndarray | float = 0.0
                with suppress(InputError):  # the solid has no material there
                    offset = offset if analysis is None else part.misfit(analysis)
                part.offset = offset


class _SizingListing(Listing):
    replay: SizingReplay

    def __init__(self, replay: SizingReplay, plugins: Sequence[Plugin], steers: bool) -> None:
        super().__init__(replay, plugins)
        self._steers = steers

    def own_entries(self) -> Iterator[Entry]:
        for name in self.subject.variables:
            if upstream(self.replay.wiring.graph, [self.subject.sources[name]]) & set(self.subject.steps):
                yield Entry(name, PROBLEM, why="it follows a response, and the design has the beam model's value")

    def is_stress(self, bounds: Bounds) -> bool:
        return bounds.source == self.subject.sources["stress_usage"]

    def steers(self, bounds: Bounds) -> bool:
        return self._steers


@contextmanager
def replayed(sizing: Sizing) -> Iterator[SizingReplay]:
    """Inside this the model may be run at will. Nothing is recorded, and afterwards it is as it was."""
    runner = Runner(sizing.wiring)
    with plugins_blamed(), runner.borrowed():
        runner.touch(runner.wiring.components)
        replay = SizingReplay(sizing, runner)
        if not sizing.variables:
            raise InputError(
                "the Problem has no design variable that changes width or position, so nothing can be sized"
            )
        try:
            yield replay
        finally:
            replay.align(None)


@contextmanager
def with_sizing_setups(requirements: Requirements, frame: Frame) -> Iterator[Requirements]:
    """With all that the plug-ins state in ``setup_sizing``. Those that no model has yet get one of their own."""
    listed = {each.label for each in requirements.hosted if each.method == "setup_sizing"}
    plugins = [p for label, p in labelled(requirements.plugins) if overrides(p, "setup_sizing") and label not in listed]
    if not plugins:
        yield requirements
        return
    with plugins_blamed():  # as authors of the site, their restrictions do not make the group cut another frame
        sizing = Sizing.of(frame.on(replace(frame.site, authors=requirements.plugins)), plugins)
    with replayed(sizing) as replay:
        yield replay.added_to(requirements, steers=True)
