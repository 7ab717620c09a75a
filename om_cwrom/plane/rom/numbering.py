"""Numbers the port unknowns, and ties each instance's modes to them."""

from dataclasses import dataclass

import numpy as np

from om_cwrom.algebra.assembly import Assembler
from om_cwrom.algebra.blocks import Block, Numbering
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.library.condensation import Condensed
from om_cwrom.plane.structures.structure import Structure

_ABSENT, _NEVER_HELD, _HELD_WITH_ANY = range(DIRECTIONS, DIRECTIONS + 3)  # in place of a mode's direction


@dataclass(frozen=True, eq=False)
class ComponentBlock(Block):
    """All instances of one reference component."""

    component: Condensed


def number(structure: Structure, components: list[Condensed]) -> Assembler:
    """Give an unknown to every port mode that no support holds."""
    owners, owner_ports = structure.owners.T
    widest = max(len(basis) for component in components for basis in component.bases)
    directions = np.full((len(components), structure.ports.shape[1], widest), _ABSENT)
    for kind, component in enumerate(components):
        for port, basis in enumerate(component.bases):
            directions[kind, port, : len(basis)] = basis.directions
            directions[kind, port, [*basis.turning, *basis.deforming]] = _NEVER_HELD
            directions[kind, port, list(basis.locking)] = _HELD_WITH_ANY
    # Whether each axis of a port's frame is held, and then the stand-ins.
    held = np.einsum("pdx,px->pd", structure.port_frames**2, structure.fixed) > 0.5
    held = np.c_[held, np.ones(len(held), bool), np.zeros(len(held), bool), held.any(axis=1)]
    free = ~np.take_along_axis(held, directions[structure.kinds[owners], owner_ports], axis=1)
    unknowns = np.where(free, np.cumsum(free).reshape(free.shape) - 1, 0)

    blocks = []
    for component, instances in zip(components, structure.members, strict=True):
        ports = np.ascontiguousarray(structure.ports[instances, : len(component.bases)])
        dofs, signs = [], []
        for port, basis in zip(ports.T, component.bases, strict=True):
            owned = (owners[port] == instances)[:, None]
            modes = np.where(owned, np.arange(len(basis)), basis.mates)
            dofs.append(unknowns[port[:, None], modes])
            signs.append(np.where(owned, 1.0, basis.signs) * free[port[:, None], modes])
        blocks.append(ComponentBlock(instances, ports, np.hstack(dofs), np.hstack(signs), component))
    numbering = Numbering(blocks, np.r_[0, np.cumsum(free.sum(axis=1))], structure.centres)
    return Assembler(numbering, [each.schur for each in components], [each.port_starts for each in components])
