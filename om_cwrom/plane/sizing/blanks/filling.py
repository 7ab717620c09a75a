"""The ground structure of a part that must fit inside its drawing."""

from dataclasses import replace

import numpy as np
import shapely

from om_cwrom.base.errors import InputError
from om_cwrom.plane.sizing.blanks.blank import Blank, Kind
from om_cwrom.plane.sizing.blanks.mounting import mounted
from om_cwrom.plane.sizing.blanks.pads import anchors, padded
from om_cwrom.plane.structures.grid import Grid
from om_cwrom.plane.structures.structure import Structure
from om_cwrom.plane.structures.tiling import neck, pieces_of, tiled


def inside_blank(grid: Grid, origin: np.ndarray) -> Structure:
    """``origin`` is a corner of the grid's cells."""
    if not isinstance(grid.region, shapely.Polygon):
        raise InputError("cut the outline into pieces", "lattice.holes")
    if not grid.supports:
        raise InputError("at least one is required", "supports")
    blank = Blank(grid.region)
    mounting = mounted(blank, grid, grid.supports, grid.loads)
    rims = [blank.hole_at(mount.centre).shape for mount in mounting.mounts if mount.kind == Kind.RIM]
    if rims:  # the lattice passes over them, where the pads will be
        filled = tiled(
            grid.material, shapely.union_all([grid.region, *rims]), origin, grid.cell, grid.pitch, grid.width
        )
        grid = replace(filled, supports=grid.supports, body_forces=grid.body_forces)
    pieces, linked = pieces_of(grid), anchors(grid, mounting.mounts)
    nodes = np.concatenate(linked)
    first = int(nodes[np.argmax(np.bincount(pieces)[pieces[nodes]])])
    for own in linked:
        if pieces[first] not in pieces[own] and (error := neck(grid, origin, own[0], first)):
            raise error
    return padded(grid.with_struts(pieces[grid.strut_nodes[:, 0]] == pieces[first]), blank, mounting)
