"""A design's stress on matplotlib's axes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.tri import Triangulation

from om_cwrom.base.display import Unit, shown
from om_cwrom.core.model import Analysis
from om_cwrom.plane.elements.stress import von_mises
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.structures.structure import Structure

_WHOLE_FIELD = 40  # up to this many instances, an overview shows every element


def stress_unit() -> Unit:
    return shown("Pa", Unit("MPa", 1e6))


def shows_elements(structure: Structure) -> bool:
    """Or else one colour for each instance."""
    return len(structure) <= _WHOLE_FIELD or not structure.keeps_instances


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
        axes,
        plane_structure(analysis),
        instances,
        lambda k: von_mises(analysis.vertex_stress(k)).max(axis=0) / size,
        style,
    )


def add_stress_scale(axes: Axes, style: dict[str, Any], is_over: bool, **options: Any) -> None:
    label, extend = f"von Mises stress ({stress_unit().name})", "max" if is_over else "neither"
    axes.figure.colorbar(ScalarMappable(**style), ax=axes, label=label, extend=extend, **options)
