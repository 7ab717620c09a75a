"""Faults that are found from the structure itself, since rounding can let a singular matrix factor."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError
from om_cwrom.base.graphs import connected_rows
from om_cwrom.core.conditions import BodyForce, Load, Material, Support, require_alike
from om_cwrom.core.doubts import of_load, of_material, warn_of_units
from om_cwrom.plane.elements.dimensions import DIRECTIONS, RIGID_MOTIONS
from om_cwrom.plane.elements.motions import rigid_motions
from om_cwrom.plane.structures.structure import Structure

MOST_INSTANCES = 200_000


def stopped_motions(
    ends: np.ndarray, fixed: np.ndarray, pinned: np.ndarray, locked: np.ndarray | bool = False
) -> np.ndarray:
    """For ports with ``ends`` (ports, 2, 2): the Gram matrix of the rigid motions that each one's support stops.

    One that is ``locked`` cannot turn, whichever way it is fixed.
    """
    ends = ends - ends.mean(axis=(0, 1))
    points = np.where(pinned[:, None, None], ends.mean(axis=1, keepdims=True), ends)
    stopped = rigid_motions(points / np.abs(ends).max()) * fixed[:, None, :, None]
    grips = np.einsum("pedi,pedj->pij", stopped, stopped)
    grips[:, -1, -1] += locked
    return grips


def free_motions(structure: Structure, ports: np.ndarray) -> np.ndarray:
    """The rigid motions (k, 3) left to a connected piece that has these ports."""
    held = ports[structure.fixed[ports].any(axis=1)]
    if not len(held):
        return np.eye(RIGID_MOTIONS)
    stopped = stopped_motions(
        structure.port_ends[held],
        structure.fixed[held],
        pinned := structure.pinned[held],
        structure.rims[held] & ~pinned,
    )
    values, vectors = np.linalg.eigh(stopped.sum(axis=0))
    return vectors.T[values < 1e-10 * values[-1]]


def loose_instances(structure: Structure) -> np.ndarray:
    """Which instances belong to a piece that the supports leave free to move."""
    pieces = connected_rows(structure.ports)
    port_pieces = pieces[structure.owners[:, 0]]
    held = np.flatnonzero(structure.fixed.any(axis=1))
    firm = [p for p in np.unique(port_pieces[held]) if not len(free_motions(structure, held[port_pieces[held] == p]))]
    return ~np.isin(pieces, firm)


def require_sound(structure: Structure) -> None:
    """Refuse a structure that cannot carry its loads, and warn of values that suggest wrong units."""
    if not structure.fixed.any():
        raise InputError("at least one is required", "supports")
    _require_loads(structure)
    oblique = np.abs(structure.port_frames[:, 0]).min(axis=1) > 1e-9
    if (rollers := np.flatnonzero(oblique & (structure.fixed.sum(axis=1) == 1))).size:
        where = place(structure.port_ends[rollers[0]].mean(axis=0))
        raise InputError(f"a roller needs a horizontal or vertical port, and the one at {where} is not", "supports.fix")
    if (loose := loose_instances(structure)).any():
        raise _looseness(structure, loose)
    warn_of_units(_suspect_units(structure))


def _require_loads(structure: Structure) -> None:
    if not structure.loads and not structure.body_forces:
        raise InputError("at least one is required", "loads")
    for index, (load, ports) in enumerate(zip(structure.loads, structure.load_ports, strict=True)):
        if not any(load.force) and not load.moment:
            raise InputError("is zero", f"loads[{index}].force")
        turns = load.moment and (structure.pinned[ports] | ~structure.fixed[ports].any(axis=1)).any()
        if (structure.fixed[ports] | (np.array(load.force) == 0)).all() and not turns:
            raise InputError("selects only ports that a support holds", f"loads[{index}].{load.way}")
    for index, body in enumerate(structure.body_forces):
        if not any(body.acceleration):
            raise InputError("is zero", f"body_forces[{index}].acceleration")


def _looseness(structure: Structure, loose: np.ndarray) -> InputError:
    pieces = connected_rows(structure.ports)
    port_pieces = pieces[structure.owners[:, 0]]
    for index, ports in enumerate(structure.load_ports):
        for port in ports:
            if not structure.fixed[port_pieces == port_pieces[port]].any():
                where = place(structure.port_ends[port].mean(axis=0))
                return InputError(f"has no path to a support from {where}", f"loads[{index}]")
    instance = int(np.argmax(loose))
    motions = free_motions(structure, np.flatnonzero(port_pieces == pieces[instance]))
    part = f"the part at {place(structure.centres[instance])}"
    if len(motions) == RIGID_MOTIONS:
        return InputError(
            f"{part} is joined to no support", "instances" if structure.grid is None else "lattice.outline"
        )
    shares = (motions**2).sum(axis=0)  # turning about a point off the centre is part sliding
    ways = np.array(["slide along x", "slide along y", "turn"])[shares > [1 - 1e-6, 1 - 1e-6, 1e-6]]
    return InputError(f"leave a rigid motion: {part} can {' and '.join(ways)}", "supports")


def _suspect_units(structure: Structure) -> list[str]:
    material = structure.material
    size = float(np.ptp(structure.port_ends, axis=(0, 1)).max())
    lines = of_material(material)
    if material.thickness > 3 * size:
        lines.append(f"material.thickness: {material.thickness:g} m is more than the structure's {size:.3g} m.")
    if size > 100:
        key = "components" if structure.grid is None else "lattice.outline"
        lines.append(f"{key}: the structure is {size:.4g} m across.")
    for index, (load, ports) in enumerate(zip(structure.loads, structure.load_ports, strict=True)):
        traction = math.hypot(*load.force) / (structure.port_lengths[ports].sum() * material.thickness)
        if not lines and not load.moment:
            lines += of_load(index, traction, material, "ports")
    return lines


def restraints(
    supports: Sequence[Support], selections: Sequence[np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """From the ports that each support selects, out of ``count``: the first that holds each in x and in y, or -1.

    Then which of them are pinned.
    """
    holders, pinned = np.full((count, DIRECTIONS), -1), np.zeros(count, bool)
    for index, (support, ports) in enumerate(zip(supports, selections, strict=True)):
        free, earlier = support.rotation == "free", holders[ports].max(axis=1)
        if (clashing := (earlier >= 0) & (pinned[ports] != free)).any():
            other = earlier[clashing][0]
            raise InputError(
                f"is '{support.rotation}' on a port where that of supports[{other}] is '{supports[other].rotation}'",
                f"supports[{index}].rotation",
            )
        holders[ports] = np.where((holders[ports] < 0) & support.held, index, holders[ports])
        pinned[ports] = free
    return holders, pinned


def require_held(structure: Structure, path: Path) -> None:
    if loose_instances(structure).any():
        raise InputError(f"leave a part of the design in {path} free to move", "supports")


def require_plane(
    material: Material, supports: Sequence[Support], loads: Sequence[Load], body_forces: Sequence[BodyForce]
) -> None:
    if material.thickness is None:
        raise InputError("is required", "material.thickness")
    require_alike(DIRECTIONS, supports, loads, body_forces)
