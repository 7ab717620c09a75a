"""The public faces of the numerics: a model, and its analysis. The parts behind them do not know them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from om_cwrom.algebra.factors import pick_backend
from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import parsed
from om_cwrom.core import interpolation
from om_cwrom.core.families import Numerics, numerics_of
from om_cwrom.core.port_model import AnyPortModel, AnySolution, Eigenmode, Peak, Reaction
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.system import AnySystem
from om_cwrom.core.tables import RomSettings


class ReducedModel:
    """The component-wise reduced model of a structure.

    In the plane, ``basis`` is ``"legendre"`` (``modes`` a port, 4 by default, rigid motions exact), ``"pod"`` (the
    paper's; ``modes``, or ``energy`` with 0.999 by default) or ``"full"`` (no reduction). ``order`` is
    that of the elements. In space, ``basis`` is ``"legendre"`` (``modes`` a cap, 18 by default) or ``"full"``.
    ``backend`` names the sparse Cholesky. ``size`` counts the unknowns.
    """

    def __init__(
        self,
        structure: AnyStructure,
        *,
        basis: str = "legendre",
        modes: int | None = None,
        energy: float | None = None,
        order: int = 2,
        backend: str | None = None,
    ) -> None:
        numerics = _numerics_for(structure)
        given = {"basis": basis, "modes": modes} | ({} if energy is None else {"energy": energy})
        settings = parsed(numerics.settings, **given, **({} if order == 2 else {"order": order}))
        self._model = numerics.port_model(structure, settings, pick_backend(backend))

    def __repr__(self) -> str:
        return f"<ReducedModel of {len(self.structure)} instances, {self.size} unknowns>"

    @property
    def structure(self) -> AnyStructure:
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

    def on(self, structure: AnyStructure) -> "ReducedModel":
        """The same port basis on another structure of the same material and ports."""
        return model_of(self._model.on(structure))

    def full_order(self, structure: AnyStructure | None = None) -> "ReducedModel":
        """The model without port reduction, of this structure or another."""
        chosen = self.structure if structure is None else structure
        return model_of(_numerics_for(chosen).port_model(chosen, self.settings.unreduced(), self.backend))

    def analyze(self, rho: ArrayLike | None = None) -> "Analysis":
        """Solve every load case at the densities ``rho``, solid by default."""
        rho = self.densities(rho)
        rules = interpolation.simp, interpolation.relaxation, interpolation.weight
        return solved(self, *(rule(rho)[0] for rule in rules))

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
    def _solution(self) -> AnySolution:
        scales = self.stiffness_scale, self.relaxation, self.weight_scale
        return self._numerics.solution(port_model_of(self.rom), self.U, *scales)

    @property
    def _numerics(self) -> Numerics:
        return numerics_of(self.structure)

    @property
    def structure(self) -> AnyStructure:
        return self.rom.structure

    def displacement_at(self, point: ArrayLike) -> np.ndarray:
        """The displacement of a point of the material in metres, (load cases, directions)."""
        probe = self._numerics.displacement_probe(self._solution.model, point)
        return probe.apply(self.U, self._solution.bubble_scale, **self.structure.shape)

    def stress_at(self, point: ArrayLike) -> np.ndarray:
        """In Pa at a point of the material, (load cases, components).

        In the plane those are σxx, σyy and σxy. In space they are σxx, σyy, σzz, σxy, σyz and σxz, and the point must
        lie in a shank or on the surface.
        """
        return self._solution.stress_at(point)

    @cached_property
    def reactions(self) -> list[Reaction]:
        """For each support: the ``force`` and the ``moment`` about ``at`` that it exerts in each load case."""
        return self._numerics.reactions(self._solution)

    @property
    def strain_energies(self) -> np.ndarray:
        """The strain energy of each instance in J, (load cases, instances). That of plates is shared by their feet."""
        return self._solution.strain_energies

    @property
    def compliance(self) -> np.ndarray:
        """The work of the loads in J, twice the strain energy, for each load case."""
        return 2 * self.strain_energies.sum(axis=1)

    @property
    def peak_stresses(self) -> np.ndarray:
        """Each instance's largest relaxed von Mises stress at its vertices or surface, (load cases, instances).

        If the structure has plates, a further column follows for each of its ``fixed_centres``.
        """
        return self._solution.peak_stresses

    @cached_property
    def peak(self) -> Peak:
        """The largest of :attr:`peak_stresses`."""
        return self._solution.peak_in(int(np.argmax(self.peak_stresses.max(axis=1))))

    def vertex_stress(self, instance: int) -> np.ndarray:
        """In Pa at the vertices of an instance's elements, (cases, elements, vertices, components).

        A strut in space has rings on its surface in place of elements.
        """
        return self._solution.vertex_stress(instance)

    @cached_property
    def buckling_by_case(self) -> tuple[Mode, ...]:
        """The lowest linear buckling mode of each load case. For a plane structure, that in its plane."""
        return tuple(map(self._mode, self._numerics.buckling(self._solution, False)))

    @property
    def buckling(self) -> Mode:
        """The lowest of those. Its value multiplies the loads."""
        return min(self.buckling_by_case, key=lambda mode: mode.value)

    @cached_property
    def out_of_plane_by_case(self) -> tuple[Mode, ...]:
        """The lowest linear buckling mode out of the plane in each load case, with every support holding it flat."""
        return tuple(map(self._mode, self._numerics.buckling(self._solution, True)))

    @property
    def out_of_plane(self) -> Mode:
        """The lowest of those. Its ``motions`` have one direction, the deflection, and it has no ``shape``."""
        return min(self.out_of_plane_by_case, key=lambda mode: mode.value)

    @cached_property
    def vibration(self) -> Mode:
        """The lowest natural mode of the unloaded structure, of a plane one in its plane. Its value is in Hz."""
        return self._mode(self._numerics.vibration(self._solution, False))

    @cached_property
    def out_of_plane_vibration(self) -> Mode:
        """The same out of the plane, with every support holding it flat. Its mode is given as ``out_of_plane``'s is."""
        return self._mode(self._numerics.vibration(self._solution, True))

    def _mode(self, found: Eigenmode) -> Mode:
        return Mode(found.value, found.at, _face(self.rom, found.model), found.shape, found.motions)


def port_model_of(rom: ReducedModel) -> AnyPortModel:
    return rom._model  # noqa: SLF001


def solution_of(analysis: Analysis) -> AnySolution:
    return analysis._solution  # noqa: SLF001


def model_of(model: AnyPortModel) -> ReducedModel:
    rom = object.__new__(ReducedModel)
    rom._model = model
    return rom


def restated(rom: ReducedModel, structure: AnyStructure) -> ReducedModel:
    """The model on a restatement of its structure, at no cost."""
    return _face(rom, port_model_of(rom).restated(structure))


def in_default_basis(rom: ReducedModel) -> ReducedModel:
    return _face(rom, port_model_of(rom).in_default_basis())


def solved(rom: ReducedModel, *scales: np.ndarray, system: AnySystem | None = None) -> Analysis:
    """With these scales of stiffness, stress and weight."""
    stiffness, relaxation, weight = scales
    solution = numerics_of(rom.structure).solved(port_model_of(rom), stiffness, relaxation, weight, system)
    return Analysis(rom, solution.U, *scales)


def _numerics_for(structure: object) -> Numerics:
    if not isinstance(structure, AnyStructure):
        raise InputError(f"must be a Structure, such as load_case(...).structure, got {structure!r}", "structure")
    return numerics_of(structure)


def _face(rom: ReducedModel, model: AnyPortModel) -> ReducedModel:
    return rom if model is port_model_of(rom) else model_of(model)
