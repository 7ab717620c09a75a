"""Which outputs of a user's model have a value on a finished design, and why the others have none.

An output is the design's only if every component behind it is one of these:

- a *block* that gives its outputs from the design's analysis, and is wired straight to the design's own group;
- a step of that group which is a formula in the design variables;
- any other component that has been seen to follow from its inputs alone.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
import openmdao.api as om

from om_cwrom.components.base import RomComponent
from om_cwrom.components.material import ModelComponent
from om_cwrom.core.structure import MATERIAL_UNITS
from om_cwrom.model.problem.bounds import design_variables_of
from om_cwrom.model.problem.hidden import keeps_a_model, looks_elsewhere
from om_cwrom.model.problem.running import Runner, speaks_for_itself
from om_cwrom.model.problem.subject import CONDITIONS, Subject
from om_cwrom.model.problem.wiring import downstream, local_name, upstream


class Provenance:
    """``written`` has the inputs of the ``subject`` that take the design's values, and their units.

    They are its design variables, a shape that nothing computes, and in a Problem that ``is_ours`` the loads and
    properties that no plug-in sets.
    ``given`` are the blocks, and ``varying`` all that changes with them or with what is written. ``makers`` names the
    design variables from which those of the subject are computed. ``trusted`` are components whose inherited
    ``from_analysis`` is known to hold, and ``distrusted`` those whose own does not, each with the reason.
    """

    def __init__(
        self,
        runner: Runner,
        subject: Subject,
        others: Sequence[Subject],
        is_ours: bool,
        trusted: Sequence[str] = (),
        distrusted: Mapping[str, str] | None = None,
    ) -> None:
        self.runner, self.subject, self.wiring, self.is_ours = runner, subject, runner.wiring, is_ours
        self.others = others
        self.graph, self.variables = self.wiring.graph.copy(), design_variables_of(runner.model)
        free = [name for name in CONDITIONS if is_ours and subject.leaves_alone(runner.model, name)]
        free += [name for name in CONDITIONS if subject.is_set_freely(self.wiring, name)]
        self.written = {**subject.variables, **{name: CONDITIONS[name] for name in free}}
        self.entries = {name: self.wiring.entries_read(subject.inputs[name]) for name in self.written}
        sources = [subject.sources[name] for name in self.written]
        self.behind = upstream(self.graph, subject.design_sources) - {*sources, *self.wiring.components}
        self.makers = {bounds.source: bounds.name for bounds in self.variables if bounds.source in self.behind}
        self.graph.remove_edges_from(list(self.graph.in_edges(sources)))

        # Outputs without a value on the design, and why: this design's, and those that belong to another.
        self._lost: dict[str, str] = {}
        self._foreign = {name: other for other in others for name in self._outputs(other.steps)}
        self._foreign |= {name: other for other in others for name in other.design_sources if name not in sources}
        for name in subject.variables:
            self._part_from_the_rest_of(name, others)
        self._own = {*sources, *self._outputs(subject.steps)}
        self._strangers = downstream(self.graph, [*sources, *self._foreign]) - self._own
        foreign_steps = {path for other in others for path in other.steps}
        candidates = self.wiring.components.keys() - foreign_steps - set(distrusted or ())
        self.given = {path for path in candidates if self._is_block(path, path in trusted)}
        self.varying = downstream(self.graph, [*sources, *self.given])
        self.concerned = self.varying | downstream(self.graph, self.makers)
        places = self.wiring.places
        computed = [places[name] for name in self.varying.difference(sources) & places.keys()]
        # Where those lie among all the model's outputs. Until it is computed again, none is the design's.
        self.stale = np.concatenate([*computed, *(places[subject.sources[n]][self.entries[n]] for n in self.written)])

        for name in self._outputs(set(subject.steps) - self.given):
            if not subject.is_formula(local_name(name)):
                self._lost[name] = f"{local_name(name)}, which belongs to the {subject.model}"
        for path, reason in (distrusted or {}).items():
            self.lose(self.wiring.outputs(path), reason)
        self.graph.remove_edges_from([edge for path in self.given for edge in self.graph.in_edges(path)])
        self._unseen = self.wiring.components.keys() - self.given - foreign_steps

    def _outputs(self, paths: Iterable[str]) -> list[str]:
        return [name for path in paths for name in self.wiring.outputs(path)]

    def lose(self, outputs: Iterable[str], reason: str) -> None:
        """These have no value on the design, and neither has what is computed from them."""
        self._lost |= dict.fromkeys(outputs := list(outputs), reason)
        self.concerned |= downstream(self.graph, outputs)

    def _reads(self, path: str, source: str) -> list[np.ndarray]:
        return [self.wiring.entries_read(name) for name, each in self.wiring.inputs[path].items() if each == source]

    def _part_from_the_rest_of(self, name: str, others: Sequence[Subject]) -> None:
        """Where a design variable is a slice of a longer one, a reader of its other entries alone does not vary."""
        source = self.subject.sources[name]
        entries = np.concatenate([self.entries[each] for each in self.written if self.subject.sources[each] == source])
        if len(np.unique(entries)) == np.size(self.wiring.model.get_val(source)):
            return
        sharing = [other for other in others if source in other.design_sources]
        for path in list(self.graph.successors(source)):
            ours = np.isin(np.concatenate(self._reads(path, source)), entries)
            if not ours.any():
                self.graph.remove_edge(source, path)
            if sharing and not ours.all():
                self._foreign |= dict.fromkeys(self.wiring.outputs(path), sharing[0])

    def _is_block(self, path: str, is_trusted: bool) -> bool:
        part = self.wiring.components[path]
        return (is_trusted or speaks_for_itself(part)) and self._miswiring(path, part) is None

    def _miswiring(self, path: str, block: Any) -> str | None:
        """Why a block would speak of something else than the design."""
        subject, model, inputs = self.subject, self.wiring.model, self.wiring.inputs[path]
        if not subject.is_model_of(block):
            return "which was made for another structure"
        for name, source in inputs.items():
            word, wanted = local_name(name), subject.sources.get(local_name(name))
            if word == "presence" and word in getattr(block, "shape_inputs", ()):  # on a design all that is kept has it
                continue
            if word in (*MATERIAL_UNITS, *getattr(block, "shape_inputs", ())) and word in subject.inputs:
                its, ours = (model.get_val(each, CONDITIONS[word]) for each in (name, subject.inputs[word]))
                follows = source != wanted and {source, wanted} & self._strangers
                if follows or not np.allclose(its, ours, 1e-12, 0):
                    return f"whose {word} is not the {subject.kind}'s"
            elif source in self._own:
                written = next((each for each in self.written if subject.sources[each] == source), None)
                whole = np.arange(np.size(model.get_val(source))) if written is None else self.entries[written]
                if not np.array_equal(self.wiring.entries_read(name), whole):
                    return f"which reads {word} in part, or in another order"
                if wanted not in (None, source) and source != subject.sources.get("density"):
                    return f"whose {word} is connected to something else"
            elif source in self._strangers or (wanted in self._own and isinstance(block, ModelComponent)):
                return f"whose {word} is not connected to the {subject.kind}'s"
        is_wired = self._own & set(inputs.values()) or not isinstance(block, ModelComponent)
        return None if is_wired else f"which is not connected to the {subject.kind}"

    def examine(self, outputs: Iterable[str]) -> None:
        """Find the components behind these outputs that cannot be run on the design. The model must have just run."""
        needed = upstream(self.graph, outputs)
        for path in sorted(self._unseen & needed):
            self._unseen.remove(path)
            part, results = self.wiring.components[path], self.wiring.outputs(path)
            if isinstance(part, om.IndepVarComp) or (path in self.subject.steps and _is_shipped(part)):
                continue
            used, state = self.runner.unwired.get(path, set()), self.wiring.inputs[path].get(f"{path}.U", "")
            if isinstance(part, ModelComponent) and (not isinstance(part, RomComponent) or speaks_for_itself(part)):
                why = self._miswiring(path, part) or f"which only the {self.subject.model} can give"
            elif isinstance(part, ModelComponent) and state.startswith("_auto_ivc."):
                why = "whose U is not connected"
            elif used or keeps_a_model(part, self.wiring.model):
                why = "which uses a lattice's or a frame's model of its own accord"
            elif self.obstacle(path):
                continue
            elif looks_elsewhere(self.runner, path, needed, self.stale):
                why, used = "which does not follow from its inputs alone", {self.subject.group}
            elif path not in self.varying and not self.runner.is_solved(path, needed):
                why = "which the model's own run leaves unsolved: it needs a solver around it, or comes too early"
            else:
                continue
            if self.subject.group in used - {None}:  # then it speaks of this design, whatever its wiring says
                self.concerned |= downstream(self.graph, results)
            self._lost = dict.fromkeys(results, f"a result of '{path}', {why}") | self._lost

    def obstacle(self, name: str, others_stay: bool = False) -> str | None:
        """Why an output has no value on the design, if so. ``others_stay`` leaves other designs as they are."""
        needed = upstream(self.graph, [name])
        foreign = {
            output: f"the design of {other}"
            for output, other in self._foreign.items()
            if not others_stay or output in self.varying
        }
        obstacles = self._lost | foreign
        if name in obstacles:
            return f"it is {'part of ' * (name in foreign)}{obstacles[name]}"
        nearest = nx.shortest_path_length(self.graph, target=name)
        for output in sorted(needed & set(obstacles), key=lambda output: (nearest[output], output)):
            reader = min(set(self.graph.successors(output)) & needed)
            return f"'{reader}' depends on {obstacles[output]}"
        return None

    def other_design(self, name: str) -> Subject | None:
        """The one that an output belongs to, if it has nothing to do with this design and that one is designed too."""
        if name in self.concerned:
            return None
        others = [self._foreign[output] for output in sorted(upstream(self.graph, [name]) & self._foreign.keys())]
        return next(filter(self.is_designed, others), None)

    def is_designed(self, other: Subject) -> bool:
        """Whether a design variable of the Problem changes it."""
        return bool({bounds.source for bounds in self.variables} & upstream(self.wiring.graph, other.design_sources))

    def blocks_behind(self, name: str) -> list[Any]:
        """The components through which the design's analysis reaches an output."""
        return [self.wiring.components[path] for path in sorted(upstream(self.graph, [name]) & self.given)]


def _is_shipped(part: Any) -> bool:
    return type(part).__module__.startswith("om_cwrom.")
