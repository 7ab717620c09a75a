"""What the supports exert on a solved structure."""

import numpy as np

from om_cwrom.core.port_model import Reaction
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.elements.motions import rigid_motions, rotation
from om_cwrom.plane.rom.solution import Solution
from om_cwrom.plane.structures.tractions import nodal_shares


def reactions(solution: Solution) -> list[Reaction]:
    """One for each support. Where two hold a port in the same direction, the first takes it all."""
    structure, ground, found = solution.structure, solution.structure.ground, []
    for support in range(len(ground.supports)):
        assert ground.holders is not None and structure.holders is not None
        selected = ground.port_ends[(ground.holders == support).any(axis=1)]
        at = (
            selected.mean(axis=(0, 1)) if len(selected) else np.mean(ground.port_ends[ground.fixed.any(axis=1)], (0, 1))
        )
        total = np.zeros((len(solution.U), DIRECTIONS + 1))
        for port in np.flatnonzero((structure.holders == support).any(axis=1)).tolist():
            centre, holders = structure.port_ends[port].mean(axis=0), structure.holders[port]
            *force, moment = _unbalanced(solution, port, centre).T
            own = np.transpose(force) * (holders == support)
            turns = support == holders[holders >= 0].min() and not structure.pinned[port]
            total += own @ rigid_motions(centre - at)
            total[:, DIRECTIONS] += turns * moment
        found.append(Reaction(tuple(at.tolist()), total[:, :DIRECTIONS], total[:, DIRECTIONS]))
    return found


def _unbalanced(solution: Solution, port: int, centre: np.ndarray) -> np.ndarray:
    """The force, and the moment about its centre, that a port needs besides its loads: (cases, 3)."""
    structure, model, total = solution.structure, solution.model, np.zeros((len(solution.U), DIRECTIONS + 1))
    for instance, local in zip(*np.nonzero(structure.ports == port), strict=True):
        block, row = model.block_of(instance)
        part, elements = block.component, block.component.elements
        fields = part.shapes @ solution.coefficients(block, np.array([row]))[:, 0].T
        weight = np.tile(model.bubbles[:, instance] * solution.bubble_scale[instance], len(elements.nodes)).T
        forces = (
            model.modulus * solution.stiffness_scale[instance] * (elements.stiffness @ fields - elements.mass @ weight)
        )
        on_port = forces.reshape(len(elements.nodes), DIRECTIONS, -1)[elements.port_nodes[local]]
        nodes = structure.placed([instance], elements.nodes[elements.port_nodes[local]])[0]
        total += np.einsum("ndc,ndr->cr", rotation(structure.angles[instance]) @ on_port, rigid_motions(nodes - centre))
    for index, (load, ports) in enumerate(zip(structure.loads, structure.load_ports, strict=True)):
        if port in ports:
            applied = nodal_shares(structure, index, port, nodes, elements.order) @ [*load.force, 1]
            total[structure.cases.index(load.case)] -= np.einsum("nd,ndr->r", applied, rigid_motions(nodes - centre))
    return total
