"""A component's mesh with its ports held: its factor, and its Schur complement on the ports."""

import numpy as np

from om_cwrom.algebra.blocks import Block, Numbering
from om_cwrom.algebra.factors import factored_mesh
from om_cwrom.algebra.frontal.ordering import plan_for
from om_cwrom.algebra.frontal.plan import Plan
from om_cwrom.algebra.frontal.solver import Frontal
from om_cwrom.algebra.libraries import NotDefinite
from om_cwrom.base.errors import SolveError
from om_cwrom.base.remembering import remembered
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.elements.plane_stress import Elements


def interior_factor(elements: Elements) -> Frontal:
    """Of the stiffness of the bubble space, which must not be empty."""
    try:
        return factored_mesh(_numbering(elements, elements.inner_dofs), elements.element_stiffness)
    except NotDefinite:
        raise SolveError("a component can move while its ports are held") from None


def complements(elements: Elements, own: np.ndarray) -> np.ndarray | None:
    """For each of some instances, the Schur complement on ``port_dofs``. None unless every interior is definite.

    An element's matrix is its stiffness, plus in each direction ``own``, (instances, elements, nodes, nodes).
    """
    (numbering, plan), stiffness = _condensing(elements), elements.element_stiffness
    frontal, matrices, found = Frontal(plan), stiffness.copy(), []
    for added in own:
        for direction in range(DIRECTIONS):
            along = np.s_[:, direction::DIRECTIONS, direction::DIRECTIONS]
            np.add(stiffness[along], added, out=matrices[along])
        if not frontal.is_definite(numbering.blocks, np.ones(len(matrices)), [matrices]):
            return None
        found.append(frontal.complement(elements.port_dofs))
    return np.array(found)


@remembered
def _condensing(elements: Elements) -> tuple[Numbering, Plan]:
    numbering = _numbering(elements, np.arange(elements.nodes.size))
    return numbering, plan_for(numbering, np.concatenate(elements.port_nodes))


def _numbering(elements: Elements, unknowns: np.ndarray) -> Numbering:
    """The elements are its instances and the nodes its ports. Only these nodal ``unknowns`` are free."""
    numbers = np.full(elements.nodes.size, -1)
    numbers[unknowns] = np.arange(len(unknowns))
    dofs, starts = numbers[elements.cell_dofs], np.searchsorted(unknowns, np.arange(0, len(numbers) + 1, DIRECTIONS))
    block = Block(np.arange(len(dofs)), elements.cells, dofs.clip(0), 1.0 * (dofs >= 0))
    return Numbering([block], starts, elements.nodes[elements.cells].mean(axis=1))
