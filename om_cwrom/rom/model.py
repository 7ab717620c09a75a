"""A structure with a port basis: the model that everything else computes with."""

from functools import cached_property
from typing import Annotated, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import Number, Settings, Whole, Word, parsed
from om_cwrom.base.threads import parallel_map
from om_cwrom.library.catalogue import Library
from om_cwrom.rom import interpolation, loads
from om_cwrom.rom.aggregation import StressAggregator
from om_cwrom.rom.analysis import Analysis
from om_cwrom.rom.assembly import Assembler
from om_cwrom.rom.cholesky import BACKENDS, Cholesky, pick_backend
from om_cwrom.rom.numbering import number
from om_cwrom.rom.system import SchurSystem
from om_cwrom.structure.structure import Structure


class RomSettings(Settings):
    """The ``[rom]`` table."""

    basis: Annotated[Literal["legendre", "pod", "full"], Word] = "legendre"
    modes: Annotated[Whole, Field(ge=4, le=200)] | None = None
    energy: Annotated[Number, Field(gt=0, le=1)] | None = None
    order: Annotated[Whole, Field(ge=1, le=2)] = 2

    @model_validator(mode="after")
    def _consistent(self) -> "RomSettings":
        if self.modes is not None and self.modes % 2:
            raise InputError(f"counts both directions, so it must be even, got {self.modes}", "modes")
        if self.modes is not None and (self.energy is not None or self.basis == "full"):
            raise InputError('cannot be given with energy, or with basis = "full"', "modes")
        if self.energy is not None and self.basis != "pod":
            raise InputError('applies only to basis = "pod"', "energy")
        return self


