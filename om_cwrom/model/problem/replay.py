"""The user's model, run on a finished design in place of the relaxed lattice.

The densities become 1 for the instances that the design keeps and 0 for the rest. A component with a
``from_analysis`` method gives its outputs from the design's analysis. Any other is simply run, unless it
depends on something that has no value on the design, such as the relaxed model's own unknowns.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from om_cwrom.components.base import MATERIAL_UNITS, RomComponent
from om_cwrom.components.energy import StrainEnergy
from om_cwrom.frame.solid import Solid
from om_cwrom.model.problem.finding import Lattice
from om_cwrom.model.problem.rerun import Rerun, speaks_for_itself
from om_cwrom.model.problem.running import Runner
from om_cwrom.model.problem.wiring import downstream, local_name, owner, upstream
from om_cwrom.model.requirements import NoMeaning
from om_cwrom.rom.model import Analysis


class Replay(Rerun):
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
        super().__init__(runner)
        self.lattice = lattice
        self.rho, self.entries = lattice.sources["rho"], self.wiring.entries_read(lattice.inputs["rho"])
        self._relaxed = np.array(self.wiring.model.get_val(self.rho))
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

    def belongs_to_another(self, name: str) -> bool:
        return name not in self.concerned and bool(upstream(self.graph, [name]) & set(self._foreign))

    def update(self, name: str, analysis: Analysis) -> None:
        if isinstance(analysis.structure, Solid):
            self._update_sized(name, analysis)
            return
        if analysis is not self._analysis:
            rho = self._relaxed.copy()
            rho.flat[self.entries] = np.isin(np.arange(len(self.entries)), analysis.structure.source)
            self.runner.write(self.rho, rho)
        super().update(name, analysis)

    def _update_sized(self, name: str, analysis: Analysis) -> None:
        """A sized design has no densities, and of the instances' strain energies it has only the sum."""
        if self.rho in upstream(self.graph, [name]):
            raise NoMeaning("it depends on rho, and a sized design is not made of the lattice's instances")
        if not any(map(_gives_energies, self.blocks_behind(name))):
            super().update(name, analysis)
            return
        results, count = [], len(self.entries)
        for noise in (10 * np.random.default_rng(0).normal(size=count), np.zeros(count)):
            energies = {"strain_energy": np.outer(analysis.compliance / 2, 1 / count + noise - noise.mean())}
            self.forget()
            for paths in self._plan(name):
                self._run(paths, partial(_outputs, analysis, energies))
            results.append(np.array(self.wiring.model.get_val(name)))
        if not np.allclose(results[0], results[1], rtol=1e-7, atol=0):
            raise NoMeaning("it depends on the strain energy of single instances, and a sized design has none of them")

    def suppose(self, name: str, outputs: Mapping[str, float]) -> None:
        """Update an output as if every block behind it gave these values."""
        self.forget()
        for paths in self._plan(name):
            self._run(paths, lambda _: outputs)


def _outputs(analysis: Analysis, energies: Mapping[str, Any], part: Any) -> Mapping[str, Any]:
    return energies if _gives_energies(part) else part.from_analysis(analysis)


def _gives_energies(part: Any) -> bool:
    return type(part).from_analysis is StrainEnergy.from_analysis
