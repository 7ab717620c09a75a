"""A sized design's outcome."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, cast

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.display import place, quantity
from om_cwrom.core.model import Analysis
from om_cwrom.plane.designs.outcome import PlaneOutcome, of_covered_holes
from om_cwrom.plane.rom.faces import plane_solution
from om_cwrom.plane.sizing.designs.stored import part_arrays
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.solids.pins import loose_pin_stresses
from om_cwrom.plane.sizing.solids.solid import SizedPart

if TYPE_CHECKING:
    from om_cwrom.plane.designs.pictures import Pictures

_FILLED = 2.5  # a solid that is this many times its frame's mass is mostly fillets


class SizedOutcome(PlaneOutcome):
    @property
    def structure(self) -> SizedPart:
        return cast(SizedPart, self.findings.analysis.structure)

    def frame(self) -> Frame:
        return self.structure.frame

    def arrays(self) -> Arrays:
        return part_arrays(self.structure)

    def pictures(self) -> "Pictures":
        from om_cwrom.plane.sizing.designs.pictures import SizedPictures  # Matplotlib is slow to import

        return SizedPictures(self.findings)

    def plate(self, mode: str) -> Analysis:
        return self.findings.analysis

    def of_shape(self, limits: Collection[str]) -> Iterator[str]:
        part = self.structure
        if part.mass > _FILLED * part.frame.mass:
            yield (
                f"The solid weighs {part.mass / part.frame.mass:.1f} times as much as its members: "
                "joints and fillets fill the room between them. A smaller min_radius or min_width would leave it open."
            )
        yield from of_covered_holes(part)
        over = [
            f"{quantity(peak, 'Pa')} at {place(part.port_ends[port].mean(axis=0), named=True)}"
            for port, peak in loose_pin_stresses(plane_solution(self.findings.analysis)).items()
            if peak > self.findings.stress.limit
        ]
        if over:
            yield (
                "Do the bolts up tight: the held holes are verified with rigid rims. Loose pins would bear on one side "
                f"of them, with {' and '.join(over)}. For those, draw larger holes or take a thicker plate."
            )
