"""From some of a grid's struts to a structure."""

import numpy as np

from om_cwrom.plane.library import shapes
from om_cwrom.plane.library.reference import ReferenceComponent
from om_cwrom.plane.structures.grid import Grid
from om_cwrom.plane.structures.structure import Structure


def streamlined(
    grid: Grid, struts: np.ndarray, stubs: np.ndarray | None = None, ground: Structure | None = None
) -> Structure:
    """The struts where ``struts`` is true, with joints that have just the arms they need.

    ``stubs`` gives each node further arms that end free, as a bit mask. ``ground`` is the structure of all the struts,
    if this is cut from it.
    """
    chosen = np.flatnonzero(struts)
    masks = grid.masks(grid.strut_arms[chosen]) | grid.loaded_masks
    nodes = np.flatnonzero(masks)
    masks |= grid.held_masks if stubs is None else grid.held_masks | stubs
    count = len(nodes) + len(chosen)
    references: dict[ReferenceComponent, int] = {}
    kinds, angles = np.empty(count, np.int64), np.empty(count)
    arms = np.full((count, max(2, int(np.bitwise_count(masks[nodes]).max()))), -1)

    variants, variant = np.unique(np.c_[grid.node_kinds[nodes], masks[nodes]], axis=0, return_inverse=True)
    for index, (kind, mask) in enumerate(variants.tolist()):
        joint, rows = grid.joint(kind, mask), np.flatnonzero(variant.ravel() == index)
        kinds[rows], angles[rows] = references.setdefault(joint.reference, len(references)), joint.angle
        arms[rows, : len(joint.slots)] = nodes[rows, None] * grid.slot_count + joint.slots

    lengths = grid.strut_lengths[chosen]
    for length in np.unique(lengths).tolist():
        kinds[len(nodes) :][lengths == length] = references.setdefault(shapes.strut(length), len(references))
    arms[len(nodes) :, :2] = grid.strut_arms[chosen]
    angles[len(nodes) :] = grid.cell.directions[grid.strut_arms[chosen, 0] % grid.slot_count]
    angles = np.radians(angles)
    starts = grid.strut_nodes[chosen, 0]
    offsets = (grid.cell.reaches[grid.node_kinds[starts]] + lengths / 2) * grid.width
    middles = grid.positions[starts] + (offsets * np.array([np.cos(angles), np.sin(angles)])[:, len(nodes) :]).T

    used = np.unique(arms[arms >= 0])
    return Structure(
        material=grid.material,
        references=tuple(references),
        scale=grid.width,
        kinds=kinds,
        origins=np.r_[grid.positions[nodes], middles],
        angles=angles,
        ports=np.where(arms >= 0, np.searchsorted(used, arms), -1),
        fixed=grid.fixed[used],
        loads=grid.loads,
        load_ports=tuple(np.searchsorted(used, loaded) for loaded in grid.load_arms),
        body_forces=grid.body_forces,
        source=np.r_[nodes, len(grid.positions) + chosen],
        grid=grid,
        cut_from=ground,
        supports=grid.supports,
        holders=grid.holders[used],
    ).with_pins(grid.pinned[used])
