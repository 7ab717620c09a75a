"""Each strut on its own, from ball centre to ball centre: how it yields, and what reaches its caps.

Six *resultants* say what a section carries: the axial force N, the torque T, the shears V₁ and V₂, and the moments B₁
and B₂ that go with those, so that B(z) = B(0) − z V. They are what the part beyond the section exerts on the part
before it. A strut's *forces* are the resultants at its middle, then the further modes of its first cap, and then those
of its second. Young's modulus is 1 throughout. All of this can be traced.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np

from om_cwrom.algebra.tracing import by_matrix, constant, segment_sums, taken
from om_cwrom.space.library.feet import Feet
from om_cwrom.space.library.modes import RESULTANTS
from om_cwrom.space.library.section import Section
from om_cwrom.space.library.shape import flare_terms
from om_cwrom.space.library.tables import Library, read, terms_of
from om_cwrom.space.solids.graph import Graph
from om_cwrom.space.solids.sizes import Struts

IS_MOMENT = np.array([0, 1, 0, 0, 1, 1])
END_SIGNS = np.array([[1, 1, 1, 1, 1, 1], [1, 1, -1, 1, 1, -1]])  # from a strut's frame to those of its ends
SHEAR_TO_MOMENT = np.eye(RESULTANTS, k=2) * np.array([0, 0, 0, 0, 1, 1])
# From the motions along and about an end's axes to those on which its resultants work.
CONJUGATE = np.eye(6)[[2, 5, 0, 1, 4, 3]] * np.array([1, 1, 1, 1, 1, -1])[:, None]


def moved_back(resultants: Any, distances: Any) -> Any:
    """The same, about a section that lies so far before."""
    return resultants + distances[..., None] * by_matrix(resultants, SHEAR_TO_MOMENT)


def times(entries: list[Any], resultants: Any) -> Any:
    """(struts, 6) by each strut's own matrix, whose five ``entries`` are in the order of ``Section.flexibility``."""
    axial, torsion, shear, mixed, bending = entries
    diagonal = anp.concatenate([axial, torsion, shear, shear, bending, bending], axis=1)
    return diagonal * resultants + mixed * by_matrix(resultants, SHEAR_TO_MOMENT + SHEAR_TO_MOMENT.T)


