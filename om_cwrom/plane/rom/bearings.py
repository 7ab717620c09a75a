"""Loose pins in held holes. Each bears on one side of its rim, with the sum of the hole's loads and its reaction.

The side depends on the reaction, so the solve is repeated with the one factor until the two agree. A support holds the
mean motion of such a rim, and takes as an even traction whatever the pin does not. So every repeat is in equilibrium.
"""

from collections.abc import Sequence

import numpy as np
import scipy.optimize

from om_cwrom.base.errors import SolveError
from om_cwrom.core.system import SchurSystem
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.rom.port_model import PortModel
from om_cwrom.plane.structures.tractions import bearing_rims, nodal_shares, pin_forces

# What is left to the even traction, as a share of the load case's largest force.
_WANTED_REMAINDER = 1e-9
_MOST_REMAINDER = 1e-3  # rounding can leave more than is wanted in a very slender part
_MOST_REPEATS = 30
_TRANSLATIONS = [0, 2]  # among a rim's modes


class Bearing:
    """One such rim. ``loads`` has the nodal forces of the loads on it, (cases, nodes, 2), and ``moments`` theirs."""

    def __init__(self, model: PortModel, port: int) -> None:
        structure, self.model, self.port = model.structure, model, port
        self._instance, local = structure.owners[port]
        self._block, self._row = model.block_of(self._instance)
        part, elements = self._block.component, self._block.component.elements
        self._modes = np.arange(*part.port_starts[local : local + 2])
        self._nodes = structure.placed([self._instance], elements.nodes[elements.port_nodes[local]])[0]
        self._motions = part.bases[local].motions(structure.port_frames[port])
        self.loads, self.moments = np.zeros((len(structure.cases), *self._nodes.shape)), np.zeros(len(structure.cases))
        for index, (load, ports) in enumerate(zip(structure.loads, structure.load_ports, strict=True)):
            if port in ports:
                case = structure.cases.index(load.case)
                self.loads[case] += nodal_shares(structure, index, port, self._nodes, elements.order) @ [*load.force, 1]
                self.moments[case] += load.moment or 0.0

    def net_forces(self, U: np.ndarray, stiffness: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """What the pin exerts on a solved structure, (cases, 2) in N."""
        part, instance, modes = self._block.component, self._instance, self._modes[_TRANSLATIONS]
        elastic = stiffness[instance] * self._block.gather(U, np.array([self._row]))[:, 0] @ part.schur[modes].T
        heavy = weight[instance] * self.model.bubbles[:, instance] @ part.body_load[modes].T
        return self.model.modulus * (elastic - heavy) @ self.model.structure.port_frames[self.port]

    def replace_loads(self, right: np.ndarray, net_forces: np.ndarray) -> None:
        """In the right-hand sides (cases, unknowns), put a pin with these forces in place of the loads on the rim."""
        dofs, signs = self._block.dofs[self._row, self._modes], self._block.signs[self._row, self._modes]
        for case, resultant in enumerate(np.c_[net_forces, self.moments]):
            pin = pin_forces(self.model.structure, self.port, self._nodes, self.model.settings.order, resultant)
            np.add.at(right[case], dofs, signs * np.tensordot(pin - self.loads[case], self._motions, 2))


def bearings_of(model: PortModel) -> list[Bearing]:
    """A reduced basis has none, since all its rims are rigid."""
    return [Bearing(model, port) for port in bearing_rims(model.structure)] if model.settings.basis == "full" else []


def solved_with_pins(model: PortModel, system: SchurSystem, stiffness: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The port unknowns of every load case, (cases, unknowns), with these scales."""
    right, bearings = model.right_hand_sides(weight), bearings_of(model)

    def solved(forces: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        borne = right.copy()
        for bearing, own in zip(bearings, forces, strict=True):
            bearing.replace_loads(borne, own)
        return system.solve(model.modulus * stiffness, borne)

    def exerted(state: np.ndarray) -> np.ndarray:
        return np.array([bearing.net_forces(state, stiffness, weight) for bearing in bearings])

    state = system.solve(model.modulus * stiffness, right)
    if not bearings:
        return state
    first = exerted(state)
    largest = np.maximum(np.abs(first).max(axis=(0, 2)), np.abs(right).sum(axis=1))
    unit = np.where(largest > 0, largest, 1.0)[:, None].repeat(DIRECTIONS, axis=1)
    # Plain substitution can diverge where a thin ring is most of what yields between two supports.
    options = {"fatol": _WANTED_REMAINDER, "maxiter": _MOST_REPEATS, "line_search": None, "jac_options": {"alpha": 1}}
    with np.errstate(invalid="ignore", divide="ignore"):
        found = scipy.optimize.root(
            lambda x: exerted(solved(x * unit)) / unit - x, first / unit, method="broyden1", options=options
        )
    if not np.abs(found.fun).max() <= _MOST_REMAINDER:
        raise SolveError("the forces of the pins in the held holes do not settle")
    return solved(found.x * unit)
