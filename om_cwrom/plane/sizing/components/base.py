"""What the sizing components share: their variables, and sparse partials from lists of entries."""

from typing import Any

import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike

from om_cwrom.components.material import ModelComponent
from om_cwrom.core.model import Analysis
from om_cwrom.plane.sizing.frames.beams import NODE_UNKNOWNS, STATIC_MODES
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.structures.structure import Structure

# By (output, input): rows, columns and values that broadcast together. Entries that repeat are added up.
Slopes = dict[tuple[str, str], tuple[ArrayLike, ArrayLike, ArrayLike]]


def numbered(*shape: int) -> np.ndarray:
    """The flat position of each entry of a variable."""
    return np.arange(np.prod(shape, dtype=int)).reshape(shape)


class FrameComponent(ModelComponent):
    """Has the option ``frame``. A subclass gives its partials as ``slopes``, whose pattern must not change."""

    def initialize(self) -> None:
        self.options.declare("frame", types=Frame, recordable=False, desc="The members and how they are joined.")

    @property
    def frame(self) -> Frame:
        return self.options["frame"]

    @property
    def _ground(self) -> Structure:
        return self.frame.ground

    @property
    def count(self) -> int:
        return len(self.frame.members)

    @property
    def cases(self) -> int:
        return len(self.frame.ground.cases)

    def add_variables(self, inputs: str, outputs: str = "", **material: int) -> None:
        """Declare the shared variables with these names, so that all components declare them alike.

        ``material`` is as for :meth:`add_material`.
        """
        frame, nodal = self.frame, (self.cases, len(self.frame.nodes), NODE_UNKNOWNS)
        known = {
            "width": (frame.widths, "m"),
            "position": (frame.nodes[frame.free], "m"),
            "forces": (frame.ground.forces, "N"),
            "nodes": (frame.nodes, "m"),
            "span": (frame.axes.span, "m"),
            "length": (frame.lengths, "m"),
            "rigidity": (np.ones((self.count, STATIC_MODES)), None),
            "line_loads": (np.zeros((self.cases, self.count, 2)), "N/m"),
            "nodal_loads": (np.zeros(nodal), None),
            "motions": (np.zeros(nodal), None),
            "member_forces": (np.zeros((self.cases, self.count, STATIC_MODES)), None),
        }
        self._start = {name: known[name][0] for name in (*inputs.split(), *outputs.split())}
        for names, add in ((inputs, self.add_input), (outputs, self.add_output)):
            for name in names.split():
                add(name, known[name][0].copy(), units=known[name][1])
        self.add_material(**material)
        self._start |= {name: np.array([getattr(frame.material, name)]) for name in material}

    def lines(self, values: Any) -> np.ndarray | None:
        return values["line_loads"] if self.frame.has_line_loads else None

    def slopes(self, values: Any) -> Slopes:
        raise NotImplementedError

    def _material_slopes(self, values: Any, output: str, result: np.ndarray) -> Slopes:
        """For an output whose share ``result`` is in proportion to :meth:`material_factor`."""
        rows = numbered(*np.shape(result))
        return {(output, name): (rows, 0, rate * result) for name, rate in self.material_rates(values).items()}

    def setup_partials(self) -> None:
        self._slots = {}
        for key, (rows, columns, _) in self.slopes(self._start).items():
            width = int(np.max(columns, initial=0)) + 1
            codes = np.add(np.multiply(rows, width), columns)
            if codes.size:
                distinct, slots = np.unique(codes, return_inverse=True)
                self._slots[key] = slots.reshape(codes.shape), len(distinct)
                self.declare_partials(*key, rows=distinct // width, cols=distinct % width)

    def fill(self, partials: Any, values: Any) -> None:
        for key, (_, _, entries) in self.slopes(values).items():
            if key in self._slots:
                slots, size = self._slots[key]
                sums = np.zeros(size, complex if self.under_complex_step else float)
                np.add.at(sums, slots, entries)
                partials[key] = sums


class ExplicitFrameComponent(FrameComponent, om.ExplicitComponent):
    def compute_partials(self, inputs: Any, partials: Any) -> None:
        self.fill(partials, inputs)


class Aligned(ExplicitFrameComponent):
    """While it finishes a design, ``offset`` makes something that it reads agree with the solid's."""

    offset: np.ndarray | float = 0.0

    def misfit(self, analysis: Analysis) -> np.ndarray:
        """The offset for this solid, whose frame is that of the last run."""
        raise NotImplementedError
