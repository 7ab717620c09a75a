"""Where the search starts: the relaxed optimum cut at a threshold, and plastic layouts."""

import numpy as np

from om_cwrom.base.graphs import connected_rows
from om_cwrom.plane.layouts.plastic import few_bars, nodal_forces
from om_cwrom.plane.layouts.spaces import LatticeSpace, Layout, Space
from om_cwrom.plane.search.threshold import thresholded
from om_cwrom.plane.structures.structure import Structure

_LEVELS = (0.9, 0.7, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01, 0.0)
_PROGRAM_STRUTS = 3000
_CAPACITIES = (0.75, 0.75, 0.62, 0.62, 0.85, 0.5)  # fillets and bending leave a strut less than its full strength


def threshold_starts(space: Space, strengths: np.ndarray) -> list[Layout]:
    """Distinct cuts, lightest first. The last is the whole ground structure."""
    cuts = [thresholded(space, strengths, _LEVELS[0])[0], *(space.layout(strengths >= level) for level in _LEVELS)]
    return list({layout.members.tobytes(): layout for layout in cuts if layout is not None}.values())


def _offered(space: LatticeSpace, random: np.random.Generator) -> np.ndarray:
    """The struts that a layout may use.

    The program's cost grows fast, so a large lattice offers only the straight lines along its edges,
    through its loads, and through every few corners.
    """
    grid, graph = space.grid, space.graph
    spacing = int(np.sqrt(len(graph.ends) / _PROGRAM_STRUTS))
    if spacing < 2:
        return np.ones(len(graph.ends), bool)
    anchor = grid.positions[random.choice(np.flatnonzero(grid.loaded_masks))]
    periods = np.linalg.solve(np.transpose(grid.cell.vectors), (grid.positions - anchor).T / grid.pitch).T
    hubs = (periods.round(3) % spacing == 0).all(axis=1) | (grid.loaded_masks > 0)
    lines = connected_rows(graph.ends * grid.slot_count + np.minimum(graph.slots, graph.opposite[graph.slots]))
    on_edge = (graph.link >= 0).sum(axis=1) < np.bincount(grid.cell.ends.ravel())[grid.node_kinds]
    return np.isin(lines, lines[hubs[graph.ends].any(axis=1) | on_edge[graph.ends].all(axis=1)])


def plastic_start(space: LatticeSpace, loaded: Structure, seed: int, index: int) -> Layout | None:
    """One of a seeded family of truss layouts for the loads of ``loaded``, or None if this one cannot carry them."""
    random, grid = np.random.default_rng([seed, index]), space.grid
    # A load spread over neighbouring joints makes the program double whole members. Every other start
    # puts it on one joint, and leaves a patch of struts there for the search to cut down.
    lumped = index % 2 == 1
    forces = nodal_forces(loaded, random if lumped else None)
    largest = np.where(space.empty | ~_offered(space, random), 0.0, _CAPACITIES[index % len(_CAPACITIES)])
    bars = few_bars(loaded, forces, largest, random.uniform(0.5, 1.5), random)
    if bars is None:
        return None
    if lumped:
        near = grid.loaded_masks > 0
        for _ in range(2):
            near[grid.strut_nodes[near[grid.strut_nodes].any(axis=1)]] = True
        bars |= near[grid.strut_nodes].all(axis=1)
    return space.layout(bars)
