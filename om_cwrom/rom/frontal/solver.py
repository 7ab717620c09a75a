"""Factors Σ cᵢ Aᵢ over the instances without assembling it.

A lattice's fronts have some tens of unknowns. At that size a sparse library spends its time between the calls to its
dense kernels, and this is several times faster.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from om_cwrom.base.lanes import LANES, SIDE, aligned
from om_cwrom.base.threads import parallel_map
from om_cwrom.rom.frontal.arithmetic import factor_fronts, substitute, substitute_many
from om_cwrom.rom.frontal.plan import Plan
from om_cwrom.rom.numbering import Block

_MOST_SINGLY = 3  # right-hand sides


class Frontal:
    """One factor. Its arithmetic is the same on any number of threads."""

    def __init__(self, blocks: Sequence[Block], plan: Plan) -> None:
        self._blocks, self._plan = blocks, plan
        self._most_pivots = int(plan.fronts["pivots"].max())

    @cached_property
    def _values(self) -> np.ndarray:
        return aligned(self._plan.entries)

    def factor(self, weights: np.ndarray, local: Sequence[np.ndarray]) -> bool:
        """``local`` stacks for each block one matrix, or one for each instance. False unless the sum is definite."""
        plan, starts, first = self._plan, np.empty(len(weights), np.int64), 0
        for block, matrices in zip(self._blocks, local, strict=True):
            starts[block.instances] = first + matrices[0].size * np.arange(len(matrices))
            first += matrices.size
        given = np.concatenate([matrices.ravel() for matrices in local]), starts, np.array(weights, float)
        tables = plan.fronts, plan.elements, plan.modes, plan.blocks, plan.in_parent, plan.filled, *given, self._values
        return all(all(parallel_map(lambda task: factor_fronts(*task, *tables), stage)) for stage in plan.stages)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """For each row of ``right``, (k, unknowns)."""
        plan, solution = self._plan, np.empty(right.shape)
        if len(right) > _MOST_SINGLY:
            padded = aligned(SIDE * len(plan.filled) * LANES).reshape(-1, LANES)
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
