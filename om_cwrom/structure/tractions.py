"""How a load is spread over the nodes of a port."""

import numpy as np

from om_cwrom.mechanics.dimensions import DIRECTIONS
from om_cwrom.structure.structure import Structure

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def nodal_shares(structure: Structure, index: int, port: int, nodes: np.ndarray, order: int) -> np.ndarray:
    """The forces on a port's ``nodes`` (n, 2), which run along it, as (n, 2, 3).

    They are those of each newton of the load's force in x and in y, and those of its moment.
    """
    load, centre = structure.loads[index], structure.port_ends[port].mean(axis=0)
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
    return result * structure.port_shares(index)[structure.load_ports[index] == port]


def _bearing(offsets: np.ndarray, weights: np.ndarray, force: np.ndarray) -> np.ndarray:
    """Exact for this force, or any multiple. A force across it gets the pressure of one a quarter turn on."""
    along = force / np.linalg.norm(force) if force.any() else np.array([1.0, 0.0])
    outward = offsets / np.linalg.norm(offsets, axis=-1, keepdims=True)
    pressures = (outward @ np.c_[along, along[::-1] * [-1, 1]]).clip(0) * weights[..., None]
    pushes = outward[..., None] * pressures[..., None, :]
    return pushes @ np.linalg.inv(pushes.sum(axis=(0, 1)))
