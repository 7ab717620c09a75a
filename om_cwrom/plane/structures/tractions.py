"""How a load is spread over the nodes of a port."""

import numpy as np

from om_cwrom.core.conditions import Load
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.structures.structure import Structure

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def nodal_shares(structure: Structure, index: int, port: int, nodes: np.ndarray, order: int) -> np.ndarray:
    """The forces on a port's ``nodes`` (n, 2), which run along it, as (n, 2, 3).

    They are those of each newton of the load's force in x and in y, and those of its moment.
    """
    share = structure.port_shares(index)[structure.load_ports[index] == port]
    return share * _spread(structure, structure.loads[index], port, nodes, order)


def pin_forces(structure: Structure, port: int, nodes: np.ndarray, order: int, resultant: np.ndarray) -> np.ndarray:
    """The forces (n, 2) on a rim's nodes from a pin with this ``resultant``: x and y in N, and the moment in N·m."""
    *force, moment = resultant.tolist()
    pin = Load.model_construct(force=(force[0], force[1]), moment=moment)
    return _spread(structure, pin, port, nodes, order) @ [*force, 1]


def bearing_rims(structure: Structure) -> list[int]:
    """The held rims that stay flexible. On each, one pin bears with the sum of its loads and its reaction."""
    return sorted(
        int(port)
        for reference, instances in zip(structure.references, structure.members, strict=True)
        for port in structure.ports[instances][:, list(reference.bearing_ports)].flat
    )


def _spread(structure: Structure, load: Load, port: int, nodes: np.ndarray, order: int) -> np.ndarray:
    centre = structure.port_ends[port].mean(axis=0)
    firsts = np.arange(0, len(nodes) - (not structure.rims[port]), order)
    edges = (firsts[:, None] + np.arange(order + 1)) % len(nodes)
    starts, spans = nodes[edges[:, 0]] - centre, nodes[edges[:, -1]] - nodes[edges[:, 0]]
    normal, tangent = structure.port_frames[port]
    reach = np.broadcast_to([0.0, 1.0], (len(edges), 2))
    if load.along is not None:  # loads that overlap share one port
        reach = ((np.array(load.along) - centre) @ tangent - (starts @ tangent)[:, None]) / (spans @ tangent)[:, None]
        reach = np.sort(reach.clip(0, 1), axis=1)
    at = reach[:, :1] + np.diff(reach) * (_POINTS + 1) / 2
    weights = np.diff(reach) * np.linalg.norm(spans, axis=1, keepdims=True) * _WEIGHTS / 2
    offsets = starts[:, None] + at[..., None] * spans[:, None]

    forces = np.zeros((*at.shape, DIRECTIONS, DIRECTIONS + 1))
    if structure.rims[port]:
        forces[..., :DIRECTIONS] = _bearing(offsets, weights, np.array(load.force))
        shear = offsets[..., ::-1] * [-1, 1] * weights[..., None]
        forces[..., DIRECTIONS] = shear * (load.moment or 0.0) / (weights * (offsets**2).sum(axis=-1)).sum()
    else:
        forces[..., :DIRECTIONS] = (weights / weights.sum())[..., None, None] * np.eye(DIRECTIONS)
        if structure.levers is not None:
            tilt = weights * (offsets @ tangent) / (weights * (offsets @ tangent) ** 2).sum()
            forces[..., :DIRECTIONS] += structure.levers[port] * tilt[..., None, None] * np.outer(normal, normal)
    values = [1 - at, at] if order == 1 else [(1 - at) * (1 - 2 * at), 4 * at * (1 - at), at * (2 * at - 1)]
    result = np.zeros((len(nodes), *forces.shape[2:]))
    np.add.at(result, edges, np.einsum("keq,eqdf->ekdf", values, forces))
    return result


def _bearing(offsets: np.ndarray, weights: np.ndarray, force: np.ndarray) -> np.ndarray:
    """Exact for this force, or any multiple. A force across it gets the pressure of one a quarter turn on."""
    along = force / np.linalg.norm(force) if force.any() else np.array([1.0, 0.0])
    outward = offsets / np.linalg.norm(offsets, axis=-1, keepdims=True)
    pressures = (outward @ np.c_[along, along[::-1] * [-1, 1]]).clip(0) * weights[..., None]
    pushes = outward[..., None] * pressures[..., None, :]
    return pushes @ np.linalg.inv(pushes.sum(axis=(0, 1)))
