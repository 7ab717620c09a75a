"""Displacements and stresses at chosen points, as sparse linear maps."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from om_cwrom.core.operators import Probe
from om_cwrom.geometry.triangles import barycentric_in
from om_cwrom.plane.elements.dimensions import DIRECTIONS, STRESSES
from om_cwrom.plane.elements.motions import rotation
from om_cwrom.plane.elements.quadrature import QUADRATURE_POINTS
from om_cwrom.plane.elements.stress import stress_rotation
from om_cwrom.plane.rom.port_model import PortModel
from om_cwrom.plane.rom.solution import Solution
from om_cwrom.plane.structures.structure import Structure


def _probe(model: PortModel, operators: Sequence[tuple[int, np.ndarray]], shape: tuple[int, ...]) -> Probe:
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
    return Probe(sp.vstack(of_unknowns, "csr"), sp.csr_array(entries, (len(values), len(model.structure))), shape)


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
    return _probe(model, [(instance, rotation(model.structure.angles[instance]) @ operator)], (DIRECTIONS,))


class QuadratureStress:
    """The ``StressPoints`` of a plane structure, ordered by instance, element, point and component."""

    def __init__(self, model: PortModel, instances: Sequence[int]) -> None:
        self._ground, self._instances, operators = model.structure, instances, []
        self._matches: dict[tuple, tuple[np.ndarray, np.ndarray]] = {}
        for instance in instances:
            part = model.block_of(instance)[0].component
            at_points = np.einsum("qv,evcm->eqcm", QUADRATURE_POINTS, part.stress_operator)
            turned = model.stress_unit * stress_rotation(model.structure.angles[instance]) @ at_points
            operators.append((instance, turned.reshape(-1, part.shape_count)))
        self._counts = [len(operator) // STRESSES for _, operator in operators]
        self.probe = _probe(model, operators, (sum(self._counts), STRESSES))

    def read(self, design: Solution) -> np.ndarray:
        structure, parts = design.structure, []
        for instance, count in zip(self._instances, self._counts, strict=True):
            stress = np.zeros((len(design.U), count, STRESSES))
            for row in np.flatnonzero(structure.source == instance).tolist():
                key = instance, structure.references[structure.kinds[row]].key, structure.angles[row]
                if key not in self._matches:
                    self._matches[key] = _matching_points(self._ground, instance, structure, row)
                elements, weights = self._matches[key]
                stress = np.einsum("pv,cpvk->cpk", weights, design.vertex_stress(row)[:, elements])
            parts.append(stress)
        return np.concatenate(parts, axis=1)


def _matching_points(ground: Structure, instance: int, design: Structure, row: int) -> tuple[np.ndarray, np.ndarray]:
    """Where a ground instance's quadrature points lie in the design's instance ``row``, which may be streamlined.

    Returns each point's element and its barycentric coordinates there, which are zero outside the material.
    """

    def corners(structure: Structure, index: int) -> np.ndarray:
        reference = structure.references[structure.kinds[index]]
        return (structure.placed([index], reference.vertices)[0] - ground.origins[instance])[reference.triangles]

    points = (QUADRATURE_POINTS @ corners(ground, instance)).reshape(-1, DIRECTIONS)
    return barycentric_in(corners(design, row), points, 1e-6 * ground.port_lengths.min())
