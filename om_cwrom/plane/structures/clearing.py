"""Areas that must stay empty: what a lattice must leave out for them, and whether a design has."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import shapely

from om_cwrom.core.restriction import Restriction
from om_cwrom.plane.elements.motions import rotation
from om_cwrom.plane.structures.grid import Grid
from om_cwrom.plane.structures.structure import Structure, as_area


def keeping_clear(structure: Structure, area: Any) -> Restriction:
    area = as_area(area)
    touching = shapely.intersects(area, structure.outlines)
    empty = touching if structure.grid is None else _cleared(structure.grid, touching, area)
    if structure.blank is not None:  # its held and loaded instances only stand for features of the drawing
        empty[structure.owners[list(structure.blank.mounts), 0]] = False
    return Restriction(empty=empty, area=area if area.area else None)


def enclosed_by_empty(restriction: Restriction, ground: Structure) -> shapely.Geometry:
    hulls = shapely.convex_hull(ground.outlines[np.broadcast_to(np.asarray(restriction.empty, bool), len(ground))])
    joined = shapely.union_all(shapely.buffer(hulls, 1e-6 * ground.scale, join_style="mitre"))
    filled = shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(joined)))
    return shapely.union_all(filled).simplify(1e-3 * ground.scale)


def lattice_breaches(restriction: Restriction, design: Structure) -> int:
    """How many instances a design wrongly has or lacks, or else how many reach into the area."""
    if (count := Restriction.merged([restriction], design.ground).breaches(design)) or restriction.area is None:
        return count
    touching = design.outlines[shapely.intersects(restriction.area, design.outlines)]
    return int((shapely.area(shapely.intersection(touching, restriction.area)) > 0).sum())


def _cleared(grid: Grid, touching: np.ndarray, area: shapely.Geometry) -> np.ndarray:
    """From the instances that reach into the area, as a mask: those that must go.

    A design's joint has only the arms that it uses. So a joint stays if it is clear without some of its struts.
    """
    empty, count = touching.copy(), len(grid.positions)
    ports = grid.held_masks | grid.loaded_masks
    for node in np.flatnonzero(touching[:count]).tolist():
        struts, ends = np.nonzero(grid.strut_nodes == node)
        arms = {
            int(grid.strut_arms[s, e]) % grid.slot_count: s
            for s, e in zip(struts, ends, strict=True)
            if not empty[count + s]
        }
        own = grid.slots_of(ports[node])
        # Any joint lies within those that each two of its arms would make.
        pairs = combinations_with_replacement(sorted({*arms, *own}), 2)
        clashes = [set(pair) for pair in pairs if _reaches(grid, node, pair, area)]
        gone: list[int] = []
        while clashes and all(clash - set(own) for clash in clashes):
            slots = sorted(set.union(*clashes) - set(own))
            gone.append(max(slots, key=lambda slot: sum((slot in clash) / len(clash) ** 4 for clash in clashes)))
            clashes = [clash for clash in clashes if gone[-1] not in clash]
        if not clashes and len(gone) < len(arms):
            empty[node], empty[count + np.array([arms[slot] for slot in gone], int)] = False, True
    return empty


def _reaches(grid: Grid, node: int, slots: tuple[int, ...], area: shapely.Geometry) -> bool:
    joint = grid.joint(grid.node_kinds[node], 1 << slots[0] | 1 << slots[1])
    turn = grid.width * rotation(-np.radians(joint.angle))
    return bool(area.intersects(shapely.transform(joint.reference.outline, lambda p: p @ turn + grid.positions[node])))
