"""The equations of a space lattice, and their solver.

With the joints' motions u, the struts' forces c·g and their stiffness weights c, they are symmetric:

    Dᵀ c g = loads                      each joint is in balance
    c D u − c (C + X) g = 0             each strut deforms as its forces say

C is each strut's own flexibility, and X what the caps of a ball do to each other. Without X this is a beam model, which
is factored. X is a small part of the whole, so GMRES makes up for it in a few steps, whatever the size.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp
from autograd.tracer import getval
from scipy.sparse.linalg import LinearOperator, gmres

from om_cwrom.algebra.factors import FactorOfSum
from om_cwrom.algebra.libraries import NotDefinite
from om_cwrom.algebra.steering import is_steering
from om_cwrom.algebra.tracing import Traced, is_plain
from om_cwrom.base.errors import SolveError
from om_cwrom.core.operators import Slopes
from om_cwrom.core.system import AnySystem
from om_cwrom.space.library.modes import RESULTANTS
from om_cwrom.space.library.tables import Library
from om_cwrom.space.rom.beams import Beams, times
from om_cwrom.space.rom.coupling import Coupling
from om_cwrom.space.rom.unknowns import Unknowns, in_blocks
from om_cwrom.space.solids.sizes import sizes_of

# In the norm of the energy: what GMRES aims for, and what will do where rounding keeps it from that.
_TOLERANCE, _ENOUGH = 1e-10, 1e-6
_ROUGH = 1e-5  # while steering
_RESTART = 40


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
        if self.alike is not None and is_plain(self.shape["joint_shift"]):
            return self.alike.unknowns
        return self.drawn.on(self.drawn.graph.moved(self.shape["joint_shift"]))

    @cached_property
    def beams(self) -> Beams:
        graph, sizes = self.unknowns.graph, {name: each for name, each in self.shape.items() if name != "joint_shift"}
        return Beams.on(graph, sizes_of(graph, **sizes), self.library)

    @cached_property
    def coupling(self) -> Coupling:
        return Coupling(self.unknowns.graph, self.beams, self.alike.coupling if self.alike else None)

    def yielding(self, weights: Any, forces: Any) -> Any:
        """c (C + X) g."""
        others = self.coupling.yielding(self.coupling.factors(weights), forces)
        return weights[:, None] * self.beams.yielding(forces) + others

    def multiply(self, weights: Any, state: Any) -> Any:
        """The left-hand sides, in N."""
        unknowns, forces = self.unknowns, self.unknowns.forces(state)
        carried = self.beams.at_centres(weights[:, None] * forces[:, :RESULTANTS]) / unknowns.length
        deformed = weights[:, None] * unknowns.deformations(state)
        deformed = anp.concatenate([deformed, np.zeros(forces[:, RESULTANTS:].shape)], axis=1)
        misfits = (deformed - self.yielding(weights, forces)) * unknowns.units
        return anp.concatenate([-unknowns.on_joints(carried), anp.ravel(misfits)])

    @cached_property
    def beam_matrices(self) -> np.ndarray:
        """(struts, 12, 12): each strut's stiffness on its joints' unknowns, at a weight of 1 and without X."""
        strains = np.concatenate(self.unknowns.strains.swapaxes(0, 1), axis=-1)
        forces = times(self.beams.stiffness, strains.transpose(2, 0, 1)) / self.unknowns.length
        return forces.transpose(1, 0, 2) @ strains


class SpaceSystem(AnySystem):
    """Work is redone only when the weights or the shape differ from the last ones."""

    def __init__(self, unknowns: Unknowns, library: Library, backend: str) -> None:
        super().__init__(unknowns.size)
        self.unknowns, self.library, self._backend = unknowns, library, backend
        self._last = self._factored = Equations(unknowns, library, {})
        self._weights = np.empty(0)

    def __reduce__(self) -> tuple:
        """A copy or a pickle leaves out the factor, which is large and may live in a C library."""
        return SpaceSystem, (self.unknowns, self.library, self._backend)

    def fresh(self) -> "SpaceSystem":
        return SpaceSystem(self.unknowns, self.library, self._backend)

    def equations(self, **shape: Any) -> Equations:
        values = {name: getval(each) for name, each in shape.items()}
        if any(map(np.iscomplexobj, values.values())):
            return Equations(self.unknowns, self.library, shape)
        if not all(np.array_equal(each, self._last.shape.get(name, ())) for name, each in values.items()):
            self._last = Equations(self.unknowns, self.library, {name: each.copy() for name, each in values.items()})
        return (
            self._last
            if all(map(is_plain, shape.values()))
            else Equations(self.unknowns, self.library, shape, self._last)
        )

    def multiply(self, weights: Any, states: Any, **shape: Any) -> Any:
        equations = self.equations(**shape)
        return anp.stack([equations.multiply(weights, state) for state in states])

    def slopes(self, weights: np.ndarray, states: np.ndarray, **shape: Any) -> Slopes:
        return Traced(lambda schur, **shape: self.multiply(schur, states, **shape), schur=weights, **shape)

    def matrix(self, weights: np.ndarray, **shape: Any) -> sp.csc_array:
        equations, count = self.equations(**shape), len(weights)
        unknowns, units, each = equations.unknowns, self.unknowns.units, np.arange(count)
        own = np.stack([equations.beams.yielding(np.tile(unit, (count, 1))) for unit in np.eye(len(units))], axis=-1)
        yielding = in_blocks(weights[:, None, None, None] * own[:, None], each, count) + equations.coupling.matrix(
            weights, len(units)
        )
        scaling = sp.diags_array(np.tile(units, count))
        padding = sp.kron(sp.diags_array(weights), sp.eye_array(len(units), RESULTANTS))
        deforming = scaling @ padding @ unknowns.to_deformations
        return sp.block_array(
            [[None, deforming.T], [deforming, -unknowns.length * scaling @ yielding @ scaling]]
        ).tocsc()

    def _solve(self, weights: np.ndarray, right: np.ndarray, **shape: Any) -> np.ndarray:
        equations = self.equations(**{name: each.real for name, each in shape.items()})
        self._factor(equations, weights.real)
        states = np.array([self._iterated(row) for row in right.real])
        if not any(map(np.iscomplexobj, (weights, right, *shape.values()))):
            return states
        # A complex step is so short that its first order is exact.
        return states + 1j * np.array(
            [self._iterated(row) for row in (right - self.multiply(weights, states, **shape)).imag]
        )

    @cached_property
    def _cholesky(self) -> FactorOfSum:
        return FactorOfSum(self.unknowns.assembler, self._backend)

    def _factor(self, equations: Equations, weights: np.ndarray) -> None:
        if equations is not self._factored or not np.array_equal(weights, self._weights):
            self._factored, self._weights = equations, np.empty(0)
            if not self._cholesky.is_definite(weights, [equations.beam_matrices]):
                misfits = (equations.beams.shanks < 0).sum()
                raise SolveError(f"the balls and flares do not fit on {misfits:,} struts") if misfits else NotDefinite
            self._weights = weights.copy()
            self.factorizations += 1

    def _as_beams(self, loads: np.ndarray | float, misfits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The motions and the forces without X, if each strut deforms by ``misfits`` over its weight as well."""
        unknowns, beams, weights = self._factored.unknowns, self._factored.beams, self._weights[:, None]
        held = times(beams.stiffness, misfits[:, :RESULTANTS])
        motions = self._cholesky.solve(loads + unknowns.to_deformations.T @ held.ravel() / unknowns.length)
        forces = times(beams.stiffness, (unknowns.to_deformations @ motions).reshape(held.shape)) - held / weights
        return motions, np.c_[forces, -misfits[:, RESULTANTS:] * beams.further_rims / weights]

    def _iterated(self, right: np.ndarray) -> np.ndarray:
        if not (size := np.abs(right).max()):
            return np.zeros(len(right))
        unknowns, equations, weights = self.unknowns, self._factored, self._weights
        loads, misfits = np.split(right / size, [unknowns.motions])
        misfits = misfits.reshape(len(weights), -1) / unknowns.units
        axial, torsion, shear, _, bending = equations.beams.flexibility
        further, factors = 1 / equations.beams.further_rims, equations.coupling.factors(weights)
        norms = np.sqrt(weights[:, None] * np.abs(np.c_[axial, torsion, shear, shear, bending, bending, further]))

        last = [np.empty(0)] * 2

        def coupled(scaled: np.ndarray) -> np.ndarray:
            if not np.array_equal(scaled, last[0]):  # GMRES ends with a product of its result
                last[:] = scaled.copy(), equations.coupling.yielding(factors, scaled.reshape(norms.shape) / norms)
            return last[1]

        def less_its_echo(scaled: np.ndarray) -> np.ndarray:
            return scaled - (norms * self._as_beams(0.0, coupled(scaled))[1]).ravel()

        start = (norms * self._as_beams(loads, misfits)[1]).ravel()
        operator = LinearOperator((norms.size,) * 2, less_its_echo, dtype=float)
        # Misfits that agree with some motion leave no forces, so their own size counts too.
        scale = np.linalg.norm(start) + np.linalg.norm(misfits / norms)
        aim, enough = (_ROUGH, 10 * _ROUGH) if is_steering() else (_TOLERANCE, _ENOUGH)
        scaled = gmres(operator, start, rtol=0.0, atol=aim * scale, restart=_RESTART, maxiter=2)[0]
        motions, forces = self._as_beams(loads, misfits + coupled(scaled))
        if not np.linalg.norm((norms * forces).ravel() - scaled) <= enough * scale:
            raise SolveError("the joints' equations did not converge")
        return size * np.r_[motions, (forces / (unknowns.length * unknowns.units)).ravel()]
