"""Where the members lie, and the rules on that."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.components.base import GeometricRule
from om_cwrom.plane.sizing.components.base import ExplicitFrameComponent, Slopes, numbered
from om_cwrom.plane.sizing.frames.beams import Axes
from om_cwrom.plane.sizing.frames.rules import RULES


class Nodes(ExplicitFrameComponent):
    """``nodes``, (nodes, 2) in m: the free ones at ``position``, and the others where they are."""

    def setup(self) -> None:
        self.add_variables("position", "nodes")

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["nodes"] = self.frame.moved(inputs["position"])

    def slopes(self, values: Any) -> Slopes:
        node, row, column = np.nonzero(guides := self.frame.guides)
        return {("nodes", "position"): (2 * self.frame.free[node] + row, 2 * node + column, guides[node, row, column])}


class Spans(ExplicitFrameComponent):
    """``span``, (members, 2) in m, is the second end less the first, and ``length`` its size."""

    def setup(self) -> None:
        self.add_variables("nodes", "span length")

    def _axes(self, values: Any) -> Axes:
        ends = values["nodes"][self.frame.members]
        return Axes(ends[:, 1] - ends[:, 0])

    def compute(self, inputs: Any, outputs: Any) -> None:
        axes = self._axes(inputs)
        if not axes.length.real.min() > 0:
            raise om.AnalysisError(f"{self.msginfo}: a member has no length")
        outputs["span"], outputs["length"] = axes.span, axes.length

    def slopes(self, values: Any) -> Slopes:
        columns, signs = numbered(len(self.frame.nodes), 2)[self.frame.members], np.array([[-1.0], [1.0]])
        return {
            ("span", "nodes"): (numbered(self.count, 1, 2), columns, signs),
            ("length", "nodes"): (numbered(self.count, 1, 1), columns, signs * self._axes(values).tangent[:, None]),
        }


class Margin(GeometricRule, ExplicitFrameComponent):
    """``margin`` of one ``rule`` of ``frames/rules.py``, which must not be negative."""

    _point = b""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("rule", values=tuple(RULES))

    def _margins(self, values: Any) -> Any:
        if (point := values["nodes"].tobytes() + values["width"].tobytes()) != self._point:
            self._found, self._point = RULES[self.options["rule"]](self.frame, values["nodes"], values["width"]), point
        return self._found

    def setup(self) -> None:
        self._point = b""  # the frame may be another
        self.add_variables("nodes width")
        self.add_output("margin", self._margins(self._start).values)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["margin"] = self._margins(inputs).values

    def slopes(self, values: Any) -> Slopes:
        found = self._margins(values)
        rows = numbered(len(found.values), 1)
        return {
            ("margin", "nodes"): (rows[..., None], 2 * found.nodes[..., None] + np.arange(2), found.by_node),
            ("margin", "width"): (rows, found.members, found.by_width),
        }
