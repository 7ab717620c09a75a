"""How a plane design is measured: its limits of manufacture on its outline, and its stress on a finer mesh."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from om_cwrom.base.remembering import remembered
from om_cwrom.core.model import Analysis, ReducedModel
from om_cwrom.core.verdict import Verdict
from om_cwrom.finishing.judging import FinerAnalysis, Inspection
from om_cwrom.geometry.outline import Outline
from om_cwrom.geometry.walls import Point, thinnest_wall
from om_cwrom.model.ledger import PART, Entry, Unevaluable
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.rom.mesh import Mesh
from om_cwrom.plane.structures.structure import Structure

_DRAWN = 1e-4  # how nearly an outline keeps a length, relatively: 0.3 µm on a wall of 3 mm
# A lattice's ports lie in plain struts, where so many modes give the stress of all of them to five digits.
_LATTICE_MODES = 16
Length = tuple[float, Point | None]  # and where it is


class PlaneInspection(Inspection):
    """Of a design that keeps or drops instances."""

    def entries(self, design: Any, limits: Mapping[str, float]) -> Iterator[Entry]:
        yield from self.lengths(design, limits)
        if design.ground.blank is not None:
            why = "this is the lattice, which only stands in for the part; run gives a design that fits the drawing"
            yield Entry("fit", PART, why=why)

    def lengths(self, design: Structure, limits: Mapping[str, float]) -> Iterator[Entry]:
        for key, name, measure in (
            ("min_width", "least width", self.least_width),
            ("min_radius", "inside radius", self.least_radius),
            ("max_width", "largest width", self.largest_width),
        ):
            if np.isfinite(limit := limits.get(key, np.inf)):
                yield Entry(name, PART, partial(_length, measure, design, limit, key != "max_width"))

    def least_width(self, design: Any) -> Length:
        wall, at = thinnest_wall(_outline(design))
        if (lengths := design.port_lengths).min() < wall:  # a part may taper to its port
            return float(lengths.min()), tuple(design.port_ends[lengths.argmin()].mean(axis=0).tolist())
        return wall, at

    def least_radius(self, design: Any) -> Length:
        if not (radius := _outline(design).least_radius) and design.ground.grid is None:
            raise Unevaluable("your own parts are known only by their meshes, on which an arc is a row of corners")
        return radius, None

    def largest_width(self, design: Any) -> Length:
        if design.grid is None:
            raise Unevaluable("your own meshed parts have no members whose width could be measured")
        return float(design.port_lengths.max()), None  # a strut is a rectangle between two ports

    def finer(self, coarse: Analysis, backend: str) -> Analysis:
        """The square corners of a held port have no finite stress, so they count on the design's own mesh alone."""
        finer = replace(plane_structure(coarse).refined(), reads_held_corners=False)
        if plane_structure(coarse).grid is None:
            return ReducedModel(finer, basis="full", backend=backend).analyze()
        fine = ReducedModel(finer, modes=_LATTICE_MODES, backend=backend).analyze()
        return FinerAnalysis(fine.rom, fine.U, fine.stiffness_scale, fine.relaxation, fine.weight_scale, coarse)

    def away_from_supports(self, design: Any) -> np.ndarray:
        return ~design.supported


class _LengthVerdict(Verdict):
    """A length that was drawn at its limit is measured a rounding to either side of it."""

    @property
    def usage(self) -> float:
        return 1.0 if abs((usage := super().usage) - 1) < _DRAWN else usage


def _length(measure: Callable[[Any], Length], design: Structure, limit: float, is_least: bool, _: Analysis) -> Verdict:
    """The outline is the same on every mesh."""
    value, at = measure(design)
    return _LengthVerdict(value, limit, "m", is_least, at)


@remembered
def _outline(design: Structure) -> Outline:
    polygon = Outline.of(Mesh(design).outline)
    return polygon if design.grid is None else polygon.with_arcs()
