"""The pictures. They are drawn without pyplot, so they need no display and leave its state alone."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import PercentFormatter
from matplotlib.tri import Triangulation
from scipy.spatial import KDTree

from om_cwrom.base.display import quantity
from om_cwrom.finishing.design import Design, details_of
from om_cwrom.frame.reading import frame_of, zone_peaks
from om_cwrom.mechanics.stress import von_mises
from om_cwrom.outputs.members import axial_forces
from om_cwrom.rom.model import Analysis
from om_cwrom.structure.structure import Structure

_SUPPORT, _LOAD, _PALE, _INK = "#1565c0", "#c62828", "#d5d9de", "#37474f"
_WHOLE_FIELD = 40  # up to this many instances, the overview shows every element


def _panel(structure: Structure, beside: float = 0.0) -> tuple[Figure, list[Axes]]:
    """A figure shaped like the structure; ``beside`` adds a second, square panel of that many inches."""
    low, high = np.reshape(shapely.total_bounds(structure.outlines), (2, 2))
    margin = 0.09 * (high - low).max()
    width, height = (
        (high - low + 2 * margin)
        / (high - low + 2 * margin).max()
        * (6.5 if np.ptp(high - low) < 0.5 * (high - low).max() else 9)
    )
    stacked = bool(beside) and width > 2 * height
    size = (
        (max(width, 4) + 1.2, height + beside + 1.6)
        if stacked
        else (max(width, 4) + beside + 1.4, max(height, beside) + 0.9)
    )
    figure = Figure(size, dpi=130, layout="compressed" if not beside else "constrained")
    if not beside:
        axes = [figure.subplots()]
    elif stacked:
        axes = list(figure.subplots(2, 1, height_ratios=[height, beside]))
    else:
        axes = list(figure.subplots(1, 2, width_ratios=[width, beside]))
    for panel in axes:
        panel.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes[0].set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    return figure, axes


def _shapes(structure: Structure, moved: list[np.ndarray] | None = None, **style: object) -> PathCollection:
    """Every instance as a filled path; ``moved`` displaces each reference's vertices, (instances, n, 2)."""
    paths: list = [None] * len(structure)
    for kind, (reference, instances) in enumerate(zip(structure.references, structure.members, strict=True)):
        outline = shapely.orient_polygons(
            reference.outline
            if moved or reference.one_off
            else reference.outline.simplify(1e-3 * reference.outline.length)
        )
        template = Path.make_compound_path(
            *(Path(np.array(ring.coords), closed=True) for ring in shapely.get_rings(outline))
        )
        points = structure.placed(instances, np.asarray(template.vertices))
        if moved:
            points += moved[kind][:, KDTree(reference.vertices).query(template.vertices)[1]]
        for instance, vertices in zip(instances, points, strict=True):
            paths[instance] = Path(vertices, template.codes)
    return PathCollection(paths, **({"edgecolors": "face", "linewidths": 0.25} | style))  # type: ignore[arg-type]


