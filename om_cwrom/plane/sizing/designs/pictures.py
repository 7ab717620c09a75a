"""The pictures of a sized design."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from om_cwrom.base.display import spread
from om_cwrom.finishing.outcome import Modes
from om_cwrom.plane.designs.pictures import Pictures, panels, stress_unit
from om_cwrom.plane.sizing.designs.members import axial_forces
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.sizing.solids.zones import zone_peaks
from om_cwrom.plane.structures import plotting


class SizedPictures(Pictures):
    edge = 0.7
    structure: SizedPart

    def by_name(
        self, modes: Mapping[str, Modes], rho: np.ndarray | None, history: np.ndarray | None
    ) -> dict[str, Callable[[], Figure]]:
        drawn = {} if self.structure.ground.blank is None else {"design": self.beside_the_drawing}
        return {**super().by_name(modes, rho, history), "frame": self.members, **drawn}

    def draw_behind(self, axes: Axes, style: dict[str, Any]) -> None:
        super().draw_behind(axes, style)
        if self.structure.ground.blank is None:  # to scale, most members would be thinner than a pixel
            peaks = zone_peaks(self.analysis).whole.max(axis=(0, 2, 3)) / stress_unit().size
            lines = LineCollection(list(self.structure.frame.ends), array=peaks, linewidths=1.0, zorder=0.5, **style)
            axes.add_collection(lines)

    def around_the_peak(self) -> float:
        frame = self.structure.frame
        node = np.linalg.norm(frame.nodes - self.analysis.peak.at, axis=1).argmin()
        return max(3.5 * frame.at_nodes(frame.widths[:, None] * frame.flares)[node], 1.5 * frame.ring_radii[node])

    def beside_the_drawing(self) -> Figure:
        ground = self.structure.ground
        size = np.diff(plotting.bounds_of(ground), axis=0)[0]
        width, height = 5.2 * size / size.max()
        figure = Figure((2 * max(width, 3) + 2, height + 1.3), dpi=130, layout="compressed")
        drawing, part = figure.subplots(1, 2, sharey=True)
        plotting.draw_outline(drawing, ground, facecolor="#cfd8dc")
        plotting.draw_conditions(drawing, ground)
        plotting.frame_axes(drawing, ground)
        drawing.set_title(f"The drawing: {ground.blank_mass:.3g} kg")
        self.plot(part).set(title=f"The part: {self.structure.mass:.3g} kg, {self.findings.record.status}", ylabel="")
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        return figure

    def members(self) -> Figure:
        """A line's weight goes as its member's width, and is not to scale."""
        frame, forces = self.structure.frame, axial_forces(self.analysis)
        figure, (axes,) = panels(frame.ground)
        if frame.ground.blank is None:
            axes.add_collection(plotting.shapes(frame.ground, facecolors="#eef1f4"))
        else:
            plotting.draw_outline(axes, frame.ground, facecolor="#f4f6f8", edgecolor="#b0bec5")
        weights, slack = 0.7 + 4.5 * frame.widths / frame.widths.max(), np.abs(forces) < 0.01 * np.abs(forces).max()
        for chosen, colour, label in (
            (~slack & (forces > 0), plotting.LOAD, "tension"),
            (~slack & (forces <= 0), plotting.SUPPORT, "compression"),
            (slack, "#78909c", "nearly no axial force"),
        ):
            if chosen.any():
                ends = list(frame.ends[chosen])
                axes.add_collection(LineCollection(ends, colors=colour, linewidths=weights[chosen], capstyle="round"))
                axes.plot([], [], color=colour, linewidth=3, label=label)
        box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        for member in np.flatnonzero(frame.lengths > 0.04 * np.ptp(frame.nodes, axis=0).max()):
            middle = tuple(frame.ends[member].mean(axis=0))
            axes.annotate(str(member), middle, fontsize=7, ha="center", va="center", bbox=box)
        note = "each member in the load case that strains it most" if len(frame.ground.cases) > 1 else None
        figure.legend(loc="outside lower center", ncols=3, frameon=False, title=note)
        axes.set_title(f"Frame: {len(frame.members)} members, {spread(frame.widths, 'm')} wide")
        return figure
