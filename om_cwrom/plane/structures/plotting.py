"""A structure on matplotlib's axes: its parts, its drawing, its supports and its loads.

Coordinates are metres, and the ticks are in the units of its case.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import Normalize
from matplotlib.markers import MarkerStyle
from matplotlib.patches import FancyArrowPatch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import AutoLocator, FuncFormatter
from matplotlib.transforms import Affine2D
from scipy.spatial import KDTree

from om_cwrom.base.display import Unit, quantity, shown_in

Drawn = Any  # a Structure, which imports this file

SUPPORT, LOAD, PALE, INK = "#1565c0", "#c62828", "#e3e7eb", "#37474f"
_CASE_COLOURS = LOAD, "#ef6c00", "#2e7d32", "#6d4c41", "#ad1457", "#827717"
_HOLDS = (
    ([1, 1], "clamped", "pinned", SUPPORT),
    ([1, 0], "held in x", "roller, held in x", "#00897b"),
    ([0, 1], "held in y", "roller, held in y", "#8e24aa"),
)
_MARGIN, _ARROW = 0.11, 0.09  # of the structure's size


class _RoundIn(AutoLocator):
    def __init__(self, size: float) -> None:
        super().__init__()
        self._size = size

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return np.multiply(super().tick_values(vmin / self._size, vmax / self._size), self._size)


def axes_or_new(axes: Axes | None) -> Axes:
    if axes is not None:
        return axes
    from matplotlib import pyplot  # which is what a notebook shows

    return pyplot.subplots(layout="constrained")[1]


def bounds_of(structure: Drawn) -> np.ndarray:
    """The lower left and the upper right corner of a view of all of it."""
    drawn = [] if (region := _region(structure)) is None else [region]
    low, high = np.reshape(shapely.total_bounds([*structure.outlines, *drawn]), (2, 2))
    return np.array([low, high]) + np.array([[-1], [1]]) * _MARGIN * (high - low).max()


def label_axes(axes: Axes, structure: Drawn) -> None:
    name, size = structure.ground.units.length or Unit("m", 1.0)
    axes.set(aspect="equal", xlabel=f"x ({name})", ylabel=f"y ({name})")
    for axis in (axes.xaxis, axes.yaxis) if size != 1 else ():
        axis.set_major_locator(_RoundIn(size))
        axis.set_major_formatter(
            FuncFormatter(lambda value, _: f"{round(value / size, 9) + 0.0:.9g}".replace("-", "−"))
        )


def frame_axes(axes: Axes, structure: Drawn) -> None:
    label_axes(axes, structure)
    across, up = bounds_of(structure.ground).T
    axes.set(xlim=across, ylim=up)


def path_of(area: shapely.Geometry) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(area)))
    return Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))


def shapes(structure: Drawn, moved: list[np.ndarray] | None = None, **style: Any) -> PathCollection:
    """Every instance as a filled path; ``moved`` displaces each reference's vertices, (instances, n, 2)."""
    paths: list = [None] * len(structure)
    for kind, (reference, instances) in enumerate(zip(structure.references, structure.members, strict=True)):
        outline = reference.outline
        template = path_of(
            outline
            if moved or reference.one_off
            else outline.simplify(min(1e-3 * outline.length, 0.03 * np.sqrt(outline.area)))
        )
        points = structure.placed(instances, np.asarray(template.vertices))
        if moved:
            points += moved[kind][:, KDTree(reference.vertices).query(template.vertices)[1]]
        for instance, vertices in zip(instances, points, strict=True):
            paths[instance] = Path(vertices, template.codes)
    return PathCollection(paths, **{"edgecolors": "face", "linewidths": 0.25, **style})


def _region(structure: Drawn) -> shapely.Geometry | None:
    ground = structure.ground
    return ground.blank.shape if ground.blank is not None else ground.grid and ground.grid.region


def draw_outline(axes: Axes, structure: Drawn, **style: Any) -> None:
    """The outline and the holes that a lattice was laid in."""
    if (region := _region(structure)) is not None:
        axes.add_patch(
            PathPatch(path_of(region), **({"facecolor": "none", "edgecolor": INK, "linewidth": 1.0} | style))
        )


