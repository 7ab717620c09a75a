"""K, M and G on the joints' motions and the struts' interior shapes, and the lowest modes that they give.

The stiffness on the joints is Dᵀ (C + X)⁻¹ D, which is dense. K has C⁻¹ − C⁻¹ X C⁻¹ in the place of that inverse, and
leaves out the caps' further modes. Both make it a little softer, and it is sparse, so a factorization can prove a mode.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from autograd import grad

from om_cwrom.algebra.eigenvalues import Pencil
from om_cwrom.algebra.tracing import Traced
from om_cwrom.base.errors import InputError
from om_cwrom.base.remembering import differs
from om_cwrom.base.threads import parallel_map, serial_blas
from om_cwrom.core.port_model import Eigenmode
from om_cwrom.space.library.modes import RESULTANTS, first_modes
from om_cwrom.space.library.tables import library_for
from om_cwrom.space.rom.beams import times
from om_cwrom.space.rom.equations import Equations
from om_cwrom.space.rom.plate_modes import ModeShapes, PlateModes, interior_ports
from om_cwrom.space.rom.plate_stress import PlateStress
from om_cwrom.space.rom.port_model import SpaceModel
from om_cwrom.space.rom.rods import INTERIOR, SHAPE, Rods, Term, bilinear, quadratic
from om_cwrom.space.rom.solution import SpaceSolution, in_tasks
from om_cwrom.space.rom.system import SpaceSystem
from om_cwrom.space.rom.unknowns import in_blocks

_MOST_STRAIN = 1e6  # a lattice that has not buckled when its peak strain is this has no buckling factor
_NO_MASS = 1e-100  # a 1/ω² that counts as none
ALONG = np.linspace(0.0, 1.0, 17)  # the places on a strut's axis at which a mode's motions are given


class StrutMatrices:
    """The ``Matrices`` of a space lattice."""

    def __init__(self, model: SpaceModel, interior: bool, out_of_plane: bool) -> None:
        if out_of_plane:
            raise InputError(
                "applies only to a plane lattice; in space the modes run in every direction", "out_of_plane"
            )
        structure, count = model.structure, len(model.structure)
        self.model, self._material, self._inner = model, structure.material, INTERIOR * interior
        unknowns = replace(model.system.unknowns, modes=first_modes(RESULTANTS))
        degree = unknowns.ports.plates.mesh.degree if unknowns.ports else 0
        self._system = SpaceSystem(
            unknowns, library_for(self._material.poisson_ratio, RESULTANTS, degree), model.backend
        )
        self._motions, self._of_rods = unknowns.motions, unknowns.motions + self._inner * count
        self.size = self._of_rods + (len(interior_ports(unknowns.ports.plates)) if unknowns.ports and interior else 0)
        self._last = np.empty(0), sp.csc_array((0, 0))

    def reshaped(self, model: SpaceModel) -> "StrutMatrices":
        twin = copy.copy(self)
        vars(twin).update(model=model, _last=(np.empty(0), None))
        for name in ("_to_shapes", "_plates"):
            vars(twin).pop(name, None)
        return twin

    @property
    def _shape(self) -> dict[str, np.ndarray]:
        return self.model.structure.shape

    @cached_property
    def _to_shapes(self) -> sp.csr_array:
        each = sp.eye_array(len(self.model.structure))
        placing = [sp.kron(each, sp.eye_array(SHAPE, wide, k=k)) for wide, k in ((12, 0), (self._inner, -12))]
        own = sp.hstack([placing[0] @ self._equations().unknowns.to_ends, placing[1]], "csr")
        return own @ sp.eye_array(self._of_rods, self.size, format="csr")

    @cached_property
    def _plates(self) -> PlateModes | None:
        equations = self._equations(**{name: each.real for name, each in self._shape.items()}).plates
        return PlateModes(equations, bool(self._inner), rough=False) if equations else None

    @cached_property
    def _to_plates(self) -> sp.csr_array:
        outer = self._system.unknowns.to_plates @ sp.eye_array(self._motions, self.size)
        return sp.vstack([outer, sp.eye_array(self.size - self._of_rods, self.size, k=self._of_rods)], "csr")

    def _placed(self, local: np.ndarray) -> sp.csr_array:
        """From a matrix of the plates."""
        return self._to_plates.T @ sp.csr_array(local) @ self._to_plates

    def _of_plates(self, equations: Equations, vectors: np.ndarray) -> ModeShapes:
        assert self._plates is not None and equations.plates is not None
        return self._plates.of(equations.plates, (self._to_plates @ vectors.T).T)

    def _in_plates(self, state: Any, shape: Mapping[str, Any]) -> PlateStress:
        plates = self.model.system.equations(**shape).plates
        assert plates is not None
        return PlateStress(plates, state[self.model.unknowns.of_struts.stop :])

    def _equations(self, **shape: Any) -> Equations:
        return self._system.equations(**shape or self._shape)

    def _rods(self, equations: Equations, vectors: np.ndarray) -> Rods:
        """For these rows."""
        ends = anp.stack([anp.reshape(equations.unknowns.end_motions(vector), (-1, 12)) for vector in vectors])
        inner = vectors[:, self._motions : self._of_rods] if self._inner else np.zeros(INTERIOR * ends.size // 12)
        return Rods(equations.beams, anp.concatenate([ends, inner.reshape(len(vectors), -1, INTERIOR)], axis=-1))

    def _summed(self, scale: np.ndarray, terms: Callable[[Rods, np.ndarray], Iterator[Term]], units: np.ndarray) -> Any:
        beams = self._equations().beams
        tasks = in_tasks(rows := np.arange(len(scale)))
        blocks = np.concatenate(
            parallel_map(lambda own: bilinear(terms(Rods(beams.some(own), units[:, None]), own)), tasks)
        )
        return self._to_shapes.T @ (
            in_blocks((scale[:, None, None] * blocks)[:, None], rows, len(rows)) @ self._to_shapes
        )

    def stiffness(self, scale: np.ndarray) -> sp.csc_array:
        if differs(scale, self._last[0]):
            equations, rows = self._equations(), np.arange(len(scale))
            blocks = times(equations.beams.stiffness, np.eye(RESULTANTS)[:, None]).swapaxes(0, 1)
            deforming = equations.unknowns.to_deformations @ sp.eye_array(self._motions, self.size, format="csr")
            forces = in_blocks(blocks[:, None], rows, len(rows)) @ deforming
            softened = (
                sp.diags_array(scale.repeat(RESULTANTS)) @ deforming
                - equations.coupling.matrix(scale, RESULTANTS) @ forces
            )
            inner = self._summed(scale, lambda rods, _: rods.elastic(), np.diag(1.0 * (np.arange(SHAPE) >= 12)))
            if self._plates is not None:
                inner = inner + self._placed(scipy.linalg.block_diag(*self._plates.stiffness))
            self._last = scale.copy(), sp.csc_array(self._material.youngs_modulus * (forces.T @ softened + inner))
        return self._last[1].copy()

    def mass(self, scale: np.ndarray) -> sp.csc_array:
        found = self._summed(self._material.density * scale, lambda rods, _: rods.kinetic(), np.eye(SHAPE))
        return sp.csc_array(
            found + self._placed(self._material.density * self._plates.mass()) if self._plates else found
        )

    def geometric(self, scale: np.ndarray, U: np.ndarray, case: int, bubble_scale: Any) -> sp.csc_array:
        forces, force = self.model.unknowns.forces(U[case]), self.model.body_forces[case]
        bubbles = np.zeros(len(scale)) if bubble_scale is None else bubble_scale

        def terms(rods: Rods, rows: np.ndarray) -> Iterator[Term]:
            return rods.geometric(forces[rows], force, bubbles[rows])

        found = self._summed(self._material.youngs_modulus * scale, terms, np.eye(SHAPE))
        if self._plates is not None:
            found = found + self._placed(
                self._material.youngs_modulus
                * self._plates.geometric(self._plates.leaning(self._in_plates(U[case], self._shape)))
            )
        return sp.csc_array(found)

    def _elastic(self, equations: Equations, vectors: np.ndarray, scale: Any) -> Any:
        total, factors = 0.0, equations.coupling.factors(scale)
        for vector in vectors:
            forces = times(equations.beams.stiffness, deformations := equations.unknowns.deformations(vector))
            total = total + anp.sum(
                forces * (scale[:, None] * deformations - equations.coupling.yielding(factors, forces))
            )
        if self._inner:
            inner = vectors[:, self._motions : self._of_rods].reshape(len(vectors), -1, INTERIOR)
            total = total + anp.sum(
                scale * quadratic(Rods(equations.beams, np.pad(inner, ((0, 0), (0, 0), (12, 0)))).elastic())
            )
        if self._plates is not None:
            total = total + anp.sum(self._of_plates(equations, vectors).elastic)
        return self._material.youngs_modulus * total

    def _kinetic(self, equations: Equations, vectors: np.ndarray, scale: Any) -> Any:
        of_plates = anp.sum(self._of_plates(equations, vectors).kinetic) if self._plates else 0.0
        return self._material.density * (
            anp.sum(scale * quadratic(self._rods(equations, vectors).kinetic())) + of_plates
        )

    def _geometric(
        self, equations: Equations, vectors: np.ndarray, scale: Any, U: Any, case: int, bubble_scale: Any
    ) -> Any:
        bubbles = np.zeros(len(scale)) if bubble_scale is None else bubble_scale
        forces, force = self.model.unknowns.forces(U[case]), self.model.body_forces[case]
        terms = self._rods(equations, vectors).geometric(forces, force, bubbles)
        total = anp.sum(scale * quadratic(terms))
        if self._plates is not None:
            leaning = self._plates.leaning(self._in_plates(U[case], equations.shape))
            total = total + anp.sum(self._of_plates(equations, vectors).geometric(leaning))
        return self._material.youngs_modulus * total

    def stiffness_gradient(self, vector: np.ndarray, scale: np.ndarray | None) -> np.ndarray:
        if scale is None:
            raise InputError("is required in space, where K is not linear in it", "scale")
        return grad(self._elastic, 2)(self._equations(), vector[None], scale)

    def mass_gradient(self, vector: np.ndarray) -> np.ndarray:
        return self._material.density * quadratic(self._rods(self._equations(), vector[None]).kinetic())[0]

    def geometric_gradient(self, vector: Any, scale: Any, U: Any, case: int, bubble_scale: Any) -> tuple:
        given = vector[None], scale, U, case, np.zeros(len(scale)) if bubble_scale is None else bubble_scale
        by_scale, by_state, by_bubble = grad(self._geometric, (2, 3, 5))(self._equations(), *given)
        return by_scale, by_state[case], by_bubble

    def shape_gradient(self, vector: Any, stiffness: Any, mass: Any, geometric: Any) -> Mapping[str, np.ndarray]:
        forms: list[tuple[Any, Any]] = [
            (self._elastic, [stiffness]),
            (self._kinetic, [mass]),
            (self._geometric, geometric or [None]),
        ]
        vectors, found = np.atleast_2d(vector), {name: np.zeros(values.shape) for name, values in self._shape.items()}
        if not (forms := [(form, given) for form, given in forms if given[0] is not None]) or not len(vectors):
            return found

        def total(**shape: Any) -> Any:
            equations = self._equations(**shape)
            return sum(form(equations, vectors, *given) for form, given in forms)

        return found | dict(Traced(total, **self._shape).reverse(np.array(1.0), self._shape))

    def pencil(self, matrix: sp.sparray, scale: np.ndarray) -> Pencil:
        return Pencil(matrix, self.stiffness(scale).real, self.model.backend)

    def mode(self, matrix: sp.sparray, scale: np.ndarray, floor: float, convert: Callable[[float], float]) -> Eigenmode:
        """A μ up to ``floor`` counts as none."""
        (bound, vector), structure = self.pencil(matrix, scale).proved(floor), self.model.structure
        motions = self._rods(self._equations(), vector[None]).displacement(ALONG * structure.graph.lengths[:, None])[0]
        strut, place = np.unravel_index((motions**2).sum(axis=-1).argmax(), motions.shape[:2])
        at = [1 - ALONG[place], ALONG[place]] @ structure.joints[structure.struts[strut]]
        value = float(convert(bound)) if bound > floor else np.inf
        both = [motions]
        if self._plates is not None:
            both.append(self._plates.motions(self._to_plates @ vector))
            if (sizes := (both[1] ** 2).sum(axis=1)).max() > (motions[strut, place] ** 2).sum():
                at = self._plates.plates.mesh.moved(structure.plate_thickness)[sizes.argmax()]
        return Eigenmode(value, tuple(at.tolist()), self.model, vector[: self._motions].copy(), tuple(both))


@serial_blas()
def buckling_modes(solution: SpaceSolution, out_of_plane: bool) -> list[Eigenmode]:
    """For each load case, the least λ > 0 for which K + λ G is singular."""
    matrices, scale, found = StrutMatrices(solution.model, True, out_of_plane), solution.stiffness_scale, []
    for case, energies in enumerate(solution.strain_energies):
        strain = np.sqrt(2 * (energies / (solution.model.beams.volumes * scale)).max() / solution.youngs_modulus)
        matrix = -matrices.geometric(scale, solution.U, case, solution.bubble_scale)
        found.append(matrices.mode(matrix, scale, max(strain / _MOST_STRAIN, 1e-100), lambda mu: 1 / mu))
    return found


@serial_blas()
def vibration_mode(solution: SpaceSolution, out_of_plane: bool) -> Eigenmode:
    """The least ω/2π for which K − ω² M is singular."""
    matrices = StrutMatrices(solution.model, True, out_of_plane)
    mass = matrices.mass(solution.weight_scale)
    return matrices.mode(mass, solution.stiffness_scale, _NO_MASS, lambda mu: mu**-0.5 / (2 * np.pi))
