"""A design's stress on matplotlib's axes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation

from om_cwrom.base.display import Unit, shown
from om_cwrom.plane.sizing.solids.zones import zone_peaks
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.elements.stress import von_mises
from om_cwrom.core.model import Analysis
from om_cwrom.plane.structures.plotting import draw_outline, frame_axes, shapes
from om_cwrom.plane.structures.structure import Structure

_WHOLE_FIELD = 40  # up to this many instances, an overview shows every element


def stress_unit() -> Unit:
    return shown("Pa", Unit("MPa", 1e6))


def shows_elements(structure: Structure) -> bool:
    """Or else one colour for each instance."""
    return len(structure) <= _WHOLE_FIELD or isinstance(structure, SizedPart)


def draw_field(
    axes: Axes, structure: Structure, instances: np.ndarray, values: Callable[[int], np.ndarray], style: dict[str, Any]
) -> None:
    """``values`` gives an instance's, at the vertices of its elements."""
    references = (structure.references[kind] for kind in structure.kinds[instances])
    corners = [structure.placed([k], r.vertices)[0, r.triangles] for k, r in zip(instances, references, strict=True)]
    points = np.concatenate(corners).reshape(-1, 2)
    mesh = Triangulation(points[:, 0], points[:, 1], np.arange(len(points)).reshape(-1, 3))
    axes.tripcolor(mesh, np.concatenate([values(k).ravel() for k in instances]), shading="gouraud", **style)


def draw_elements(axes: Axes, analysis: Analysis, instances: np.ndarray, style: dict[str, Any]) -> None:
    """The largest von Mises stress of any load case."""
    size = stress_unit().size
    draw_field(
        axes, analysis.structure, instances, lambda k: von_mises(analysis.vertex_stress(k)).max(axis=0) / size, style
    )


def draw_stress(axes: Axes, analysis: Analysis, limit: float) -> dict[str, Any]:
    """The whole design. Returns the colour map and its scale."""
    structure, peak, size = analysis.structure, analysis.peak.stress, stress_unit().size
    # A lightly loaded part would be all one colour on a scale that runs to the limit.
    style: dict[str, Any] = {"cmap": "turbo", "norm": Normalize(0, (limit if peak > 0.3 * limit else peak) / size)}
    if structure.ground.blank is not None:
        draw_outline(axes, structure, facecolor="#f4f6f8", edgecolor="#b0bec5", zorder=0)
    elif isinstance(structure, SizedPart):  # to scale, most members would be thinner than a pixel
        peaks = zone_peaks(analysis).whole.max(axis=(0, 2, 3)) / size
        axes.add_collection(
            LineCollection(list(structure.frame.ends), array=peaks, linewidths=1.0, zorder=0.5, **style)
        )
    if shows_elements(structure):
        draw_elements(axes, analysis, np.arange(len(structure)), style)
    else:
        axes.add_collection(shapes(structure, array=analysis.peak_stresses.max(axis=0) / size, linewidths=0.6, **style))
    frame_axes(axes, structure)
    return style


def add_stress_scale(axes: Axes, style: dict[str, Any], is_over: bool, **options: Any) -> None:
    label, extend = f"von Mises stress ({stress_unit().name})", "max" if is_over else "neither"
    axes.figure.colorbar(ScalarMappable(**style), ax=axes, label=label, extend=extend, **options)