def draw_densities(axes: Axes, structure: Drawn, rho: np.ndarray) -> PathCollection:
    axes.add_collection(shapes(structure, facecolors="#eef1f4"))
    shaded = shapes(structure, array=np.ma.masked_less(rho, 0.01), cmap="Blues", norm=Normalize(-0.15, 1))
    axes.add_collection(shaded)
    return shaded


def draw_problem(axes: Axes, structure: Drawn, rho: np.ndarray | None = None) -> Axes:
    if rho is None:
        axes.add_collection(shapes(structure, facecolors="#90a4ae" if structure.blank is None else PALE))
    else:
        draw_densities(axes, structure, rho)
    draw_outline(axes, structure, linewidth=0.6 if structure.blank is None else 1.4, zorder=2)
    draw_conditions(axes, structure)
    frame_axes(axes, structure)
    return axes


def draw_conditions(axes: Axes, structure: Drawn) -> None:
    """The supports and the loads, each with a label for a legend."""
    for held, label, turning, colour in _HOLDS:
        alike = (structure.fixed == held).all(axis=1)
        if (ports := alike & structure.pinned).any():
            centres = structure.port_ends[ports].mean(axis=1)
            axes.plot(*centres.T, "o", color=colour, markerfacecolor="white", markeredgewidth=2.5, ms=7, label=turning)
        if (ports := alike & ~structure.pinned & structure.rims).any():
            axes.plot(*structure.port_ends[ports].mean(axis=1).T, "s", color=colour, ms=7, label=f"bolt, {label}")
        if (ports := alike & ~structure.pinned & ~structure.rims).any():
            faces = list(structure.port_ends[ports])
            axes.add_collection(
                LineCollection(faces, colors=colour, linewidths=5, capstyle="projecting", label=label, zorder=3)
            )
    reach = _ARROW * np.ptp(structure.port_ends, axis=(0, 1)).max()
    for load, ports in zip(structure.loads, structure.load_ports, strict=True):
        colour, sizes = _CASE_COLOURS[structure.cases.index(load.case) % len(_CASE_COLOURS)], []
        style: dict[str, Any] = {
            "color": colour,
            "arrowstyle": "-|>",
            "mutation_scale": 12,
            "linewidth": 1.8,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        with shown_in(structure.ground.units):
            if size := float(np.hypot(*load.force)):
                for tail, head in _arrows(structure, load, ports, reach * np.array(load.force) / size):
                    axes.add_patch(FancyArrowPatch(tuple(tail), tuple(head), zorder=4, **style))
                sizes.append(
                    quantity(size, "N") if size < 1e3 or structure.ground.units.force else f"{size / 1e3:.4g} kN"
                )
            if load.moment:
                angles = np.sign(load.moment) * np.linspace(-0.6, 3.4, 40)
                radius = 0.5 * structure.port_lengths[ports[0]] + 0.4 * reach
                arc = structure.port_ends[ports[0]].mean(axis=0) + radius * np.c_[np.cos(angles), np.sin(angles)]
                axes.plot(*arc[:-1].T, color=colour, linewidth=1.8, zorder=4)
                axes.add_patch(FancyArrowPatch(tuple(arc[-4]), tuple(arc[-1]), zorder=4, **style))
                sizes.append(quantity(load.moment, "N*m"))
        case = f" ({load.case[:30]})".replace("$", r"\$") if len(structure.cases) > 1 else ""
        if sizes:
            turned = Affine2D().rotate(np.arctan2(load.force[1], load.force[0]))
            marker = MarkerStyle(r"$\rightarrow$" if size else r"$\circlearrowleft$", transform=turned)
            axes.plot([], [], color=colour, marker=marker, ms=14, linestyle="", label=" and ".join(sizes) + case)


def _arrows(
    structure: Drawn, load: Any, ports: np.ndarray, arrow: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for port in ports:
        points = structure.port_ends[port].mean(axis=0, keepdims=True)
        if load.along is not None:
            count = 2 + int(1.6 * np.linalg.norm(np.diff(load.along, axis=0)) / np.linalg.norm(arrow))
            points, arrow = np.linspace(load.along[0], load.along[1], count), 0.7 * arrow
        if structure.rims[port]:  # from its centre, past its rim
            arrow = arrow * (1 + structure.port_lengths[port] / 2 / np.linalg.norm(arrow))
        pulls = structure.rims[port] or structure.port_frames[port, 0] @ arrow > 0
        yield from ((point, point + arrow) if pulls else (point - arrow, point) for point in points)
