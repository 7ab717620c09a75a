"""A frame's widths and node positions as one OpenMDAO group."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, ClassVar

import numpy as np
import openmdao.api as om
from openmdao.core.component import Component

from om_cwrom.components.internals import has_input_default, keep_in_one_loop
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.structure import MATERIAL_UNITS, AnyStructure
from om_cwrom.model.hosting import configure_plugins, set_up_plugins
from om_cwrom.model.plugin import not_among, restrictions_of
from om_cwrom.model.problem.subject import MethodGroup, Subject, variables_in
from om_cwrom.model.problem.wiring import Wiring
from om_cwrom.plane.sizing.components.geometry import Margin, Nodes, Spans
from om_cwrom.plane.sizing.components.responses import Deflection, FrameMass, MemberStress
from om_cwrom.plane.sizing.components.statics import FrameSolve, LineLoads, MemberForces, NodalLoads, Rigidity
from om_cwrom.plane.sizing.frames.extraction import starts
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.rules import rules_of
from om_cwrom.plane.sizing.frames.site import Site
from om_cwrom.plane.sizing.frames.statics import solved
from om_cwrom.plane.sizing.frames.tidying import with_twins
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.sizing.solids.widths import shank_widths

_STEPS = {
    "nodes": Nodes,
    "spans": Spans,
    "rigidity": Rigidity,
    "line_loads": LineLoads,
    "loads": NodalLoads,
    "solve": FrameSolve,
    "member_forces": MemberForces,
    "stress": MemberStress,
    "deflection": Deflection,
    "mass": FrameMass,
}


@dataclass(frozen=True, eq=False)
class Members(Subject):
    """A ``SizingGroup`` as one of the designs in a user's model."""

    variables: ClassVar[Mapping[str, str | None]] = {"width": "m", "position": "m"}
    kind, model, hook = "frame", "beam model", "setup_sizing"
    method = "sized"

    frame: Frame

    def is_model_of(self, block: Any) -> bool:
        frame = block.options["frame"] if "frame" in block.options else self.frame  # noqa: SIM401
        return "rom" not in block.options and frame is self.frame

    def is_formula(self, name: str) -> bool:
        return name in ("nodes", "span", "length", "margin")

    def values_on(self, design: AnyStructure) -> Mapping[str, np.ndarray]:
        assert isinstance(design, SizedPart)
        return {"width": shank_widths(design), "position": design.frame.nodes[self.frame.free]}


class SizingGroup(MethodGroup):
    """From ``width`` and ``position`` to ``mass``, ``stress_usage``, ``displacement`` and ``compliance``.

    It adds the constraints that keep the frame in its region and fit to be made. ``frame`` is the one in use: that of
    the option, or one cut again from the same layout if the plug-ins keep or forbid more than it was cut for. The
    inputs ``forces``, ``thickness``, ``youngs_modulus`` and ``stress_limit`` start at the frame's own, and may be set
    or connected.
    """

    linear_solver: Any

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._default_solver = self.linear_solver

    def initialize(self) -> None:
        self.options.declare("frame", types=Frame, recordable=False, desc="From extract_frame.")
        self.options.declare("plugins", (), types=(list, tuple), recordable=False, desc="Plugin objects.")

    def setup(self) -> None:
        frame = self.options["frame"]
        site = frame.site
        wanted = restrictions_of(not_among(self.options["plugins"], site.authors), site.ground)
        if unmet := [restriction for restriction in wanted if not _is_met(restriction, site)]:
            frame = first_frame(replace(site, restrictions=[*site.restrictions, *unmet]))
        self.frame = frame
        beams = self.add_subsystem("beams", om.Group(), promotes=["*"])
        for name, step in _STEPS.items():
            if step is not LineLoads or frame.has_line_loads:
                beams.add_subsystem(name, step(frame=frame), promotes=["*"])
        rules = self.add_subsystem("geometry", om.Group(), promotes_inputs=["*"])
        for name, rule in rules_of(frame).items():
            if rule(frame, frame.nodes, frame.widths).values.size:
                rules.add_subsystem(name, Margin(frame=frame, rule=name), promotes_inputs=["*"])
                rules.add_constraint(f"{name}.margin", lower=0.0)
        # So that a user's component need not repeat these values to read them.
        starts = {"width": (frame.widths, "m"), "position": (frame.nodes[frame.free], "m")}
        for name, (value, units) in (starts | {"forces": (site.ground.forces, "N")}).items():
            if not has_input_default(self, name):
                self.set_input_defaults(name, value, units)
        set_up_plugins(self, self.options["plugins"], "setup_sizing")

    def _configure(self) -> None:
        """There are about as many responses as variables, so one sparse factor of the whole group serves best."""
        super()._configure()
        configure_plugins(self, self.frame.ground)
        self._default_to_own_material()
        if self.linear_solver is self._default_solver:
            assembled = not any(part.matrix_free for part in self.system_iter(typ=Component))
            self.linear_solver = self._default_solver = om.DirectSolver() if assembled else om.LinearRunOnce()
            if assembled and not self.pathname:
                keep_in_one_loop(self)

    def _default_to_own_material(self) -> None:
        """As for ``width``. But where a user's input has a value of its own, OpenMDAO must ask which is meant."""
        inputs = self.get_io_metadata("input", ["val"]).values()
        for name, units in MATERIAL_UNITS.items():
            own = getattr(self.frame.material, name)
            given = [meta["val"] for meta in inputs if meta["prom_name"] == name and meta.get("val") is not None]
            if not has_input_default(self, name) and all(np.isin(value, (own, 1.0)).all() for value in given):
                self.set_input_defaults(name, own, units)

    def _subject(self, wiring: Wiring) -> Members:
        """Its steps and its rules are its own, and not what a user or a plug-in has put beside them."""
        children = (part for inner in (self.beams, self.geometry) for part in inner.system_iter(recurse=False))
        steps = [part.pathname for part in children if type(part) in (*_STEPS.values(), Margin)]
        return Members(self.pathname, self, self.frame.ground, steps, *variables_in(wiring, self, steps), self.frame)


def first_frame(site: Site) -> Frame:
    """The layout less its idle members, and wide enough to be about within the stress limit."""
    frame = list(islice(starts(site), 2))[-1]
    frame = replace(frame, widths=np.maximum(frame.widths, min(site.grid.width, site.limits.max_width)))
    for _ in range(3):
        widths = with_twins(frame, frame.widths * np.sqrt(1.2 * solved(frame).usage).clip(1, 3))
        frame = replace(frame, widths=np.minimum(widths, site.limits.max_width))
    return frame


def _is_met(restriction: Restriction, site: Site) -> bool:
    both = Restriction.merged([site.restriction, restriction], site.ground)
    same = all(np.array_equal(getattr(both, n), getattr(site.restriction, n)) for n in ("solid", "empty", "ties"))
    return same and restriction.forbidden_area(site.ground).difference(site.forbidden).area < site.tolerance**2
