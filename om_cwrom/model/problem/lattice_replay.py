"""What is particular to a lattice when its model is run on a finished design."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from om_cwrom.components.energy import StrainEnergy
from om_cwrom.components.ks import KSAggregates
from om_cwrom.core.model import Analysis, restated
from om_cwrom.model.ledger import NoMeaning
from om_cwrom.model.problem.finding import Lattice
from om_cwrom.model.problem.replaced import departures
from om_cwrom.model.problem.replay import Replay
from om_cwrom.model.problem.running import Runner, speaks_for_itself
from om_cwrom.model.problem.subject import Subject
from om_cwrom.model.problem.wiring import owner, upstream


class LatticeReplay(Replay):
    """``rho`` is the output that holds the densities, and ``ks`` the step that aggregates stress, if there is one.

    ``departures`` are the replaced steps that state another problem than the one that finishing solves.
    """

    def __init__(self, runner: Runner, lattice: Lattice, others: Sequence[Subject], is_ours: bool) -> None:
        self.lattice, self.rho, self.departures = lattice, lattice.sources["rho"], departures(runner, lattice)
        path = owner(lattice.sources.get("stress_ks", ""))
        self.ks: Any = runner.wiring.components.get(path)
        self._stated = lattice.conditions_in(runner.model, lattice.ground)
        trusted, distrusted, changed = [], {}, self.departures.stress
        if not changed and isinstance(self.ks, KSAggregates):
            trusted.append(path)
        elif changed and not (path in changed and speaks_for_itself(self.ks)):
            distrusted[path] = f"a stress that the step '{changed[0]}' measures in its own way"
        self.is_ks_distrusted = bool(distrusted)
        super().__init__(runner, lattice, others, is_ours, trusted, distrusted)
        for source, name in self.makers.items():
            self.lose([source], f"'{name}', from which the densities are computed")
        if not self.variables:  # then any array behind the densities may be what the user means to be free
            arrays = [source for source in self.behind if np.size(runner.model.get_val(source)) > 1]
            self.lose(arrays, "an array from which the densities are computed")

    def witness(self, analysis: Analysis) -> Analysis:
        return analysis if analysis.structure.keeps_instances else self._solid_lattice

    @cached_property
    def _solid_lattice(self) -> Analysis:
        return restated(self.lattice.rom, self._stated).analyze()

    def update(self, name: str, analysis: Analysis) -> None:
        """A design without the instances has no densities, and of their strain energies it has only the sum."""
        has_instances = analysis.structure.keeps_instances
        if not has_instances and self.rho in upstream(self.graph, [name]):
            raise NoMeaning("it depends on rho, and a sized design is not made of the lattice's instances")
        if has_instances or not any(map(_gives_energies, self.blocks_behind(name))):
            super().update(name, analysis)
            return
        results, count = [], len(self.lattice.ground)
        for noise in (10 * np.random.default_rng(0).normal(size=count), np.zeros(count)):
            energies = {"strain_energy": np.outer(analysis.compliance / 2, 1 / count + noise - noise.mean())}
            self._take(analysis.structure)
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
    return getattr(type(part), "from_analysis", None) is StrainEnergy.from_analysis
