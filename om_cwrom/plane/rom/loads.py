"""Port loads and body forces as linear maps onto the unknowns."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.elements.motions import rotation
from om_cwrom.plane.rom.numbering import ComponentBlock
from om_cwrom.plane.structures.structure import Structure
from om_cwrom.plane.structures.tractions import nodal_shares


def traction_map(structure: Structure, blocks: Sequence[ComponentBlock], size: int) -> tuple[sp.csr_array, np.ndarray]:
    """(cases · unknowns, loads · directions): the right-hand sides that each component of each force gives.

    Then those of all the moments, (cases · unknowns,).
    """
    rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    moments = np.zeros(len(structure.cases) * size)
    for index, (load, ports) in enumerate(zip(structure.loads, structure.load_ports, strict=True)):
        for port in ports:
            instance, local = structure.owners[port]
            block = blocks[structure.kinds[instance]]
            row = np.searchsorted(block.instances, instance)
            part, elements = block.component, block.component.elements
            modes = slice(*part.port_starts[local : local + 2])
            nodes = structure.placed([instance], elements.nodes[elements.port_nodes[local]])[0]
            motions = part.bases[local].motions(structure.port_frames[port]) * block.signs[row, modes]
            work = np.einsum("ndm,ndf->mf", motions, nodal_shares(structure, index, port, nodes, elements.order))
            unknowns = structure.cases.index(load.case) * size + block.dofs[row, modes]
            rows.append(unknowns.repeat(DIRECTIONS))
            columns.append(np.tile(DIRECTIONS * index + np.arange(DIRECTIONS), len(unknowns)))
            values.append(work[:, :DIRECTIONS].ravel())
            np.add.at(moments, unknowns, work[:, DIRECTIONS])
    shape = len(moments), DIRECTIONS * len(structure.loads)
    return sp.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape), moments


def bubble_amplitudes(structure: Structure) -> np.ndarray:
    """(cases, instances, directions): the size in metres of each solid instance's forcing bubbles."""
    material = structure.material
    local = np.einsum("cx,nxd->cnd", structure.accelerations, rotation(structure.angles))
    return local * material.density * structure.scale**2 / material.youngs_modulus


def weight_map(structure: Structure, blocks: Sequence[ComponentBlock], size: int) -> sp.csr_array:
    """(cases · unknowns, instances): the right-hand sides that each solid instance's body force gives."""
    cases = len(structure.cases)
    forces = bubble_amplitudes(structure) * structure.material.youngs_modulus * structure.material.thickness
    rows, columns, values = [], [], []
    for block in blocks:
        work = forces[:, block.instances] @ block.component.body_load.T * block.signs
        rows.append((np.arange(cases)[:, None, None] * size + block.dofs).ravel())
        columns.append(np.broadcast_to(block.instances[:, None], work.shape).ravel())
        values.append(work.ravel())
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sp.csr_array(entries, (cases * size, len(structure)))
