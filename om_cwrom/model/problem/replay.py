"""The user's model, run on a finished design in place of the relaxed lattice.

The densities become 1 for the instances that the design keeps and 0 for the rest. A component with a
``from_analysis`` method gives its outputs from the design's analysis. Any other is simply run, unless it
depends on something that has no value on the design, such as the relaxed model's own unknowns.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.components.base import MATERIAL_UNITS, RomComponent
from om_cwrom.model.problem.finding import Lattice
from om_cwrom.model.problem.running import Runner
from om_cwrom.model.problem.wiring import downstream, in_order, local_name, owner, upstream
from om_cwrom.model.requirements import Unevaluable
from om_cwrom.rom.model import Analysis


def speaks_for_itself(part: Any) -> bool:
    """Whether it has a ``from_analysis`` that was written for its own ``compute``, not inherited past another."""
    for kind in type(part).__mro__:
        if "from_analysis" in vars(kind):
            return True
        if {"compute", "solve_nonlinear"} & set(vars(kind)):
            return False
    return False


class Replay:
    """``entries`` gives each instance's position in ``rho``, the output that holds the densities.

    ``trusted`` are components whose inherited ``from_analysis`` is known to hold, and ``distrusted`` those
    whose own does not, each with the reason.
    """

    def __init__(
        self,
        runner: Runner,
        lattice: Lattice,
        others: Sequence[Lattice],
        design_variables: Mapping[str, str],
        trusted: Sequence[str] = (),
        distrusted: Mapping[str, str] | None = None,
    ) -> None:
        self.runner, self.wiring, self.lattice = runner, runner.wiring, lattice
        self.rho, self.entries = lattice.sources["rho"], self.wiring.entries_read(lattice.inputs["rho"])
        self._relaxed = np.array(self.wiring.model.get_val(self.rho))
        self.graph = self.wiring.graph.copy()
        # Outputs without a value on the design, and why: this lattice's, and those that belong to another.
        self._lost: dict[str, str] = {}
        self._foreign: dict[str, str] = {}
        before = upstream(self.graph, [self.rho]) - {self.rho} - set(self.wiring.components)
        self.makers = {source: name for source, name in design_variables.items() if source in before}
        self._lost |= {
            source: f"'{name}', from which the densities are computed" for source, name in self.makers.items()
        }
        if not design_variables:  # then any array behind the densities may be what the user means to be free
            arrays = [source for source in before if np.size(self.wiring.model.get_val(source)) > 1]
            self._lost |= dict.fromkeys(arrays, "an array from which the densities are computed")
        self.graph.remove_edges_from(list(self.graph.in_edges(self.rho)))
        self._part_from_rest_of_rho(others)
        self.varying = downstream(self.graph, [self.rho])

        for other in others:
            outputs = [name for path in other.steps for name in self.wiring.outputs(path)]
            outputs += [other.sources["rho"]] if other.sources.get("rho", self.rho) != self.rho else []
            self._foreign |= dict.fromkeys(outputs, f"the design of the lattice '{other.path or 'model'}'")
        self.given = {path for path in self.varying & set(self.wiring.components) if self._is_given(path, trusted)}
        self.given -= {*(distrusted or {}), *(path for other in others for path in other.steps)}
        for name in ("U", "stress_lse"):
            if name in lattice.sources and owner(lattice.sources[name]) not in self.given:
                self._lost[lattice.sources[name]] = f"{name}, which belongs to the relaxed model"
        steps = {path for each in (lattice, *others) for path in each.steps}
        faults = {path: fault for path in self.wiring.components if (fault := self._fault(path, path in steps))}
        for path, reason in (faults | dict(distrusted or {})).items():
            self._lost |= dict.fromkeys(self.wiring.outputs(path), reason)
        self.concerned = self.varying | downstream(self.graph, self._lost)
        self.graph.remove_edges_from([edge for path in self.given for edge in self.graph.in_edges(path)])

        self._plans: dict[str, list[tuple[str, ...]]] = {}
        self._analysis: Analysis | None = None
        self._done: set[tuple[str, ...]] = set()

    def _reads(self, path: str) -> list[np.ndarray]:
        return [
            self.wiring.entries_read(name) for name, source in self.wiring.inputs[path].items() if source == self.rho
        ]

    def _part_from_rest_of_rho(self, others: Sequence[Lattice]) -> None:
        """Where the densities are a slice of a longer variable, a reader of its other entries alone does not vary."""
        if len(np.unique(self.entries)) == self._relaxed.size:
            return
        shared = [other for other in others if other.sources.get("rho") == self.rho]
        for path in list(self.graph.successors(self.rho)):
            ours = np.isin(np.concatenate(self._reads(path)), self.entries)
            if not ours.any():
                self.graph.remove_edge(self.rho, path)
            if shared and not ours.all():
                reason = f"the design of the lattice '{shared[0].path}'"
                self._foreign |= dict.fromkeys(self.wiring.outputs(path), reason)

    def _is_given(self, path: str, trusted: Sequence[str]) -> bool:
        """A block stands for the design only if it is wired straight to this lattice."""
        part = self.wiring.components[path]
        if not (speaks_for_itself(part) or path in trusted):
            return False
        if "rom" in part.options and part.options["rom"].structure is not self.lattice.rom.structure:
            return False
        own = {self.rho, *(name for step in self.lattice.steps for name in self.wiring.outputs(step))}
        strangers = (self.varying | downstream(self.graph, self._foreign)) - own
        for name, source in self.wiring.inputs[path].items():
            if source in strangers and local_name(name) not in MATERIAL_UNITS:
                return False
            if source in own - {self.rho} and not self._reads_whole(name, source):
                return False
        return all(np.array_equal(read, self.entries) for read in self._reads(path))

    def _reads_whole(self, name: str, source: str) -> bool:
        size = np.size(self.wiring.model.get_val(source))
        return np.array_equal(self.wiring.entries_read(name), np.arange(size))

    def _fault(self, path: str, is_step: bool) -> str | None:
        """Why a component's outputs do not describe the design, although its wiring alone would let them pass."""
        model, lattice, part = self.wiring.model, self.lattice, self.wiring.components[path]
        if path in self.given:
            for material in MATERIAL_UNITS:
                name, theirs = f"{path}.{material}", lattice.inputs.get(material)
                if name in self.wiring.inputs[path] and theirs is not None:
                    sources = {self.wiring.inputs[path][name], lattice.sources[material]}
                    equal = np.allclose(model.get_val(name), model.get_val(theirs), 1e-12, 0)
                    if not equal or (len(sources) > 1 and sources & self.varying):
                        return f"a result of '{path}', whose {material} is not the lattice's"
        if isinstance(part, RomComponent) and self.wiring.inputs[path].get(f"{path}.U", "").startswith("_auto_ivc."):
            return f"a result of '{path}', whose U is not connected"
        used = set() if is_step or path in self.given else self.runner.unwired.get(path, set())
        if lattice.group in used - {None} or (used and path in self.varying):
            return f"a result of '{path}', which uses a relaxed model of its own accord"
        return None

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

    def belongs_to_another(self, name: str) -> bool:
        return name not in self.concerned and bool(upstream(self.graph, [name]) & set(self._foreign))

    def blocks_behind(self, name: str) -> list[Any]:
        """The components through which the design's analysis reaches an output."""
        return [self.wiring.components[path] for path in sorted(upstream(self.graph, [name]) & self.given)]

    def update(self, name: str, analysis: Analysis) -> None:
        """Give an output, and all that it needs, the value that it has on this design."""
        if analysis is not self._analysis:
            self._analysis, self._done = analysis, set()
            rho = self._relaxed.copy()
            rho.flat[self.entries] = np.isin(np.arange(len(self.entries)), analysis.structure.source)
            self.runner.write(self.rho, rho)
        for paths in self._plan(name):
            if paths not in self._done:
                self._run(paths, lambda part: part.from_analysis(analysis))
                self._done.add(paths)

    def suppose(self, name: str, outputs: Mapping[str, float]) -> None:
        """Update an output as if every block behind it gave these values."""
        self._analysis = None
        for paths in self._plan(name):
            self._run(paths, lambda _: outputs)

    def _run(self, paths: tuple[str, ...], ask: Callable[[Any], Mapping[str, Any]]) -> None:
        if paths[0] not in self.given:
            self.runner.run(paths)
            if unwired := [path for path in paths if path in self.runner.unwired]:  # it had its last result stored
                raise Unevaluable(f"'{unwired[0]}' uses a relaxed model of its own accord")
            return
        try:
            values = ask(self.wiring.components[paths[0]])
        except (InputError, SolveError) as error:
            raise Unevaluable(f"'{paths[0]}' has no value on the design: {error}") from error
        for output in self.wiring.outputs(paths[0]):
            if local_name(output) not in values:
                raise Unevaluable(f"the from_analysis of '{paths[0]}' does not give '{local_name(output)}'")
            self.runner.write(output, values[local_name(output)])

    def _plan(self, name: str) -> list[tuple[str, ...]]:
        if name not in self._plans:
            self._plans[name] = in_order(self.wiring, self.graph.subgraph(upstream(self.graph, [name]) & self.varying))
        return self._plans[name]
