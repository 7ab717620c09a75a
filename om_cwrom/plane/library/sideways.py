"""A reference component bending out of its plane, on a few modes of each port and on its own interior modes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from om_cwrom.algebra.factors import factored
from om_cwrom.base.arrays import Arrays
from om_cwrom.base.cache import cached
from om_cwrom.geometry.triangles import is_rim
from om_cwrom.plane.elements.motions import port_frames
from om_cwrom.plane.elements.plane_stress import Elements
from om_cwrom.plane.elements.plate import Plate
from om_cwrom.plane.library.bases import port_coordinates
from om_cwrom.plane.library.condensation import Condensed
from om_cwrom.plane.library.interior import lowest_modes

# Each mode of a port moves one thing: 0 the slope along its normal, 1 that along its tangent, or 2 the deflection.
_MOVED, _DEGREES = np.array([0, 0, 1, 1, 2, 2, 2]), np.array([0, 1, 0, 1, 0, 1, 2])
FACING_SIGNS = np.where(_MOVED == 2, 1.0, -1.0) * (-1.0) ** _DEGREES  # of each, as the port that faces it sees it
_MOST_INTERIOR = 6


@dataclass(frozen=True, eq=False)
class SidewaysComponent:
    """``shapes`` is (the plate's unknowns, modes): each port's, and then interior ones of unit energy."""

    part: Condensed
    plate: Plate
    shapes: np.ndarray
    stiffness: np.ndarray

    @property
    def interior_count(self) -> int:
        return len(self.stiffness) - len(FACING_SIGNS) * len(self.part.bases)

    @cached_property
    def mass(self) -> np.ndarray:
        return self.shapes.T @ (self.plate.mass @ self.shapes)

    @cached_property
    def geometric(self) -> np.ndarray:
        """The geometric stiffness under the stress of each static shape, (shapes, modes, modes)."""
        key = *self.part.key, self.stiffness.tobytes()
        one_off, count = self.part.elements.reference.one_off, self.part.shape_count
        return cached("sideways geometric", key, lambda: {"tensor": self._under(np.eye(count))}, one_off)["tensor"]

    def geometric_under(self, amplitudes: np.ndarray) -> np.ndarray:
        """For amplitudes (instances, shapes) of the static shapes: (instances, modes, modes)."""
        if self.part.elements.reference.one_off and len(amplitudes) <= amplitudes.shape[1]:
            return self._under(amplitudes)
        return np.tensordot(amplitudes, self.geometric, 1)

    def _under(self, amplitudes: np.ndarray) -> np.ndarray:
        return self.plate.projected_geometric(self.part.vertex_stress(amplitudes), self.shapes)

    def vertex_motions(self, amplitudes: np.ndarray) -> np.ndarray:
        """For amplitudes (instances, modes): the deflection, (instances, vertices, 1)."""
        vertices = np.arange(len(self.part.elements.reference.vertices))
        return (amplitudes @ self.shapes[self.plate.unknowns(vertices)[:, -1]].T)[..., None]


def sideways_component(part: Condensed, thickness: float) -> SidewaysComponent:
    """``thickness`` is in the reference's own units."""
    plate, reference = Plate(part.elements, thickness), part.elements.reference
    key = reference.key, part.elements.order, part.elements.poisson_ratio, thickness, _DEGREES.tolist(), _MOST_INTERIOR
    return SidewaysComponent(
        part, plate, **cached("sideways", key, lambda: _lifted(part.elements, thickness), reference.one_off)
    )


def _lifted(elements: Elements, thickness: float) -> Arrays:
    plate, reference = Plate(elements, thickness), elements.reference
    shapes: np.ndarray = np.zeros((plate.size, len(reference.ports), len(_MOVED)))
    for port, (nodes, frame) in enumerate(zip(elements.port_nodes, port_frames(reference.port_ends), strict=True)):
        axes = np.eye(3)
        axes[:2, :2] = frame
        values = np.polynomial.legendre.legvander(port_coordinates(elements, port), _DEGREES.max())[:, _DEGREES]
        motions = values[:, None] * axes[_MOVED].T
        if is_rim(reference.ports[port]):  # it tilts about both axes
            motions[:, 2, -1] = (elements.nodes[nodes] - reference.port_ends[port].mean(axis=0)) @ frame[0]
        shapes[plate.unknowns(nodes), port] = motions
    shapes = shapes.reshape(plate.size, -1)
    inner = np.setdiff1d(np.arange(plate.size), plate.unknowns(np.concatenate(elements.port_nodes)))
    if len(inner):
        solve = factored(plate.stiffness[inner][:, inner]).solve
        shapes[inner] = solve(-(plate.stiffness @ shapes)[inner].T).T
        matrices = plate.stiffness, plate.laplacian
        shapes = np.c_[shapes, lowest_modes(*matrices, inner, solve, elements.poisson_ratio, _MOST_INTERIOR)]
    stiffness = shapes.T @ (plate.stiffness @ shapes)
    return {"shapes": shapes, "stiffness": (stiffness + stiffness.T) / 2}