def problem(structure: Structure) -> Figure:
    figure, (axes,) = _panel(structure)
    axes.add_collection(_shapes(structure, facecolors="#90a4ae"))
    for held, label, turning, colour in (
        ([1, 1], "clamped", "pinned", _SUPPORT),
        ([1, 0], "held in x", "roller, held in x", "#00897b"),
        ([0, 1], "held in y", "roller, held in y", "#8e24aa"),
    ):
        alike = (structure.fixed == held).all(axis=1)
        if (ports := alike & structure.pinned).any():
            centres = structure.port_ends[ports].mean(axis=1)
            axes.plot(*centres.T, "o", color=colour, markerfacecolor="white", markeredgewidth=2.5, ms=8, label=turning)
        if (ports := alike & ~structure.pinned).any():
            axes.add_collection(
                LineCollection(
                    list(structure.port_ends[ports]),
                    colors=colour,
                    linewidths=5,
                    capstyle="projecting",
                    label=label,
                )
            )
    reach = 0.08 * np.ptp(structure.port_ends, axis=(0, 1)).max()
    for load, ports in zip(structure.loads, structure.load_ports, strict=True):
        if not (size := float(np.hypot(*load.force))):
            continue
        arrow, middles = reach * np.array(load.force) / size, structure.port_ends[ports].mean(axis=1)
        pulls = structure.port_frames[ports, 0] @ arrow > 0
        label = f"{size / 1e3:.4g} kN" if size >= 1e3 else f"{size:.4g} N"
        label += f" ({load.case[:30]})".replace("$", r"\$") if len(structure.cases) > 1 else ""
        colour = _LOAD if load.case == structure.cases[0] else f"C{structure.cases.index(load.case)}"
        tails = middles - arrow * ~pulls[:, None]
        axes.quiver(*tails.T, *arrow, color=colour, angles="xy", scale_units="xy", scale=1, width=0.004, zorder=3)
        axes.plot([], [], color=colour, marker=r"$\rightarrow$", markersize=14, linestyle="", label=label)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    weight = ", with body forces" if structure.body_forces else ""
    axes.set_title(f"Ground structure: {len(structure):,} components, {structure.mass:.4g} kg{weight}")
    return figure


def densities(structure: Structure, rho: np.ndarray) -> Figure:
    figure, (axes,) = _panel(structure)
    axes.add_collection(_shapes(structure, facecolors="#eef1f4"))
    shapes = _shapes(structure, array=np.ma.masked_less(rho, 0.01), cmap="Blues", norm=Normalize(-0.15, 1))
    axes.add_collection(shapes)
    figure.colorbar(shapes, ax=axes, label="density", boundaries=np.linspace(0, 1, 101), ticks=np.linspace(0, 1, 6))
    axes.set_title(f"Relaxed optimum: {rho @ structure.masses / structure.mass:.1%} of the ground structure's mass")
    return figure


