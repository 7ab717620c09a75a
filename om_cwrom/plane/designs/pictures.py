"""The pictures. They are drawn without pyplot, so they need no display and leave its state alone."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from om_cwrom.base.display import Unit, quantity, shown
from om_cwrom.core.model import Analysis, Mode
from om_cwrom.finishing.convergence import convergence
from om_cwrom.finishing.judging import Findings
from om_cwrom.finishing.outcome import Modes, lowest
from om_cwrom.plane.elements.stress import von_mises
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.structures import plotting
from om_cwrom.plane.structures.plotting import INK, LOAD, shapes
from om_cwrom.plane.structures.structure import Structure

_WHOLE_FIELD = 40  # up to this many instances, an overview shows every element

_UNMOVED = "#d5d9de"


class Pictures:
    """Of a design that keeps or drops instances."""

    edge = 0.25  # the weight of the line around an instance, in points

    def __init__(self, findings: Findings) -> None:
        self.findings, self.analysis, self.structure = findings, findings.analysis, plane_structure(findings.analysis)

    def by_name(
        self, modes: Mapping[str, Modes], rho: np.ndarray | None, history: np.ndarray | None
    ) -> dict[str, Callable[[], Figure]]:
        """Those that this design has, by the stems of their files. ``modes`` are the ways in which it buckles."""
        ground = self.structure.ground
        found: dict[str, Callable[[], Figure]] = {"problem": partial(problem, ground), "stress": self.stress}
        if rho is not None:
            found["densities"] = partial(densities, ground, rho)
        if "buckling" in modes:
            found["buckling"] = self.buckling
        if "out_of_plane" in modes:
            found["out_of_plane"] = partial(sideways, self.structure, lowest(modes["out_of_plane"]))
        if history is not None and len(history) > 1:
            found["convergence"] = partial(convergence, history)
        return found

    def plot(self, axes: Axes | None) -> Axes:
        axes = plotting.axes_or_new(axes)
        _add_stress_scale(axes, self.draw_stress(axes), self.findings.peak.stress > self.findings.stress.limit)
        return axes

    def draw_stress(self, axes: Axes) -> dict[str, Any]:
        """The whole design. Returns the colour map and its scale."""
        analysis, structure, limit, size = self.analysis, self.structure, self.findings.stress.limit, stress_unit().size
        # A lightly loaded part would be all one colour on a scale that runs to the limit.
        top = limit if analysis.peak.stress > 0.3 * limit else analysis.peak.stress
        style: dict[str, Any] = {"cmap": "turbo", "norm": Normalize(0, top / size)}
        self.draw_behind(axes, style)
        if _shows_elements(structure):
            _draw_elements(axes, analysis, np.arange(len(structure)), style)
        else:
            peaks = analysis.peak_stresses.max(axis=0) / size
            axes.add_collection(shapes(structure, array=peaks, linewidths=0.6, **style))
        plotting.frame_axes(axes, structure)
        return style

    def draw_behind(self, axes: Axes, style: dict[str, Any]) -> None:
        if self.structure.ground.blank is not None:
            plotting.draw_outline(axes, self.structure, facecolor="#f4f6f8", edgecolor="#b0bec5", zorder=0)

    def around_the_peak(self) -> float:
        """Half the side of the close view."""
        structure = self.structure
        return min(3.5 * np.median(structure.port_lengths), 0.15 * np.ptp(structure.port_ends, axis=(0, 1)).max())

    def stress(self) -> Figure:
        analysis, structure, peak, limit = self.analysis, self.structure, self.analysis.peak, self.findings.stress.limit
        figure, (whole, close) = panels(structure.ground, beside=3.6)
        style, half = self.draw_stress(whole), self.around_the_peak()
        window = shapely.box(*(np.array(peak.at) - half), *(np.array(peak.at) + half))
        _draw_elements(close, analysis, np.flatnonzero(shapely.intersects(window, structure.outlines)), style)
        close.set(
            xlim=window.bounds[::2], ylim=window.bounds[1::2], title=f"Around the peak of {quantity(peak.stress, 'Pa')}"
        )
        close.locator_params(nbins=4)
        for axes in (whole, close):
            axes.plot(
                *peak.at, "o", markersize=16, markerfacecolor="none", markeredgecolor="black", markeredgewidth=1.5
            )
        each = "" if _shows_elements(structure) else "; each component's peak"
        whole.set_title(f"{structure.mass:.4g} kg, limit {quantity(limit, 'Pa')}{each}")
        _add_stress_scale(close, style, peak.stress > limit, shrink=0.7)
        return figure

    def buckling(self) -> Figure:
        mode, structure = self.analysis.buckling, self.structure
        figure, (axes,) = panels(structure.ground)
        moved = mode.motions
        size = 0.04 * np.ptp(structure.port_ends, axis=(0, 1)).max() / max(np.abs(field).max() for field in moved)
        for field, reference in zip(moved, structure.references, strict=True):  # a local mode would fold its parts over
            bending = np.ptp(field, axis=1).max() / (structure.scale * np.ptp(reference.vertices, axis=0).max())
            size = min(size, 0.6 / max(bending, 1e-300))
        edge, colour = self.edge, LOAD if mode.value < 1 else INK
        axes.add_collection(shapes(structure, facecolors=_UNMOVED, linewidths=edge))
        axes.add_collection(shapes(structure, [size * field for field in moved], facecolors=colour, linewidths=edge))
        axes.set_title(f"Lowest buckling mode, at {mode.value:.3g} times the load")
        return figure


def panels(structure: Structure, beside: float = 0.0) -> tuple[Figure, list[Axes]]:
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
    figure, (axes,) = panels(structure)
    plotting.draw_problem(axes, structure)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    title = f"The uncut structure: {structure.mass:.4g} kg"
    if structure.blank is not None:
        title = f"A blank of {structure.blank_mass:.4g} kg, and the lattice that the layout starts from"
    axes.set_title(title + ", with body forces" * bool(structure.body_forces))
    return figure


def densities(structure: Structure, rho: np.ndarray) -> Figure:
    figure, (axes,) = panels(structure)
    shaded = plotting.draw_densities(axes, structure, rho)
    figure.colorbar(shaded, ax=axes, label="density", boundaries=np.linspace(0, 1, 101), ticks=np.linspace(0, 1, 6))
    axes.set_title(f"The load paths: {rho @ structure.masses / structure.mass:.1%} of the uncut structure's mass")
    return figure


def sideways(structure: Structure, mode: Mode) -> Figure:
    figure, (axes,) = panels(structure.ground)
    largest = max((field.flat[np.abs(field).argmax()] for field in mode.motions), key=abs)
    fields = {
        k: own[:, 0] / largest
        for rows, field in zip(structure.members, mode.motions, strict=True)
        for k, own in zip(rows, field, strict=True)
    }
    style: dict = {"cmap": "coolwarm", "norm": Normalize(-1, 1)}
    if _shows_elements(structure):
        axes.add_collection(shapes(structure, facecolors="none", edgecolors="#78909c", linewidths=0.8, zorder=0.5))
        triangles = [structure.references[kind].triangles for kind in structure.kinds]
        _draw_field(axes, structure, np.arange(len(structure)), lambda k: fields[k][triangles[k]], style)
    else:
        axes.add_collection(
            shapes(structure, array=[fields[k].mean() for k in range(len(structure))], linewidths=0.8, **style)
        )
    figure.colorbar(ScalarMappable(**style), ax=axes, label="motion out of the plane")
    axes.set_title(f"Lowest mode out of the plane, at {mode.value:.3g} times the load")
    return figure


def stress_unit() -> Unit:
    return shown("Pa", Unit("MPa", 1e6))


def _shows_elements(structure: Structure) -> bool:
    """Or else one colour for each instance."""
    return len(structure) <= _WHOLE_FIELD or not structure.keeps_instances


def _draw_field(
    axes: Axes, structure: Structure, instances: np.ndarray, values: Callable[[int], np.ndarray], style: dict[str, Any]
) -> None:
    """``values`` gives an instance's, at the vertices of its elements."""
    references = (structure.references[kind] for kind in structure.kinds[instances])
    corners = [structure.placed([k], r.vertices)[0, r.triangles] for k, r in zip(instances, references, strict=True)]
    points = np.concatenate(corners).reshape(-1, 2)
    mesh = Triangulation(points[:, 0], points[:, 1], np.arange(len(points)).reshape(-1, 3))
    axes.tripcolor(mesh, np.concatenate([values(k).ravel() for k in instances]), shading="gouraud", **style)


def _draw_elements(axes: Axes, analysis: Analysis, instances: np.ndarray, style: dict[str, Any]) -> None:
    """The largest von Mises stress of any load case."""
    size = stress_unit().size
    _draw_field(
        axes,
        plane_structure(analysis),
        instances,
        lambda k: von_mises(analysis.vertex_stress(k)).max(axis=0) / size,
        style,
    )


def _add_stress_scale(axes: Axes, style: dict[str, Any], is_over: bool, **options: Any) -> None:
    label, extend = f"von Mises stress ({stress_unit().name})", "max" if is_over else "neither"
    axes.figure.colorbar(ScalarMappable(**style), ax=axes, label=label, extend=extend, **options)
