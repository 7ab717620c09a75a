"""One design in a user's model: the components that analyse it, and the variables that they read and write."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError
from om_cwrom.core.structure import MATERIAL_UNITS, SHAPE_UNITS, AnyStructure
from om_cwrom.model.hosting import PluginHost
from om_cwrom.model.plugin import Plugin
from om_cwrom.model.problem.wiring import Wiring, owner

CONDITIONS = {"forces": "N"} | MATERIAL_UNITS | {name: unit for name, unit in SHAPE_UNITS.items() if name != "presence"}


@dataclass(frozen=True, eq=False)
class Subject:
    """``steps`` lists the paths of its components. The dictionaries are by a variable's name in its ``group``:
    ``inputs`` has an input that reads it, and ``sources`` the output that holds it.

    A subclass names its design ``variables`` with their units, what it is, and its ``model``. ``hook`` is the method by
    which a plug-in adds to it, and ``method`` the finishing method whose own model it is, if any.
    """

    variables: ClassVar[Mapping[str, str | None]]
    kind: ClassVar[str]
    model: ClassVar[str]
    hook: ClassVar[str]
    method: ClassVar[str | None] = None

    path: str
    group: om.Group | None
    ground: AnyStructure
    steps: Sequence[str]
    inputs: dict[str, str]
    sources: dict[str, str]

    def __str__(self) -> str:
        return f"the {self.kind} '{self.path or 'model'}'"

    @property
    def plugins(self) -> Sequence[Plugin]:
        return () if self.group is None else self.group.options["plugins"]

    @property
    def design_sources(self) -> list[str]:
        return [self.sources[name] for name in self.variables if name in self.sources]

    def is_model_of(self, block: Any) -> bool:
        """Whether a component with ``from_analysis`` was made for this structure, as far as its options tell."""
        raise NotImplementedError

    def is_formula(self, name: str) -> bool:
        """Whether a step's output of this name follows from the design variables with no model of the response."""
        raise NotImplementedError

    def values_on(self, design: AnyStructure) -> Mapping[str, np.ndarray]:
        """The design variables that a finished design has."""
        raise NotImplementedError

    def conditions_in(
        self, model: om.Group, structure: AnyStructure, names: Sequence[str] = (*CONDITIONS,)
    ) -> AnyStructure:
        """``structure`` with the values that the model now has for these loads and properties."""
        names = [name for name in names if name in self.inputs]
        values = {name: np.asarray(model.get_val(self.inputs[name], CONDITIONS[name])) for name in names}
        for name, value in values.items():
            if not np.isfinite(value).all() or (name in MATERIAL_UNITS and value.min() <= 0):
                wanted = "a positive number" if name in MATERIAL_UNITS else "finite"
                raise InputError(
                    f"must be {wanted}, got {np.array2string(value, separator=', ', threshold=12)}", self.key(name)
                )
        driven = {name: value.item() for name, value in values.items() if name in MATERIAL_UNITS}
        forces = values["forces"].reshape(-1, structure.directions) if "forces" in values else None
        shape = {name: value for name, value in values.items() if name in SHAPE_UNITS}
        return structure.restated(structure.material.model_copy(update=driven), forces).with_ground_shape(**shape)

    def leaves_alone(self, model: om.Group, name: str) -> bool:
        """Whether the model has this load or property as the structure has it, with nothing connected to it."""
        if not self.sources.get(name, "").startswith("_auto_ivc."):
            return False
        given = self.conditions_in(model, self.ground, [name])
        return np.array_equal(condition_of(given, name), condition_of(self.ground, name))

    def is_set_freely(self, wiring: Wiring, name: str) -> bool:
        """Whether this is a shape input whose every entry can be set. A design's own shape then takes its place."""
        if name not in SHAPE_UNITS or not self.sources.get(name, "").startswith("_auto_ivc."):
            return False
        return len(np.unique(wiring.entries_read(self.inputs[name]))) == self.ground.shape[name].size

    def key(self, name: str) -> str:
        """What the user calls one of its variables."""
        return ".".join(filter(None, [self.path, name]))


class MethodGroup(PluginHost):
    """A group that holds the model of one finishing method, with design variables of its own."""

    def _subject(self, wiring: Wiring) -> Subject:
        raise NotImplementedError


def subject_of(group: MethodGroup, wiring: Wiring) -> Subject:
    return group._subject(wiring)  # noqa: SLF001


def condition_of(structure: AnyStructure, name: str) -> np.ndarray:
    if name in MATERIAL_UNITS:
        return np.array([getattr(structure.material, name)])
    return structure.ground_shape[name] if name in SHAPE_UNITS else structure.forces


def variables_in(wiring: Wiring, group: om.Group, steps: Sequence[str]) -> tuple[dict[str, str], dict[str, str]]:
    """A subject's ``inputs`` and ``sources``, by the names that the group promotes them to."""
    inputs, sources = {}, {}
    for name, meta in group.get_io_metadata("input", metadata_keys=[], return_rel_names=False).items():
        if owner(name) in steps and meta["prom_name"] not in inputs:
            inputs[meta["prom_name"]], sources[meta["prom_name"]] = name, wiring.inputs[owner(name)][name]
    for name, meta in group.get_io_metadata("output", metadata_keys=[], return_rel_names=False).items():
        if owner(name) in steps:
            sources[meta["prom_name"]] = name
    return inputs, sources
