"""A frame and its outline as plain arrays. A port is stored as its place, since its number depends on the case."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from shapely.errors import ShapelyError

from om_cwrom.base.arrays import FLAG, REAL, WHOLE, Arrays, Rule, are_positive, require, require_keys
from om_cwrom.base.errors import InputError, ShapeError
from om_cwrom.geometry.outline import Outline
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.site import Limits, Site
from om_cwrom.plane.sizing.solids.solid import FINE, ROUGH, SizedPart, solid_of
from om_cwrom.plane.structures.structure import Structure

_FRAME_KEYS = "frame_nodes", "frame_members", "frame_widths", "frame_flares", "frame_is_port", "limits"
_OUTLINE_KEYS = "outline_points", "outline_bulges", "outline_following", "outline_port_nodes"
_MOUNT_KEYS = "frame_port_centres", "frame_ring_radii"


_FORMAT = 2  # the first that has frames


def _are_limits(values: np.ndarray) -> bool:
    limits = Limits(*values)
    return bool((values > 0).all() and np.isfinite([limits.min_width, limits.min_radius]).all())


SIZED_RULES = {
    "frame_nodes": Rule(REAL, ("nodes", DIRECTIONS)),
    "frame_members": Rule(WHOLE, ("members", 2), lambda ends: ends[:, 0] != ends[:, 1]),
    "frame_widths": Rule(REAL, ("members",), are_positive),
    "frame_flares": Rule(REAL, ("members", 2), are_positive),
    "frame_is_port": Rule(FLAG, ("nodes",), np.any),
    "frame_port_centres": Rule(REAL, ("nodes", DIRECTIONS)),
    "frame_ring_radii": Rule(REAL, ("nodes",), lambda radii: np.isfinite(radii) & (radii >= 0)),
    "limits": Rule(REAL, (len(Limits._fields),), _are_limits),
    "outline_points": Rule(REAL, ("edges", DIRECTIONS)),
    "outline_bulges": Rule(REAL, ("edges",)),
    "outline_following": Rule(WHOLE, ("edges",), lambda edges: np.sort(edges) == np.arange(len(edges))),
    "outline_port_nodes": Rule(WHOLE, ("edges",), lambda nodes: nodes >= -1),
    "fineness": Rule(WHOLE, (), lambda fineness: fineness >= ROUGH),
    "trials": Rule(WHOLE, (), lambda trials: trials >= -1),
}


def _frame_arrays(frame: Frame) -> Arrays:
    values = frame.nodes, frame.members, frame.widths, frame.flares, frame.ports >= 0, np.array(frame.site.limits)
    arrays = dict(zip(_FRAME_KEYS, values, strict=True), format=np.array(_FORMAT))
    if frame.site.mounts:  # where a node of a stretch or of a chord lies does not say whose it is
        arrays["frame_port_centres"] = frame.site.port_centres[frame.ports]
        arrays["frame_ring_radii"] = frame.ring_radii
    return arrays


def part_arrays(part: SizedPart) -> Arrays:
    outline = part.outline.points, part.outline.bulges, part.outline.following, part.outline.ports
    return _frame_arrays(part.frame) | dict(zip(_OUTLINE_KEYS, outline, strict=True), fineness=np.array(part.fineness))


def is_sized(arrays: Arrays, path: Path) -> bool:
    is_new = int(arrays["format"]) >= _FORMAT
    require(is_new or _FRAME_KEYS[0] not in arrays, path, "its format is not that of a frame")
    return is_new


def part_in(arrays: Arrays, ground: Structure, path: Path) -> SizedPart:
    require_keys(arrays, path, "rho", "fineness", *_FRAME_KEYS, *_OUTLINE_KEYS)
    frame = _frame_in(arrays, Site(ground, arrays["rho"], Limits(*arrays["limits"].tolist())), path)
    if not np.isin(frame.site.needed, frame.ports).all():
        raise InputError(f"act on a port that the design in {path} does not have", "loads")
    outline = _outline_in(arrays, frame, path)
    try:
        return solid_of(frame, int(arrays["fineness"].clip(FINE, 2 * FINE)), outline)
    except ShapeError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    except (ArithmeticError, LookupError, ValueError, ShapelyError) as error:  # it was meshed when it was stored
        raise InputError(f"{path} is damaged: its outline does not fit its frame") from error


class Milestone(NamedTuple):
    """How far sizing has come: its best frame, and the changes tried on it, or None once its members are final."""

    frame: Frame
    trials: int | None

    def arrays(self) -> Arrays:
        return _frame_arrays(self.frame) | {"trials": np.array(-1 if self.trials is None else self.trials)}


def milestone_in(site: Site, arrays: Arrays, path: Path) -> Milestone:
    require_keys(arrays, path, "trials", *_FRAME_KEYS)
    frame = _frame_in(arrays, site, path)
    require(np.isin(site.needed, frame.ports).all(), path, "its frame does not reach every load")
    return Milestone(frame, None if arrays["trials"] < 0 else int(arrays["trials"]))


def _frame_in(arrays: Arrays, site: Site, path: Path) -> Frame:
    """A stored port on which this case has no load and no support is a free end."""
    nodes, members, widths, flares, is_port = (arrays[key] for key in _FRAME_KEYS[:-1])
    is_joined = len(members) > 0 and np.array_equal(np.unique(members), np.arange(len(nodes)))
    require(is_joined and np.ptp(nodes[members], axis=1).any(axis=1).all(), path, "its frame does not fit together")
    if site.mounts:
        require_keys(arrays, path, *_MOUNT_KEYS)
    centres, radii = arrays.get("frame_port_centres", nodes), arrays.get("frame_ring_radii", np.zeros(len(nodes)))
    distances, nearest = KDTree(site.port_centres[site.ports]).query(centres)
    ports = np.where(is_port & (distances < 1e-3 * site.grid.width), site.ports[nearest], -1)
    rings = radii[(ports == site.rims[:, None]).argmax(axis=1)] - site.ground.port_lengths[site.rims] / 2
    require((ports >= 0).any(), path, "its frame touches no support and no load")
    return Frame(site, nodes, members, widths, ports, flares, rings)


def _outline_in(arrays: Arrays, frame: Frame, path: Path) -> Outline:
    points, bulges, following, nodes = (arrays[key] for key in _OUTLINE_KEYS)
    require(nodes.min(initial=0) < 0 <= nodes.max() < len(frame.nodes), path, "its outline does not fit its frame")
    outline = Outline(points, bulges, following, np.where((nodes >= 0) & (frame.ports[nodes] >= 0), nodes, -1))
    size = np.ptp(points, axis=0).max() + frame.ground.port_lengths.max()  # generous, since arcs bulge past their ends
    require(np.abs(frame.nodes - points.mean(axis=0)).max() < 2 * size, path, "its frame lies far from its outline")
    require(outline.chords.any(), path, "its outline is a point")
    require(
        bulges.any() or not (outline.least_radius == 0 or len(frame.site.rims)), path, "its outline has lost its arcs"
    )
    return outline
