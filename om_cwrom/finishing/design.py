"""The one ``Design``: a solid structure with its full-order analysis and its verdicts."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from om_cwrom.base.display import place, quantity, shown_in
from om_cwrom.base.errors import SolveError
from om_cwrom.core.model import Analysis, ReducedModel, restated
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.verdict import Verdict
from om_cwrom.finishing.judging import Findings
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.model.ledger import CONVERGENCE
from om_cwrom.model.plugin import PluginError, blamed, labelled
from om_cwrom.model.requirements import Requirements

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Design:
    """A solid structure, analysed at full order. Made by ``finish`` or ``load_design``."""

    def __init__(
        self,
        requirements: Requirements,
        rho: np.ndarray | None,
        outcome: Outcome,
        write: Callable[["Design", Path, bool, Mapping[str, Any]], object],
    ) -> None:
        # The requirements themselves are not kept: they may hold the user's whole Problem.
        self._rom, self._rho = restated(requirements.rom, outcome.findings.analysis.structure.ground), rho
        self._outcome, self._findings, self._write = outcome, outcome.findings, write
        self._plugins, self._limits = tuple(requirements.plugins), tuple(requirements.limits)
        self._notes = *requirements.notes, *outcome.notes

    def save(
        self,
        folder: str | os.PathLike,
        *,
        overwrite: bool = False,
        files: Sequence[str] | None = None,
        tolerance: float | str | None = None,
    ) -> Path:
        """Write result.json and design.npz into ``folder``, with the report, the mesh, the exports and the pictures.

        ``files`` chooses among those, as in ``["dxf", "report"]``. ``tolerance`` is how far the triangles of a space
        design may lie from its solid.
        """
        self._write(
            self, Path(folder), overwrite, {"files": files} | ({} if tolerance is None else {"tolerance": tolerance})
        )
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
    def structure(self) -> AnyStructure:
        return self.analysis.structure

    @property
    def frame(self) -> Any:
        """The ``Frame`` of a sized design, and None for any other."""
        return self._outcome.frame()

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
        """In Pa: the worse of its own mesh and one with elements half the size. In space the finer has more modes."""
        return self._findings.peak.stress

    @property
    def buckling_factor(self) -> float:
        """The multiple of the loads at which it buckles, by linear theory: a plane design, in its plane."""
        return self.analysis.buckling.value

    @property
    def out_of_plane_factor(self) -> float:
        """The same out of its plane. For a lattice it is the reduced model's, unless a check took it at full order."""
        return self._outcome.out_of_plane_factor()

    @property
    def out_of_plane_frequency(self) -> float | None:
        """Its lowest natural frequency out of its plane, in Hz. None unless a requirement reads a frequency."""
        return self._outcome.out_of_plane_frequency()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw it, coloured by the largest von Mises stress of any load case."""
        with shown_in(self.rom.structure.units):
            axes = self._outcome.plot(ax)
        axes.set_title(f"{self.mass:.4g} kg, {self.status}")
        return axes

    @cached_property
    def plastic_mass(self) -> float | None:
        """A yardstick in kg: the lightest pin-jointed truss in this lattice if bars could have any area."""
        return self._outcome.plastic_mass()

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
    def failures(self) -> list[str]:
        """For each broken limit: by how much, and where. Then why each unchecked requirement is so."""
        with shown_in(self.rom.structure.units):
            return _failures_in(self._findings)

    @property
    def warnings(self) -> list[str]:
        """What a user should know before trusting the design."""
        return list(self._warnings)

    @cached_property
    def _warnings(self) -> list[str]:
        with shown_in(self.rom.structure.units):
            lines = list(self._outcome.warnings(self._notes, self._limits))
        errors = [section["error"] for section in self._sections.values() if set(section) == {"error"}]
        return [*lines, *self.rom.structure.doubts, *errors]


def _failures_in(findings: Findings) -> list[str]:
    lines = []
    for name, verdict in findings.checks.items():
        if not verdict.holds and name not in findings.restating:
            value, limit = (quantity(number, verdict.unit) for number in (verdict.value, verdict.limit))
            if not np.isfinite(verdict.value):
                miss = f"it has no finite value on this design, and the limit is {limit}"
            elif verdict.limit:
                side = "under" if verdict.minimum else "over"
                miss = f"{value} against {limit}, {abs(verdict.value / verdict.limit - 1):.1%} {side}"
            else:
                miss = f"{value} against 0"
            where = "" if verdict.at is None else f", at {place(verdict.at, named=True)}"
            lines.append(f"The {name} limit is not met{f' {verdict.of}' * bool(verdict.of)}: {miss}{where}.")
    return lines + [f"'{name}' was not checked: {why}." for name, why in findings.unchecked.items()]


def outcome_of(design: Design) -> Outcome:
    return design._outcome  # noqa: SLF001


def sections_of_plugins(design: Design) -> Mapping[str, Mapping[str, str]]:
    return design._sections  # noqa: SLF001
