"""Proofs from statics alone that loads are too large: each compares a section with what must pass through it.

They hold for any design. In plane stress, a traction with the parts σ and τ needs a von Mises stress of at least
√(¾ σ² + 3 τ²), and that is convex, so a section's mean traction gives a lower bound on its peak stress.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from om_cwrom.plane.sizing.blanks.blank import Kind
from om_cwrom.plane.sizing.frames.margins import LEAST_ANGLE
from om_cwrom.plane.sizing.frames.site import Site

_NORMAL, _SHEAR = np.sqrt(0.75), np.sqrt(3.0)
_DIRECTIONS, _CUTS = 24, 40  # of the straight cuts that are tried: in steps of 15°, and so many in each
_EDGE_PARTS = 20  # of a loaded edge, so that a cut across it leaves little of its load in warn_of_input


class Face(NamedTuple):
    """A loaded port needs a face or a member of this ``width`` in metres. ``load`` is the largest that acts there."""

    width: float
    load: int
    port: int


class Cut(NamedTuple):
    """A straight cut through the blank, with ``width`` metres of material, is stressed to at least ``stress`` in Pa.

    ``load`` is the largest of those beyond it.
    """

    stress: float
    load: int
    at: np.ndarray
    width: float


def faces(site: Site) -> Iterator[Face]:
    """One for each flat port of each load, under all the loads of its case that act at its middle."""
    ground, material = site.ground, site.ground.material
    stretches = [np.array(load.along or np.eye(2)) for load in ground.loads]
    for index, (load, ports) in enumerate(zip(ground.loads, ground.load_ports, strict=True)):
        for port in ports[(site.kinds[ports] != Kind.RIM) & ~ground.fixed[ports].any(axis=1)].tolist():
            middle, forces = stretches[index].mean(axis=0), np.zeros_like(ground.forces)
            for other, (each, own, ends) in enumerate(zip(ground.loads, ground.load_ports, stretches, strict=True)):
                if each.case == load.case and port in own:
                    if each.along is None:
                        forces[other] = ground.forces[other] / len(own)
                    elif (ends[0] - middle) @ (ends[1] - middle) < 0:
                        share = np.linalg.norm(ends[1] - ends[0]) / ground.port_lengths[port]
                        forces[other] = ground.forces[other] / share
            least = np.hypot(*(ground.port_frames[port] @ forces.sum(axis=0) * [_NORMAL, _SHEAR]))
            largest = int(np.argmax(np.linalg.norm(forces, axis=1)))
            yield Face(float(least) / (material.stress_limit * material.thickness), largest, port)


def spokes(site: Site) -> Iterator[Face]:
    """One for each load in a hole that is not held, if as many members as can meet there shared its net force."""
    ground, material = site.ground, site.ground.material
    capacity = 2 * np.pi / LEAST_ANGLE * material.stress_limit * material.thickness / _NORMAL
    for load, (port, *_) in zip(ground.loads, ground.load_ports, strict=True):
        if site.kinds[port] == Kind.RIM and not ground.fixed[port].any():
            acts = [
                each.case == load.case and port in own
                for each, own in zip(ground.loads, ground.load_ports, strict=True)
            ]
            forces = ground.forces * np.array(acts)[:, None]
            largest = int(np.argmax(np.linalg.norm(forces, axis=1)))
            yield Face(float(np.linalg.norm(forces.sum(axis=0))) / capacity, largest, int(port))


def weakest_cut(site: Site, case: str) -> Cut | None:
    """Of the straight cuts through the blank that have every support on one side, and some loads on the other."""
    ground = site.ground
    assert ground.blank is not None
    shape, (owners, spans, radii, forces, moments) = ground.blank.shape, _load_parts(site, case)
    if not len(owners):
        return None
    held = [mount for port, mount in site.mounts.items() if ground.fixed[port].any()]
    held_spans, held_radii = (
        np.array([[mount.centre] * 2 if mount.kind == Kind.RIM else mount.span for mount in held]),
        np.array([mount.length / 2 * (mount.kind == Kind.RIM) for mount in held]),
    )
    # A design's own weight may relieve a cut, but by no more than the whole blank's.
    weight = ground.blank_mass * np.linalg.norm(ground.accelerations[ground.cases.index(case)])
    size, found = 2 * shapely.minimum_bounding_radius(shape), []
    for angle in 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS:
        normal, tangent = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        first = ((held_spans @ normal).max(axis=1) + held_radii).max()
        low, high = (spans @ normal).min(axis=1) - radii, (spans @ normal).max(axis=1) + radii
        for offset in np.linspace(first, low.max(), _CUTS + 2)[1:-1] if first < low.max() - site.tolerance else ():
            beyond, crossed = low > offset, (low <= offset) & (offset <= high)
            starts, ends = _material_along(ground.blank.edges, normal, tangent, offset)
            if (width := (ends - starts).sum()) < site.tolerance:
                continue
            middle = (ends**2 - starts**2).sum() / (2 * width)
            at = offset * normal + middle * tangent
            arms = spans.mean(axis=1) - at
            turning = arms[:, 0] * forces[:, 1] - arms[:, 1] * forces[:, 0] + moments
            # Of a load that the cut crosses, any share may be beyond it. A pin's pressure sums to 4/π of its force.
            unknown = weight + 4 / np.pi * np.linalg.norm(forces[crossed], axis=1).sum()
            unknown += (np.abs(moments[crossed]) / radii[crossed].clip(site.tolerance)).sum()
            force = (np.abs([normal, tangent] @ forces[beyond].sum(axis=0)) - unknown).clip(0)
            leverage = ((ends - middle) * np.abs(ends - middle) - (starts - middle) * np.abs(starts - middle)).sum() / 2
            least = max(
                np.hypot(*(force * [_NORMAL, _SHEAR])) / width,
                _NORMAL * (abs(turning[beyond].sum()) - unknown * size) / leverage,
            )
            shares = np.bincount(owners, beyond * (np.linalg.norm(forces, axis=1) + np.abs(turning) / width))
            found.append(Cut(float(least) / ground.material.thickness, int(np.argmax(shares)), at, float(width)))
    return max(found, key=lambda cut: cut.stress, default=None)


def _load_parts(site: Site, case: str) -> list[np.ndarray]:
    """The loads in parts: whose each is, the segment and the radius round that in which it acts, its force and its
    moment. Its line passes through the middle of the segment.
    """
    parts = []
    for index, (load, ports) in enumerate(zip(site.ground.loads, site.ground.load_ports, strict=True)):
        force = np.array(load.force) / len(ports)
        for mount in (site.mounts[port] for port in ports if load.case == case):
            if load.along is not None:
                points = np.linspace(load.along[0], load.along[1], _EDGE_PARTS + 1)
                parts += [(index, points[k : k + 2], 0.0, force / _EDGE_PARTS, 0.0) for k in range(_EDGE_PARTS)]
            elif mount.kind == Kind.RIM:
                parts.append((index, np.array([mount.centre] * 2), mount.length / 2, force, load.moment or 0.0))
            else:  # its face may grow until it reaches a corner
                reach = np.linalg.norm(mount.span - mount.centre, axis=1).min() * mount.tangent
                moment = -mount.lever * (force @ mount.normal)
                parts.append((index, mount.centre + np.array([-reach, reach]), 0.0, force, moment))
    return [np.array([part[column] for part in parts]) for column in range(5)]


def _material_along(edges: np.ndarray, normal: np.ndarray, tangent: np.ndarray, offset: float) -> np.ndarray:
    """Where a line enters a polygon with these edges and where it leaves it, (2, k), as distances along ``tangent``."""
    heights = edges @ normal - offset
    crossing = (heights[:, 0] > 0) != (heights[:, 1] > 0)
    (below, above), (start, end) = heights[crossing].T, (edges[crossing] @ tangent).T
    return np.sort(start + (end - start) * below / (below - above)).reshape(-1, 2).T
