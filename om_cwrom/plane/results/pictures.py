"""The pictures. They are drawn without pyplot, so they need no display and leave its state alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from om_cwrom.base.display import quantity, spread
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.plane.results.plotting import add_stress_scale, draw_elements, draw_field, draw_stress, shows_elements
from om_cwrom.plane.sizing.solids.zones import frame_of
from om_cwrom.plane.sizing.results.members import axial_forces
from om_cwrom.core.model import Analysis, Mode
from om_cwrom.plane.structures import plotting
from om_cwrom.plane.structures.plotting import INK, LOAD, SUPPORT, shapes
from om_cwrom.plane.structures.structure import Structure

_UNMOVED = "#d5d9de"


def of_result(design: Design, summary: dict[str, Any], history: np.ndarray | None) -> dict[str, Callable[[], Figure]]:
    """By the names of their files: those that this design has."""
    ground, mode, factors = design.rom.structure, details_of(design).sideways, summary["design"]
    found: dict[str, Callable[[], Figure]] = {
        "problem.png": partial(problem, ground),
        "stress.png": partial(stress, design),
    }
    if ground.blank is not None and design.frame is not None:
        found["design.png"] = partial(side_by_side, design)
    if design.rho is not None:
        found["densities.png"] = partial(densities, ground, design.rho)
    if design.frame is not None:
        found["frame.png"] = partial(members, design.analysis)
    if factors["buckling_factor"] is not None:
        found["buckling.png"] = partial(buckling, design)
    if isinstance(mode, Mode) and factors["out_of_plane_factor"] is not None:
        found["out_of_plane.png"] = partial(sideways, design.structure, mode)
    if history is not None and len(history) > 1:
        found["convergence.png"] = partial(convergence, history)
    return found


def _panel(structure: Structure, beside: float = 0.0) -> tuple[Figure, list[Axes]]:
    """A figure shaped like the structure; ``beside`` adds a second, square panel of that many inches."""
    size = np.diff(plotting.bounds_of(structure), axis=0)[0]
    width, height = size / size.max() * (6.5 if np.ptp(size) < 0.4 * size.max() else 9)
    stacked = bool(beside) and width > 2 * height
    inches = (
        (max(width, 4) + 1.2, height + beside + 1.6)
        if stacked
        else (max(width, 4) + beside + 1.4, max(height, beside) + 0.9)
    )
    figure = Figure(inches, dpi=130, layout="compressed" if not beside else "constrained")
    if not beside:
        axes = [figure.subplots()]
    elif stacked:
        axes = list(figure.subplots(2, 1, height_ratios=[height, beside]))
    else:
        axes = list(figure.subplots(1, 2, width_ratios=[width, beside]))
    for panel in axes:
        plotting.frame_axes(panel, structure)
    return figure, axes


def problem(structure: Structure) -> Figure:
    figure, (axes,) = _panel(structure)
    plotting.draw_problem(axes, structure)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    title = f"The uncut structure: {structure.mass:.4g} kg"
    if structure.blank is not None:
        title = f"A blank of {structure.blank_mass:.4g} kg, and the lattice that the layout starts from"
    axes.set_title(title + ", with body forces" * bool(structure.body_forces))
    return figure


def side_by_side(design: Design) -> Figure:
    """A drawing, and the part that is cut from it."""
    ground, limit = design.rom.structure, details_of(design).findings.stress.limit
    size = np.diff(plotting.bounds_of(ground), axis=0)[0]
    width, height = 5.2 * size / size.max()
    figure = Figure((2 * max(width, 3) + 2, height + 1.3), dpi=130, layout="compressed")
    drawing, part = figure.subplots(1, 2, sharey=True)
    plotting.draw_outline(drawing, ground, facecolor="#cfd8dc")
    plotting.draw_conditions(drawing, ground)
    plotting.frame_axes(drawing, ground)
    add_stress_scale(part, draw_stress(part, design.analysis, limit), design.max_stress > limit)
    drawing.set_title(f"The drawing: {ground.blank_mass:.3g} kg")
    part.set(title=f"The part: {design.mass:.3g} kg, {design.status}", ylabel="")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def densities(structure: Structure, rho: np.ndarray) -> Figure:
    figure, (axes,) = _panel(structure)
    shaded = plotting.draw_densities(axes, structure, rho)
    figure.colorbar(shaded, ax=axes, label="density", boundaries=np.linspace(0, 1, 101), ticks=np.linspace(0, 1, 6))
    axes.set_title(f"The load paths: {rho @ structure.masses / structure.mass:.1%} of the uncut structure's mass")
    return figure


def members(analysis: Analysis) -> Figure:
    """A sized design's frame. A line's weight goes as its member's width, and is not to scale."""
    frame, forces = frame_of(analysis), axial_forces(analysis)
    figure, (axes,) = _panel(frame.ground)
    if frame.ground.blank is None:
        axes.add_collection(shapes(frame.ground, facecolors="#eef1f4"))
    else:
        plotting.draw_outline(axes, frame.ground, facecolor="#f4f6f8", edgecolor="#b0bec5")
    weights, slack = 0.7 + 4.5 * frame.widths / frame.widths.max(), np.abs(forces) < 0.01 * np.abs(forces).max()
    for chosen, colour, label in (
        (~slack & (forces > 0), LOAD, "tension"),
        (~slack & (forces <= 0), SUPPORT, "compression"),
        (slack, "#78909c", "nearly no axial force"),
    ):
        if chosen.any():
            lines = LineCollection(
                list(frame.ends[chosen]), colors=colour, linewidths=weights[chosen], capstyle="round"
            )
            axes.add_collection(lines)
            axes.plot([], [], color=colour, linewidth=3, label=label)
    box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    for member in np.flatnonzero(frame.lengths > 0.04 * np.ptp(frame.nodes, axis=0).max()):
        axes.annotate(
            str(member), tuple(frame.ends[member].mean(axis=0)), fontsize=7, ha="center", va="center", bbox=box
        )
    note = "each member in the load case that strains it most" if len(frame.ground.cases) > 1 else None
    figure.legend(loc="outside lower center", ncols=3, frameon=False, title=note)
    axes.set_title(f"Frame: {len(frame.members)} members, {spread(frame.widths, 'm')} wide")
    return figure


