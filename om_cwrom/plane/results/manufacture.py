"""The ledger's entries for a part's limits of manufacture and for its fit. Each is measured on the outline."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from om_cwrom.base.remembering import remembered
from om_cwrom.plane.sizing.solids.conformity import blank_breaches, displaced_loads, stray_members
from om_cwrom.geometry.outline import Outline
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.sizing.solids.widths import Point, thinnest_wall, widest_member
from om_cwrom.model.ledger import PART, Entry, Shown, Unevaluable
from om_cwrom.model.plugin import Verdict
from om_cwrom.plane.rom.mesh import Mesh
from om_cwrom.core.model import Analysis
from om_cwrom.plane.structures.structure import Structure

_DRAWN = 1e-4  # how nearly an outline keeps a length, relatively: 0.3 µm on a wall of 3 mm


class _LengthVerdict(Verdict):
    """A length that was drawn at its limit is measured a rounding to either side of it."""

    @property
    def usage(self) -> float:
        return 1.0 if abs((usage := super().usage) - 1) < _DRAWN else usage


def part_entries(design: Structure, asked: Mapping[str, float]) -> Iterator[Entry]:
    """A sized design has limits of manufacture of its own. Any other is held to those that were ``asked`` for."""
    limits = design.frame.site.limits._asdict() if isinstance(design, SizedPart) else asked
    for key, (name, measure, is_least) in _LENGTHS.items():
        if np.isfinite(limit := limits.get(key, np.inf)):
            yield Entry(name, PART, partial(_length, measure, design, limit, is_least))
    if isinstance(design, SizedPart):
        yield Entry("region", PART, partial(_places, stray_members, "members outside it"), shown=Shown.NEVER)
        yield Entry("loaded faces", PART, partial(_places, displaced_loads, "out of place"), shown=Shown.NEVER)
    if design.ground.blank is not None and isinstance(design, SizedPart):
        yield Entry("fit", PART, partial(_places, blank_breaches, "place(s) outside the drawing or off a mount"))
    elif design.ground.blank is not None:
        why = "this is the lattice, which only stands in for the part; run gives a design that fits the drawing"
        yield Entry("fit", PART, why=why)


def _length(
    measure: Callable[[Structure], tuple[float, Point | None]],
    design: Structure,
    limit: float,
    is_least: bool,
    _: Analysis,
) -> Verdict:
    """The outline is the same on every mesh."""
    value, at = measure(design)
    return _LengthVerdict(value, limit, "m", is_least, at)


def _places(find: Callable[[SizedPart], list[Point]], unit: str, analysis: Analysis) -> Verdict:
    assert isinstance(analysis.structure, SizedPart)
    faults = find(analysis.structure)
    return Verdict(len(faults), 0, unit, at=faults[0] if faults else None)


@remembered
def _outline(design: Structure) -> Outline:
    if isinstance(design, SizedPart):
        return design.outline
    polygon = Outline.of(Mesh(design).outline)
    return polygon if design.grid is None else polygon.with_arcs()


@remembered
def _least_width(design: Structure) -> tuple[float, Point | None]:
    wall, at = thinnest_wall(_outline(design))
    if not isinstance(design, SizedPart) and (lengths := design.port_lengths).min() < wall:  # a part may taper to its port
        wall, at = float(lengths.min()), tuple(design.port_ends[lengths.argmin()].mean(axis=0).tolist())
    if wall == np.inf:
        raise Unevaluable("its outline has no two sides that face each other")
    return wall, at


def _least_radius(design: Structure) -> tuple[float, None]:
    if not (radius := _outline(design).least_radius) and design.ground.grid is None:
        raise Unevaluable("your own parts are known only by their meshes, on which an arc is a row of corners")
    return radius, None


def _largest_width(design: Structure) -> tuple[float, Point | None]:
    if isinstance(design, SizedPart):
        return widest_member(design)
    if design.grid is None:
        raise Unevaluable("your own meshed parts have no members whose width could be measured")
    return float(design.port_lengths.max()), None  # a strut is a rectangle between two ports


_LENGTHS = {
    "min_width": ("least width", _least_width, True),
    "min_radius": ("inside radius", _least_radius, True),
    "max_width": ("largest width", _largest_width, False),
}
