"""A plane design's outcome: its modes out of the plane, and what its user should know."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import shapely

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.display import place, quantity
from om_cwrom.base.errors import SolveError
from om_cwrom.core.model import Analysis, in_default_basis
from om_cwrom.finishing.judging import Findings
from om_cwrom.finishing.outcome import Modes, Outcome, attempted, lowest, of_buckling
from om_cwrom.geometry.holes import holes_of
from om_cwrom.model.ledger import CONVERGENCE
from om_cwrom.model.requirements import sized_for
from om_cwrom.plane.layouts.plastic import least_mass
from om_cwrom.plane.layouts.spaces import Layout
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.structures.structure import Structure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from om_cwrom.plane.designs.pictures import Pictures

_COVERED = 0.01  # of a hole
_LISTED = 3


@dataclass(frozen=True, eq=False)
class PlaneOutcome(Outcome):
    """``layout`` has the kept instances. The lattice in a blank has none."""

    layout: Layout | None = None

    @property
    def structure(self) -> Structure:
        return plane_structure(self.findings.analysis)

    def arrays(self) -> Arrays:
        return {} if self.layout is None else self.layout._asdict()

    def pictures(self) -> "Pictures":
        from om_cwrom.plane.designs.pictures import Pictures  # Matplotlib is slow to import

        return Pictures(self.findings)

    def plot(self, axes: "Axes | None") -> "Axes":
        return self.pictures().plot(axes)

    def plastic_mass(self) -> float | None:
        return least_mass(sized_for(self.structure.ground, self.findings.stress_shares))

    def plate(self, mode: str) -> Analysis:
        """From which to take a mode out of the plane: the reduced model, unless a check has taken it at full order."""
        analysis = self.findings.analysis
        return analysis if mode in vars(analysis) else in_default_basis(analysis.rom).analyze()

    @cached_property
    def sideways(self) -> Modes:
        return attempted(lambda: self.plate("out_of_plane_by_case").out_of_plane_by_case)

    @cached_property
    def ringing(self) -> float | SolveError | None:
        """The lowest frequency out of the plane, if a requirement has read any frequency."""
        if not {"vibration", "out_of_plane_vibration"} & vars(self.findings.analysis).keys():
            return None
        return attempted(lambda: self.plate("out_of_plane_vibration").out_of_plane_vibration.value)

    def buckling(self) -> dict[str, Modes]:
        return super().buckling() | {"out_of_plane": self.sideways}

    def out_of_plane_factor(self) -> float:
        return lowest(self.sideways).value

    def out_of_plane_frequency(self) -> float | None:
        if isinstance(self.ringing, SolveError):
            raise self.ringing
        return self.ringing

    def warnings(self, notes: Sequence[str], limits: Collection[str]) -> Iterator[str]:
        yield from super().warnings((), limits)
        yield from of_buckling(self.sideways, " out of its plane", ", and out_of_plane = true")
        yield from _of_frequency(self.ringing, self.findings)
        yield from notes
        yield from self.of_shape(limits)

    def of_shape(self, limits: Collection[str]) -> Iterator[str]:
        yield from (f'{key} was not applied, only measured: method = "sized" designs for it.' for key in limits)
        verdict = self.findings.checks.get(CONVERGENCE)
        if verdict is not None and verdict.at and not verdict.holds and self.structure.ground.grid is None:
            yield (
                f"The stress at {place(verdict.at, named=True)} rises by {verdict.value:.0f}% with elements half the "
                "size, so its true value is not known. Mesh that part finer, and round any sharp inside corner there."
            )
        if self.findings.analysis.peak.at_support:
            yield (
                "The peak stress lies on a support. In the square corners of a held face it grows without end as the "
                "mesh is refined, so those two points are read on the design's own mesh alone."
            )
        yield from of_covered_holes(self.structure)


def _of_frequency(out_of_plane: float | SolveError | None, findings: Findings) -> Iterator[str]:
    """A limit on frequency is for the plane, and a plate is usually softer out of it."""
    if isinstance(out_of_plane, SolveError):
        yield f"It is not known at what frequency this design rings out of its plane: {out_of_plane}."
    elif out_of_plane is not None:
        limits = [verdict.limit for verdict in findings.checks.values() if verdict.unit == "Hz" and verdict.minimum]
        if out_of_plane < (wanted := max(limits, default=None) or findings.analysis.vibration.value):
            yield (
                f"This design rings out of its plane at {quantity(out_of_plane, 'Hz')}, below the "
                f"{quantity(wanted, 'Hz')} {'that is asked for' if limits else 'that it has'} in its plane. A limit on "
                "frequency holds only there: take a thicker plate, or hold this one flat."
            )


def of_covered_holes(design: Structure) -> Iterator[str]:
    if (grid := design.ground.grid) is None or design.ground.blank is not None or not (holes := holes_of(grid.region)):
        return
    tree, covered = shapely.STRtree(design.outlines), []
    for hole in holes:
        parts = shapely.intersection(design.outlines[tree.query(hole.shape)], hole.shape)
        if (share := shapely.area(parts).sum() / hole.shape.area) > _COVERED:
            covered.append(f"{share:.0%} of {hole}")
    if covered:
        more = f", and some of {len(covered) - _LISTED} more" * (len(covered) > _LISTED)
        yield (
            f"The design covers {', '.join(covered[:_LISTED])}{more}. Only its axes keep to the outline and the "
            'holes; fit = "inside" keeps all its material there.'
        )
