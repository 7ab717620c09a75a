"""The one ``Design``: a solid structure with its full-order analysis and its verdicts."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from om_cwrom.base.display import shown_in
from om_cwrom.base.errors import SolveError
from om_cwrom.base.exports import OutputSettings
from om_cwrom.base.settings import parsed
from om_cwrom.core.model import Analysis, Mode, ReducedModel, in_default_basis, restated
from om_cwrom.finishing.judging import Findings
from om_cwrom.finishing.method import Outcome
from om_cwrom.finishing.remarks import failures_in, of_buckling, of_frequency, of_mesh, of_pins, of_shape
from om_cwrom.model.ledger import CONVERGENCE
from om_cwrom.model.plugin import PluginError, Verdict, blamed, labelled
from om_cwrom.model.requirements import Requirements, sized_for
from om_cwrom.plane.search.layouts import Layout
from om_cwrom.plane.search.plastic import least_mass
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.structures.structure import Structure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Details(NamedTuple):
    """What the writers need beyond a design's public attributes.

    ``sections`` are the plug-ins' parts of the report, and ``buckling`` is the factor or why it was not found,
    and ``sideways`` the lowest mode out of the plane or the same.
    """

    layout: Layout | None
    findings: Findings
    sections: Mapping[str, Mapping[str, str]]
    buckling: float | SolveError
    sideways: Mode | SolveError
    sideways_by_case: tuple[Mode, ...]
    out_of_plane_frequency: float | SolveError | None


class Design:
    """A solid structure, analysed at full order. Made by ``finish`` or ``load_design``."""

    def __init__(
        self,
        requirements: Requirements,
        rho: np.ndarray | None,
        outcome: Outcome,
        write: Callable[["Design", Path, bool, OutputSettings], object],
    ) -> None:
        # The requirements themselves are not kept: they may hold the user's whole Problem.
        self._rom, self._rho = restated(requirements.rom, outcome.findings.analysis.structure.ground), rho
        self._layout, self._findings, self._write = outcome.layout, outcome.findings, write
        unsized = () if self.frame is not None else requirements.limits
        unused = [f'{key} was not applied, only measured: method = "sized" designs for it.' for key in unsized]
        self._plugins, self._notes = tuple(requirements.plugins), (*requirements.notes, *outcome.notes, *unused)

    def save(self, folder: str | os.PathLike, *, overwrite: bool = False, files: Sequence[str] | None = None) -> Path:
        """Write result.json and design.npz into ``folder``, with the report, the mesh, the exports and the pictures.

        ``files`` chooses among those, as in ``["dxf", "report"]``.
        """
        self._write(self, Path(folder), overwrite, parsed(OutputSettings, files=files))
        return Path(folder)

    def __repr__(self) -> str:
        return f"<Design, {self.status}: {self.mass:.4g} kg, peak stress {self.max_stress / 1e6:.4g} MPa>"

    @property
    def rom(self) -> ReducedModel:
        """The ground structure's model."""
        return self._rom

    @property
    def rho(self) -> np.ndarray | None:
        """The relaxed densities, if there were any."""
        return self._rho

    @property
    def analysis(self) -> Analysis:
        """At full order."""
        return self._findings.analysis

    @property
    def structure(self) -> Structure:
        return self.analysis.structure

    @property
    def frame(self) -> Frame | None:
        """The members of a sized design."""
        return self.structure.frame if isinstance(self.structure, SizedPart) else None

    @property
    def checks(self) -> Mapping[str, Verdict]:
        """The verdicts: ``"stress"``, each plug-in's, and each constraint's under the driver's name for it."""
        return self._findings.checks

    @property
    def unchecked(self) -> list[str]:
        """The requirements that could not be evaluated on this design. ``failures`` says why."""
        return list(self._findings.unchecked)

    @property
    def verified(self) -> bool:
        """Whether every requirement was evaluated at full order, and holds."""
        return self.status == "verified"

    @property
    def status(self) -> str:
        return self._findings.record.status

    @property
    def mass(self) -> float:
        return self.structure.mass

    @property
    def mass_fraction(self) -> float:
        return self.mass / self.rom.structure.mass

    @property
    def max_stress(self) -> float:
        """In Pa: the worse of its own mesh and one with elements half the size."""
        return self._findings.peak.stress

    @property
    def buckling_factor(self) -> float:
        """The multiple of the loads at which it buckles in its plane, by linear theory."""
        return self.analysis.buckling.value

    @cached_property
    def _buckling(self) -> float | SolveError:
        """The factor, or why it was not found. That must not cost the user the rest of the result."""
        try:
            return self.buckling_factor
        except SolveError as error:
            return error

    @property
    def out_of_plane_factor(self) -> float:
        """The same out of its plane. For a lattice it is the reduced model's, unless a check took it at full order."""
        if isinstance(self._sideways, SolveError):
            raise self._sideways
        return self._sideways.value

    @cached_property
    def _sideways_by_case(self) -> tuple[Mode, ...]:
        return self._plate("out_of_plane_by_case").out_of_plane_by_case

    @cached_property
    def _sideways(self) -> Mode | SolveError:
        try:
            return min(self._sideways_by_case, key=lambda mode: mode.value)
        except SolveError as error:
            return error

    @property
    def out_of_plane_frequency(self) -> float | None:
        """Its lowest natural frequency out of its plane, in Hz. None unless a requirement reads a frequency."""
        if isinstance(self._ringing, SolveError):
            raise self._ringing
        return self._ringing

    @cached_property
    def _ringing(self) -> float | SolveError | None:
        if not {"vibration", "out_of_plane_vibration"} & vars(self.analysis).keys():
            return None
        try:
            return self._plate("out_of_plane_vibration").out_of_plane_vibration.value
        except SolveError as error:
            return error

    def _plate(self, mode: str) -> Analysis:
        """From which to take a mode out of the plane: a lattice's reduced model, unless a check has taken it."""
        if self.frame is not None or mode in vars(self.analysis):
            return self.analysis
        return in_default_basis(self.analysis.rom, order=2).analyze()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw it in metres, coloured by the largest von Mises stress of any load case."""
        from om_cwrom.plane.results.plotting import add_stress_scale, draw_stress  # Matplotlib is slow to import
        from om_cwrom.plane.structures.plotting import axes_or_new

        axes, limit = axes_or_new(ax), self._findings.stress.limit
        with shown_in(self.rom.structure.units):
            add_stress_scale(axes, draw_stress(axes, self.analysis, limit), self.max_stress > limit)
        axes.set_title(f"{self.mass:.4g} kg, {self.status}")
        return axes

    @cached_property
    def plastic_mass(self) -> float | None:
        """A yardstick in kg: the lightest pin-jointed truss in this lattice if bars could have any area."""
        return least_mass(sized_for(self.rom.structure, self._findings.stress_shares))

    @property
    def refined_max_stress(self) -> float:
        """The peak stress with elements half the size, over the instances that no support holds, or all if sized."""
        if self._findings.finer is None:
            raise SolveError(self._findings.unchecked[CONVERGENCE])
        return self._findings.finer.away_from_supports

    @cached_property
    def _sections(self) -> dict[str, Mapping[str, str]]:
        """The plug-ins' parts of the report. One that fails says so there, and costs nothing else."""
        sections: dict[str, Mapping[str, str]] = {}
        for label, plugin in labelled(self._plugins):
            try:
                with blamed(label):
                    if lines := plugin.report(self.analysis):
                        sections[label] = {str(key): str(value) for key, value in lines.items()}
            except PluginError as error:
                sections[label] = {"error": str(error)}
        return sections

    @property
    def _details(self) -> Details:
        by_case = () if isinstance(self._sideways, SolveError) else self._sideways_by_case
        modes = self._buckling, self._sideways, by_case, self._ringing
        return Details(self._layout, self._findings, self._sections, *modes)

    @property
    def failures(self) -> list[str]:
        """For each broken limit: by how much, and where. Then why each unchecked requirement is so."""
        with shown_in(self.rom.structure.units):
            return failures_in(self._findings)

    @property
    def warnings(self) -> list[str]:
        """What a user should know before trusting the design."""
        return list(self._warnings)

    @cached_property
    def _warnings(self) -> list[str]:
        sideways = self._sideways if isinstance(self._sideways, SolveError) else self._sideways.value
        with shown_in(self.rom.structure.units):
            lines = [
                *of_buckling(self._buckling, sideways),
                *of_frequency(self._ringing, self._findings),
                *self._notes,
                *of_mesh(self._findings),
                *of_shape(self.analysis),
            ]
            lines += of_pins(self.analysis, self._findings.stress.limit)
        errors = [section["error"] for section in self._sections.values() if set(section) == {"error"}]
        return [*lines, *self.rom.structure.doubts, *errors]


def details_of(design: Design) -> Details:
    return design._details  # noqa: SLF001