class ReducedModel:
    """The component-wise reduced model of a structure.

    ``basis`` is ``"legendre"`` (``modes`` a port, 4 by default, rigid motions exact), ``"pod"`` (the
    paper's; ``modes``, or ``energy`` with 0.999 by default) or ``"full"`` (no reduction). ``order`` is
    that of the elements, and ``backend`` names the sparse Cholesky. ``size`` counts the unknowns.
    """

    def __init__(
        self,
        structure: Structure,
        *,
        basis: str = "legendre",
        modes: int | None = None,
        energy: float | None = None,
        order: int = 2,
        backend: str | None = None,
    ) -> None:
        if not isinstance(structure, Structure):
            raise InputError(f"must be a Structure, such as load_case(...).structure, got {structure!r}", "structure")
        self.settings = chosen = parsed(RomSettings, basis=basis, modes=modes, energy=energy, order=order)
        pairs = structure.training_pairs() if chosen.basis == "pod" else ()
        nu = structure.material.poisson_ratio
        self._library = Library(nu, chosen.order, chosen.basis, chosen.modes, chosen.energy or 0.999, pairs)
        self.backend = pick_backend(backend)
        self._place(structure)

    def _place(self, structure: Structure) -> None:
        require_room(structure, self.settings, self.backend)
        self.structure = structure
        self._numbering = number(structure, parallel_map(self._library.__getitem__, structure.references))
        self._assembler = Assembler(self._numbering)
        self._aggregators: dict[tuple[int, int], StressAggregator] = {}
        self.size = self._numbering.size
        if not self.size:
            raise InputError("hold every port, so nothing can move", "supports")

    def __repr__(self) -> str:
        return f"<ReducedModel of {len(self.structure)} instances, {self.size} unknowns>"

    def on(self, structure: Structure) -> "ReducedModel":
        """The same port basis on another structure of the same material and ports."""
        other = object.__new__(ReducedModel)
        other.settings, other._library, other.backend = self.settings, self._library, self.backend
        other._place(structure)
        return other

    def full_order(self, structure: Structure | None = None) -> "ReducedModel":
        """The model without port reduction, of this structure or another."""
        chosen = self.structure if structure is None else structure
        return ReducedModel(chosen, basis="full", order=self.settings.order, backend=self.backend)

    def analyze(self, rho: ArrayLike | None = None) -> Analysis:
        """Solve every load case at the densities ``rho``, solid by default."""
        rho = self.densities(rho)
        scales = (rule(rho)[0] for rule in (interpolation.simp, interpolation.relaxation, interpolation.weight))
        return self._solve(self._system, *scales)

    def densities(self, rho: ArrayLike | None) -> np.ndarray:
        """``rho`` checked, as one value in [0, 1] for each instance."""
        count = len(self.structure)
        values = np.asarray(1.0 if rho is None else rho, float)
        if values.ndim and values.shape != (count,):
            raise InputError(f"needs one value for each of {count} instances, got shape {values.shape}", "rho")
        if not (np.abs(values - 0.5) <= 0.5 + 1e-6).all():
            raise InputError("must lie between 0 and 1", "rho")
        return np.broadcast_to(values.clip(0, 1), count).copy()

    # The rest is shared with the package's own components, and is not public.

    @property
    def _modulus(self) -> float:
        """E·t in N/m, which turns a reference matrix into a stiffness."""
        return self.structure.material.youngs_modulus * self.structure.material.thickness

    @property
    def _stress_unit(self) -> float:
        """E/scale in Pa/m, which turns a reference stress operator into a stress."""
        return self.structure.material.youngs_modulus / self.structure.scale

    @property
    def _mass_unit(self) -> float:
        """In kg, which turns a reference mass matrix into a mass."""
        return self.structure.material.density * self.structure.material.thickness * self.structure.scale**2

    @property
    def _forces(self) -> np.ndarray:
        return self.structure.forces

    @cached_property
    def _system(self) -> SchurSystem:
        return self._new_system()

    def _default_basis(self, order: int) -> "ReducedModel":
        """This structure in the default basis."""
        plain = self.settings.basis == "legendre" and self.settings.order == order
        return self if plain else ReducedModel(self.structure, order=order, backend=self.backend)

    def _restated(self, structure: Structure) -> "ReducedModel":
        """This model on a restatement of its structure. They share the unknowns and the factor."""
        if structure is self.structure:
            return self
        other = object.__new__(ReducedModel)
        for name in ("settings", "backend", "size", "_library", "_numbering", "_assembler", "_system"):
            setattr(other, name, getattr(self, name))
        other.structure, other._aggregators = structure, {}
        return other

    def _new_system(self) -> SchurSystem:
        return SchurSystem(self._assembler, self.backend)

    @cached_property
    def _traction_map(self) -> sp.csr_array:
        return loads.traction_map(self.structure, self._numbering)

    @cached_property
    def _weight_map(self) -> sp.csr_array:
        return loads.weight_map(self.structure, self._numbering)

    @cached_property
    def _bubbles(self) -> np.ndarray:
        return loads.bubble_amplitudes(self.structure)

    def _solve(
        self, system: SchurSystem, stiffness: np.ndarray, relaxation: np.ndarray, weight: np.ndarray
    ) -> Analysis:
        solution = system.solve(self._modulus * stiffness, self._right_hand_sides(self._forces, weight))
        return Analysis(self, solution, stiffness, relaxation, weight)

    def _aggregator(self, regions: int, seed: int) -> StressAggregator:
        if (regions, seed) not in self._aggregators:
            self._aggregators = {(regions, seed): StressAggregator(self, regions, seed)}
        return self._aggregators[regions, seed]

    def _right_hand_sides(self, forces: np.ndarray, weight: np.ndarray | None) -> np.ndarray:
        right = self._traction_map @ forces.ravel()
        if self.structure.body_forces:
            right = right + self._weight_map @ weight
        return right.reshape(-1, self.size)


def port_modes(structure: Structure, settings: RomSettings) -> list[np.ndarray]:
    """The most modes that each port of each reference component can have, without condensing it."""
    most = np.inf if settings.basis == "full" else settings.modes or (4 if settings.basis == "legendre" else 12)
    nodes = [np.array([settings.order * (len(port) - 1) + 1 for port in r.ports]) for r in structure.references]
    return [np.minimum(2 * count, most) for count in nodes]


def require_room(structure: Structure, settings: RomSettings, backend: str | None = None) -> None:
    """Refuse a model too large to factor, from an estimate made before anything is allocated."""
    sizes = np.array([modes.sum() for modes in port_modes(structure, settings)])
    entries = (sizes[structure.kinds] ** 2).sum() / 2
    if entries > (most := BACKENDS[pick_backend(backend)].most_entries):
        hint = (
            f" with SuperLU; the [wheels] and [native] extras take {Cholesky.most_entries // 10**6} million"
            if most < Cholesky.most_entries
            else ""
        )
        model = "full-order" if settings.basis == "full" else "reduced"
        raise InputError(
            f"the {model} matrix of these {len(structure):,} components would have about {entries / 1e6:,.0f} million "
            f"entries, and the limit is {most // 10**6} million{hint}",
            "instances" if structure.grid is None else "lattice.pitch",
        )
