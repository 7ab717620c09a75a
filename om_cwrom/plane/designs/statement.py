"""What result.json says of the problem that a design was judged under."""

from typing import Any

import numpy as np
import shapely

from om_cwrom.core.conditions import Selector
from om_cwrom.plane.structures.structure import Structure


def stated_problem(design: Structure) -> dict[str, Any]:
    """Each support and load as it acts on this design."""
    supports = [
        _site(design, support)
        | {"fix": support.fix, "rotation": support.rotation}
        | ({} if support.hole is None else {"rigid": _is_rigid(design, _rim(design, support))})
        for support in design.ground.supports
    ]
    loads = []
    for load in design.loads:
        rigid = {} if load.hole is None else {"rigid": _is_rigid(design, _rim(design, load))}
        loads.append(_site(design, load) | {"case": load.case, "force": load.force, "moment": load.moment} | rigid)
    return {"supports": supports, "loads": loads}


def _site(design: Structure, selector: Selector) -> dict[str, Any]:
    if selector.hole is None:
        site = selector.model_dump(include={"within", "side", "along"}, exclude_none=True)
        return site | ({} if selector.within is None else {"of_joints": design.ground.grid is not None})
    port = _rim(design, selector)
    return {"hole": design.port_ends[port].mean(axis=0), "diameter": design.port_lengths[port]}


def _rim(design: Structure, selector: Selector) -> int:
    """The port whose rim is around the selector's point."""
    rims = np.flatnonzero(design.rims)
    gaps = np.linalg.norm(design.port_ends[rims].mean(axis=1) - selector.hole, axis=1) - design.port_lengths[rims] / 2
    return int(rims[gaps.argmin()])


def _is_rigid(design: Structure, port: int) -> bool:
    """As it was solved, whatever its support says."""
    instance, local = design.owners[port]
    reference = design.references[design.kinds[instance]]
    return local in (*reference.rigid_ports, *reference.locked_ports)


def geometry_of(ground: Structure) -> list:
    """All that fixes its shape."""
    if (grid := ground.grid) is None:
        return [[reference.key for reference in ground.references], ground.kinds, ground.origins, ground.angles]
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(grid.region))]
    return [rings, ground.blank is not None, grid.pitch, grid.width, grid.positions, grid.strut_nodes]
