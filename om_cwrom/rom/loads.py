"""Port loads and body forces as linear maps onto the unknowns."""

import numpy as np
import scipy.sparse as sp

from om_cwrom.library.bases import port_coordinates, port_mass
from om_cwrom.mechanics.dimensions import DIRECTIONS
from om_cwrom.mechanics.motions import rotation
from om_cwrom.rom.numbering import Numbering
from om_cwrom.structure.structure import Structure


def traction_map(structure: Structure, numbering: Numbering) -> sp.csr_array:
    """(cases · unknowns, loads · directions): the right-hand sides that each component of each force gives."""
    rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for index, (load, ports) in enumerate(zip(structure.loads, structure.load_ports, strict=True)):
        for port, share in zip(ports, structure.port_shares(index), strict=True):
            instance, local = structure.owners[port]
            block, row = numbering.blocks[structure.kinds[instance]], numbering.rows[instance]
            part = block.component
            basis, modes = part.bases[local], slice(*part.port_starts[local : local + 2])
            means = port_mass(port_coordinates(part.elements, local), part.elements.order).sum(axis=0) @ basis.shapes
            work = (share * means * block.signs[row, modes])[:, None] * structure.port_frames[port][basis.directions]
            rows.append(
                np.repeat(structure.cases.index(load.case) * numbering.size + block.dofs[row, modes], DIRECTIONS)
            )
            columns.append(np.tile(DIRECTIONS * index + np.arange(DIRECTIONS), len(basis)))
            values.append(work.ravel())
    shape = len(structure.cases) * numbering.size, DIRECTIONS * len(structure.loads)
    return sp.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape)


def bubble_amplitudes(structure: Structure) -> np.ndarray:
    """(cases, instances, directions): the size in metres of each solid instance's forcing bubbles."""
    material = structure.material
    local = np.einsum("cx,nxd->cnd", structure.accelerations, rotation(structure.angles))
    return local * material.density * structure.scale**2 / material.youngs_modulus


def weight_map(structure: Structure, numbering: Numbering) -> sp.csr_array:
    """(cases · unknowns, instances): the right-hand sides that each solid instance's body force gives."""
    cases = len(structure.cases)
    forces = bubble_amplitudes(structure) * structure.material.youngs_modulus * structure.material.thickness
    rows, columns, values = [], [], []
    for block in numbering.blocks:
        work = forces[:, block.instances] @ block.component.body_load.T * block.signs
        rows.append((np.arange(cases)[:, None, None] * numbering.size + block.dofs).ravel())
        columns.append(np.broadcast_to(block.instances[:, None], work.shape).ravel())
        values.append(work.ravel())
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sp.csr_array(entries, (cases * numbering.size, len(structure)))
