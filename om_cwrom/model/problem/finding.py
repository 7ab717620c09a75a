"""Finding the lattices in a model: each ``LatticeGroup``, and each chain of steps that was wired by hand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from om_cwrom.base.errors import InputError, suggest
from om_cwrom.components.base import MATERIAL_UNITS
from om_cwrom.components.ks import KSAggregates
from om_cwrom.components.simp import SimpScaling
from om_cwrom.components.solve import SchurSolve
from om_cwrom.components.stress import StressOperators
from om_cwrom.mechanics.dimensions import DIRECTIONS
from om_cwrom.model.group import LatticeGroup, is_adaptive
from om_cwrom.model.normalization import HandWired
from om_cwrom.model.plugin import Plugin
from om_cwrom.model.problem.wiring import Wiring, local_name, owner, upstream
from om_cwrom.model.steps import SHARED, STEPS, settings_of
from om_cwrom.rom.model import ReducedModel
from om_cwrom.structure.structure import Structure

CONDITIONS = {"forces": "N"} | MATERIAL_UNITS


@dataclass(frozen=True, eq=False)
class Lattice:
    """``steps`` lists the paths of its components. The dictionaries are by a variable's name in ``LatticeGroup``:
    ``inputs`` has an input that reads it, and ``sources`` the output that holds it.
    """

    path: str
    rom: ReducedModel
    steps: Sequence[str]
    inputs: dict[str, str]
    sources: dict[str, str]
    settings: dict[str, Any]
    normalizer: Any
    group: LatticeGroup | None = None

    @property
    def plugins(self) -> Sequence[Plugin]:
        return () if self.group is None else self.group.options["plugins"]

    def stated(self, values: dict[str, np.ndarray], structure: Structure) -> Structure:
        """``structure`` with these values of the ``CONDITIONS``."""
        for name, value in values.items():
            if not np.isfinite(value).all() or (name != "forces" and value.item() <= 0):
                wanted = "finite" if name == "forces" else "a positive number"
                raise InputError(f"must be {wanted}, got {value.tolist()}", ".".join(filter(None, [self.path, name])))
        driven = {name: value.item() for name, value in values.items() if name != "forces"}
        forces = values["forces"].reshape(-1, DIRECTIONS) if "forces" in values else None
        return structure.restated(structure.material.model_copy(update=driven), forces)


def lattices_in(wiring: Wiring) -> list[Lattice]:
    found = [_of_group(wiring, group) for group in wiring.model.system_iter(include_self=True, typ=LatticeGroup)]
    taken = {path for lattice in found for path in lattice.steps}
    solves = [part for path, part in wiring.components.items() if isinstance(part, SchurSolve) and path not in taken]
    return found + [_by_hand(wiring, solve) for solve in solves]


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
    own = [children[name] for name in ("restrict", "self_weight", *STEPS) if name in children]
    steps = [path for path in wiring.components if any(f"{path}.".startswith(f"{child}.") for child in own)]
    inputs, sources = {}, {}
    for name, meta in group.get_io_metadata("input", metadata_keys=[], return_rel_names=False).items():
        if owner(name) in steps and meta["prom_name"] not in inputs:
            inputs[meta["prom_name"]], sources[meta["prom_name"]] = name, wiring.inputs[owner(name)][name]
    for name, meta in group.get_io_metadata("output", metadata_keys=[], return_rel_names=False).items():
        if owner(name) in steps:
            sources[meta["prom_name"]] = name
    normalizer = group if is_adaptive(group) else None
    return Lattice(group.pathname, group.rom, steps, inputs, sources, settings_of(group), normalizer, group)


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
    return Lattice(owner(solve.pathname), solve.rom, steps, inputs, sources, settings, normalizer)


def _is_scale(name: str) -> bool:
    return local_name(name) in ("schur", "weight_scale", "bubble_scale", "relaxation")
