"""A least linear buckling factor."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import om_cwrom as cw
from om_cwrom_plugins.modes import ModeBound, faded, in_the_plane, mode_count


class BucklingBound(ModeBound):
    """The bound with A = −G(U), whose μ are the inverse buckling factors: one problem for each load case.

    It serves the plane. In space too many struts are about to buckle, and ``StrutBuckling`` has a limit for each.
    """

    def setup(self) -> None:
        rom = self.options["rom"]
        self.problems = len(rom.structure.cases)
        super().setup()
        self.add_input("U", np.zeros((self.problems, rom.size)), units="m")
        if rom.structure.body_forces:
            self.add_input("bubble_scale", np.ones(len(rom.structure)))

    def _state(self, inputs: Any, case: int) -> tuple:
        scale = inputs["stiffness_scale"] * faded(inputs["stiffness_scale"])[0]
        return scale, inputs["U"], case, inputs["bubble_scale"] if "bubble_scale" in inputs else None  # noqa: SIM401

    def matrix(self, inputs: Any, problem: int) -> Any:
        return -self.matrices.geometric(*self._state(inputs, problem))

    def slopes(self, inputs: Any, problem: int, vector: np.ndarray) -> dict[str, np.ndarray]:
        by_scale, by_state, by_bubble = self.matrices.geometric_gradient(vector, *self._state(inputs, problem))
        fade, slope = faded(inputs["stiffness_scale"])
        slopes = {
            "stiffness_scale": -by_scale * (fade + inputs["stiffness_scale"] * slope),
            "U": np.zeros_like(inputs["U"]),
        }
        slopes["U"][problem] = -by_state
        return slopes | ({"bubble_scale": -by_bubble} if "bubble_scale" in inputs else {})

    def from_analysis(self, analysis: cw.Analysis) -> dict[str, list[float]]:
        modes = analysis.out_of_plane_by_case if self.options["out_of_plane"] else analysis.buckling_by_case
        return {"usage": [self.options["factor"] / mode.value for mode in modes]}


class Buckling(cw.Plugin):
    """In no load case does the design buckle below ``min`` times the load.

    For a plane design that is in its plane, and if asked out of it.
    """

    def __init__(self, min: float = 1.0, modes: int = 12, out_of_plane: bool = False) -> None:
        self.min, self.modes = cw.read_number(min, None, "min", positive=True), mode_count(modes)
        if not isinstance(out_of_plane, bool | np.bool_):
            raise cw.InputError(f"must be true or false, got {out_of_plane!r}", "out_of_plane")
        self.out_of_plane = bool(out_of_plane)

    def setup(self, group: cw.LatticeGroup) -> None:
        if group.rom.structure.directions == 3 and not self.out_of_plane:
            self._add(group, lambda **_: cw.StrutBuckling(rom=group.rom, min=self.min, modes=self.modes))
        else:
            self._add(group, partial(BucklingBound, rom=group.rom, factor=self.min, modes=self.modes))

    def setup_sizing(self, group: cw.SizingGroup) -> None:
        self._add(group, partial(cw.FrameBuckling, frame=group.frame, min=self.min))

    def _add(self, group: Any, bound: Callable[..., Any]) -> None:
        for suffix in ("", "_out_of_plane")[: 1 + self.out_of_plane]:
            added = group.add_subsystem(
                group.name_for(self) + suffix, bound(out_of_plane=bool(suffix)), promotes_inputs=["*"]
            )
            added.add_constraint("usage", upper=1.0)

    def _modes(self, analysis: cw.Analysis) -> dict[str, Any]:
        return {"": analysis.buckling} | ({" out of the plane": analysis.out_of_plane} if self.out_of_plane else {})

    def check(self, analysis: cw.Analysis) -> cw.Verdict:
        mode = min(self._modes(analysis).values(), key=lambda mode: mode.value)
        planes = "in and out of its plane" if self.out_of_plane else "in its plane"
        return cw.Verdict(mode.value, self.min, minimum=True, at=mode.at, of=in_the_plane(analysis, planes))

    def report(self, analysis: cw.Analysis) -> dict[str, str]:
        lines, (name, size) = {}, analysis.structure.ground.units.length or ("m", 1.0)
        for way, mode in self._modes(analysis).items():
            lines[f"lowest factor{way}"] = f"{mode.value:.4g}"
            lines[f"its mode{way} moves most at"] = f"({', '.join(f'{x / size:.4g}' for x in mode.at)}) {name}"
        return lines
