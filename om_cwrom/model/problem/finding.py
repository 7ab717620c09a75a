"""Finding the designs in a model: each ``LatticeGroup`` and ``MethodGroup``, and each chain of steps wired by hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError, suggest
from om_cwrom.components.ks import KSAggregates
from om_cwrom.components.simp import SimpScaling
from om_cwrom.components.solve import SchurSolve
from om_cwrom.components.stress import StressOperators
from om_cwrom.core.model import ReducedModel
from om_cwrom.core.structure import AnyStructure
from om_cwrom.model.group import LatticeGroup, is_adaptive
from om_cwrom.model.normalization import HandWired
from om_cwrom.model.problem.subject import MethodGroup, Subject, subject_of, variables_in
from om_cwrom.model.problem.wiring import Wiring, local_name, owner, upstream
from om_cwrom.model.steps import SHARED, STEPS, settings_of


@dataclass(frozen=True, eq=False)
class Lattice(Subject):
    variables: ClassVar[Mapping[str, str | None]] = {"rho": None}
    kind, model, hook = "lattice", "relaxed model", "setup"

    rom: ReducedModel
    settings: dict[str, Any]
    normalizer: Any

    def is_model_of(self, block: Any) -> bool:
        rom = block.options["rom"] if "rom" in block.options else self.rom  # noqa: SIM401
        return "frame" not in block.options and getattr(rom, "structure", None) is self.ground

    def is_formula(self, name: str) -> bool:
        return name not in ("U", "stress_lse")

    def values_on(self, design: AnyStructure) -> Mapping[str, np.ndarray]:
        """1 for the instances that it keeps and 0 for the rest. A design that is not made of them has no densities."""
        instances = np.arange(len(self.ground))
        return {"rho": 1.0 * np.isin(instances, design.source) if design.keeps_instances else np.nan * instances}


def subjects_in(wiring: Wiring) -> list[Subject]:
    return [*lattices_in(wiring), *(subject_of(group, wiring) for group in _groups(wiring, MethodGroup))]


def lattices_in(wiring: Wiring) -> list[Lattice]:
    found = [_of_group(wiring, group) for group in _groups(wiring, LatticeGroup)]
    taken = {path for lattice in found for path in lattice.steps}
    solves = [part for path, part in wiring.components.items() if isinstance(part, SchurSolve) and path not in taken]
    return found + [_by_hand(wiring, solve) for solve in solves]


def _groups(wiring: Wiring, kind: type) -> list[Any]:
    return list(wiring.model.system_iter(include_self=True, typ=kind))


def chosen_method_group(model: om.Group, path: str | None) -> MethodGroup | None:
    """The one at ``path``, or the only one if the model has no lattice. None if a lattice is meant."""
    groups = list(model.system_iter(include_self=True, typ=MethodGroup))
    paths = [group.pathname for group in (*groups, *model.system_iter(include_self=True, typ=LatticeGroup))]
    if groups and path not in paths and (path is not None or len(paths) > 1):
        named = f"name one of {', '.join(map(repr, paths))}"
        hint = named if any(paths) else "it is the model itself, so leave this out"
        raise InputError(f"must be the path of the group to finish; {hint}", "group")
    return next((group for group in groups if path in (None, group.pathname)), None)


def chosen_lattice(lattices: Sequence[Lattice], path: str | None) -> Lattice:
    """The one at ``path``, or else the only one."""
    if not lattices:
        raise InputError("the Problem has no LatticeGroup to finish; for one in a SubmodelComp, pass its own Problem")
    paths = [lattice.path for lattice in lattices]
    matching = [lattice for lattice in lattices if path in (None, lattice.path)]
    if path is None and len(matching) > 1:
        raise InputError(f"the model has {len(paths)} lattices; name one of {', '.join(map(repr, paths))}", "group")
    if len(matching) != 1:
        hint = "it is the model itself, so leave this out" if paths == [""] else suggest(str(path), paths)
        raise InputError(f"there is no single lattice at '{path}'; {hint}", "group")
    return matching[0]


def _of_group(wiring: Wiring, group: LatticeGroup) -> Lattice:
    children = {child.name: child.pathname for child in group.system_iter(recurse=False)}
    own = [children[name] for name in ("restrict", "fading", "self_weight", *STEPS) if name in children]
    steps = [path for path in wiring.components if any(f"{path}.".startswith(f"{child}.") for child in own)]
    rom, normalizer, variables = group.rom, group if is_adaptive(group) else None, variables_in(wiring, group, steps)
    return Lattice(group.pathname, group, rom.structure, steps, *variables, rom, settings_of(group), normalizer)


def _by_hand(wiring: Wiring, solve: SchurSolve) -> Lattice:
    """Follows the connections from the solve: back to the densities, and on to the aggregates."""

    def reader(path: str | None, output: str, kind: type) -> Any:
        readers = wiring.graph.successors(f"{path}.{output}") if path else ()
        return next((wiring.components[r] for r in readers if isinstance(wiring.components[r], kind)), None)

    stress = reader(solve.pathname, "U", StressOperators)
    ks = reader(stress and stress.pathname, "stress_lse", KSAggregates)
    ends = [step.pathname for step in (solve, stress, ks) if step is not None]
    scales = [source for path in ends for name, source in wiring.inputs[path].items() if _is_scale(name)]
    before = [path for path in wiring.components if path in upstream(wiring.graph, scales)]
    # The first step reads the densities. Whatever makes those, such as a filter, is not the lattice's.
    firsts = [path for path in before if isinstance(wiring.components[path], SimpScaling)]
    firsts = firsts or [path for path in before if f"{path}.rho" in wiring.inputs[path]][-1:]
    between = [path for path in before if set(firsts) & upstream(wiring.graph, [path])]
    steps = list(dict.fromkeys([*firsts, *between, *ends]))
    inputs: dict[str, str] = {}
    sources = {}
    for path in steps:
        for name, source in wiring.inputs[path].items():
            if inputs.setdefault(local_name(name), name) == name:
                sources[local_name(name)] = source
    sources |= {local_name(name): name for path in steps for name in wiring.outputs(path)}
    settings = {ours: stress.options[key] for key, ours in SHARED["stress"].items()} if stress else {}
    normalizer = None if ks is None else HandWired.of(ks)
    rom = solve.rom
    return Lattice(owner(solve.pathname), None, rom.structure, steps, inputs, sources, rom, settings, normalizer)


def _is_scale(name: str) -> bool:
    return local_name(name) in ("schur", "weight_scale", "bubble_scale", "relaxation")