@dataclass(frozen=True, eq=False)
class Beams(Struts):
    """``frames`` (struts, 2, 3, 3) are those of their ends."""

    frames: Any
    library: Library

    @staticmethod
    def on(graph: Graph, sizes: Any, library: Library) -> "Beams":
        return Beams(sizes, graph.is_cap, anp.reshape(graph.end_frames, (-1, 2, 3, 3)), library)

    @cached_property
    def section(self) -> Section:
        return Section(self.radii, self.library.poisson_ratio)

    @cached_property
    def terms(self) -> Any:
        """What multiplies the first axis of the library's tables, (struts, 2, k)."""
        return terms_of(self.angles, self.flares)

    @cached_property
    def flare_terms(self) -> Any:
        """The same for the tables that a base has too."""
        if self.library.footing is None:
            return self.terms
        is_base = self.is_base[..., None]
        return anp.concatenate([is_base * flare_terms(self.flares), ~is_base * self.terms], axis=-1)

    @cached_property
    def _poles(self) -> Any:
        """From each joint's centre to its cap's."""
        return self.balls * ~self.is_base

    @cached_property
    def standing(self) -> np.ndarray:
        """The rows of those that end on a plate."""
        return np.flatnonzero(self.is_base[:, 1])

    @cached_property
    def feet(self) -> Feet:
        """Of those."""
        assert self.library.footing is not None
        own = taken(self.sizes, self.standing)
        discs, backings = constant(own)[:, 9:].T
        return Feet(self.library.footing, own[:, 7], own[:, 0] / own[:, 7], own[:, 8], discs, backings.astype(int))

    def on_bases(self, values: Any) -> Any:
        """(struts, 2, k), from a row for each of those."""
        return anp.reshape(segment_sums(values, 2 * self.standing + 1, self.is_cap.size), (len(self.is_cap), 2, -1))

    def sinking(self, forces: Any) -> Any:
        """The deformations by which the plates give way close to the feet, beyond what ``flexibility`` has of that."""
        is_further = np.arange(len(self.library.modes)) >= RESULTANTS
        own = taken(self.amplitudes(forces)[:, 1], self.standing)[..., None]
        return self.deformations(
            self.on_bases(anp.matmul(self.feet.yielding * (is_further | is_further[:, None]), own)[..., 0])
        )

    @cached_property
    def _of_caps(self) -> list[Any]:
        tables = read(self.library.flexibility, self.flare_terms)
        if len(self.standing):
            tables = tables + self.on_bases(
                self.feet.rims[:, None] * self.feet.yielding[:, [0, 1, 2, 2, 4], [0, 1, 2, 4, 4]]
            )
        return [self.has_flare * tables[..., k] / self.rims**power for k, power in enumerate((1, 3, 1, 2, 3))]

    @cached_property
    def flexibility(self) -> list[Any]:
        """Of the shank, the flares and each ball under that one cap, about the middle."""
        half, (axial, torsion, shear, mixed, bending) = self.lengths / 2, self._of_caps
        arm, sides = half - self._poles, np.array([1, -1])
        caps = axial, torsion, shear + arm * (2 * mixed + arm * bending), sides * (mixed + arm * bending), bending
        shank = self.section.flexibility(self.reaches[:, :1] - half, half - self.reaches[:, 1:])
        return [own + anp.sum(ends, axis=1, keepdims=True) for own, ends in zip(shank, caps, strict=True)]

    @cached_property
    def stiffness(self) -> list[Any]:
        """Its inverse."""
        axial, torsion, shear, mixed, bending = self.flexibility
        determinant = shear * bending - mixed**2
        return [1 / axial, 1 / torsion, bending / determinant, -mixed / determinant, shear / determinant]

    @cached_property
    def further_rims(self) -> Any:
        """For each further mode of a strut, the rim's radius, which is its stiffness."""
        return (
            anp.repeat(self.rims, len(self.library.modes) - RESULTANTS, axis=1)
            if len(self.library.modes) > RESULTANTS
            else np.ones((len(self.is_cap), 0))
        )

    def yielding(self, forces: Any) -> Any:
        """The deformations on which they work, without what a ball's caps do to each other."""
        return anp.concatenate(
            [times(self.flexibility, forces[:, :RESULTANTS]), forces[:, RESULTANTS:] / self.further_rims], 1
        )

    def at_centres(self, forces: Any) -> Any:
        """(struts, 2, 6): the resultants about each ball's centre, in that end's frame."""
        return moved_back(forces[:, None, :RESULTANTS] * END_SIGNS, self.lengths / 2)

    @cached_property
    def _per_rim(self) -> Any:
        return 1 - IS_MOMENT + IS_MOMENT / self.rims[..., None]

    def on_caps(self, at_centres: Any) -> Any:
        """The amplitudes of the caps' first six modes."""
        return moved_back(at_centres, -self._poles) * self._per_rim

    def amplitudes(self, forces: Any, weights: Any = 0.0) -> Any:
        """(struts, 2, modes). ``weights`` are more resultants about the centres."""
        further = anp.reshape(forces[:, RESULTANTS:], (len(self.lengths), 2, len(self.library.modes) - RESULTANTS))
        return anp.concatenate([self.on_caps(self.at_centres(forces) + weights), further], axis=-1)

    def deformations(self, motions: Any) -> Any:
        """The transpose of :meth:`amplitudes`, for the motions of the caps' modes."""
        first = motions[..., :RESULTANTS] * self._per_rim
        first = first + (self.lengths / 2 - self._poles)[..., None] * by_matrix(first, SHEAR_TO_MOMENT.T)
        further = anp.reshape(motions[..., RESULTANTS:], (len(self.lengths), 2 * (motions.shape[-1] - RESULTANTS)))
        return anp.concatenate([anp.sum(first * END_SIGNS, axis=1), further], axis=1)

    @cached_property
    def starts(self) -> Any:
        """From each joint's centre to the *rod*: the plain one between rigid ends that bends as much as the strut.

        It serves for what happens along a strut, which is its weight, its inertia and its buckling.
        """
        return self.reaches - self._of_caps[4] * self.section.inertia

    @cached_property
    def half(self) -> Any:
        """Of the rod's length."""
        return (self.lengths - anp.sum(self.starts, axis=1, keepdims=True)) / 2

    def pulls(self, force: np.ndarray) -> Any:
        """A force on each unit of volume, as resultants in each end's frame."""
        return anp.dot(anp.dot(self.frames, force), np.eye(RESULTANTS)[[2, 3, 0]])

    def weights_at(self, force: np.ndarray, heights: Any) -> Any:
        """The resultants at ``heights`` (struts, 2, k) from the rod's own weight, while its ends are held."""
        load, half = self.pulls(force)[:, :, None] * self.section.area[..., None, None], self.half[..., None]
        rest = half + self.starts[..., None] - heights
        return load * rest[..., None] + anp.dot(load, SHEAR_TO_MOMENT) * (rest**2 / 2 - half**2 / 6)[..., None]

    def weights_at_centres(self, force: np.ndarray) -> Any:
        """What that leaves on the joints."""
        return moved_back(self.weights_at(force, self.starts[..., None])[:, :, 0], self.starts)

    def weights_on_joints(self, force: np.ndarray) -> Any:
        """With the weight of the rigid ends."""
        lumps, pulls = self.lumps(self.starts), self.pulls(force)
        return (
            self.weights_at_centres(force) + lumps[..., :1] * pulls + lumps[..., 1:2] * anp.dot(pulls, SHEAR_TO_MOMENT)
        )

    def weight_energies(self, force: np.ndarray) -> Any:
        """Twice that of the rod between held ends, (struts,)."""
        section, half, squares = self.section, self.half, self.pulls(force)[:, 0] ** 2
        across = half**2 / (15 * section.inertia) + 1 / section.shear
        per_load = squares[:, :1] / section.area + (squares[:, 2:3] + squares[:, 3:4]) * across
        return (2 / 3 * half**3 * section.area**2 * per_load)[:, 0]
