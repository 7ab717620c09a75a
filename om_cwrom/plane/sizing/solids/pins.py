"""The stress around held holes if their pins were loose, and bore on one side as a load does."""

import numpy as np

from om_cwrom.algebra.factors import factored
from om_cwrom.plane.elements.dimensions import CORNERS, DIRECTIONS, STRESSES
from om_cwrom.plane.elements.motions import rigid_motions
from om_cwrom.plane.elements.stress import von_mises
from om_cwrom.plane.rom.mesh import Mesh
from om_cwrom.plane.rom.solution import Solution
from om_cwrom.plane.structures.tractions import bearing_rims, pin_forces

_AROUND = 1.0  # in the hole's diameters, from its centre


def loose_pin_stresses(solution: Solution) -> dict[int, float]:
    """For each pinned rim that is rigid, the largest von Mises stress near it in any load case, in Pa.

    Every force stays as it is, but for how it is spread over those rims. So the part needs no support.
    """
    structure = solution.structure
    if not len(
        ports := np.setdiff1d(np.flatnonzero(structure.rims & structure.pinned), bearing_rims(structure)).tolist()
    ):
        return {}
    mesh, material, centres = Mesh(structure), structure.material, structure.port_ends[ports].mean(axis=1)
    elements, nodes = mesh.as_elements(1.0)
    stiffness, forces = material.youngs_modulus * material.thickness * elements.stiffness, []
    for case in range(len(solution.U)):
        moved = np.empty_like(mesh.points)
        moved[nodes] = mesh.displacement(solution, case)
        forces.append((stiffness @ moved.ravel()).reshape(moved.shape))
        for port, centre in zip(ports, centres, strict=True):
            rim, points = nodes[mesh.port_nodes[port]], mesh.points[mesh.port_nodes[port]]
            resultant = np.einsum("nd,ndr->r", forces[-1][rim], rigid_motions(points - centre))
            forces[-1][rim] = pin_forces(structure, port, points, 2, resultant)
    first = int(np.argmin(elements.nodes.sum(axis=1)))
    spans = elements.nodes - elements.nodes[first]
    second = int(np.argmax(np.linalg.norm(spans, axis=1)))
    held = [DIRECTIONS * first, DIRECTIONS * first + 1, DIRECTIONS * second + int(np.argmin(np.abs(spans[second])))]
    free, fields = np.setdiff1d(np.arange(mesh.points.size), held), np.zeros((mesh.points.size, len(forces)))
    fields[free] = factored(stiffness[free][:, free]).solve(np.reshape(forces, (len(forces), -1))[:, free]).T
    stress = (material.youngs_modulus * elements.vertex_stress @ fields).T.reshape(len(forces), -1, CORNERS, STRESSES)
    peaks, corners = von_mises(stress).max(axis=0), mesh.points[mesh.cells[:, :CORNERS]]
    return {
        port: float(peaks[np.linalg.norm(corners - centre, axis=2) < _AROUND * structure.port_lengths[port]].max())
        for port, centre in zip(ports, centres, strict=True)
    }
