"""What a structure of any family offers to the steps, the plug-ins and finishing."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from om_cwrom.base.display import SI, UnitSystem
from om_cwrom.base.errors import InputError, suggest
from om_cwrom.base.input_files import InputFile
from om_cwrom.core.conditions import DEFAULT_CASE, BodyForce, Load, Material, Support

# The properties of a material that a model may drive, and their units.
MATERIAL_UNITS = {"thickness": "m", "youngs_modulus": "Pa", "stress_limit": "Pa"}
# The inputs that may change a structure's shape, and their units. The group makes ``presence`` from the densities.
SHAPE_UNITS = {
    "diameter": "m",
    "flare": None,
    "ball_scale": None,
    "joint_shift": "m",
    "plate_thickness": "m",
    "presence": None,
}
_LEEWAY = 0.005  # past the range of a shape input, as for a difference quotient at its bound
Kind = TypeVar("Kind", bound="AnyStructure")


class NoInstances(InputError):
    """Something asked which of the ground structure's instances a design keeps, and it is not made of them."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AnyStructure(ABC):
    """Instances of ``references``, held and loaded. ``len()`` counts the instances.

    A point or a force has ``directions`` entries, and ``material_inputs`` are the properties that a model may drive.
    ``shape_inputs`` name those of its own fields that a model may drive too, within ``shape_ranges``.
    *Fixed parts*, such as the tiles of a plate, have no density, and every design keeps them. Wherever there is a
    stress or a stiffness weight for each *part*, theirs follow the instances'. A design that ``keeps_instances`` has
    for each of them, in ``source``, its number in the ground structure.
    """

    directions: ClassVar[int]
    material_inputs: ClassVar[tuple[str, ...]] = "youngs_modulus", "stress_limit"
    shape_ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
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
    def shape_inputs(self) -> tuple[str, ...]:
        return ()

    @property
    def fixed_masses(self) -> np.ndarray:
        """Of each fixed part, in kg."""
        return np.empty(0)

    @property
    def fixed_centres(self) -> np.ndarray:
        return np.empty((0, self.directions))

    @property
    def in_numbers(self) -> str:
        """How large it is, for the commands."""
        return f"{len(self):,} components, {self.element_count:,} elements"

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
        return float(self.masses.sum() + self.fixed_masses.sum())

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
    def shape(self) -> dict[str, np.ndarray]:
        """The values of its ``shape_inputs``."""
        return {name: getattr(self, name) for name in self.shape_inputs}

    def reshaped(self, **shape: ArrayLike) -> Self:
        """The same with other values of its ``shape_inputs``, in SI units: each an array, or one value for all."""
        changed: dict[str, Any] = {}
        for name, given in shape.items():
            if name not in self.shape_inputs:
                raise InputError(f"is no shape input of this structure; {suggest(name, self.shape_inputs)}", name)
            values, own, (low, high) = np.asarray(given), getattr(self, name), self.shape_ranges[name]
            if values.shape not in ((), own.shape) or values.dtype.kind not in "ifc":
                raise InputError(f"needs {' × '.join(map(str, own.shape))} numbers, or one for all", name)
            if not ((values.real > low * (1 - _LEEWAY)) & (values.real < high * (1 + _LEEWAY))).all():
                raise InputError(f"must be {_range_in_words(low, high)}", name)
            if np.iscomplexobj(values + own) or not (values == own).all():
                changed[name] = values + np.zeros(own.shape)
        return replace(self, **changed) if changed else self

    @property
    def ground_shape(self) -> dict[str, np.ndarray]:
        """For a design, the same as its ground structure's model has them: with those of the parts that it dropped."""
        return self.shape

    def with_ground_shape(self, **shape: ArrayLike) -> Self:
        """The design that keeps the same instances, from other values of those."""
        return regraded(self, **shape)

    def some_shape(self, random: np.random.Generator) -> dict[str, np.ndarray]:
        """Values near its own of those shape inputs that an optimizer may drive, at which to check derivatives."""
        return {}

    @property
    def landmarks(self) -> np.ndarray:
        """(instances, k, directions): points that fix how each instance lies."""
        return self.centres[:, None]

    def mass_slopes(self, rho: np.ndarray) -> Mapping[str, np.ndarray]:
        """Of ``rho`` · ``masses`` and the fixed parts' mass, by each of the ``shape_inputs``."""
        return {}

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


def _range_in_words(low: float, high: float) -> str:
    if np.isfinite(high):
        return f"between {low:g} and {high:g}"
    return "positive" if low == 0 else f"at least {low:g}" if np.isfinite(low) else "finite"


def part_count(structure: AnyStructure) -> int:
    return len(structure) + len(structure.fixed_centres)


def of_parts(structure: AnyStructure, scale: np.ndarray) -> np.ndarray:
    """From a scale for each instance. A fixed part's is 1."""
    return np.r_[scale, np.ones(fixed)] if (fixed := len(structure.fixed_centres)) else scale


def regraded(structure: Kind, **shape: ArrayLike) -> Kind:
    """With another shape, as a design from the same ground structure."""
    changed = structure.reshaped(**shape)
    return structure if changed is structure else replace(changed, cut_from=structure.ground)


def described_conditions(structure: AnyStructure) -> dict[str, Any]:
    """As plain data, in the form of a case's tables."""
    return {
        "material": structure.material.model_dump(),
        "loads": [load.model_dump() for load in structure.loads],
        "body_forces": [body.model_dump() for body in structure.body_forces],
    }


def require_ground(ground: AnyStructure) -> None:
    is_regraded = bool(ground.shape_inputs) and len(ground) == len(ground.ground)
    if ground.ground is not ground and not is_regraded:
        raise InputError("must be a model of a ground structure, not of a design cut from one", "rom")
