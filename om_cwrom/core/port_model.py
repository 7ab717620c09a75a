"""What a reduced model and a solution of any family offer to the steps and the building blocks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from om_cwrom.algebra.assembly import Assembler
from om_cwrom.core.operators import NO_SLOPES, LinearMaps, Slopes
from om_cwrom.core.structure import AnyStructure, part_count
from om_cwrom.core.system import AnySystem, SchurSystem
from om_cwrom.core.tables import RomSettings


@dataclass(frozen=True, eq=False)
class AnyPortModel(ABC):
    """A structure in a port basis. ``ReducedModel`` is its public face.

    ``system`` holds one factor, for whoever has none of their own.
    """

    structure: AnyStructure
    settings: RomSettings
    backend: str
    system: AnySystem

    def restated(self, structure: AnyStructure) -> Self:
        """The same on a restatement of its structure. They share the unknowns and the factor."""
        return self if structure is self.structure else replace(self, structure=structure)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.system.size

    @abstractmethod
    def on(self, structure: Any) -> "AnyPortModel":
        """The same port basis on another structure."""

    @abstractmethod
    def in_default_basis(self) -> "AnyPortModel":
        """The model with which finishing searches, whatever this one's settings."""

    @property
    @abstractmethod
    def modulus(self) -> float:
        """In N/m: the weight of a solid instance's matrix in the Schur complement."""

    @property
    @abstractmethod
    def traction_map(self) -> sp.csr_array:
        """(cases · unknowns, loads · directions): the right-hand sides of each component of each force."""

    @property
    @abstractmethod
    def moment_loads(self) -> np.ndarray:
        """(cases, unknowns): those of all the moments, and of the fixed parts' weight."""

    @property
    @abstractmethod
    def weight_map(self) -> sp.csr_array:
        """(cases · unknowns, instances): those of each solid instance's body force."""

    def weight_slopes(self, weight_scale: np.ndarray) -> Slopes:
        """Of the body forces' right-hand sides, (cases, unknowns), by the shape inputs."""
        return NO_SLOPES

    @abstractmethod
    def energies(self, U: np.ndarray, stiffness_scale: np.ndarray, bubble_scale: np.ndarray | None) -> np.ndarray:
        """The strain energy of each instance in J, (cases, instances)."""

    @abstractmethod
    def energy_slopes(self, U: np.ndarray, stiffness_scale: np.ndarray, bubble_scale: np.ndarray | None) -> Slopes:
        """By those three, and by the shape inputs."""


@dataclass(frozen=True, eq=False)
class AssembledModel(AnyPortModel):
    """One whose K is a sum of fixed matrices, one for each instance."""

    system: SchurSystem

    @property
    def assembler(self) -> Assembler:
        return self.system.assembler

    @property
    @abstractmethod
    def bubble_energies(self) -> np.ndarray:
        """(cases, instances): twice the energy of each solid instance's forcing bubble, over ``modulus``."""

    def _solid(self, U: np.ndarray, bubble_scale: np.ndarray | None) -> tuple[np.ndarray, list, np.ndarray]:
        """The energies at unit stiffness scale, and their derivatives by U and by the bubble scale."""
        bubbles = 0.0 if bubble_scale is None else bubble_scale
        by_state = [self.modulus * self.assembler.instance_forces(state) for state in U]
        by_bubble = self.modulus * self.bubble_energies * bubbles
        works = np.array([matrix @ state for matrix, state in zip(by_state, U, strict=True)])
        return (works + by_bubble * bubbles) / 2, by_state, by_bubble

    def energies(self, U: np.ndarray, stiffness_scale: np.ndarray, bubble_scale: np.ndarray | None) -> np.ndarray:
        return stiffness_scale * self._solid(U, bubble_scale)[0]

    def energy_slopes(self, U: np.ndarray, stiffness_scale: np.ndarray, bubble_scale: np.ndarray | None) -> Slopes:
        (solid, by_state, by_bubble), scale = self._solid(U, bubble_scale), stiffness_scale
        return LinearMaps(
            stiffness_scale=(lambda change: solid * change, lambda seed: (solid * seed).sum(axis=0)),
            bubble_scale=(lambda change: scale * by_bubble * change, lambda seed: scale * (by_bubble * seed).sum(0)),
            U=(
                lambda change: scale * np.array([each @ row for each, row in zip(by_state, change, strict=True)]),
                lambda seed: np.array([scale * row @ each for each, row in zip(by_state, seed, strict=True)]),
            ),
        )


class Peak(NamedTuple):
    """The largest von Mises stress in Pa, and where it is.

    ``at_support`` says that it lies on a held port, whose corners are weakly singular: there the
    value grows slowly as the mesh is refined. In space it says that it lies on the edge of a held face.
    """

    stress: float
    at: tuple[float, ...]
    instance: int
    case: str
    at_support: bool


class Reaction(NamedTuple):
    """``force`` (cases, directions) in N, and ``moment`` in N·m about ``at``, in the plane anticlockwise.

    That point is the middle of what the support selects: a hole's centre, or the middle of its stretch or its ports.
    """

    at: tuple[float, ...]
    force: np.ndarray
    moment: np.ndarray


class Eigenmode(NamedTuple):
    """``Mode`` is its public face. ``shape`` has the port unknowns of ``model``."""

    value: float
    at: tuple[float, ...]
    model: AnyPortModel
    shape: np.ndarray
    motions: tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class AnySolution(ABC):
    """``Analysis`` is its public face, and says what the quantities mean."""

    model: AnyPortModel
    U: np.ndarray
    stiffness_scale: np.ndarray
    relaxation: np.ndarray
    weight_scale: np.ndarray

    @cached_property
    def bubble_scale(self) -> np.ndarray:
        return self.weight_scale / self.stiffness_scale

    @cached_property
    def peak_stresses(self) -> np.ndarray:
        return self.peaks_of(np.ones(part_count(self.model.structure), bool))

    @abstractmethod
    def peaks_of(self, wanted: np.ndarray) -> np.ndarray:
        """The largest relaxed von Mises stress in the ``wanted`` parts, (cases, parts), and 0 in the rest."""

    @abstractmethod
    def peak_in(self, case: int) -> Peak: ...

    @property
    @abstractmethod
    def strain_energies(self) -> np.ndarray: ...

    @abstractmethod
    def stress_at(self, point: ArrayLike) -> np.ndarray: ...

    @abstractmethod
    def vertex_stress(self, instance: int) -> np.ndarray: ...
