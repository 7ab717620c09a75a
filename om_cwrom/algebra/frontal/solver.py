"""Factors a sum of small matrices without assembling it.

The fronts of a lattice, and of a component's mesh, have some tens of unknowns. At that size a sparse library spends
its time between the calls to its dense kernels, and this is several times faster: see the benchmark ``solve``.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from om_cwrom.algebra.blocks import Block
from om_cwrom.algebra.frontal.arithmetic import factor_fronts, substitute, substitute_many, unpacked
from om_cwrom.algebra.frontal.plan import Plan
from om_cwrom.base.lanes import LANES, SIDE, aligned
from om_cwrom.base.threads import parallel_map

_MOST_SINGLY = 3  # right-hand sides


class Frontal:
    """One factor. Its arithmetic is the same on any number of threads."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._most_pivots = int(plan.fronts["pivots"].max())

    @cached_property
    def _values(self) -> np.ndarray:
        return aligned(self._plan.entries)

    def is_definite(self, blocks: Sequence[Block], weights: np.ndarray, local: Sequence[np.ndarray]) -> bool:
        """Factor Σ weightᵢ Aᵢ, where ``local`` stacks for each block one matrix, or one for each instance."""
        starts, first = np.empty(len(weights), np.int64), 0
        for block, matrices in zip(blocks, local, strict=True):
            starts[block.instances] = first + matrices[0].size * np.arange(len(matrices))
            first += matrices.size
        entries = np.concatenate([matrices.ravel() for matrices in local]) if local[1:] else local[0].ravel()
        plan, given = self._plan, (entries, starts, np.array(weights, float), self._values)
        tables = plan.fronts, plan.elements, plan.modes, plan.blocks, plan.in_parent, plan.filled, *given
        return all(all(parallel_map(lambda task: factor_fronts(*task, *tables), stage)) for stage in plan.stages)

    def complement(self, unknowns: np.ndarray) -> np.ndarray:
        """The Schur complement on these, which the plan leaves over."""
        root, plan = self._plan.fronts[-1], self._plan
        return unpacked(
            self._values[root["update"] :], plan.places[unknowns] - SIDE * plan.blocks[root["rows"] + root["pivots"]]
        )

    def solve(self, right: np.ndarray) -> np.ndarray:
        """For ``right``, (unknowns,), or for each of its rows."""
        if right.ndim == 1:
            return self.solve(right[None])[0]
        plan, solution = self._plan, np.empty(right.shape)
        if len(right) > _MOST_SINGLY:
            padded: np.ndarray = aligned(SIDE * len(plan.filled) * LANES).reshape(-1, LANES)
            for first in range(0, len(right), LANES):
                known, padded[:] = right[first : first + LANES], 0
                padded[plan.places, : len(known)] = known.T
                substitute_many(plan.fronts, plan.blocks, self._values, padded)
                solution[first : first + LANES] = padded[plan.places, : len(known)].T
            return solution
        for known, unknown in zip(right, solution, strict=True):
            padded = np.zeros(SIDE * len(plan.filled))
            padded[plan.places] = known
            substitute(plan.fronts, plan.blocks, self._values, padded, np.empty(LANES * (self._most_pivots + 1)))
            padded.take(plan.places, out=unknown, mode="clip")
        return solution