def members(analysis: Analysis) -> Figure:
    """A sized design's frame. A line's weight goes as its member's width, and is not to scale."""
    frame, forces = frame_of(analysis), axial_forces(analysis)
    figure, (axes,) = _panel(frame.ground)
    axes.add_collection(_shapes(frame.ground, facecolors="#eef1f4"))
    weights, slack = 0.7 + 4.5 * frame.widths / frame.widths.max(), np.abs(forces) < 0.01 * np.abs(forces).max()
    for chosen, colour, label in (
        (~slack & (forces > 0), _LOAD, "tension"),
        (~slack & (forces <= 0), _SUPPORT, "compression"),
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
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    least, most = (quantity(width, "m") for width in (frame.widths.min(), frame.widths.max()))
    axes.set_title(f"Frame: {len(frame.members)} members, {least} to {most} wide")
    return figure


def _field(axes: Axes, analysis: Analysis, instances: np.ndarray, case: int, style: dict) -> None:
    structure = analysis.structure
    corners, values = [], []
    for instance in instances:
        reference = structure.references[structure.kinds[instance]]
        corners.append(structure.placed([instance], reference.vertices)[0, reference.triangles].reshape(-1, 2))
        values.append(von_mises(analysis.vertex_stress(instance)[case]).ravel() / 1e6)
    points = np.concatenate(corners)
    axes.tripcolor(
        Triangulation(points[:, 0], points[:, 1], np.arange(len(points)).reshape(-1, 3)),
        np.concatenate(values),
        shading="gouraud",
        **style,
    )


def stress(design: Design) -> Figure:
    analysis, structure, peak = design.analysis, design.structure, design.analysis.peak
    limit, case = details_of(design).findings.stress.limit, structure.cases.index(peak.case)
    figure, (whole, close) = _panel(design.rom.structure, beside=3.6)
    # A lightly loaded part would be all one colour on a scale that runs to the limit.
    style: dict = {
        "cmap": "turbo",
        "norm": Normalize(0, (limit if peak.stress > 0.3 * limit else peak.stress) / 1e6),
    }
    shapes = _shapes(structure, array=analysis.peak_stresses.max(axis=0) / 1e6, linewidths=0.6, **style)
    if (frame := design.frame) is not None:  # to scale, most members would be thinner than a pixel
        peaks = zone_peaks(analysis).whole.max(axis=(0, 2, 3)) / 1e6
        whole.add_collection(LineCollection(list(frame.ends), array=peaks, linewidths=1.0, zorder=0.5, **style))
    if len(structure) <= _WHOLE_FIELD or frame is not None:
        _field(whole, analysis, np.arange(len(structure)), case, style)
    else:
        whole.add_collection(shapes)
    half = min(3.5 * np.median(structure.port_lengths), 0.15 * np.ptp(structure.port_ends, axis=(0, 1)).max())
    if frame is not None:
        half = (
            3.5
            * frame.at_nodes(frame.widths[:, None] * frame.flares)[
                np.linalg.norm(frame.nodes - peak.at, axis=1).argmin()
            ]
        )
    window = shapely.box(*(np.array(peak.at) - half), *(np.array(peak.at) + half))
    _field(close, analysis, np.flatnonzero(shapely.intersects(window, structure.outlines)), case, style)
    close.set(
        xlim=window.bounds[::2],
        ylim=window.bounds[1::2],
        title=f"Around the peak of {quantity(peak.stress, 'Pa')}",
    )
    close.locator_params(nbins=4)
    for axes in (whole, close):
        axes.plot(*peak.at, "o", markersize=16, markerfacecolor="none", markeredgecolor="black", markeredgewidth=1.5)
    each = "" if len(structure) <= _WHOLE_FIELD or frame is not None else "; each component's peak"
    whole.set_title(f"{design.mass:.4g} kg, limit {quantity(limit, 'Pa')}{each}")
    figure.colorbar(
        shapes,
        ax=close,
        label="von Mises stress (MPa)",
        extend="max" if peak.stress > limit else "neither",
        shrink=0.7,
    )
    return figure


def buckling(design: Design) -> Figure:
    mode, structure = design.analysis.buckling, design.structure
    figure, (axes,) = _panel(design.rom.structure)
    moved = mode.motions
    size = 0.04 * np.ptp(structure.port_ends, axis=(0, 1)).max() / max(np.abs(field).max() for field in moved)
    for field, reference in zip(moved, structure.references, strict=True):  # a local mode would fold its parts over
        bending = np.ptp(field, axis=1).max() / (structure.scale * np.ptp(reference.vertices, axis=0).max())
        size = min(size, 0.6 / max(bending, 1e-300))
    edge, colour = 0.25 if design.frame is None else 0.7, _LOAD if mode.value < 1 else _INK
    axes.add_collection(_shapes(structure, facecolors=_PALE, linewidths=edge))
    axes.add_collection(_shapes(structure, [size * field for field in moved], facecolors=colour, linewidths=edge))
    axes.set_title(f"Lowest buckling mode, at {mode.value:.3g} times the load")
    return figure


def convergence(history: np.ndarray) -> Figure:
    figure = Figure((7.5, 4.6), dpi=130, layout="constrained")
    mass, constraint = figure.subplots(2, 1, sharex=True)
    evaluations = np.arange(1, len(history) + 1)
    mass.plot(evaluations, history[:, 0], color=_SUPPORT)
    mass.set(ylabel="relaxed mass", ylim=(0, 1.03), title="Convergence")
    mass.yaxis.set_major_formatter(PercentFormatter(1))
    constraint.axhline(1, color="black", linewidth=0.8, linestyle="--")
    constraint.plot(evaluations, history[:, 1], color=_LOAD, linewidth=0.9)
    constraint.set(xlabel="model evaluations", ylabel="KS stress / limit", ylim=(0, 1.6))
    for axes in (mass, constraint):
        axes.grid(alpha=0.3)
    return figure
