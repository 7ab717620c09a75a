"""From widths and spans to the nodes' motions and the members' forces."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import SolveError
from om_cwrom.core.model import Analysis
from om_cwrom.plane.sizing.components.base import ExplicitFrameComponent, FrameComponent, Slopes, numbered
from om_cwrom.plane.sizing.frames.beams import STATIC_MODES, Axes, end_loads, rigidities
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.statics import (
    END_UNKNOWNS,
    element_stiffness,
    line_loads,
    nodal_loads,
    stiffness_factor,
    strain_map,
)
from om_cwrom.plane.sizing.solids.forces import member_forces


def _unknowns(frame: Frame) -> np.ndarray:
    """Where each member's ends lie in a nodal variable, (cases, members, 6)."""
    return numbered(len(frame.ground.cases), len(frame.held))[:, frame.unknowns]


def _strains(frame: Frame, values: Any) -> tuple[Axes, np.ndarray, np.ndarray]:
    """The axes, each member's static modes (cases, members, 3), and their derivative by its span."""
    axes, ends = Axes(values["span"]), values["motions"].ravel()[_unknowns(frame)]
    slopes = np.einsum("mxki,cmi->cmkx", axes.mode_slopes[..., :STATIC_MODES, :END_UNKNOWNS], ends)
    return axes, np.einsum("mki,cmi->cmk", strain_map(axes), ends), slopes


class Rigidity(ExplicitFrameComponent):
    """``rigidity``, (members, 3): EA/L in N/m, then EI/L and Timoshenko's 3EI/L(1 + Φ) in N·m."""

    def setup(self) -> None:
        self.add_variables("width length", "rigidity", youngs_modulus=1, thickness=1)

    def _rigidities(self, values: Any) -> list[np.ndarray]:
        """With their derivatives by width and by length."""
        found = rigidities(self.frame.material, values["width"], values["length"])
        return [self.material_factor(values) * each[:, :STATIC_MODES] for each in found]

    def compute(self, inputs: Any, outputs: Any) -> None:
        if not inputs["width"].real.min() > 0:
            raise om.AnalysisError(f"{self.msginfo}: every width must be positive; give them a lower bound")
        outputs["rigidity"] = self._rigidities(inputs)[0]

    def slopes(self, values: Any) -> Slopes:
        rigidity, by_width, by_length = self._rigidities(values)
        rows, columns = numbered(self.count, STATIC_MODES), numbered(self.count, 1)
        return self._material_slopes(values, "rigidity", rigidity) | {
            ("rigidity", "width"): (rows, columns, by_width),
            ("rigidity", "length"): (rows, columns, by_length),
        }


class LineLoads(ExplicitFrameComponent):
    """``line_loads``, (cases, members, 2) in N/m: the members' own weight, and the ``forces`` along loaded edges."""

    def setup(self) -> None:
        self.add_variables("forces width", "line_loads", thickness=1)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["line_loads"] = line_loads(self.frame, inputs["forces"], self.material_factor(inputs) * inputs["width"])

    def slopes(self, values: Any) -> Slopes:
        frame, rows = self.frame, numbered(self.cases, self.count, 2)
        cases, members, loads = np.nonzero(frame.line_map)
        shares = frame.line_map[cases, members, loads, None]
        by_width = frame.material.density * values["thickness"] * frame.ground.accelerations[:, None]
        return self._material_slopes(values, "line_loads", by_width * values["width"][:, None]) | {
            ("line_loads", "forces"): (rows[cases, members], 2 * loads[:, None] + np.arange(2), shares),
            ("line_loads", "width"): (rows, numbered(self.count, 1), by_width),
        }


class NodalLoads(ExplicitFrameComponent):
    """``nodal_loads``, (cases, nodes, 3) in N and N·m: the ``forces`` on their ports, and the ``line_loads``."""

    def setup(self) -> None:
        self.add_variables("forces span" + " line_loads" * self.frame.has_line_loads, "nodal_loads")

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["nodal_loads"].flat = nodal_loads(self.frame, inputs["forces"], inputs["span"], self.lines(inputs))

    def slopes(self, values: Any) -> Slopes:
        shares = self.frame.load_map
        slopes: Slopes = {("nodal_loads", "forces"): (shares.row, shares.col, shares.data)}
        if (lines := self.lines(values)) is not None:
            (by_line, rates), rows = end_loads(values["span"]), _unknowns(self.frame)[..., None]
            slopes["nodal_loads", "line_loads"] = rows, numbered(self.cases, self.count, 1, 2), by_line
            slopes["nodal_loads", "span"] = rows, numbered(self.count, 1, 2), np.einsum("mixy,cmx->cmiy", rates, lines)
        return slopes


