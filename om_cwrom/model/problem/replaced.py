"""Whether replaced steps still describe the solid that finishing analyses.

A step may treat grey densities as it likes: RAMP and SIMP agree on a solid. But one that changes the solid's
stiffness, loads or stress measure states another problem. So both chains are run solid, and compared.
"""

from typing import NamedTuple

import numpy as np
import openmdao.api as om

from om_cwrom.components.restrict import RestrictedDensity
from om_cwrom.components.self_weight import SelfWeight
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.ledger import Unevaluable
from om_cwrom.model.problem.finding import Lattice
from om_cwrom.model.problem.running import Runner
from om_cwrom.model.problem.subject import CONDITIONS
from om_cwrom.model.problem.wiring import in_order, owner, upstream
from om_cwrom.model.steps import STEPS

_SHIPPED = (*STEPS.values(), SelfWeight, RestrictedDensity)
_AGREE = 1e-6


class Departures(NamedTuple):
    """The replaced components that change a solid's ``displacement``, or else only its ``stress`` reading."""

    displacement: list[str]
    stress: list[str]


def departures(runner: Runner, lattice: Lattice) -> Departures:
    wiring, model, sources = runner.wiring, runner.model, lattice.sources
    density = sources.get("density", sources["rho"])
    chain = wiring.graph.subgraph(
        [*lattice.steps, *(name for path in lattice.steps for name in wiring.outputs(path))]
    ).copy()
    chain.remove_nodes_from([owner(density)] if owner(density) in lattice.steps else [])

    def replaced_before(name: str) -> list[str]:
        before = upstream(chain, [sources[name]]) if name in sources else set()
        return [path for path in lattice.steps if path in before and type(wiring.components[path]) not in _SHIPPED]

    suspects = Departures(replaced_before("U"), replaced_before("stress_ks"))
    if "U" not in sources:
        return Departures([path for path in lattice.steps if type(wiring.components[path]) not in _SHIPPED], [])
    if lattice.group is None:  # by hand, a value on an unconnected input can make even a shipped step differ
        stress = [owner(sources["stress_lse"])] if "stress_ks" in sources else []
        suspects = Departures(suspects.displacement or [owner(sources["U"])], suspects.stress or stress)
    if not any(suspects):
        return suspects

    standard = om.Problem(LatticeGroup(rom=lattice.rom, **_settings(lattice)), reports=False).setup()
    for name, units in (CONDITIONS | {"log_alpha": None}).items():
        if name in lattice.inputs:
            standard.set_val(name, model.get_val(lattice.inputs[name], units))
    standard.run_model()
    relaxed = np.array(model.get_val(density))
    try:
        runner.write(density, np.ones_like(relaxed))
        for paths in in_order(wiring, chain):
            runner.run(paths)
        for name, found in (("U", suspects._replace(stress=[])), ("stress_ks", suspects._replace(displacement=[]))):
            if name in sources and not _agree(model.get_val(sources[name]), standard.get_val(name)):
                return found
    except Unevaluable:
        return suspects
    finally:
        runner.write(density, relaxed)
        runner.reset(lattice.steps)
    return Departures([], [])


def _settings(lattice: Lattice) -> dict:
    return {name: value for name, value in lattice.settings.items() if name != "log_alpha"}


def _agree(found: np.ndarray, expected: np.ndarray) -> bool:
    return found.shape == expected.shape and np.allclose(found, expected, 0, _AGREE * np.abs(expected).max())
