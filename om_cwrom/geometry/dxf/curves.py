"""A drawing's curves in space, and how they are laid flat in their plane."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from om_cwrom.base.display import coordinates
from om_cwrom.base.errors import InputError
from om_cwrom.geometry.dxf.edges import STEP, Edge, Tolerances, cross


@dataclass(frozen=True, eq=False)
class Curve:
    """A line between two ``points``, (n, 3); or the curve ``at(t)``, with its points at the ``parameters``.

    A conic is c + u cos t + v sin t, with ``axes`` c, u and v. ``facing`` points to the side it was drawn from.
    """

    points: np.ndarray
    layer: str
    facing: np.ndarray
    at: Callable[[np.ndarray], np.ndarray] | None = None
    parameters: np.ndarray | None = None
    axes: np.ndarray | None = None


def laid_flat(curves: Sequence[Curve], notes: list[str]) -> tuple[list[Edge], Tolerances]:
    """The curves that have a length, in true shape. Those parallel to the x-y plane keep their x and y."""
    extents = np.array([np.ptp(curve.points, axis=0).max() for curve in curves])
    curves = [curve for curve, extent in zip(curves, extents, strict=True) if extent > 1e-9 * extents.max()]
    if not curves:
        raise InputError("it shows nothing but dots")
    frame = _plane(curves, notes)
    within = Tolerances(float(np.hypot(*np.ptp(np.concatenate([curve.points for curve in curves]) @ frame, axis=0))))
    edges = [_edge(curve, frame, within) for curve in curves]
    return [edge for edge in edges if edge.length > within.rounding], within


def _plane(curves: Sequence[Curve], notes: list[str]) -> np.ndarray:
    """The directions of x and y, as columns."""
    from ezdxf.math import OCS

    points = np.concatenate([curve.points for curve in curves])
    flat = Tolerances(float(np.linalg.norm(np.ptp(points, axis=0)))).gap
    if np.ptp(points[:, 2]) <= flat:
        return np.eye(3, 2)
    offsets = points - points.mean(axis=0)
    normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0].round(15)
    boxes = np.array([np.ptp(curve.points, axis=0) for curve in curves])
    rises = boxes[:, 2]
    if (rises <= 1e-3 * boxes.max(axis=1)).all():
        notes.append(
            f"its curves lie from z = {points[:, 2].min():g} to {points[:, 2].max():g}; all are read as cut through"
        )
        return np.eye(3, 2)
    if np.ptp(offsets @ normal) > flat:
        steepest = curves[int(rises.argmax())]
        raise InputError(
            f"its curves are not in one plane: one on layer {steepest.layer} at {coordinates(steepest.points[0])} is "
            f"tilted, and rises by {rises.max():g} in z"
        )
    # A vertical plane of bare lines is seen from the front, or else from the right.
    normal *= np.sign(normal @ (sum(curve.facing for curve in curves) + np.array([1e-6, -1e-3, 0]))) or 1
    system = OCS(normal)
    frame = np.array([system.ux, system.uy])
    notes.append(
        f"its plane is tilted by {np.degrees(np.arccos(abs(normal[2]))):.3g}° to the x-y plane; it is read in true "
        f"shape, with x along {coordinates(frame[0].round(4))} and y along {coordinates(frame[1].round(4))}"
    )
    return frame.T


def _edge(curve: Curve, frame: np.ndarray, within: Tolerances) -> Edge:
    ends = curve.points[[0, -1]] @ frame
    if curve.at is None or curve.parameters is None:
        return Edge(ends, curve.layer)
    parameters = curve.parameters
    if curve.axes is not None:
        centre, u, v = curve.axes @ frame
        radius, turn, sweep = np.hypot(*u), np.sign(cross(u, v)), parameters[-1] - parameters[0]
        if turn and np.hypot(*(v - turn * np.array([-u[1], u[0]]))) <= 1e-6 * radius:
            return Edge(ends, curve.layer, centre, float(radius), float(turn * sweep))
        parameters = np.linspace(parameters[0], parameters[-1], int(np.ceil(abs(sweep) / STEP)) + 1)
    for _ in range(16):
        middles = (parameters[:-1] + parameters[1:]) / 2
        points = curve.at(parameters) @ frame
        chords, bulges = np.diff(points, axis=0), curve.at(middles) @ frame - points[:-1]
        coarse = np.abs(cross(chords, bulges)) > within.sagitta * np.hypot(*chords.T)
        if not coarse.any():
            break
        parameters = np.insert(parameters, np.flatnonzero(coarse) + 1, middles[coarse])
    chain = Edge(np.vstack([ends[0], points[1:-1], ends[1]]), curve.layer)
    line = Edge(ends, curve.layer)
    bow = np.abs(cross(ends[1] - ends[0], points - ends[0])).max()
    return line if bow <= within.rounding * line.length and chain.length <= line.length + within.rounding else chain
