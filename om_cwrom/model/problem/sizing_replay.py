"""A sizing Problem's constraints on the solid: its responses come from the analysis, and the rest is run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from om_cwrom.base.errors import InputError
from om_cwrom.components.base import RomComponent
from om_cwrom.components.sizing.base import Aligned, FrameComponent
from om_cwrom.components.sizing.modes import FrameModes
from om_cwrom.model.hosting import plugins_blamed
from om_cwrom.model.plugin import Verdict, labelled, overrides
from om_cwrom.model.problem.bounds import Bounds
from om_cwrom.model.problem.rerun import Rerun, speaks_for_itself
from om_cwrom.model.problem.running import Runner
from om_cwrom.model.problem.sizing import Sizing
from om_cwrom.model.problem.wiring import Wiring, downstream, local_name, upstream
from om_cwrom.model.requirements import Constraint, Requirements, Unevaluable
from om_cwrom.rom.model import Analysis
from om_cwrom.structure.structure import Structure

_OF_THE_BEAMS = "rigidity", "line_loads", "nodal_loads", "motions", "member_forces"


class SizingReplay(Rerun):
    """The model must hold the frame whose solid is analysed. ``unchecked`` says why some constraints have no value."""

    def __init__(self, sizing: Sizing, runner: Runner) -> None:
        super().__init__(runner)
        self.sizing, wiring, group = sizing, runner.wiring, sizing.group
        beams = {part.pathname for part in group.beams.system_iter(recurse=False)}
        own = {name for path in beams for name in wiring.outputs(path)} | set(sizing.sources.values())
        self._lost = {
            name: f"{local_name(name)}, which belongs to the beam model"
            for name in own - set(sizing.sources.values())
            if local_name(name) in _OF_THE_BEAMS
        }
        for path, part in wiring.components.items():
            is_framed = isinstance(part, FrameComponent)
            if (
                isinstance(part, RomComponent)
                or (is_framed and part.frame is not group.frame)
                or (is_framed and ".beams." in f".{path}" and path not in beams)
            ):
                self._foreign |= dict.fromkeys(wiring.outputs(path), f"another design, that of '{path}'")
            elif speaks_for_itself(part) and (not is_framed or set(wiring.inputs[path].values()) <= own):
                self.given.add(path)
            elif is_framed and speaks_for_itself(part):
                self._lost |= dict.fromkeys(
                    wiring.outputs(path), f"a result of '{path}', which is not wired to the group"
                )
        self.graph.remove_edges_from([edge for path in self.given for edge in self.graph.in_edges(path)])
        self.varying = downstream(self.graph, self.given)

        drivers = upstream(wiring.graph, [sizing.sources["width"], sizing.sources["position"]])
        ours = (
            downstream(wiring.graph, [bounds.source for bounds in sizing.variables if bounds.source in drivers])
            | self.varying
            | own
        )
        self._variables = [bounds for bounds in sizing.variables if not bounds.is_open]
        sizing.variables = [bounds for bounds in sizing.variables if bounds.source in drivers]
        others = downstream(self.graph, self._foreign)
        self.constraints = [
            b for b in sizing.constraints if b.source in ours or b.source not in others or self.obstacle(b.source, True)
        ]
        self.unchecked = {
            b.name: why for b in self.constraints if (why := self.obstacle(b.source) or self._higher_mode(b))
        }
        # A limit that only the beam model can give still steers it.
        sizing.steering = [bounds for bounds in self.constraints if bounds.source in ours]
        if sizing.objective.source not in ours:
            sizing.objective = sizing.mass
        self._forces_follow = sizing.sources["forces"] in self.varying and not self.obstacle(sizing.sources["forces"])
        for name in ("width", "position"):
            if sizing.sources[name] in self.varying:
                self.unchecked[name] = "it follows a response, and the design has the beam model's value"
        if why := self.obstacle(sizing.sources["forces"]):
            self.unchecked["forces"] = f"{why}, so the design is for the beam model's value"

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

    def added_to(self, requirements: Requirements) -> Requirements:
        """The requirements, and with them this Problem's own. A plug-in's check stands for what has no value."""
        constraints, unchecked = list(requirements.constraints), {**requirements.unchecked, **self.unchecked}
        checked = {label for label, plugin in labelled(requirements.plugins) if overrides(plugin, "check")}
        for bounds in self.constraints:
            owner = self.sizing.owner_of(bounds)
            part_of = owner if owner in checked else "stress" if bounds.source == self.sizing.stress.source else None
            if bounds.name not in self.unchecked:
                constraints.append(Constraint(bounds.name, partial(self._check, bounds), part_of, steers=False))
            elif owner in checked:
                constraints.append(Constraint(bounds.name, None, owner, steers=False))
                del unchecked[bounds.name]
        constraints += [Constraint(b.name, partial(self._overstepped, b), steers=False) for b in self._variables]
        both = replace(
            requirements, constraints=constraints, unchecked=unchecked, hosted=self.sizing.group.options["plugins"]
        )
        return replace(both, following=["forces"], conditions=self._conditions) if self._forces_follow else both

    def log_objective(self, analysis: Analysis) -> float:
        """In the order of the objective, whatever its sign."""
        goal = self.sizing.objective
        if why := self.obstacle(goal.source):
            raise Unevaluable(why)
        return float(np.arcsinh(1e9 * self._values(goal, analysis)[0] * (-1 if goal.scaler[0] < 0 else 1)))

    def _values(self, bounds: Bounds, analysis: Analysis) -> np.ndarray:
        self.update(bounds.source, analysis)
        if np.isnan(values := bounds.read(self.wiring.model)).any():
            raise Unevaluable("it is not a number on the design")
        return values

    def _check(self, bounds: Bounds, analysis: Analysis) -> Verdict:
        values = self._values(bounds, analysis)
        return bounds.verdict(values, None if bounds in self.sizing.steering else 0.0)

    def _overstepped(self, variable: Bounds, _: Analysis) -> Verdict | None:
        """A verdict on a design variable only if it is out of its bounds, as a limit of manufacture can put it."""
        verdict = variable.verdict(variable.read(self.wiring.model), 0.0)
        return None if verdict.holds else verdict

    def align(self, analysis: Analysis | None) -> None:
        """Offset the components that are read, so that they agree with the solid at the last run; or undo that."""
        read = upstream(self.graph, [bounds.source for bounds in (self.sizing.objective, *self.sizing.steering)])
        for path in read & self.given:
            if isinstance(part := self.wiring.components[path], Aligned):
                try:
                    part.offset = 0.0 if analysis is None else part.misfit(analysis)
                except InputError:  # the solid has no material there
                    part.offset = 0.0

    def _conditions(self, analysis: Analysis) -> Structure:
        self.update(self.sizing.sources["forces"], analysis)
        if not np.isfinite(forces := self.wiring.model.get_val(self.sizing.inputs["forces"], "N")).all():
            raise Unevaluable("on the design it is not finite")
        return analysis.structure.restated(forces=forces)


@contextmanager
def replayed(sizing: Sizing) -> Iterator[SizingReplay]:
    """Inside this the model may be run at will. Nothing is recorded, and afterwards it is as it was."""
    runner = Runner(Wiring(sizing.model))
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
