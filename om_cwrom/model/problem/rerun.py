"""Running the part of a user's model that lies between a design's analysis and one output."""

from collections.abc import Callable, Mapping
from typing import Any

import networkx as nx

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.frame.solid import NotOfTheLattice
from om_cwrom.model.problem.running import Runner
from om_cwrom.model.problem.wiring import in_order, local_name, upstream
from om_cwrom.model.requirements import NoMeaning, Unevaluable
from om_cwrom.rom.model import Analysis


def speaks_for_itself(part: Any) -> bool:
    """Whether it has a ``from_analysis`` that was written for its own ``compute``, not inherited past another."""
    for kind in type(part).__mro__:
        if "from_analysis" in vars(kind):
            return True
        if {"compute", "solve_nonlinear"} & set(vars(kind)):
            return False
    return False


class Rerun:
    """A subclass says which components are ``given`` their outputs by an analysis, and what is ``varying`` with it."""

    def __init__(self, runner: Runner) -> None:
        self.runner, self.wiring, self.graph = runner, runner.wiring, runner.wiring.graph.copy()
        self.given: set[str] = set()
        self.varying: set[str] = set()
        # Outputs without a value on the design, and why: this design's, and those that belong to another.
        self._lost: dict[str, str] = {}
        self._foreign: dict[str, str] = {}
        self._plans: dict[str, list[tuple[str, ...]]] = {}
        self._analysis: Analysis | None = None
        self._done: set[tuple[str, ...]] = set()

    def obstacle(self, name: str, others_stay: bool = False) -> str | None:
        """Why an output has no value on the design, if so. ``others_stay`` leaves other lattices as they are."""
        needed = upstream(self.graph, [name])
        foreign = {out: why for out, why in self._foreign.items() if not others_stay or out in self.varying}
        obstacles = self._lost | foreign
        if name in obstacles:
            return f"it is {'part of ' * (name in foreign)}{obstacles[name]}"
        nearest = nx.shortest_path_length(self.graph, target=name)
        for output in sorted(needed & set(obstacles), key=lambda output: (nearest[output], output)):
            reader = min(set(self.graph.successors(output)) & needed)
            return f"'{reader}' depends on {obstacles[output]}"
        return None

    def blocks_behind(self, name: str) -> list[Any]:
        """The components through which the design's analysis reaches an output."""
        return [self.wiring.components[path] for path in sorted(upstream(self.graph, [name]) & self.given)]

    def forget(self) -> None:
        """The model's outputs are no longer those of the last analysis."""
        self._analysis = None

    def update(self, name: str, analysis: Analysis) -> None:
        """Give an output, and all that it needs, the value that it has on this design."""
        if analysis is not self._analysis:
            self._analysis, self._done = analysis, set()
        for paths in self._plan(name):
            if paths not in self._done:
                self._run(paths, lambda part: part.from_analysis(analysis))
                self._done.add(paths)

    def _run(self, paths: tuple[str, ...], ask: Callable[[Any], Mapping[str, Any]]) -> None:
        if paths[0] not in self.given:
            self.runner.run(paths)
            if unwired := [path for path in paths if path in self.runner.unwired]:  # it had its last result stored
                raise Unevaluable(f"'{unwired[0]}' uses a relaxed model of its own accord")
            return
        try:
            values = ask(self.wiring.components[paths[0]])
        except (InputError, SolveError) as error:
            kind = NoMeaning if isinstance(error, NotOfTheLattice) else Unevaluable
            raise kind(f"'{paths[0]}' has no value on the design: {error}") from error
        for output in self.wiring.outputs(paths[0]):
            if local_name(output) not in values:
                raise Unevaluable(f"the from_analysis of '{paths[0]}' does not give '{local_name(output)}'")
            self.runner.write(output, values[local_name(output)])

    def _plan(self, name: str) -> list[tuple[str, ...]]:
        if name not in self._plans:
            self._plans[name] = in_order(self.wiring, self.graph.subgraph(upstream(self.graph, [name]) & self.varying))
        return self._plans[name]