class FrameSolve(FrameComponent, om.ImplicitComponent):
    """``motions``, (cases, nodes, 3) in m and radians, solve K · motions = ``nodal_loads``, and are 0 where held."""

    def setup(self) -> None:
        self.add_variables("span rigidity nodal_loads", "motions")
        self._free = np.tile(~self.frame.held, self.cases)

    def apply_nonlinear(self, inputs: Any, outputs: Any, residuals: Any) -> None:
        unknowns, motions = _unknowns(self.frame), outputs["motions"].ravel()
        forces = np.einsum(
            "mij,cmj->cmi",
            element_stiffness(Axes(inputs["span"]), inputs["rigidity"]),
            (motions * self._free)[unknowns],
        )
        unbalanced = -inputs["nodal_loads"].ravel()
        np.add.at(unbalanced, unknowns, forces)
        residuals["motions"].flat = np.where(self._free, unbalanced, motions)

    def _factor(self, inputs: Any) -> None:
        try:
            self._cholesky = stiffness_factor(self.frame, Axes(inputs["span"]), inputs["rigidity"])
        except SolveError as error:
            raise om.AnalysisError(f"{self.msginfo}: {error}") from error

    def _solved(self, right: np.ndarray) -> np.ndarray:
        result, free = right.reshape(self.cases, -1).copy(), ~self.frame.held
        result[:, free] = self._cholesky.solve(result[:, free])
        return result.reshape(right.shape)

    def solve_nonlinear(self, inputs: Any, outputs: Any) -> None:
        self._factor(inputs)
        outputs["motions"] = self._solved(inputs["nodal_loads"] * self._free.reshape(inputs["nodal_loads"].shape))

    def slopes(self, values: Any) -> Slopes:
        (axes, strains, strain_slopes), rigidity = _strains(self.frame, values), values["rigidity"]
        rows, shapes = _unknowns(self.frame)[..., None], strain_map(axes).swapaxes(1, 2)
        free, columns = self._free[rows], rows.swapaxes(2, 3)
        by_span = shapes @ (rigidity[..., None] * strain_slopes)
        by_span += np.einsum("mxki,cmk->cmix", axes.mode_slopes[..., :STATIC_MODES, :END_UNKNOWNS], rigidity * strains)
        stiffness = np.where(free & self._free[columns], element_stiffness(axes, rigidity), ~free & (rows == columns))
        everything = np.arange(len(self._free))
        return {
            ("motions", "motions"): (rows, columns, stiffness),
            ("motions", "rigidity"): (rows, numbered(self.count, 1, STATIC_MODES), free * shapes * strains[:, :, None]),
            ("motions", "span"): (rows, numbered(self.count, 1, 2), free * by_span),
            ("motions", "nodal_loads"): (everything, everything, -1.0 * self._free),
        }

    def linearize(self, inputs: Any, outputs: Any, partials: Any) -> None:
        self._factor(inputs)
        self.fill(partials, {**inputs, **outputs})

    def solve_linear(self, d_outputs: Any, d_residuals: Any, mode: str) -> None:
        given, found = (d_residuals, d_outputs) if mode == "fwd" else (d_outputs, d_residuals)
        found["motions"] = self._solved(given["motions"])

    def __getstate__(self) -> dict[str, Any]:
        """The factor cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_cholesky"}


class MemberForces(ExplicitFrameComponent):
    """``member_forces``, (cases, members, 3): tension in N, then the mean moment and half its rise, in N·m."""

    def setup(self) -> None:
        self.add_variables("span rigidity motions", "member_forces")

    def compute(self, inputs: Any, outputs: Any) -> None:
        ends = inputs["motions"].ravel()[_unknowns(self.frame)]
        strains = np.einsum("mki,cmi->cmk", strain_map(Axes(inputs["span"])), ends)
        outputs["member_forces"] = inputs["rigidity"] * strains

    def slopes(self, values: Any) -> Slopes:
        (axes, strains, strain_slopes), rigidity = _strains(self.frame, values), values["rigidity"][..., None]
        rows = numbered(self.cases, self.count, STATIC_MODES, 1)
        return {
            ("member_forces", "rigidity"): (rows[..., 0], numbered(self.count, STATIC_MODES), strains),
            ("member_forces", "span"): (rows, numbered(self.count, 1, 2), rigidity * strain_slopes),
            ("member_forces", "motions"): (rows, _unknowns(self.frame)[:, :, None], rigidity * strain_map(axes)),
        }

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        return {"member_forces": member_forces(analysis)}
