"""A lattice with its supports and its loads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from om_cwrom.base.display import shown_in, vector
from om_cwrom.core.conditions import DEFAULT_CASE
from om_cwrom.space.drawing.views import (
    INK,
    OBLIQUE,
    View,
    add_triad,
    draw,
    four_views,
    mesh_for_pictures,
    one_view,
    plain,
    window_around,
)
from om_cwrom.space.solids.mesh import faceted

Drawn = Any  # a SpaceLattice, which imports this file

_OF_SUPPORTS = "#1565c0", "#00897b", "#8e24aa"
_OF_LOADS = "#c62828", "#ef6c00", "#2e7d32", "#6d4c41", "#ad1457", "#827717"
_METAL = LinearSegmentedColormap.from_list("metal", ["#ffffff", "#90a4ae"])
_OF_PLATES = 0.45  # on that scale
_ARROW = 0.07  # of the lattice's size
_MOST_NAMED = 12


def problem(lattice: Drawn) -> Figure:
    volume = lattice.room and lattice.room.volume
    figure, views, _ = four_views(mesh := mesh_for_pictures(lattice), more=volume.points if volume else ())
    for view in views if volume else ():
        view.axes.add_collection(
            LineCollection(list(view.flat(volume.outline(view.frame[2]))), colors=INK, linewidths=0.5, zorder=-1)
        )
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
        plain(mesh.plates, _OF_PLATES),
    )
    with shown_in(lattice.units):
        add_triad(views[0])
        for view in views:
            _mark(view, lattice, 5 if view is views[0] else 3)


def beside_its_volume(lattice: Drawn) -> Figure:
    """The solid that was given, and the part."""
    figure, mesh, volume = Figure((11, 4.8), dpi=130), mesh_for_pictures(lattice), lattice.room.volume
    figure.subplots_adjust(0.01, 0.02, 0.99, 0.91, 0.02)
    window, colours = window_around(mesh, OBLIQUE, volume.points), ScalarMappable(Normalize(0, 1), _METAL)
    first, second = (View(axes, OBLIQUE, window, 1400) for axes in figure.subplots(1, 2))
    draw(
        [first],
        (),
        lambda piece: (piece.points, piece.points),
        colours,
        plain([faceted(volume.points, volume.triangles)], 0.8),
    )
    draw(
        [second],
        mesh.pieces(),
        lambda piece: (piece.points, 1.0 + 0 * piece.ends),
        colours,
        plain(mesh.plates, _OF_PLATES),
    )
    first.axes.set_title(f"The volume: {lattice.material.density * volume.content:.4g} kg if it were solid")
    second.axes.set_title(f"The part: {lattice.mass:.4g} kg")
    add_triad(first)
    return figure


def _outlined(view: View, lattice: Drawn, patch: Any, colour: str) -> np.ndarray:
    """Draw the edges of a patch, and give its middle."""
    plate = lattice.plating.plates[patch.plate]
    for ring in shapely.get_rings(shapely.get_parts(patch.shape)):
        view.axes.plot(*view.flat(plate.placed(shapely.get_coordinates(ring))).T, color=colour, linewidth=1)
    return patch.at[None]


def _mark(view: View, lattice: Drawn, size: float) -> None:
    """Marks are never hidden behind the solid."""
    plating = lattice.plating
    held = {hold.support: hold.patch for hold in plating.holds} if plating else {}
    for number, (support, faces) in enumerate(zip(lattice.supports, lattice.support_faces, strict=True)):
        how = f"held in {', '.join(support.fix)}" + ", free to turn" * (support.rotation == "free")
        style: dict[str, Any] = {
            "color": _OF_SUPPORTS[number % len(_OF_SUPPORTS)],
            "markersize": size,
            "label": f"support {number + 1}: {how}",
        }
        points = _outlined(view, lattice, held[number], style["color"]) if number in held else lattice.joints[faces]
        view.axes.plot(*view.flat(points).T, "o" if support.rotation == "free" else "s", **style)
    length = _ARROW * np.ptp(lattice.bounds, axis=0).max()
    for number, (load, faces) in enumerate(zip(lattice.loads, lattice.load_faces, strict=True)):
        colour, patch = _OF_LOADS[lattice.cases.index(load.case) % len(_OF_LOADS)], plating and plating.loaded[number]
        points = view.flat(_outlined(view, lattice, patch, colour) if patch else lattice.joints[faces])
        label = f"load {number + 1}: {vector(load.force, 'N')}" + f", case {load.case}" * (load.case != DEFAULT_CASE)
        view.axes.plot(*points.T, "o", color=colour, markersize=0.6 * size, label=label)
        if np.linalg.norm(arrow := view.flat(load.force) * length / (np.linalg.norm(load.force) or 1)) > 0.1 * length:
            outward = (
                -plating.plates.normals[patch.plate]
                if patch
                else lattice.graph.frames[lattice.load_instances[number][0], 2]
            )
            pivot, arrows = "tail" if outward @ load.force > 0 else "tip", np.tile(arrow, (len(points), 1)).T
            style = {"units": "inches", "width": 0.004 * size, "angles": "xy", "scale_units": "xy", "scale": 1}
            view.axes.quiver(*points.T, *arrows, color=colour, pivot=pivot, clip_on=False, in_layout=False, **style)
    for body in lattice.body_forces:
        label = f"body force: {vector(body.acceleration, 'm/s²')}" + f", case {body.case}" * bool(body.case)
        view.axes.plot([], [], " ", label=label)
