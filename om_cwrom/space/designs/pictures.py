"""A space design's stress, its diameters and its modes, each from four sides."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from om_cwrom.base.display import Unit, quantity, shown
from om_cwrom.core.model import Mode, solution_of
from om_cwrom.finishing.judging import Findings
from om_cwrom.space.designs.fields import in_struts, stresses
from om_cwrom.space.drawing.views import View, add_triad, draw, facing, four_views, mesh_for_pictures, one_view
from om_cwrom.space.rom.solution import SpaceSolution
from om_cwrom.space.rom.surface import von_mises
from om_cwrom.space.solids.mesh import Mesh, Piece, spread
from om_cwrom.space.structures.lattice import lattice_of

_MOST_WITH_FIELDS = 400  # struts. More are too thin to show one, and each has the colour of its peak.
_BENT_RINGS = 3
_SIZE = LinearSegmentedColormap.from_list("size", ["#c3ced6", "#29a3c4", "#283593", "#c2185b", "#ff9800"])
_MOTION = LinearSegmentedColormap.from_list("motion", ["#dfe5e9", "#ffd54f", "#f57c00", "#b71c1c"])


class Pictures:
    def __init__(self, findings: Findings) -> None:
        self.findings, self.lattice, self.peak = findings, lattice_of(findings.analysis), findings.peak
        self.solution: SpaceSolution = solution_of(findings.analysis)  # type: ignore[assignment]
        self.unit, limit = shown("Pa", Unit("MPa", 1e6)), findings.stress.limit
        # A lightly loaded part would be all one colour on a scale that runs to the limit.
        top = limit if self.peak.stress > 0.3 * limit else self.peak.stress or limit
        self.colours = ScalarMappable(Normalize(0, top / self.unit.size), "turbo")

    def _field(self, mesh: Mesh, piece: Piece) -> tuple[np.ndarray, np.ndarray]:
        cases = (von_mises(stresses(self.solution, case, mesh, piece)) for case in range(len(self.solution.U)))
        return piece.points, np.max(list(cases), axis=0) / self.unit.size

    def _draw_stress(self, views: Sequence[View], mesh: Mesh) -> None:
        peaks = self.solution.peak_stresses.max(axis=0) / self.unit.size
        if len(self.lattice) <= _MOST_WITH_FIELDS:
            draw(views, mesh.pieces(), partial(self._field, mesh), self.colours)
        else:
            draw(views, mesh.pieces(), lambda piece: (piece.points, peaks[piece.ends // 2]), self.colours)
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

        draw(views, mesh.pieces(), coloured, colours)
        add_triad(views[0])
        views[0].axes.set_title(
            f"{len(lattice):,} of the {len(lattice.ground):,} struts and feet" if lattice.uncut else lattice.in_numbers
        )
        figure.colorbar(colours, ax=views[0].axes, label=f"diameter ({unit.name})", shrink=0.8)
        return figure

    def _draw_peak(self, axes: Axes) -> None:
        """The joints of its strut alone, from where the peak faces the eye and none of its struts is in the way."""
        lattice, graph, strut, at = self.lattice, self.lattice.graph, self.peak.instance, np.array(self.peak.at)
        end = 2 * strut + int(np.linalg.norm(graph.joints[graph.struts[strut]] - at, axis=1).argmin())
        joint, radius = graph.end_joints[end], lattice.solids.radii[strut, 0]
        offset, axis, ends = at - graph.joints[joint], graph.end_frames[end, 2], graph.ends_of[[joint]].indices
        normal = offset - (offset @ axis) * axis * (np.linalg.norm(offset) > 1.01 * lattice.balls[joint] / 2)
        eyes, half = spread(400), max(1.1 * lattice.balls[joint], 5 * radius)
        sights = offset + eyes[:, None] * np.linspace(0.1, 3, 30)[:, None] * half
        heights = (sights @ graph.end_frames[ends, 2].T).clip(0)
        hidden = ((sights**2).sum(axis=-1)[..., None] - heights**2 < lattice.solids.rims.flat[ends] ** 2).any(axis=2)
        frame = facing(eyes[np.argmax(eyes @ normal / np.linalg.norm(normal) - hidden.sum(axis=1))])
        view, mesh = (
            View(axes, frame, at @ frame[:2].T + [[-half], [half]], 700),
            Mesh(graph, lattice.solids, radius / 400, 8),
        )
        draw([view], mesh.pieces(graph.struts[strut]), partial(self._field, mesh), self.colours)
        _circle(view, at)

    def mode(self, mode: Mode, title: str) -> Figure:
        """Each section is only shifted, as its axis is."""
        lattice, (motions,) = self.lattice, mode.motions
        figure, views, _ = four_views(mesh := mesh_for_pictures(lattice, _BENT_RINGS if len(lattice) <= 10_000 else 1))
        motions = motions / np.linalg.norm(motions, axis=-1).max()
        bending = (np.ptp(motions, axis=1).max(axis=1) / lattice.graph.lengths).max()
        size = min(
            0.05 * np.ptp(lattice.joints, axis=0).max(), 0.2 / bending
        )  # a local mode would fold its struts over

        def moved(piece: Piece) -> tuple[np.ndarray, np.ndarray]:
            struts, local = in_struts(mesh, piece)
            places = (local[..., 2] / lattice.graph.lengths[struts, None]).clip(0, 1 - 1e-9) * (motions.shape[1] - 1)
            before, after = (motions[struts[:, None], places.astype(int) + step] for step in (0, 1))
            shifts = (before + (places % 1)[..., None] * (after - before)).reshape(-1, 3)
            return piece.points + size * shifts, np.linalg.norm(shifts, axis=1)

        draw(views, mesh.pieces(), moved, colours := ScalarMappable(Normalize(0, 1), _MOTION))
        add_triad(views[0])
        largest = motions.reshape(-1, 3)[np.linalg.norm(motions, axis=-1).argmax()]
        for view in views:
            _circle(view, mode.at + size * largest)
        views[0].axes.set_title(title)
        figure.colorbar(colours, ax=views[0].axes, label="motion, as a share of the largest", shrink=0.8)
        return figure


def _circle(view: View, at: Sequence[float] | np.ndarray) -> None:
    style: dict[str, Any] = {"markerfacecolor": "none", "markeredgecolor": "black", "markeredgewidth": 1.5}
    view.axes.plot(*view.flat(at), "o", markersize=14, clip_on=False, in_layout=False, **style)
