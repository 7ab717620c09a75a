"""The joints' shapes: each member's end grows or shrinks until the solid is just within the stress limit there."""

from dataclasses import dataclass

import numpy as np
import shapely

from om_cwrom.core.model import Analysis
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.solids.zones import frame_of

_LEAST, _MOST = 1.04, 3.5  # every end has some taper, so that its fillet changes smoothly
_SLACK = 0.93  # an end that is stressed this far is left alone, since joints are a few percent of the mass
_WIDEST_RING = 4.0  # times its hole, or its first width: a wider one would no longer relieve the rim
_LUG = 1.25  # its two sides then carry the whole reaction at 40% of the limit
_HUB = 1.4  # a taper goes on widening inside its joint, to about this many times its rise
_GROWTH = 1.4  # the power of the excess: a joint's stress falls more slowly than it widens


def first_flares(frame: Frame, usage: np.ndarray) -> np.ndarray:
    """From the beam model's share of the stress limit at each end."""
    return np.minimum(_LEAST + 0.5 * usage.clip(0, 1) ** 2, most_flares(frame))


def most_flares(frame: Frame) -> np.ndarray:
    """(members, 2). Beyond this a joint is relieved by a wider member. One that reached an opening would be notched."""
    site = frame.site
    most = np.minimum(_MOST, frame.most_widths / frame.widths)[:, None].repeat(2, axis=1)
    # A load is even over its face, so a flare there would only be an overhang for it to bend.
    most = np.where((frame.is_tip & ~frame.fixed.any(axis=1))[frame.members], np.minimum(most, _LEAST), most)
    if site.mounts and len(site.notches):
        near_ends = shapely.linestrings(np.stack([frame.ends, 0.75 * frame.ends + 0.25 * frame.ends[:, ::-1]], axis=2))
        gaps = shapely.distance(site.voids, near_ends) - site.limits.min_radius / 2
        clear = (1 + (2 * gaps / frame.widths[:, None] - 1) / _HUB).clip(_LEAST)
        most = np.where(np.isin(frame.ports[frame.members], site.notched), most, np.minimum(most, clear))
    return most


@dataclass
class Joints:
    """Remembers which ends have been overstressed."""

    _floors: np.ndarray | float = _LEAST
    _failed: np.ndarray | bool = False

    def reshaped(self, frame: Frame, excess: np.ndarray, shrink: float, is_settling: bool) -> np.ndarray:
        """The next flares, from each end's stress over its target. ``shrink`` is the power for those below it.

        Once it ``is_settling``, an end that has proved too small does not go back there. One that fails twice running
        is not the cause, so then its whole joint grows.
        """
        if is_settling:
            stubborn = frame.at_nodes(np.where(self._failed & (excess > 1.01), excess, 0.0))[frame.members]
            self._failed, excess = excess > 1.01, np.maximum(excess, stubborn)
            self._floors = np.where(excess > 1.03, np.maximum(1.02 * frame.flares, self._floors), self._floors)
        growth = np.where(excess > 1, (1.01 * excess).clip(1, 1.4) ** _GROWTH, (excess / _SLACK).clip(0.7, 1) ** shrink)
        return np.minimum(np.maximum(frame.flares * growth, self._floors), most_flares(frame))


def mirrored(frame: Frame, flares: np.ndarray) -> np.ndarray:
    """The larger of each end's flare and its image's."""
    for mirror in frame.site.mirrors:
        nodes, members = frame.twins(mirror)
        same_way = (nodes[frame.members[:, 0]] == frame.members[members, 0])[:, None]
        images = np.where(same_way, flares[members], flares[members, ::-1])
        flares = np.where(members[:, None] >= 0, np.maximum(flares, images), flares)
    return flares


@dataclass
class Rings:
    """The same for the rings around holes."""

    _floors: np.ndarray | float = 0.0

    def resized(
        self, frame: Frame, excess: np.ndarray, shrink: float, is_settling: bool, least: np.ndarray
    ) -> np.ndarray:
        """From the stress over its target in the part of a ring that each end is nearest to."""
        site, widths = frame.site, frame.ring_widths
        excess = frame.at_nodes(excess)[(frame.ports == site.rims[:, None]).argmax(axis=1)]
        if is_settling:
            self._floors = np.where(excess > 1.0, np.maximum(1.01 * widths, self._floors), self._floors)
        growth = np.where(excess > 1, (1.003 * excess).clip(1, 1.5) ** _GROWTH, excess.clip(0.6, 1) ** (1.6 * shrink))
        widest = _WIDEST_RING * np.maximum(site.first_rings, site.ground.port_lengths[site.rims])
        return np.maximum(np.maximum(widths * growth, self._floors).clip(site.limits.min_width, widest), least)


def lug_widths(analysis: Analysis) -> np.ndarray:
    """The least ring around each hole. A support's rim is rigid and hardly loads its ring, but a loose bolt would."""
    frame, material = frame_of(analysis), analysis.structure.material
    forces = np.zeros((len(analysis.U), len(frame.site.rims), 2))
    for support, reaction in enumerate(analysis.reactions if len(frame.site.rims) else ()):
        assert frame.ground.holders is not None
        forces[:, (frame.ground.holders[frame.site.rims] == support).any(axis=1)] += reaction.force[:, None]
    return _LUG * np.linalg.norm(forces, axis=2).max(axis=0) / (material.stress_limit * material.thickness)
