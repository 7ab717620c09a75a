"""A limit on how far a point moves."""

from typing import Any

import numpy as np
import openmdao.api as om

import om_cwrom as cw


class Displacement(cw.Plugin):
    """The point ``at`` moves no more than ``max``, in any load case. The part that holds it is kept."""

    def __init__(self, at: Any, max: float | str) -> None:
        self.at = cw.read_points(at, (None,), "at")
        self.max = cw.read_number(max, "m", "max", positive=True)

    def setup(self, group: cw.LatticeGroup) -> None:
        own = group.add_subsystem(group.name_for(self), om.Group(), promotes_inputs=group.state)
        self._limit(own, cw.PointDisplacement(rom=group.rom, at=self.at), group.rom.structure)

    def setup_sizing(self, group: cw.SizingGroup) -> None:
        own = group.add_subsystem(group.name_for(self), om.Group(), promotes_inputs=["motions"])
        self._limit(own, cw.FrameDisplacement(frame=group.frame, at=self.at), group.frame.ground)

    def _limit(self, own: om.Group, point: om.ExplicitComponent, structure: Any) -> None:
        own.add_subsystem("point", point, promotes=["*"])
        # The small term keeps the slope finite for a point that does not move.
        squares = " + ".join(f"displacement[:, {direction}]**2" for direction in range(structure.directions))
        formula = f"usage = (({squares}) / {self.max**2!r} + 1e-24)**0.5"
        moved = {"shape": (len(structure.cases), structure.directions), "units": "m"}
        size = om.ExecComp(formula, displacement=moved, usage={"shape": len(structure.cases)}, do_coloring=False)
        own.add_subsystem("size", size, promotes=["*"])
        own.add_constraint("usage", upper=1.0)

    def restrict(self, structure: cw.Structure) -> cw.Restriction:
        at = cw.read_points(self.at, (structure.directions,), "at")
        return cw.Restriction(solid=np.arange(len(structure)) == structure.locate(at)[0])

    def check(self, analysis: cw.Analysis) -> cw.Verdict:
        try:
            moved = float(np.linalg.norm(analysis.displacement_at(self.at), axis=1).max())
        except cw.InputError:  # streamlining has taken the point out of its joint
            moved = np.inf
        return cw.Verdict(moved, self.max, "m")
