"""A space lattice's equations as the steps see them."""

from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp
from autograd.tracer import getval

from om_cwrom.algebra.factors import FactorOfSum
from om_cwrom.algebra.libraries import NotDefinite
from om_cwrom.algebra.tracing import Traced, is_plain
from om_cwrom.base.errors import SolveError
from om_cwrom.core.operators import Slopes
from om_cwrom.core.system import AnySystem
from om_cwrom.space.library.modes import RESULTANTS
from om_cwrom.space.library.tables import Library
from om_cwrom.space.rom.equations import Equations
from om_cwrom.space.rom.solver import Solver
from om_cwrom.space.rom.unknowns import Unknowns, in_blocks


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
        if (equations := self.equations(**shape)).plates is not None:  # whose rows are dense
            columns = (equations.multiply(weights, np.eye(1, self.size, k)[0]) for k in range(self.size))
            return sp.vstack([sp.csr_array(column[None]) for column in columns]).T.tocsc()
        count = len(weights)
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
        solver = Solver(equations, weights.real, self._cholesky)
        states = np.array([solver.solved(row) for row in right.real])
        if not any(map(np.iscomplexobj, (weights, right, *shape.values()))):
            return states
        # A complex step is so short that its first order is exact.
        return states + 1j * np.array(
            [solver.solved(row) for row in (right - self.multiply(weights, states, **shape)).imag]
        )

    @cached_property
    def _cholesky(self) -> FactorOfSum:
        return FactorOfSum(self.unknowns.assembler, self._backend)

    def _factor(self, equations: Equations, weights: np.ndarray) -> None:
        if equations is not self._factored or not np.array_equal(weights, self._weights):
            self._factored, self._weights = equations, np.empty(0)
            if not equations.is_factored(self._cholesky, weights):
                misfits = (equations.beams.shanks < 0).sum()
                raise SolveError(f"the balls and flares do not fit on {misfits:,} struts") if misfits else NotDefinite
            self._weights = weights.copy()
            self.factorizations += 1
