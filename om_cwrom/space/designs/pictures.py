"""A space design's stress, its diameters and its modes, each from four sides."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from om_cwrom.base.display import Unit, quantity, shown
from om_cwrom.core.model import Mode, solution_of
from om_cwrom.finishing.judging import Findings
from om_cwrom.space.designs.fields import in_struts, skins, stresses
from om_cwrom.space.drawing.views import (
    Coloured,
    View,
    add_triad,
    draw,
    facing,
    four_views,
    mesh_for_pictures,
    one_view,
    plain,
)
from om_cwrom.space.rom.solution import SpaceSolution
from om_cwrom.space.rom.surface import von_mises
from om_cwrom.space.solids.mesh import Mesh, Piece, faceted, spread
from om_cwrom.space.structures.lattice import lattice_of

_MOST_WITH_FIELDS = 400  # struts. More are too thin to show one, and each has the colour of its peak.
_BENT_RINGS = 3
SIZE_COLOURS = ["#c3ced6", "#29a3c4", "#283593", "#c2185b", "#ff9800"]
_SIZE = LinearSegmentedColormap.from_list("size", SIZE_COLOURS).with_extremes(under="#eceff1")
_MOTION = LinearSegmentedColormap.from_list("motion", ["#dfe5e9", "#ffd54f", "#f57c00", "#b71c1c"])


class Pictures:
    def __init__(self, findings: Findings) -> None:
        self.findings, self.lattice, self.peak = findings, lattice_of(findings.analysis), findings.peak
        self.solution: SpaceSolution = solution_of(findings.analysis)  # type: ignore[assignment]
        self.unit, limit = shown("Pa", Unit("MPa", 1e6)), findings.stress.limit
        # A lightly loaded part would be all one colour on a scale that runs to the limit.
        top = limit if self.peak.stress > 0.3 * limit else self.peak.stress or limit
        self.top = top / self.unit.size
        self.colours = ScalarMappable(Normalize(0, self.top), "turbo")

    def field(self, mesh: Mesh, piece: Piece) -> tuple[np.ndarray, np.ndarray]:
        cases = (von_mises(stresses(self.solution, case, mesh, piece)) for case in range(len(self.solution.U)))
        return piece.points, np.max(list(cases), axis=0) / self.unit.size

    @cached_property
    def _plates(self) -> list[Coloured]:
        """With their stress."""
        both = ((faceted(skin.points, skin.triangles), skin.worst(self.solution)) for skin in skins(self.solution))
        return [(piece, piece.points, values[piece.numbers] / self.unit.size) for piece, values in both]

    def _draw_stress(self, views: Sequence[View], mesh: Mesh) -> None:
        peaks = self.solution.peak_stresses.max(axis=0) / self.unit.size
        if len(self.lattice) <= _MOST_WITH_FIELDS:
            draw(views, mesh.pieces(), partial(self.field, mesh), self.colours, self._plates)
        else:
            draw(views, mesh.pieces(), lambda piece: (piece.points, peaks[piece.ends // 2]), self.colours, self._plates)
        add_triad(views[0])
        for view in views:
            _circle(view, self.peak.at)

    def _add_scale(self, axes: Axes) -> None:
        extend = "max" if self.peak.stress > self.findings.stress.limit else "neither"
        axes.figure.colorbar(
            self.colours, ax=axes, label=f"von Mises stress ({self.unit.name})", extend=extend, shrink=0.8
        )

    def plot(self, axes: Axes | None) -> Axes:
        view = one_view(mesh := mesh_for_pictures(self.lattice, _BENT_RINGS), axes)
        self._draw_stress([view], mesh)
        self._add_scale(view.axes)
        return view.axes

    def stress(self) -> Figure:
        lattice, is_small = self.lattice, len(self.lattice) <= _MOST_WITH_FIELDS
        figure, views, close = four_views(mesh := mesh_for_pictures(lattice, _BENT_RINGS * is_small), beside=True)
        assert close is not None
        self._draw_stress(views, mesh)
        limit = quantity(self.findings.stress.limit, "Pa")
        views[0].axes.set_title(f"{lattice.mass:.4g} kg, limit {limit}" + "; each strut's peak" * (not is_small))
        self._draw_peak(close)
        close.set_title(f"Around the peak of {quantity(self.peak.stress, 'Pa')}")
        self._add_scale(close)
        return figure

    def diameters(self) -> Figure:
        lattice, unit = self.lattice, shown("m", Unit("mm", 1e-3))
        figure, views, _ = four_views(mesh := mesh_for_pictures(lattice))
        sizes = lattice.diameter / unit.size
        colours = ScalarMappable(Normalize(sizes.min(), sizes.max()), _SIZE)
        np.maximum.at(thickest := np.zeros(len(lattice.joints)), lattice.struts, sizes[:, None])

        def coloured(piece: Piece) -> tuple[np.ndarray, np.ndarray]:
            return piece.points, sizes[piece.ends // 2] if piece.rings else thickest[lattice.struts.flat[piece.ends]]

        draw(views, mesh.pieces(), coloured, colours, plain(mesh.plates, 0.0))
        add_triad(views[0])
        views[0].axes.set_title(
            f"{len(lattice):,} of the {len(lattice.ground):,} struts and feet" if lattice.uncut else lattice.in_numbers
        )
        figure.colorbar(colours, ax=views[0].axes, label=f"diameter ({unit.name})", shrink=0.8)
        return figure

    @cached_property
    def _is_on_plate(self) -> bool:
        """Whether the peak is on one, or on the half of a foot that is nearer to it."""
        lattice, strut = self.lattice, self.peak.instance
        return strut >= len(lattice) or bool(lattice.solids.is_base[strut, self._end % 2])

    @property
    def _end(self) -> int:
        strut = self.peak.instance
        return 2 * strut + int(
            np.linalg.norm(self.lattice.joints[self.lattice.struts[strut]] - self.peak.at, axis=1).argmin()
        )

    @cached_property
    def close_up(self) -> tuple[np.ndarray, float, np.ndarray]:
        """The way to an eye from which nothing near hides the peak, half the width to show, and the joints to draw."""
        lattice, graph, at, eyes = self.lattice, self.lattice.graph, np.array(self.peak.at), spread(400)
        if lattice.plating is not None and self._is_on_plate:
            plates, half = lattice.plating.plates, 0.5 * lattice.plating.plates.spacing
            heights = np.array([plate.heights(at) for plate in plates.plates]) / lattice.plate_thickness
            normal = plates.normals[np.argsort(heights)[: max((heights < 2).sum(), 1)]].sum(axis=0) * (
                1 if heights.min() > 0.5 else -1
            )
            feet = graph.standing[np.linalg.norm(lattice.centres[graph.standing] - at, axis=1) < 2 * half]
            ends, joints, best = 2 * feet + 1, graph.struts[feet, 1], 0.55
        else:
            end, joints, best = self._end, graph.struts[self.peak.instance], 1.0
            joint, axis = graph.end_joints[end], graph.end_frames[end, 2]
            offset, ends = at - graph.joints[joint], graph.ends_of[[joint]].indices
            normal = offset - (offset @ axis) * axis * (np.linalg.norm(offset) > 1.01 * lattice.balls[joint] / 2)
            half = max(1.1 * lattice.balls[joint], 2.5 * lattice.diameter[self.peak.instance])
        sights = (at + eyes[:, None] * np.linspace(0.1, 3, 30)[:, None] * half)[:, :, None] - graph.joints[
            graph.end_joints[ends]
        ]
        heights = (sights * graph.end_frames[ends, 2]).sum(axis=-1).clip(0)
        hidden = ((sights**2).sum(axis=-1) - heights**2 < lattice.solids.rims.flat[ends] ** 2).any(axis=2)
        return eyes[np.argmin(np.abs(eyes @ normal / np.linalg.norm(normal) - best) + hidden.sum(axis=1))], half, joints

    def _draw_peak(self, axes: Axes) -> None:
        """Only what is near: the joints of its strut, or that part of its plate with the feet on it."""
        lattice, at, (eye, half, joints) = self.lattice, np.array(self.peak.at), self.close_up
        view = View(axes, frame := facing(eye), at @ frame[:2].T + [[-half], [half]], 700)
        mesh, plates = Mesh(lattice.graph, lattice.solids, half / 2000, 8), []
        for piece, points, values in self._plates if self._is_on_plate else ():
            is_near = np.linalg.norm(points[piece.triangles[:, 0]] - at, axis=1) < 3 * half
            plates.append((piece._replace(triangles=piece.triangles[is_near]), points, values))
        pieces = (each for piece in (mesh.pieces(joints) if len(joints) else ()) for each in _both_sides(piece))
        draw([view], pieces, partial(self.field, mesh), self.colours, plates)
        _circle(view, at)

    def mode(self, mode: Mode, title: str) -> Figure:
        """Each section is only shifted, as its axis is."""
        lattice, (motions, *of_plates) = self.lattice, mode.motions
        figure, views, _ = four_views(mesh := mesh_for_pictures(lattice, _BENT_RINGS if len(lattice) <= 10_000 else 1))
        every = np.concatenate([each.reshape(-1, 3) for each in mode.motions])
        largest = every[np.linalg.norm(every, axis=-1).argmax()]
        motions, largest, *of_plates = (each / np.linalg.norm(largest) for each in (motions, largest, *of_plates))
        bending = max((np.ptp(motions, axis=1).max(axis=1) / lattice.graph.lengths).max(), 1e-9)
        size = min(
            0.05 * np.ptp(lattice.bounds, axis=0).max(), 0.2 / bending
        )  # a local mode would fold its struts over

        def moved(piece: Piece) -> tuple[np.ndarray, np.ndarray]:
            struts, local = in_struts(mesh, piece)
            places = (local[..., 2] / lattice.graph.lengths[struts, None]).clip(0, 1 - 1e-9) * (motions.shape[1] - 1)
            before, after = (motions[struts[:, None], places.astype(int) + step] for step in (0, 1))
            shifts = (before + (places % 1)[..., None] * (after - before)).reshape(-1, 3)
            return piece.points + size * shifts, np.linalg.norm(shifts, axis=1)

        plates = []
        for skin, shifts in zip(skins(self.solution), of_plates, strict=True):
            piece = faceted(skin.points + size * shifts[skin.nodes], skin.triangles)
            plates.append((piece, piece.points, np.linalg.norm(shifts[skin.nodes[piece.numbers]], axis=1)))
        draw(views, mesh.pieces(), moved, colours := ScalarMappable(Normalize(0, 1), _MOTION), plates)
        add_triad(views[0])
        for view in views:
            _circle(view, mode.at + size * largest)
        views[0].axes.set_title(title)
        figure.colorbar(colours, ax=views[0].axes, label="motion, as a share of the largest", shrink=0.8)
        return figure


def _circle(view: View, at: Sequence[float] | np.ndarray) -> None:
    style: dict[str, Any] = {"markerfacecolor": "none", "markeredgecolor": "black", "markeredgewidth": 1.5}
    view.axes.plot(*view.flat(at), "o", markersize=14, clip_on=False, in_layout=False, **style)


def _both_sides(piece: Piece) -> list[Piece]:
    """Or one would see right through the end of a strut whose far ball is not drawn."""
    return [piece, piece._replace(triangles=piece.triangles[:, ::-1])] if piece.rings else [piece]
