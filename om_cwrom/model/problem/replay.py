"""The user's model, run on a finished design in place of the model that was optimized.

The design variables take the design's values, and each block gives its outputs from the design's analysis. The
components between those and an output are then run. All else that depends on the design is NaN meanwhile, so that no
value of the optimized model can be taken for the design's.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.core.model import Analysis
from om_cwrom.core.structure import AnyStructure, NoInstances
from om_cwrom.model.ledger import NoMeaning, Unevaluable
from om_cwrom.model.problem.bounds import Bounds
from om_cwrom.model.problem.provenance import Provenance
from om_cwrom.model.problem.subject import condition_of
from om_cwrom.model.problem.wiring import in_order, local_name, upstream


class Replay(Provenance):
    _analysis: Analysis | None = None

    @cached_property
    def _plans(self) -> dict[str, list[tuple[str, ...]]]:
        return {}

    def obstacle_to(self, bounds: Bounds) -> str | None:
        """Why the entries that are bounded have no value on any design, if so."""
        return self.obstacle(bounds.source)

    def forget(self) -> None:
        """The model's outputs are no longer those of the last analysis."""
        self._analysis = None

    def values(self, bounds: Bounds, analysis: Analysis) -> np.ndarray:
        """The entries that are bounded, on this design."""
        self.update(bounds.source, analysis)
        if np.isnan(values := bounds.read(self.wiring.model)).any():
            raise Unevaluable("it is not a number on the design")
        return values

    def update(self, name: str, analysis: Analysis) -> None:
        """Give an output, and all that it needs, the value that it has on this design."""
        if analysis is not self._analysis:
            self._take(analysis.structure)
            self._analysis, self._done = analysis, set[tuple[str, ...]]()
        for paths in self._plan(name):
            if paths not in self._done:
                self._run(paths, lambda part: part.from_analysis(analysis))
                self._done.add(paths)

    def witness(self, analysis: Analysis) -> Analysis:
        """The analysis of a design, this one if it can be, that the optimized model can stand for."""
        return analysis

    def modelled(self, bounds: Bounds, design: AnyStructure) -> np.ndarray:
        """The bounded entries as the optimized model itself gives them, with this design's variables."""
        self._take(design)
        graph = self.wiring.graph.copy()
        graph.remove_edges_from(list(graph.in_edges([self.subject.sources[name] for name in self.written])))
        for paths in in_order(self.wiring, graph.subgraph(upstream(graph, [bounds.source]) & self.varying)):
            self.runner.run(paths)
        return bounds.read(self.wiring.model)

    def _take(self, design: AnyStructure) -> None:
        self.forget()
        outputs, own = self.wiring.model.get_nonlinear_vectors()[1].asarray(), self.subject.values_on(design)
        outputs[self.stale] = np.nan
        for name, units in self.written.items():
            values = np.ravel(own[name] if name in self.subject.variables else condition_of(design, name))
            source, order = self.subject.sources[name], np.argsort(-values)  # of those that share an entry, the least
            places = self.wiring.places[source][self.entries[name]]
            outputs[places[order]] = values[order] / self.wiring.factor(source, units)

    def _run(self, paths: tuple[str, ...], ask: Callable[[Any], Mapping[str, Any]]) -> None:
        if paths[0] not in self.given:
            self.runner.run(paths)
            if unwired := [path for path in paths if path in self.runner.unwired]:  # it had its last result stored
                raise Unevaluable(f"'{unwired[0]}' uses a lattice's or a frame's model of its own accord")
            return
        try:
            values = ask(self.wiring.components[paths[0]])
        except (InputError, SolveError) as error:
            kind = NoMeaning if isinstance(error, NoInstances) else Unevaluable
            raise kind(f"'{paths[0]}' has no value on the design: {error}") from error
        for output in self.wiring.outputs(paths[0]):
            if values is None or values.get(local_name(output)) is None:
                raise Unevaluable(f"the from_analysis of '{paths[0]}' does not give '{local_name(output)}'")
            self.runner.write(output, values[local_name(output)])

    def _plan(self, name: str) -> list[tuple[str, ...]]:
        if name not in self._plans:
            self._plans[name] = in_order(self.wiring, self.graph.subgraph(upstream(self.graph, [name]) & self.varying))
        return self._plans[name]
