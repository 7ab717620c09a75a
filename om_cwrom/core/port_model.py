"""What a reduced model and a solution of any family offer to the steps and the building blocks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from om_cwrom.algebra.assembly import Assembler
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.system import SchurSystem
from om_cwrom.core.tables import RomSettings


@dataclass(frozen=True, eq=False)
class AnyPortModel(ABC):
    """A structure in a port basis. ``ReducedModel`` is its public face.

    ``system`` holds one factor, for whoever has none of their own.
    """

    structure: AnyStructure
    settings: RomSettings
    backend: str
    system: SchurSystem

    def restated(self, structure: AnyStructure) -> Self:
        """The same on a restatement of its structure. They share the unknowns and the factor."""
        return self if structure is self.structure else replace(self, structure=structure)

    def new_system(self) -> SchurSystem:
        return SchurSystem(self.assembler, self.backend)

    @property
    def assembler(self) -> Assembler:
        return self.system.assembler

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.assembler.size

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
        """(cases, unknowns): those of all the moments."""

    @property
    @abstractmethod
    def weight_map(self) -> sp.csr_array:
        """(cases · unknowns, instances): those of each solid instance's body force."""

    @property
    @abstractmethod
    def bubble_energies(self) -> np.ndarray:
        """(cases, instances): twice the energy of each solid instance's forcing bubble, over ``modulus``."""


class Peak(NamedTuple):
    """The largest von Mises stress in Pa, and where it is.

    ``at_support`` says that it lies on a held port, whose corners are weakly singular: there the
    value grows slowly as the mesh is refined.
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
        return self.peaks_of(np.ones(len(self.model.structure), bool))

    @abstractmethod
    def peaks_of(self, wanted: np.ndarray) -> np.ndarray:
        """The largest relaxed von Mises stress in the ``wanted`` instances, (cases, instances), and 0 in the rest."""

    @abstractmethod
    def peak_in(self, case: int) -> Peak: ...

    @property
    @abstractmethod
    def strain_energies(self) -> np.ndarray: ...

    @abstractmethod
    def stress_at(self, point: ArrayLike) -> np.ndarray: ...

    @abstractmethod
    def vertex_stress(self, instance: int) -> np.ndarray: ...
