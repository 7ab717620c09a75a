"""A frame and its outline as plain arrays. A port is stored as its place, since its number depends on the case."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.geometry.outline import Outline
from om_cwrom.plane.sizing.frames.site import Site
from om_cwrom.files.stored_arrays import Arrays, require, require_keys

FRAME_KEYS = "frame_nodes", "frame_members", "frame_widths", "frame_flares", "frame_is_port", "limits"
OUTLINE_KEYS = "outline_points", "outline_bulges", "outline_following", "outline_port_nodes"
_MOUNT_KEYS = "frame_port_centres", "frame_ring_radii"


def frame_arrays(frame: Frame) -> Arrays:
    values = frame.nodes, frame.members, frame.widths, frame.flares, frame.ports >= 0, np.array(frame.site.limits)
    arrays = dict(zip(FRAME_KEYS, values, strict=True))
    if frame.site.mounts:  # where a node of a stretch or of a chord lies does not say whose it is
        arrays["frame_port_centres"] = frame.site.port_centres[frame.ports]
        arrays["frame_ring_radii"] = frame.ring_radii
    return arrays


def outline_arrays(outline: Outline) -> Arrays:
    return dict(zip(OUTLINE_KEYS, (outline.points, outline.bulges, outline.following, outline.ports), strict=True))


def frame_in(arrays: Arrays, site: Site, path: Path) -> Frame:
    """A stored port on which this case has no load and no support is a free end."""
    nodes, members, widths, flares, is_port = (arrays[key] for key in FRAME_KEYS[:-1])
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


def outline_in(arrays: Arrays, frame: Frame, path: Path) -> Outline:
    points, bulges, following, nodes = (arrays[key] for key in OUTLINE_KEYS)
    require(nodes.min(initial=0) < 0 <= nodes.max() < len(frame.nodes), path, "its outline does not fit its frame")
    outline = Outline(points, bulges, following, np.where((nodes >= 0) & (frame.ports[nodes] >= 0), nodes, -1))
    size = np.ptp(points, axis=0).max() + frame.ground.port_lengths.max()  # generous, since arcs bulge past their ends
    require(np.abs(frame.nodes - points.mean(axis=0)).max() < 2 * size, path, "its frame lies far from its outline")
    require(outline.chords.any(), path, "its outline is a point")
    require(
        bulges.any() or not (outline.least_radius == 0 or len(frame.site.rims)), path, "its outline has lost its arcs"
    )
    return outline
