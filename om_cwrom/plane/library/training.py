"""The paper's port basis: pairwise training and proper orthogonal decomposition (POD)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.cache import cached
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.elements.plane_stress import Elements
from om_cwrom.plane.library.bases import PortBasis, full_basis, port_coordinates, port_mass
from om_cwrom.plane.library.condensation import condense
from om_cwrom.plane.library.reference import ReferenceComponent

SNAPSHOTS = 500
DECAY = 10.0  # the paper's η


class PortPair(NamedTuple):
    """Two reference ports that are joined somewhere."""

    first: ReferenceComponent
    first_port: int
    second: ReferenceComponent
    second_port: int


def pod_basis(
    coordinates: np.ndarray,
    pairs: Sequence[PortPair],
    order: int,
    poisson_ratio: float,
    energy: float,
    modes: int | None,
) -> PortBasis | None:
    """A constant and POD modes per direction, trained on the pairs whose port has these node positions.

    Each direction keeps the fraction ``energy`` of its snapshots' energy, or its share of ``modes`` if
    that is given. None if no pair has such a port.
    """
    # Evenly spaced or not, a port and the one facing it must come from the same decomposition.
    symmetric = np.allclose(coordinates, -coordinates[::-1], atol=1e-6)
    turned = not symmetric and tuple(coordinates.round(6)) > tuple(-coordinates[::-1].round(6))
    master = -coordinates[::-1] if turned else coordinates
    traces = []
    for pair in pairs:
        seen = port_coordinates(Elements(pair.first, order, poisson_ratio), pair.first_port)
        if len(seen) != len(master):
            continue
        if np.allclose(seen, master, atol=1e-5):
            traces.append(_snapshots(pair, order, poisson_ratio))
        elif np.allclose(-seen[::-1], master, atol=1e-5):
            traces.append(_snapshots(pair, order, poisson_ratio)[:, ::-1])
    if not traces:
        return None
    product = port_mass(master.round(6), order)
    found = [_decompose(s, product, symmetric, energy, modes) for s in np.concatenate(traces, axis=2)]
    shapes = np.hstack([shape for shape, _ in found])
    directions = np.repeat(np.arange(DIRECTIONS), [len(parity) for _, parity in found])
    signs = -np.concatenate([parity for _, parity in found])
    return PortBasis(shapes[::-1].copy() if turned else shapes, directions, np.arange(len(signs)), signs)


def _decompose(
    snapshots: np.ndarray, product: np.ndarray, symmetric: bool, energy: float, modes: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The constant and the leading POD modes of snapshots (nodes, k), with each one's parity."""
    count = len(snapshots)
    snapshots = snapshots - product.sum(axis=0) @ snapshots / product.sum()
    root = scipy.linalg.cholesky(product)
    # On a symmetric port the even and odd parts are decomposed apart. That equals adding each snapshot
    # as the facing port sees it, and gives modes that are the same from both sides up to their sign.
    parts = {1: snapshots + snapshots[::-1], -1: snapshots - snapshots[::-1]} if symmetric else {1: snapshots}
    shapes, energies, parities = [], [], []
    for parity, part in parts.items():
        left, values, _ = np.linalg.svd(root @ part, full_matrices=False)
        shape = scipy.linalg.solve_triangular(root, left)
        shapes.append((shape + parity * shape[::-1]) / 2 if symmetric else shape)
        energies.append(values**2)
        parities.append(np.full(len(values), float(parity)))
    ranking = np.argsort(-np.concatenate(energies), kind="stable")
    ranked = np.concatenate(energies)[ranking]
    wanted = modes // DIRECTIONS - 1 if modes else 1 + np.searchsorted(np.cumsum(ranked), energy * ranked.sum())
    kept = ranking[: min(wanted, count - 1, np.count_nonzero(ranked > 1e-24 * ranked[0]))]
    return np.c_[np.ones(count), np.hstack(shapes)[:, kept]], np.r_[1.0, np.concatenate(parities)[kept]]


def _snapshots(pair: PortPair, order: int, poisson_ratio: float) -> np.ndarray:
    """Traces on the shared port, (directions, nodes, snapshots), as the first component sees them."""

    def compute() -> Arrays:
        random = np.random.default_rng(0)
        sides = [
            driven(Elements(reference, order, poisson_ratio), port, random) for reference, port in (pair[:2], pair[2:])
        ]
        (stiffness, force, basis), (facing_stiffness, facing_force, _) = sides
        stiffness = stiffness + facing_stiffness[np.ix_(basis.mates, basis.mates)]
        trace = np.linalg.lstsq(stiffness, force - facing_force[basis.mates], rcond=None)[0]
        return {"traces": trace.reshape(DIRECTIONS, -1, SNAPSHOTS)}

    key = (pair.first.key, pair.first_port, pair.second.key, pair.second_port, order, poisson_ratio)
    return cached("training", (*key, SNAPSHOTS, DECAY), compute)["traces"]


def driven(elements: Elements, shared: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, PortBasis]:
    """The shared port's stiffness, and the forces on it when the other ports take random shapes."""
    coordinates = [port_coordinates(elements, port) for port in range(len(elements.port_nodes))]
    condensed = condense(elements, tuple(map(full_basis, coordinates)))
    imposed = []
    for port, along in enumerate(coordinates):
        polynomials = np.polynomial.legendre.legvander(along, len(along) - 1)
        polynomials *= np.arange(1.0, len(along) + 1) ** -DECAY
        imposed += [
            polynomials @ random.uniform(-1, 1, (len(along), SNAPSHOTS)) * (port != shared) for _ in range(DIRECTIONS)
        ]
    own = slice(*condensed.port_starts[shared : shared + 2])
    return condensed.schur[own, own], -condensed.schur[own] @ np.vstack(imposed), condensed.bases[shared]
