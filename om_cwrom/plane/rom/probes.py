"""Displacements and stresses at chosen points, as sparse linear maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from om_cwrom.geometry.triangles import barycentric_in
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.elements.motions import rotation
from om_cwrom.plane.elements.quadrature import QUADRATURE_POINTS
from om_cwrom.plane.elements.stress import stress_rotation
from om_cwrom.plane.rom.port_model import PortModel
from om_cwrom.plane.structures.structure import Structure


@dataclass(frozen=True, eq=False)
class Probe:
    """Values = ``of_unknowns`` · U + ``of_bubbles`` · bubble scale.

    The first is (values, unknowns) and serves each load case; the second is (cases · values, instances).
    """

    of_unknowns: sp.csr_array
    of_bubbles: sp.csr_array

    def apply(self, solution: np.ndarray, bubble_scale: np.ndarray | None) -> np.ndarray:
        """The values, (load cases, values)."""
        values = (self.of_unknowns @ solution.T).T
        return values if bubble_scale is None else values + (self.of_bubbles @ bubble_scale).reshape(values.shape)


def _probe(model: PortModel, operators: Sequence[tuple[int, np.ndarray]]) -> Probe:
    """Stack operators (values, shapes), each acting on the shapes of one instance."""
    of_unknowns, of_bubbles, owner = [], [], []
    for instance, operator in operators:
        block, row = model.block_of(instance)
        modes = block.component.size
        spread = sp.csr_array((block.signs[row], (np.arange(modes), block.dofs[row])), (modes, model.size))
        of_unknowns.append(sp.csr_array(operator[:, :modes]) @ spread)
        of_bubbles.append(model.bubbles[:, instance] @ operator[:, modes:].T)
        owner.append(np.full(of_bubbles[-1].shape, instance))
    values = np.hstack(of_bubbles).ravel()
    entries = values, (np.arange(len(values)), np.hstack(owner).ravel())
    return Probe(sp.vstack(of_unknowns, "csr"), sp.csr_array(entries, (len(values), len(model.structure))))


def displacement_probe(model: PortModel, point: ArrayLike) -> Probe:
    """The displacement of a point. In a hole that is held or loaded it is the mean of the rim's."""
    structure = model.structure
    instance, local = structure.locate(point)
    part = model.block_of(instance)[0].component
    if (rim := structure.rim_around(structure.placed([instance], local[None])[0, 0])) is not None:
        operator = part.nodal_shapes[part.elements.port_nodes[structure.owners[rim, 1]]].mean(axis=0)
    else:
        element, barycentric = part.elements.locate(local)
        nodal = part.nodal_shapes[part.elements.cells[element]]
        operator = np.tensordot(part.elements.shape_values(barycentric[None])[0], nodal, 1)
    return _probe(model, [(instance, rotation(model.structure.angles[instance]) @ operator)])


def stress_probe(model: PortModel, instances: Sequence[int]) -> Probe:
    """The stress at the quadrature points, ordered by instance, element, point and component."""
    operators = []
    for instance in instances:
        part = model.block_of(instance)[0].component
        at_points = np.einsum("qv,evcm->eqcm", QUADRATURE_POINTS, part.stress_operator)
        turned = model.stress_unit * stress_rotation(model.structure.angles[instance]) @ at_points
        operators.append((instance, turned.reshape(-1, part.shape_count)))
    return _probe(model, operators)


def matching_points(ground: Structure, instance: int, design: Structure, row: int) -> tuple[np.ndarray, np.ndarray]:
    """Where a ground instance's quadrature points lie in the design's instance ``row``, which may be streamlined.

    Returns each point's element and its barycentric coordinates there, which are zero outside the material.
    """

    def corners(structure: Structure, index: int) -> np.ndarray:
        reference = structure.references[structure.kinds[index]]
        return (structure.placed([index], reference.vertices)[0] - ground.origins[instance])[reference.triangles]

    points = (QUADRATURE_POINTS @ corners(ground, instance)).reshape(-1, DIRECTIONS)
    return barycentric_in(corners(design, row), points, 1e-6 * ground.port_lengths.min())
