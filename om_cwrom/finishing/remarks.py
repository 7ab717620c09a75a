"""What is said of a design, in sentences: the limits that it breaks, and what else its user should know."""

from collections.abc import Iterator

import numpy as np
import shapely

from om_cwrom.base.display import place, quantity
from om_cwrom.base.errors import SolveError
from om_cwrom.core.model import Analysis, solution_of
from om_cwrom.finishing.judging import Findings
from om_cwrom.model.ledger import CONVERGENCE
from om_cwrom.plane.sizing.blanks.blank import holes_of
from om_cwrom.plane.sizing.solids.pins import loose_pin_stresses
from om_cwrom.plane.sizing.solids.solid import SizedPart

_COVERED = 0.01  # of a hole
_FILLED = 2.5  # a solid that is this many times its frame's mass is mostly fillets
_LISTED = 3


def failures_in(findings: Findings) -> list[str]:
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


def of_buckling(in_plane: float | SolveError, sideways: float | SolveError) -> Iterator[str]:
    for factor, way, key in ((in_plane, "", ""), (sideways, " out of its plane", ", and out_of_plane = true")):
        if isinstance(factor, SolveError):
            yield f"It is not known when this design buckles{way}: {factor}."
        elif factor < 1:
            yield (
                f"This design buckles{way} at {factor:.1%} of its load, so it cannot be used as it is. "
                f'Add the constraint name = "buckling" with min = 1.0 or more{key}.'
            )


def of_frequency(out_of_plane: float | SolveError | None, findings: Findings) -> Iterator[str]:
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


def of_mesh(findings: Findings) -> Iterator[str]:
    verdict = findings.checks.get(CONVERGENCE)
    if verdict is not None and verdict.at and not verdict.holds and findings.analysis.structure.ground.grid is None:
        yield (
            f"The stress at {place(verdict.at, named=True)} rises by {verdict.value:.0f}% with elements half the size, "
            "so its true value is not known. Mesh that part finer, and round any sharp inside corner there."
        )


def of_pins(analysis: Analysis, limit: float) -> Iterator[str]:
    structure = analysis.structure
    peaks = loose_pin_stresses(solution_of(analysis)) if isinstance(structure, SizedPart) else {}
    over = [
        f"{quantity(peak, 'Pa')} at {place(structure.port_ends[port].mean(axis=0), named=True)}"
        for port, peak in peaks.items()
        if peak > limit
    ]
    if over:
        yield (
            "Do the bolts up tight: the held holes are verified with rigid rims. Loose pins would bear on one side of "
            f"them, with {' and '.join(over)}. For those, draw larger holes or take a thicker plate."
        )


def of_shape(analysis: Analysis) -> Iterator[str]:
    structure = analysis.structure
    if isinstance(structure, SizedPart):
        if structure.mass > _FILLED * structure.frame.mass:
            yield (
                f"The solid weighs {structure.mass / structure.frame.mass:.1f} times as much as its members: "
                "joints and fillets fill the room between them. A smaller min_radius or min_width would leave it open."
            )
    elif analysis.peak.at_support:
        yield (
            "The peak stress lies on a support. In the square corners of a held face it grows without end as the mesh "
            "is refined, so those two points are read on the design's own mesh alone."
        )
    if (grid := structure.ground.grid) is not None and structure.ground.blank is None:
        tree, covered = None, []
        for hole in holes_of(grid.region):
            tree = tree or shapely.STRtree(structure.outlines)
            parts = shapely.intersection(structure.outlines[tree.query(hole.shape)], hole.shape)
            if (share := shapely.area(parts).sum() / hole.shape.area) > _COVERED:
                covered.append(f"{share:.0%} of {hole}")
        if covered:
            more = f", and some of {len(covered) - _LISTED} more" * (len(covered) > _LISTED)
            yield (
                f"The design covers {', '.join(covered[:_LISTED])}{more}. Only its axes keep to the outline and the "
                'holes; fit = "inside" keeps all its material there.'
            )
