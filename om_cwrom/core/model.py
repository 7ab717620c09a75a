"""The public faces of the numerics: a model, and its analysis. The parts behind them do not know them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from om_cwrom.algebra.factors import pick_backend
from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import parsed
from om_cwrom.core import interpolation
from om_cwrom.plane.rom.modes import Eigenmode, buckling_mode, sideways_modes, sideways_vibration_mode, vibration_mode
from om_cwrom.plane.rom.port_model import PortModel
from om_cwrom.plane.rom.reactions import Reaction, reactions
from om_cwrom.plane.rom.settings import RomSettings
from om_cwrom.plane.rom.solution import Peak, Solution
from om_cwrom.plane.structures.structure import Structure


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
        settings = parsed(RomSettings, basis=basis, modes=modes, energy=energy, order=order)
        self._model = PortModel.of(structure, settings, pick_backend(backend))

    def __repr__(self) -> str:
        return f"<ReducedModel of {len(self.structure)} instances, {self.size} unknowns>"

    @property
    def structure(self) -> Structure:
        return self._model.structure

    @property
    def settings(self) -> RomSettings:
        return self._model.settings

    @property
    def backend(self) -> str:
        return self._model.backend

    @property
    def size(self) -> int:
        return self._model.size

    def on(self, structure: Structure) -> "ReducedModel":
        """The same port basis on another structure of the same material and ports."""
        return model_of(PortModel.of(structure, self.settings, self.backend, self._model.library))

    def full_order(self, structure: Structure | None = None) -> "ReducedModel":
        """The model without port reduction, of this structure or another."""
        chosen = self.structure if structure is None else structure
        return ReducedModel(chosen, basis="full", order=self.settings.order, backend=self.backend)

    def analyze(self, rho: ArrayLike | None = None) -> "Analysis":
        """Solve every load case at the densities ``rho``, solid by default."""
        rho = self.densities(rho)
        rules = interpolation.simp, interpolation.relaxation, interpolation.weight
        stiffness, relaxation, weight = (rule(rho)[0] for rule in rules)
        return Analysis(self, Solution.of(self._model, stiffness, relaxation, weight).U, stiffness, relaxation, weight)

    def densities(self, rho: ArrayLike | None) -> np.ndarray:
        """``rho`` checked, as one value in [0, 1] for each instance."""
        count = len(self.structure)
        values = np.asarray(1.0 if rho is None else rho, float)
        if values.ndim and values.shape != (count,):
            raise InputError(f"needs one value for each of {count} instances, got shape {values.shape}", "rho")
        if not (np.abs(values - 0.5) <= 0.5 + 1e-6).all():
            raise InputError("must lie between 0 and 1", "rho")
        return np.broadcast_to(values.clip(0, 1), count).copy()


@dataclass(frozen=True, eq=False)
class Mode:
    """An eigenvalue, infinite if there is none, and the point ``at`` which its mode moves most.

    At full order ``value`` is a proved lower bound, within 0.01% of the eigenvalue. ``shape`` holds the mode's
    port unknowns in ``rom``, and ``motions`` its displacement of the vertices of each reference's instances.
    """

    value: float
    at: tuple[float, ...]
    rom: ReducedModel = field(repr=False)
    shape: np.ndarray = field(repr=False)
    motions: tuple[np.ndarray, ...] = field(repr=False, default=())


@dataclass(frozen=True, eq=False)
class Analysis:
    """The port unknowns ``U``, (load cases, unknowns) in metres, and the scales they were solved with.

    Stresses are those of the base material, times ``relaxation`` where they are reduced to a peak.
    """

    rom: ReducedModel
    U: np.ndarray
    stiffness_scale: np.ndarray
    relaxation: np.ndarray
    weight_scale: np.ndarray

    @cached_property
    def _solution(self) -> Solution:
        return Solution(port_model_of(self.rom), self.U, self.stiffness_scale, self.relaxation, self.weight_scale)

    @property
    def structure(self) -> Structure:
        return self.rom.structure

    def displacement_at(self, point: ArrayLike) -> np.ndarray:
        """The displacement of a point of the material in metres, (load cases, 2)."""
        return self._solution.displacement_at(point)

    def stress_at(self, point: ArrayLike) -> np.ndarray:
        """σxx, σyy and σxy in Pa at a point of the material, (load cases, 3)."""
        return self._solution.stress_at(point)

    @cached_property
    def reactions(self) -> list[Reaction]:
        """For each support: the ``force`` (cases, 2) and the ``moment`` (cases,) about ``at`` that it exerts."""
        return reactions(self._solution)

    @property
    def strain_energies(self) -> np.ndarray:
        """The strain energy of each instance in J, (load cases, instances)."""
        return self._solution.strain_energies

    @property
    def compliance(self) -> np.ndarray:
        """The work of the loads in J, twice the strain energy, for each load case."""
        return 2 * self.strain_energies.sum(axis=1)

    @property
    def peak_stresses(self) -> np.ndarray:
        """Each instance's largest relaxed von Mises stress at element vertices, (load cases, instances)."""
        return self._solution.peak_stresses

    @cached_property
    def peak(self) -> Peak:
        """The largest of :attr:`peak_stresses`."""
        return self._solution.peak_in(int(np.argmax(self.peak_stresses.max(axis=1))))

    def vertex_stress(self, instance: int) -> np.ndarray:
        """σxx, σyy and σxy in Pa at the vertices of an instance's elements, (cases, elements, 3, 3)."""
        return self._solution.vertex_stress(instance)

    @cached_property
    def buckling_by_case(self) -> tuple[Mode, ...]:
        """The lowest linear in-plane buckling mode of each load case."""
        return tuple(self._mode(buckling_mode(self._solution, case)) for case in range(len(self.U)))

    @property
    def buckling(self) -> Mode:
        """The lowest linear in-plane buckling mode of any load case. Its value multiplies the loads."""
        return min(self.buckling_by_case, key=lambda mode: mode.value)

    @cached_property
    def out_of_plane_by_case(self) -> tuple[Mode, ...]:
        """The lowest linear buckling mode out of the plane in each load case, with every support holding it flat."""
        return tuple(map(self._mode, sideways_modes(self._solution)))

    @property
    def out_of_plane(self) -> Mode:
        """The lowest of those. Its ``motions`` have one direction, the deflection, and it has no ``shape``."""
        return min(self.out_of_plane_by_case, key=lambda mode: mode.value)

    @cached_property
    def vibration(self) -> Mode:
        """The lowest in-plane natural mode of the unloaded structure. Its value is in Hz."""
        return self._mode(vibration_mode(self._solution))

    @cached_property
    def out_of_plane_vibration(self) -> Mode:
        """The same out of the plane, with every support holding it flat. Its mode is given as ``out_of_plane``'s is."""
        return self._mode(sideways_vibration_mode(self._solution))

    def _mode(self, found: Eigenmode) -> Mode:
        return Mode(found.value, found.at, _face(self.rom, found.model), found.shape, found.motions)


def port_model_of(rom: ReducedModel) -> PortModel:
    return rom._model  # noqa: SLF001


def solution_of(analysis: Analysis) -> Solution:
    return analysis._solution  # noqa: SLF001


def model_of(model: PortModel) -> ReducedModel:
    rom = object.__new__(ReducedModel)
    rom._model = model
    return rom


def restated(rom: ReducedModel, structure: Structure) -> ReducedModel:
    """The model on a restatement of its structure, at no cost."""
    return _face(rom, port_model_of(rom).restated(structure))


def in_default_basis(rom: ReducedModel, order: int) -> ReducedModel:
    return _face(rom, port_model_of(rom).in_default_basis(order))


def _face(rom: ReducedModel, model: PortModel) -> ReducedModel:
    return rom if model is port_model_of(rom) else model_of(model)
