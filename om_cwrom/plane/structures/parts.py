"""The user's own parts, placed one by one and joined where their ports coincide."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
import shapely
from scipy.spatial import KDTree

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError, input_warnings_noted
from om_cwrom.base.settings import Point, Settings, measured_in
from om_cwrom.core.conditions import BodyForce, Load, Material, Selector, Support
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.elements.motions import SIDE_ANGLES
from om_cwrom.plane.library.reference import ReferenceComponent
from om_cwrom.plane.structures.soundness import MOST_INSTANCES, require_plane, require_sound, restraints
from om_cwrom.plane.structures.structure import Structure

# Both in port lengths. Between the two, ports were surely meant to meet, and do not.
_COINCIDENT = 1e-5
_NEAR = 0.05


class Instance(Settings):
    """A reference component turned anticlockwise by ``rotate`` degrees about its origin, then moved ``at``."""

    component: ReferenceComponent
    at: Point = (0.0, 0.0)
    rotate: Annotated[float, measured_in("deg")] = 0.0


def build_assembly(
    material: Material,
    instances: Sequence[Instance],
    *,
    supports: Sequence[Support],
    loads: Sequence[Load] = (),
    body_forces: Sequence[BodyForce] = (),
) -> Structure:
    """Join the instances wherever two ports coincide, node for node."""
    require_plane(material, supports, loads, body_forces)
    if not 0 < len(instances) <= MOST_INSTANCES:
        raise InputError(f"there must be between 1 and {MOST_INSTANCES:,}, got {len(instances):,}", "instances")
    references = list(dict.fromkeys(instance.component for instance in instances))
    kinds = np.array([references.index(instance.component) for instance in instances])
    counts = np.array([len(reference.ports) for reference in references])[kinds]
    exists = np.arange(counts.max()) < counts[:, None]
    apart = Structure(
        material=material,
        references=tuple(references),
        scale=1.0,
        kinds=kinds,
        origins=np.array([instance.at for instance in instances]),
        angles=np.radians([instance.rotate for instance in instances]),
        ports=np.where(exists, np.cumsum(exists).reshape(exists.shape) - 1, -1),
        fixed=np.zeros((counts.sum(), DIRECTIONS), bool),
        loads=tuple(loads),
        load_ports=(),
        body_forces=tuple(body_forces),
        source=np.arange(len(instances)),
    )
    numbers = _join(apart)
    _require_no_overlap(apart)
    joined = replace(apart, ports=np.where(exists, numbers[apart.ports], -1))
    unconnected = np.flatnonzero(np.bincount(numbers) == 1)
    held = [_select(joined, unconnected, support, f"supports[{index}]") for index, support in enumerate(supports)]
    holders, pinned = restraints(supports, held, numbers.max() + 1)
    load_ports = tuple(_select(joined, unconnected, load, f"loads[{index}]") for index, load in enumerate(loads))
    structure = replace(joined, fixed=holders >= 0, load_ports=load_ports, supports=tuple(supports), holders=holders)
    structure = structure.with_pins(pinned)
    with input_warnings_noted() as warned:
        require_sound(structure)
    return replace(structure, doubts=tuple(warned))


def _join(apart: Structure) -> np.ndarray:
    """A number for every port of every instance, shared by two that are joined."""
    ends, lengths, frames = apart.port_ends, apart.port_lengths, apart.port_frames
    middles, numbers = ends.mean(axis=1), np.arange(len(ends))
    pairs = KDTree(middles).query_pairs(1.1 * lengths.max(), output_type="ndarray")
    a, b = pairs[np.lexsort(pairs.T[::-1])].T
    across, along = np.einsum("pdx,pex->dpe", frames[a], ends[b] - middles[a, None])
    shorter = np.minimum(lengths[a], lengths[b])
    overlap = np.minimum(along.max(axis=1), lengths[a] / 2) - np.maximum(along.min(axis=1), -lengths[a] / 2)
    meeting = (np.abs(across).max(axis=1) < _NEAR * shorter) & (overlap > 1e-3 * shorter)
    meeting &= ((frames[a, 0] * frames[b, 0]).sum(axis=1) < 0) & (apart.owners[a, 0] != apart.owners[b, 0])
    for first, second in zip(a[meeting], b[meeting], strict=True):
        here, there = _nodes(apart, first), _nodes(apart, second)[::-1]
        tolerance = _COINCIDENT * lengths[first]
        if np.abs(here[[0, -1]] - there[[0, -1]]).max() > tolerance:
            fault = f"their ends are up to {np.linalg.norm(here[[0, -1]] - there[[0, -1]], axis=1).max():.3g} m apart"
        elif len(here) != len(there):
            fault = f"one has {len(here) - 1} edges and the other {len(there) - 1}"
        elif np.abs(here - there).max() > tolerance:
            fault = "their nodes are spaced differently"
        else:
            numbers[second] = numbers[first]
            continue
        names = " and ".join(_port_name(apart, port) for port in (first, second))
        raise InputError(f"{names} nearly meet at {place(middles[first])} but do not conform: {fault}", "instances")
    return np.unique(numbers, return_inverse=True)[1]


def _nodes(structure: Structure, port: int) -> np.ndarray:
    instance, local = structure.owners[port]
    reference = structure.references[structure.kinds[instance]]
    return structure.placed([instance], reference.vertices[reference.ports[local]])[0]


def _port_name(structure: Structure, port: int) -> str:
    instance, local = structure.owners[port]
    return f"port '{structure.references[structure.kinds[instance]].port_names[local]}' of instances[{instance}]"


def _require_no_overlap(structure: Structure) -> None:
    outlines = structure.outlines
    a, b = shapely.STRtree(outlines).query(outlines, "intersects")
    a, b = a[a < b], b[a < b]
    shared = shapely.intersection(outlines[a], outlines[b])
    bad = shapely.area(shared) > 1e-3 * np.minimum(shapely.area(outlines[a]), shapely.area(outlines[b]))
    if bad.any():
        where = place(shared[bad][0].representative_point().coords[0])
        raise InputError(f"instances[{a[bad][0]}] and instances[{b[bad][0]}] overlap at {where}", "instances")


def _select(structure: Structure, unconnected: np.ndarray, selector: Selector, key: str) -> np.ndarray:
    if selector.within is None:
        raise InputError(
            "needs a lattice's outline; on your own parts, pick ports with within", f"{key}.{selector.way}"
        )
    middles = structure.port_ends[unconnected].mean(axis=1)
    chosen = unconnected[selector.holds(middles, 1e-3 * structure.port_lengths.min())]
    if not len(chosen):
        distances = np.linalg.norm(middles - np.mean(selector.within, axis=0), axis=1)
        hint = f"; the nearest is centred at {place(middles[distances.argmin()])}" if len(middles) else ""
        raise InputError(f"selects no unconnected port{hint}", f"{key}.within")
    if selector.side is not None:
        angle = np.radians(SIDE_ANGLES[selector.side])
        chosen = chosen[structure.port_frames[chosen, 0] @ [np.cos(angle), np.sin(angle)] > 0.7]
        if not len(chosen):
            raise InputError(f"none of the selected ports faces {selector.side}", f"{key}.side")
    return chosen