def stress(design: Design) -> Figure:
    analysis, structure, peak, frame = design.analysis, design.structure, design.analysis.peak, design.frame
    limit = details_of(design).findings.stress.limit
    figure, (whole, close) = _panel(design.rom.structure, beside=3.6)
    style = draw_stress(whole, analysis, limit)
    half = min(3.5 * np.median(structure.port_lengths), 0.15 * np.ptp(structure.port_ends, axis=(0, 1)).max())
    if frame is not None:
        node = np.linalg.norm(frame.nodes - peak.at, axis=1).argmin()
        half = max(3.5 * frame.at_nodes(frame.widths[:, None] * frame.flares)[node], 1.5 * frame.ring_radii[node])
    window = shapely.box(*(np.array(peak.at) - half), *(np.array(peak.at) + half))
    draw_elements(close, analysis, np.flatnonzero(shapely.intersects(window, structure.outlines)), style)
    close.set(
        xlim=window.bounds[::2],
        ylim=window.bounds[1::2],
        title=f"Around the peak of {quantity(peak.stress, 'Pa')}",
    )
    close.locator_params(nbins=4)
    for axes in (whole, close):
        axes.plot(*peak.at, "o", markersize=16, markerfacecolor="none", markeredgecolor="black", markeredgewidth=1.5)
    each = "" if shows_elements(structure) else "; each component's peak"
    whole.set_title(f"{design.mass:.4g} kg, limit {quantity(limit, 'Pa')}{each}")
    add_stress_scale(close, style, peak.stress > limit, shrink=0.7)
    return figure


def buckling(design: Design) -> Figure:
    mode, structure = design.analysis.buckling, design.structure
    figure, (axes,) = _panel(design.rom.structure)
    moved = mode.motions
    size = 0.04 * np.ptp(structure.port_ends, axis=(0, 1)).max() / max(np.abs(field).max() for field in moved)
    for field, reference in zip(moved, structure.references, strict=True):  # a local mode would fold its parts over
        bending = np.ptp(field, axis=1).max() / (structure.scale * np.ptp(reference.vertices, axis=0).max())
        size = min(size, 0.6 / max(bending, 1e-300))
    edge, colour = 0.25 if design.frame is None else 0.7, LOAD if mode.value < 1 else INK
    axes.add_collection(shapes(structure, facecolors=_UNMOVED, linewidths=edge))
    axes.add_collection(shapes(structure, [size * field for field in moved], facecolors=colour, linewidths=edge))
    axes.set_title(f"Lowest buckling mode, at {mode.value:.3g} times the load")
    return figure


def sideways(structure: Structure, mode: Mode) -> Figure:
    figure, (axes,) = _panel(structure.ground)
    largest = max((field.flat[np.abs(field).argmax()] for field in mode.motions), key=abs)
    fields = {
        k: own[:, 0] / largest
        for rows, field in zip(structure.members, mode.motions, strict=True)
        for k, own in zip(rows, field, strict=True)
    }
    style: dict = {"cmap": "coolwarm", "norm": Normalize(-1, 1)}
    if shows_elements(structure):
        axes.add_collection(shapes(structure, facecolors="none", edgecolors="#78909c", linewidths=0.8, zorder=0.5))
        triangles = [structure.references[kind].triangles for kind in structure.kinds]
        draw_field(axes, structure, np.arange(len(structure)), lambda k: fields[k][triangles[k]], style)
    else:
        axes.add_collection(
            shapes(structure, array=[fields[k].mean() for k in range(len(structure))], linewidths=0.8, **style)
        )
    figure.colorbar(ScalarMappable(**style), ax=axes, label="motion out of the plane")
    axes.set_title(f"Lowest mode out of the plane, at {mode.value:.3g} times the load")
    return figure


def convergence(history: np.ndarray) -> Figure:
    figure = Figure((7.5, 4.6), dpi=130, layout="constrained")
    mass, constraint = figure.subplots(2, 1, sharex=True)
    evaluations = np.arange(1, len(history) + 1)
    mass.plot(evaluations, history[:, 0], color=SUPPORT)
    mass.set(ylabel="mass", ylim=(0, 1.03), title="Convergence")
    mass.yaxis.set_major_formatter(PercentFormatter(1))
    constraint.axhline(1, color="black", linewidth=0.8, linestyle="--")
    constraint.plot(evaluations, history[:, 1], color=LOAD, linewidth=0.9)
    constraint.set(xlabel="model evaluations", ylabel="smoothed peak stress / limit", ylim=(0, 1.6))
    for axes in (mass, constraint):
        axes.grid(alpha=0.3)
    return figure
