"""The equations of a space lattice.

With the joints' motions u, the struts' forces c·g and their stiffness weights c, they are symmetric:

    Dᵀ c g = loads                      each joint is in balance
    c D u − c (C + X) g = 0             each strut deforms as its forces say

C is each strut's own flexibility, and X what the caps of a ball do to each other. Without X this is a beam model, which
is factored. X is a small part of the whole, so GMRES makes up for it in a few steps, whatever the size.
Plates add their own equations, which ``ports`` describes. Their tied ports are part of what is factored.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np

from om_cwrom.algebra.factors import FactorOfSum
from om_cwrom.algebra.tracing import is_plain, product
from om_cwrom.space.library.modes import RESULTANTS
from om_cwrom.space.library.tables import Library
from om_cwrom.space.rom.beams import Beams, times
from om_cwrom.space.rom.coupling import Coupling
from om_cwrom.space.rom.ports import PlateEquations
from om_cwrom.space.rom.unknowns import Unknowns
from om_cwrom.space.solids.sizes import sizes_of

_MOVING = "joint_shift", "plate_thickness"


@dataclass(frozen=True, eq=False)
class Equations:
    """For one set of shape inputs, which may be traced or complex. ``drawn`` has the joints where they were drawn.

    ``alike`` are equations with the same numbers, none of which is traced.
    """

    drawn: Unknowns
    library: Library
    shape: Mapping[str, Any]
    alike: "Equations | None" = None

    @cached_property
    def unknowns(self) -> Unknowns:
        moving = [self.shape[name] for name in _MOVING if name in self.shape]
        if self.alike is not None and all(map(is_plain, moving)):
            return self.alike.unknowns
        return self.drawn.on(self.drawn.graph.moved(*moving))

    @cached_property
    def beams(self) -> Beams:
        graph, sizes = self.unknowns.graph, {name: each for name, each in self.shape.items() if name not in _MOVING}
        return Beams.on(graph, sizes_of(graph, **sizes), self.library)

    @cached_property
    def coupling(self) -> Coupling:
        return Coupling(self.unknowns.graph, self.beams, self.alike.coupling if self.alike else None)

    @cached_property
    def plates(self) -> PlateEquations | None:
        drawn = self.drawn
        if drawn.ports is None:
            return None
        return PlateEquations(drawn.ports, self.beams, self.shape["plate_thickness"], drawn.length, drawn.placing)

    def apart(self, weights: Any) -> tuple[Any, Any]:
        """From one for each part: the struts', and the plates' one."""
        count = len(self.drawn.graph.struts)
        return weights[:count], anp.mean(weights[count:]) if len(weights) > count else 1.0

    def coupled(self, weights: Any, factors: Any, forces: Any) -> Any:
        """c X g, with what a plate adds close to each foot."""
        others = self.coupling.yielding(factors, forces)
        return others if self.plates is None else others + weights[:, None] * self.beams.sinking(forces)

    def yielding(self, weights: Any, forces: Any) -> Any:
        """c (C + X) g."""
        return weights[:, None] * self.beams.yielding(forces) + self.coupled(
            weights, self.coupling.factors(weights), forces
        )

    def multiply(self, weights: Any, state: Any) -> Any:
        """The left-hand sides, in N."""
        unknowns, forces, (weights, of_plates) = self.unknowns, self.unknowns.forces(state), self.apart(weights)
        carried = self.beams.at_centres(weights[:, None] * forces[:, :RESULTANTS]) / unknowns.length
        deformed = weights[:, None] * unknowns.deformations(state)
        deformed = anp.concatenate([deformed, np.zeros(forces[:, RESULTANTS:].shape)], axis=1)
        misfits = (deformed - self.yielding(weights, forces)) * unknowns.units
        if (plates := self.plates) is None:
            return anp.concatenate([-unknowns.on_joints(carried), anp.ravel(misfits)])
        own, touching = state[unknowns.of_struts.stop :], self.drawn.to_plates
        on_joints, rows = plates.sides(product(touching, state[: unknowns.motions]), own)
        misfits = misfits - weights[:, None] * plates.deformations(plates.split(own)[2]) * unknowns.units
        pulled = plates.pulled(weights, forces)
        rows = of_plates * rows - anp.concatenate([np.zeros(len(own) - len(pulled)), pulled])
        balance = of_plates * product(touching.T, on_joints) - unknowns.on_joints(carried)
        return anp.concatenate([balance, anp.ravel(misfits), rows])

    def is_factored(self, factor: FactorOfSum, weights: np.ndarray) -> bool:
        """Whether the beam model with these weights of its parts is definite. If so it is left in ``factor``."""
        own, of_plates = self.apart(weights)
        if self.plates is None:
            return factor.is_definite(own, [self.beam_matrices])
        return factor.is_definite(np.r_[own, of_plates], [self.beam_matrices, self.plates.tied.stiffness[None]])

    @cached_property
    def beam_matrices(self) -> np.ndarray:
        """(struts, 12, 12): each strut's stiffness on its joints' unknowns, at a weight of 1 and without X."""
        strains = np.concatenate(self.unknowns.strains.swapaxes(0, 1), axis=-1)
        forces = times(self.beams.stiffness, strains.transpose(2, 0, 1)) / self.unknowns.length
        return forces.transpose(1, 0, 2) @ strains
