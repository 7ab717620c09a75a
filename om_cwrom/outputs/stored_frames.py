"""A frame and its outline as plain arrays. A port is stored as its place, since its number depends on the case."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from om_cwrom.base.errors import InputError
from om_cwrom.frame.frame import Frame
from om_cwrom.frame.outline import Outline
from om_cwrom.frame.site import Limits, Site

Arrays = dict[str, np.ndarray]
FRAME_KEYS = "frame_nodes", "frame_members", "frame_widths", "frame_flares", "frame_is_port", "limits"
OUTLINE_KEYS = "outline_points", "outline_bulges", "outline_following", "outline_port_nodes"


def frame_arrays(frame: Frame) -> Arrays:
    values = frame.nodes, frame.members, frame.widths, frame.flares, frame.ports >= 0, np.array(frame.site.limits)
    arrays = dict(zip(FRAME_KEYS, values, strict=True))
    if frame.site.mounts:  # where a node of a stretch or of a chord lies does not say whose it is
        arrays["frame_port_centres"] = frame.site.port_centres[frame.ports]
        arrays["frame_ring_radii"] = frame.ring_radii
    return arrays


def outline_arrays(outline: Outline) -> Arrays:
    return dict(zip(OUTLINE_KEYS, (outline.points, outline.bulges, outline.following, outline.ports), strict=True))


def limits_in(arrays: Arrays, path: Path) -> Limits:
    _require(arrays["limits"].shape == (len(Limits._fields),) and (arrays["limits"] > 0).all(), path)
    return Limits(*arrays["limits"].tolist())


def frame_in(arrays: Arrays, site: Site, path: Path) -> Frame:
    """A stored port on which this case has no load and no support is a free end."""
    nodes, members, widths, flares, is_port = (arrays[key] for key in FRAME_KEYS[:-1])
    shapes = nodes.shape, members.shape, flares.shape
    _require(shapes == ((is_port.size, 2), (widths.size, 2), (widths.size, 2)) and members.dtype.kind == "i", path)
    _require(np.array_equal(np.unique(members), np.arange(len(nodes))) and (widths > 0).all(), path)
    _require(np.isfinite(np.r_[nodes.ravel(), widths, flares.ravel()]).all(), path)
    centres, radii = arrays.get("frame_port_centres", nodes), arrays.get("frame_ring_radii", np.zeros(len(nodes)))
    _require(
        centres.shape == nodes.shape and radii.shape == is_port.shape and np.isfinite(centres + radii[:, None]).all(),
        path,
    )
    distances, nearest = KDTree(site.port_centres[site.ports]).query(centres)
    ports = np.where(is_port & (distances < 1e-3 * site.grid.width), site.ports[nearest], -1)
    rings = radii[(ports == site.rims[:, None]).argmax(axis=1)] - site.ground.port_lengths[site.rims] / 2
    return Frame(site, nodes, members, widths, ports, flares, rings)


def outline_in(arrays: Arrays, frame: Frame, path: Path) -> Outline:
    points, bulges, following, nodes = (arrays[key] for key in OUTLINE_KEYS)
    _require(points.shape == (bulges.size, 2) and np.array_equal(np.sort(following), np.arange(bulges.size)), path)
    _require(nodes.shape == bulges.shape and nodes.dtype.kind == following.dtype.kind == "i", path)
    _require(np.isfinite(np.r_[points.ravel(), bulges]).all() and nodes.max(initial=0) < len(frame.nodes), path)
    return Outline(points, bulges, following, np.where((nodes >= 0) & (frame.ports[nodes] >= 0), nodes, -1))


def _require(holds: bool | np.bool_, path: Path) -> None:
    if not holds:
        raise InputError(f"{path} is damaged: its frame does not fit together")
