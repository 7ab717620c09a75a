"""A lattice with its supports and its loads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from om_cwrom.base.display import shown_in, vector
from om_cwrom.core.conditions import DEFAULT_CASE
from om_cwrom.space.drawing.views import View, add_triad, draw, four_views, mesh_for_pictures, one_view

Drawn = Any  # a SpaceLattice, which imports this file

_OF_SUPPORTS = "#1565c0", "#00897b", "#8e24aa"
_OF_LOADS = "#c62828", "#ef6c00", "#2e7d32", "#6d4c41", "#ad1457", "#827717"
_METAL = LinearSegmentedColormap.from_list("metal", ["#ffffff", "#90a4ae"])
_ARROW = 0.07  # of the lattice's size
_MOST_NAMED = 8


def problem(lattice: Drawn) -> Figure:
    figure, views, _ = four_views(mesh := mesh_for_pictures(lattice))
    _draw(views, lattice, mesh, np.ones(len(lattice)))
    handles, labels = views[0].axes.get_legend_handles_labels()
    figure.legend(handles[:_MOST_NAMED], labels[:_MOST_NAMED], loc="outside upper center", ncols=2, frameon=False)
    return figure


def plot_problem(lattice: Drawn, rho: np.ndarray | None, axes: Axes | None) -> Axes:
    view = one_view(mesh := mesh_for_pictures(lattice), axes)
    _draw([view], lattice, mesh, np.ones(len(lattice)) if rho is None else rho)
    view.axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False, fontsize=8)
    return view.axes


def _draw(views: Sequence[View], lattice: Drawn, mesh: Any, rho: np.ndarray) -> None:
    draw(
        views,
        mesh.pieces(),
        lambda piece: (piece.points, rho[piece.ends // 2]),
        ScalarMappable(Normalize(0, 1), _METAL),
    )
    with shown_in(lattice.units):
        add_triad(views[0])
        for view in views:
            _mark(view, lattice, 5 if view is views[0] else 3)


def _mark(view: View, lattice: Drawn, size: float) -> None:
    """Marks are never hidden behind the solid."""
    for number, (support, faces) in enumerate(zip(lattice.supports, lattice.support_faces, strict=True)):
        how = f"held in {', '.join(support.fix)}" + ", free to turn" * (support.rotation == "free")
        style: dict[str, Any] = {
            "color": _OF_SUPPORTS[number % len(_OF_SUPPORTS)],
            "markersize": size,
            "label": f"support {number + 1}: {how}",
        }
        view.axes.plot(*view.flat(lattice.joints[faces]).T, "o" if support.rotation == "free" else "s", **style)
    length = _ARROW * np.ptp(lattice.joints, axis=0).max()
    for number, (load, faces) in enumerate(zip(lattice.loads, lattice.load_faces, strict=True)):
        colour, points = _OF_LOADS[lattice.cases.index(load.case) % len(_OF_LOADS)], view.flat(lattice.joints[faces])
        label = f"load {number + 1}: {vector(load.force, 'N')}" + f", case {load.case}" * (load.case != DEFAULT_CASE)
        view.axes.plot(*points.T, "o", color=colour, markersize=0.6 * size, label=label)
        if np.linalg.norm(arrow := view.flat(load.force) * length / (np.linalg.norm(load.force) or 1)) > 0.1 * length:
            outward = lattice.graph.frames[lattice.load_instances[number][0], 2]
            pivot, arrows = "tail" if outward @ load.force > 0 else "tip", np.tile(arrow, (len(points), 1)).T
            style = {"units": "inches", "width": 0.004 * size, "angles": "xy", "scale_units": "xy", "scale": 1}
            view.axes.quiver(*points.T, *arrows, color=colour, pivot=pivot, clip_on=False, in_layout=False, **style)
    for body in lattice.body_forces:
        label = f"body force: {vector(body.acceleration, 'm/s²')}" + f", case {body.case}" * bool(body.case)
        view.axes.plot([], [], " ", label=label)
