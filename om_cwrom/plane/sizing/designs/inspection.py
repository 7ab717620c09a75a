"""How a sized design is measured. It has limits of manufacture of its own, and must keep to its drawing."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from om_cwrom.core.model import Analysis, ReducedModel
from om_cwrom.core.verdict import Verdict
from om_cwrom.finishing.judging import SETTLED
from om_cwrom.geometry.walls import Point, thinnest_wall
from om_cwrom.model.ledger import PART, Entry, Shown, Unevaluable
from om_cwrom.plane.designs.inspection import Length, PlaneInspection
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.sizing.solids.conformity import blank_breaches, displaced_loads, stray_members
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.sizing.solids.widths import widest_member

OFF_THE_DRAWING = "place(s) outside the drawing or off a mount"


class SizedInspection(PlaneInspection):
    mesh_shown = Shown.ALWAYS

    def entries(self, design: SizedPart, limits: Mapping[str, float]) -> Iterator[Entry]:
        yield from self.lengths(design, design.frame.site.limits._asdict())
        yield Entry("region", PART, partial(_places, stray_members, "members outside it"), shown=Shown.NEVER)
        yield Entry("loaded faces", PART, partial(_places, displaced_loads, "out of place"), shown=Shown.NEVER)
        if design.ground.blank is not None:
            yield Entry("fit", PART, partial(_places, blank_breaches, OFF_THE_DRAWING))

    def least_width(self, design: SizedPart) -> Length:
        if (thinnest := thinnest_wall(design.outline))[0] == np.inf:
            raise Unevaluable("its outline has no two sides that face each other")
        return thinnest

    def least_radius(self, design: SizedPart) -> Length:
        return design.outline.least_radius, None

    def largest_width(self, design: SizedPart) -> Length:
        return widest_member(design)

    def finer(self, coarse: Analysis, backend: str) -> Analysis:
        return ReducedModel(plane_structure(coarse).refined(), basis="full", backend=backend).analyze()

    def away_from_supports(self, design: SizedPart) -> np.ndarray:
        """All, since it flares into its held faces and has no square corners there."""
        return np.ones(len(design), bool)

    def convergence(self, coarse: Analysis, fine: Analysis, shares: np.ndarray | float) -> Verdict:
        change = 100 * abs(fine.peak.stress / coarse.peak.stress - 1) if coarse.peak.stress else 0.0
        return Verdict(change, SETTLED, "%", at=fine.peak.at)


def _places(find: Callable[[Any], list[Point]], unit: str, analysis: Analysis) -> Verdict:
    faults = find(analysis.structure)
    return Verdict(len(faults), 0, unit, at=faults[0] if faults else None)
