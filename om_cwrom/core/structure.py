"""What a structure of any family offers to the steps, the plug-ins and finishing."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from om_cwrom.base.display import SI, UnitSystem
from om_cwrom.base.errors import InputError
from om_cwrom.base.input_files import InputFile
from om_cwrom.core.conditions import DEFAULT_CASE, BodyForce, Load, Material, Support

# The properties of a material that a model may drive, and their units.
MATERIAL_UNITS = {"thickness": "m", "youngs_modulus": "Pa", "stress_limit": "Pa"}


class NoInstances(InputError):
    """Something asked which of the ground structure's instances a design keeps, and it is not made of them."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AnyStructure(ABC):
    """Instances of ``references``, held and loaded. ``len()`` counts the instances.

    A point or a force has ``directions`` entries, and ``material_inputs`` are the properties that a model may drive.
    A design that ``keeps_instances`` has for each of them, in ``source``, its number in the ground structure.
    """

    directions: ClassVar[int]
    material_inputs: ClassVar[tuple[str, ...]] = "youngs_modulus", "stress_limit"
    keeps_instances: ClassVar[bool] = True

    material: Material
    references: tuple[Hashable, ...]
    loads: tuple[Load, ...]
    body_forces: tuple[BodyForce, ...]
    source: np.ndarray
    cut_from: Any = None
    supports: tuple[Support, ...] = ()
    units: UnitSystem = SI  # those of its case file
    doubts: tuple[str, ...] = ()  # the warnings that were given while it was built
    files: tuple[InputFile, ...] = ()  # those that it was read from

    def __len__(self) -> int:
        return len(self.masses)

    def __repr__(self) -> str:
        return f"<Structure of {len(self)} instances, {self.mass:.4g} kg>"

    @property
    def ground(self) -> Self:
        """The ground structure that this one was cut from, or itself."""
        return self if self.cut_from is None else self.cut_from

    @cached_property
    def cases(self) -> tuple[str, ...]:
        """The names of the load cases, in order of first mention."""
        named = [load.case for load in self.loads] + [b.case for b in self.body_forces if b.case is not None]
        return tuple(dict.fromkeys(named)) or (DEFAULT_CASE,)

    @property
    def forces(self) -> np.ndarray:
        """The total force of each load in N, (loads, directions)."""
        return np.array([load.force for load in self.loads]).reshape(-1, self.directions)

    @cached_property
    def accelerations(self) -> np.ndarray:
        """The body force per unit mass in each load case, (cases, directions)."""
        total = np.zeros((len(self.cases), self.directions))
        for body in self.body_forces:
            total[[body.case in (None, case) for case in self.cases]] += body.acceleration
        return total

    @property
    def mass(self) -> float:
        return float(self.masses.sum())

    @property
    def blank_mass(self) -> float:
        """Of all the material that a design may be made from."""
        return self.mass

    def restated(self, material: Material | None = None, forces: np.ndarray | None = None) -> Self:
        """The same parts and ground structure, in another ``material`` or under other ``forces``, one row a load."""
        loads = self.loads
        if forces is not None:
            pairs = zip(loads, forces.tolist(), strict=True)
            loads = tuple(load.model_copy(update={"force": tuple(force)}) for load, force in pairs)
        if material in (None, self.material) and loads == self.loads:
            return self
        ground = None if self.cut_from is None else self.cut_from.restated(material, forces)
        return replace(self, material=material or self.material, loads=loads, cut_from=ground)

    @property
    @abstractmethod
    def masses(self) -> np.ndarray:
        """The mass of each solid instance, in kg."""

    @property
    @abstractmethod
    def centres(self) -> np.ndarray:
        """Where each instance is, (instances, directions) in m."""

    @property
    @abstractmethod
    def port_lengths(self) -> np.ndarray:
        """How wide each port is, in m. Tolerances are shares of the least."""

    @property
    @abstractmethod
    def load_instances(self) -> tuple[np.ndarray, ...]:
        """Those on which each load acts."""

    @property
    @abstractmethod
    def element_count(self) -> int:
        """The finite elements that it stands for."""

    @abstractmethod
    def locate(self, point: ArrayLike) -> tuple[int, np.ndarray]:
        """The instance that holds a point, and the point in its reference's coordinates; or ``InputError``."""

    @abstractmethod
    def touching(self, box: np.ndarray) -> np.ndarray:
        """Which instances reach into a box, given by two opposite corners."""


def described_conditions(structure: AnyStructure) -> dict[str, Any]:
    """As plain data, in the form of a case's tables."""
    return {
        "material": structure.material.model_dump(),
        "loads": [load.model_dump() for load in structure.loads],
        "body_forces": [body.model_dump() for body in structure.body_forces],
    }


def require_ground(ground: AnyStructure) -> None:
    if ground.ground is not ground:
        raise InputError("must be a model of a ground structure, not of a design cut from one", "rom")
