"""A frame's equations: its stiffness matrix, its solution, and its members' stresses."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.factors import factored
from om_cwrom.algebra.libraries import Cholesky, NotDefinite
from om_cwrom.base.errors import SolveError
from om_cwrom.core.watching import announce
from om_cwrom.plane.sizing.frames.beams import NODE_UNKNOWNS, STATIC_MODES, Axes, end_loads, rigidities
from om_cwrom.plane.sizing.frames.frame import Frame

END_UNKNOWNS = 2 * NODE_UNKNOWNS
SIDES = np.array([1, -1])  # left and right, looking from a member's first node


def stations(frame: Frame) -> np.ndarray:
    """Where along a member its stress is read, from -1 to 1. Only a load along it can put the peak between the ends."""
    return np.array([-1.0, 0.0, 1.0] if frame.has_line_loads else [-1.0, 1.0])


def strain_map(axes: Axes) -> np.ndarray:
    """From the motions of a member's ends to its three static modes, (members, 3, 6)."""
    return axes.modes[:, :STATIC_MODES, :END_UNKNOWNS]


def element_stiffness(axes: Axes, rigidity: np.ndarray) -> np.ndarray:
    strains = strain_map(axes)
    return strains.swapaxes(1, 2) @ (rigidity[:, :STATIC_MODES, None] * strains)


def assembled(matrices: np.ndarray, unknowns: np.ndarray, held: np.ndarray) -> sp.csc_array:
    """The sum of the members' matrices, on the unknowns that are not held."""
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
    kept, numbers = ~held[rows] & ~held[columns], np.cumsum(~held) - 1
    return sp.csc_array((matrices[kept], (numbers[rows[kept]], numbers[columns[kept]])), (numbers[-1] + 1,) * 2)


def stiffness_factor(frame: Frame, axes: Axes, rigidity: np.ndarray) -> Cholesky:
    announce()
    matrix = assembled(element_stiffness(axes, rigidity), frame.unknowns, frame.held)
    with suppress(NotDefinite):
        if np.isfinite(matrix.data).all():
            return factored(matrix)
    raise SolveError("the frame's stiffness matrix is singular")


def line_loads(frame: Frame, forces: np.ndarray, width: np.ndarray) -> np.ndarray:
    """(cases, members, 2) in N/m: each member's own weight, and a chord's share of the loads' ``forces``."""
    sheet = frame.material.density * frame.material.thickness
    return sheet * width[:, None] * frame.ground.accelerations[:, None] + frame.line_map @ forces


def nodal_loads(frame: Frame, forces: np.ndarray, span: np.ndarray, lines: np.ndarray | None) -> np.ndarray:
    """(cases, unknowns)."""
    loads = ((frame.load_map @ forces.ravel()).reshape(frame.moments.shape) + frame.moments).astype(span.dtype)
    if lines is not None:
        for case, own in zip(loads, np.einsum("mix,cmx->cmi", end_loads(span)[0], lines), strict=True):
            np.add.at(case, frame.unknowns, own)
    return loads


class Stress(NamedTuple):
    """``values`` is (cases, members, stations, sides) in Pa. Each derivative but that by width adds an axis."""

    values: np.ndarray
    by_forces: np.ndarray
    by_width: np.ndarray
    by_span: np.ndarray
    by_line: np.ndarray


def member_stress(
    frame: Frame, forces: np.ndarray, width: np.ndarray, span: np.ndarray, lines: np.ndarray | None
) -> Stress:
    """√(σ² + 3τ²), with σ at a member's edge and τ the mean shear. ``forces`` are those of its static modes."""
    material, axes, at = frame.material, Axes(span), stations(frame)[:, None]
    w, length = width[:, None, None], axes.length[:, None, None]
    axial, even, odd = (forces[..., k, None, None] for k in range(STATIC_MODES))
    area, bending = material.thickness * w, -6 * SIDES / (material.thickness * w**2)
    # A load along it adds the stress of a member whose ends are clamped.
    lines, across = np.zeros_like(forces[..., :2]) if lines is None else lines, span[:, ::-1] * [-1, 1]
    sag, pull = -SIDES * (3 * at**2 - 1) * length / (4 * w * area), -at / (2 * area)
    sagged, pulled = (rate * (lines * way).sum(axis=2)[..., None, None] for rate, way in ((sag, across), (pull, span)))
    stretched, bent = axial / area + pulled, bending * (even + at * odd) + sagged
    normal, shear = stretched + bent, 2 * odd / (length * area)
    values = np.sqrt(normal**2 + 3 * shear**2 + (1e-6 * material.stress_limit) ** 2)
    p, q = normal / values, 3 * shear / values
    by_forces = np.stack([p / area, p * bending, p * bending * at + 2 * q / (length * area)], axis=-1)
    by_sag, by_pull, lines = (p * sag)[..., None], (p * pull)[..., None], lines[:, :, None, None]
    by_span = ((p * sagged - q * shear) / length)[..., None] * axes.tangent[:, None, None]
    by_span += by_sag * lines[..., ::-1] * [1, -1] + by_pull * lines
    by_line = by_sag * across[:, None, None] + by_pull * span[:, None, None]
    return Stress(values, by_forces, -(p * (stretched + 2 * bent) + q * shear) / w, by_span, by_line)


class State(NamedTuple):
    """``motions`` is (cases, nodes, 3) and ``forces`` (cases, members, 3). ``usage`` is each one's peak share.

    ``work`` is what the loads of each case do, with every term taken as positive.
    """

    motions: np.ndarray
    forces: np.ndarray
    usage: np.ndarray
    work: np.ndarray


def solved(frame: Frame, stiffness: np.ndarray | float = 1.0) -> State:
    """Under the ground structure's own loads, with each member's ``stiffness`` scaled."""
    axes = frame.axes
    rigidity = rigidities(frame.material, frame.widths, axes.length)[0] * np.reshape(stiffness, (-1, 1))
    lines = line_loads(frame, frame.ground.forces, frame.widths) if frame.has_line_loads else None
    loads = nodal_loads(frame, frame.ground.forces, axes.span, lines)
    motions = np.zeros_like(loads)
    motions[:, ~frame.held] = stiffness_factor(frame, axes, rigidity).solve(loads[:, ~frame.held])
    forces = rigidity[:, :STATIC_MODES] * np.einsum("mki,cmi->cmk", strain_map(axes), motions[:, frame.unknowns])
    usage = member_stress(frame, forces, frame.widths, axes.span, lines).values.max(axis=(0, 2, 3))
    return State(
        motions.reshape(len(loads), -1, NODE_UNKNOWNS),
        forces,
        usage / frame.material.stress_limit,
        np.abs(loads * motions).sum(axis=1),
    )
