"""A set-up OpenMDAO model as a graph of components and the outputs that they read and write."""

from collections.abc import Iterable
from functools import cached_property

import networkx as nx
import numpy as np
import openmdao.api as om
from openmdao.core.component import Component


class Wiring:
    """All names are absolute. In ``graph`` an output leads to each component that reads it, and that to its outputs."""

    def __init__(self, model: om.Group) -> None:
        self.model = model
        self.components: dict[str, Component] = {part.pathname: part for part in model.system_iter(typ=Component)}
        self.inputs: dict[str, dict[str, str]] = {path: {} for path in self.components}  # each one's source
        self.discrete: set[str] = set()
        self.graph = nx.DiGraph()
        self.graph.add_nodes_from(self.components)
        for kind in ("input", "output"):
            for name, meta in model.get_io_metadata(kind, metadata_keys=[], return_rel_names=False).items():
                if meta["discrete"]:
                    self.discrete.add(name)
                if kind == "output":
                    self.graph.add_edge(owner(name), name)
                else:
                    source = self.inputs[owner(name)][name] = model.get_source(name)
                    self.graph.add_edges_from([(owner(source), source), (source, owner(name))])

    def outputs(self, path: str) -> list[str]:
        return list(self.graph.successors(path))

    @cached_property
    def units(self) -> dict[str, str | None]:
        """Of every variable."""
        listed = self.model.get_io_metadata(metadata_keys=["units"], return_rel_names=False)
        return {name: meta["units"] for name, meta in listed.items() if not meta["discrete"]}

    @cached_property
    def places(self) -> dict[str, np.ndarray]:
        """Where the entries of each output lie in the model's one flat array of them."""
        vector = self.model.get_nonlinear_vectors()[1]
        stored, outputs = vector.asarray(copy=True), (name for path in self.components for name in self.outputs(path))
        vector.set_val(np.arange(len(stored)))
        places = {name: np.ravel(vector[name]).astype(int) for name in outputs if name not in self.discrete}
        vector.set_val(stored)
        return places

    def factor(self, name: str, units: str | None) -> float:
        """What one of an output is in these units."""
        own = self.units.get(name)
        return 1.0 if own is None or units is None else om.unit_conversion(own, units)[0]

    def reads_whole(self, name: str) -> bool:
        """Whether an input takes all of its source, in that order."""
        return np.array_equal(self.entries_read(name), np.arange(len(self.places[self.inputs[owner(name)][name]])))

    def entries_read(self, name: str) -> np.ndarray:
        """The flat positions in its source from which an input takes its values."""
        source = self.inputs[owner(name)][name]
        outputs, places = self.model.get_nonlinear_vectors()[1].asarray(), self.places[source]
        before = outputs[places]
        try:
            outputs[places] = np.arange(len(places))
            return np.rint(np.ravel(self.model.get_val(name)) / self.factor(source, self.units[name])).astype(np.int64)
        finally:
            outputs[places] = before


def owner(name: str) -> str:
    """The path of the component that has this variable."""
    return name.rpartition(".")[0]


def local_name(name: str) -> str:
    return name.rpartition(".")[2]


def downstream(graph: nx.DiGraph, nodes: Iterable[str]) -> set[str]:
    """The nodes themselves, and all that depends on them."""
    return {found for node in nodes for found in (node, *nx.descendants(graph, node))}


def upstream(graph: nx.DiGraph, nodes: Iterable[str]) -> set[str]:
    """The nodes themselves, and all that they depend on."""
    return {found for node in nodes for found in (node, *nx.ancestors(graph, node))}


def in_order(wiring: Wiring, graph: nx.DiGraph) -> list[tuple[str, ...]]:
    """The components of a part of the graph, each after all that it reads. Those of a cycle come together."""
    cycles = nx.condensation(graph)
    members = (cycles.nodes[node]["members"] for node in nx.topological_sort(cycles))
    return [paths for nodes in members if (paths := tuple(path for path in wiring.components if path in nodes))]
