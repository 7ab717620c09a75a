"""The analysis of a solid, read in terms of its frame."""

from typing import NamedTuple

import numpy as np

from om_cwrom.base.remembering import remembered
from om_cwrom.core.model import Analysis
from om_cwrom.plane.elements.stress import von_mises
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.statics import SIDES, stations
from om_cwrom.plane.sizing.solids.flares import Flares
from om_cwrom.plane.sizing.solids.solid import SizedPart

_RING = 1.05  # of its radius
_JOINT = 0.55  # of the way from the crotch to the neck: there the fillet has ended, and the neck's own arc begins


class ZonePeaks(NamedTuple):
    """The largest von Mises stress in Pa, (cases, members, stations, sides), and 0 where a zone has no material."""

    shanks: np.ndarray
    joints: np.ndarray
    rings: np.ndarray

    @property
    def whole(self) -> np.ndarray:
        return np.maximum.reduce(self)


def frame_of(analysis: Analysis) -> Frame:
    assert isinstance(analysis.structure, SizedPart)
    return analysis.structure.frame


@remembered
def zone_peaks(analysis: Analysis) -> ZonePeaks:
    """Every vertex of the mesh counts for the member that it is nearest to, or deepest in."""
    frame, structure = frame_of(analysis), plane_structure(analysis)
    flares, count = Flares(frame), len(stations(frame))
    peaks = np.zeros((len(ZonePeaks._fields), len(frame.members), count, len(SIDES), len(structure.cases)))
    for instance, kind in enumerate(structure.kinds):
        reference = structure.references[kind]
        along, left, outside = flares.placed(reference.vertices)
        member, in_ring = outside.argmin(axis=1), np.zeros(len(outside), bool)
        for node in np.flatnonzero(frame.ring_radii):
            inside = np.linalg.norm(reference.vertices - frame.nodes[node], axis=1) < _RING * frame.ring_radii[node]
            own = np.flatnonzero((frame.members == node).any(axis=1))
            member[inside], in_ring[inside] = own[outside[inside][:, own].argmin(axis=1)], True
        along, left, length = (
            along[np.arange(len(member)), member],
            left[np.arange(len(member)), member],
            frame.lengths[member],
        )
        reach = (flares.crotch + _JOINT * (flares.neck - flares.crotch))[member]
        end = (along > length / 2).astype(int)
        in_joint = np.where(end, length - along < reach[:, 1], along < reach[:, 0])
        if in_ring.any():
            gaps = (
                np.linalg.norm(frame.ends[member] - reference.vertices[:, None], axis=2)
                - frame.ring_radii[frame.members[member]]
            )
            end = np.where(in_ring, gaps.argmin(axis=1), end)
        station = np.where(in_joint | in_ring, end * (count - 1), np.rint(along / length * (count - 1))).astype(int)
        zones = tuple(
            index[reference.triangles]
            for index in (np.where(in_ring, 2, in_joint), member, station, (left < 0).astype(int))
        )
        np.maximum.at(peaks, zones, np.moveaxis(von_mises(analysis.vertex_stress(instance)), 0, -1))
    return ZonePeaks(*np.moveaxis(peaks, -1, 1))


@remembered
def node_displacements(analysis: Analysis) -> np.ndarray:
    """(cases, nodes, 2) in m."""
    return np.stack([analysis.displacement_at(node) for node in frame_of(analysis).nodes], axis=1)
