"""K(c) = Σ cᵢ K̂ᵢ, where K̂ᵢ is the matrix of instance i's block, put in place."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.blocks import Block, Numbering
from om_cwrom.algebra.frontal.ordering import plan_for
from om_cwrom.algebra.frontal.plan import Plan
from om_cwrom.base.compiled import compiled


class Assembler:
    """Assembles onto a fixed pattern, and multiplies by K without assembling it.

    Each block has one of the ``matrices``, in which its port j has the modes from its ``port_starts[j]`` on.
    The pattern is kept port by port, so it costs little memory even at full order. It is the lower
    triangle in compressed columns, with each port's diagonal block stored whole.
    """

    def __init__(self, numbering: Numbering, matrices: Sequence[np.ndarray], port_starts: Sequence[np.ndarray]) -> None:
        self.numbering, self.matrices, self._port_starts = numbering, matrices, port_starts
        self.size, self.count = numbering.size, len(numbering.centres)

    @cached_property
    def plan(self) -> Plan:
        """For the frontal solver, which needs no pattern."""
        return plan_for(self.numbering)

    @cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        starts = self.numbering.starts
        ports, widths = len(starts) - 1, np.diff(starts)
        pairs = [b.ports[:, None, :] * ports + b.ports[:, :, None] for b in self.numbering.blocks]
        codes = np.unique(np.concatenate([pair.ravel() for pair in pairs]))
        codes = codes[codes % ports >= codes // ports]
        column, row = np.divmod(codes, ports)
        above = np.r_[0, np.cumsum(widths[row])]
        first = np.searchsorted(column, np.arange(ports + 1))
        indptr = np.r_[0, np.cumsum(np.repeat(np.diff(above[first]), widths))]
        # Added to an unknown of the row port, this gives its place in any column of the column port.
        shifts = above[:-1] - above[first[column]] - starts[row]
        offsets = [shifts[np.searchsorted(codes, pair).clip(max=len(codes) - 1)] for pair in pairs]
        indices = np.empty(indptr[-1], np.int32)
        _fill_rows(starts, first, row, indptr, indices)
        return indptr, indices, offsets

    @property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """Column pointers and row indices."""
        return self._layout[:2]

    def values(self, weights: np.ndarray, local: Sequence[np.ndarray]) -> np.ndarray:
        """The entries of Σ cᵢ Aᵢ on the pattern. ``local`` has for each block one matrix, or one an instance."""
        indptr, indices, offsets = self._layout
        values = np.zeros(len(indices))
        for block, matrices, starts, shifts in zip(
            self.numbering.blocks, local, self._port_starts, offsets, strict=True
        ):
            placing = block.ports, block.dofs, block.signs, shifts
            _add(matrices, starts, weights[block.instances], *placing, indptr, values)
        return values

    def matrix(self, weights: np.ndarray) -> sp.csc_array:
        """K in full, by plain NumPy, for any type of weight."""
        return summed(self.numbering.blocks, self.matrices, weights, self.size)

    def instance_forces(self, vector: np.ndarray) -> sp.csr_array:
        """The matrix (instances, unknowns) whose row i is K̂ᵢ·vector: the derivative of K·vector by c."""
        order, indptr, indices = self._instance_rows
        pairs = zip(self.numbering.blocks, self.matrices, strict=True)
        forces = [(block.gather(vector) @ matrix * block.signs).ravel() for block, matrix in pairs]
        return sp.csr_array((np.concatenate(forces)[order], indices, indptr), (self.count, self.size))

    @cached_property
    def _instance_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        blocks = self.numbering.blocks
        instance = np.concatenate([np.repeat(block.instances, block.dofs.shape[1]) for block in blocks])
        order = np.argsort(instance, kind="stable")
        indices = np.concatenate([block.dofs.ravel() for block in blocks])[order]
        return order, np.r_[0, np.cumsum(np.bincount(instance))].astype(np.int32), indices.astype(np.int32)

    def multiply(self, weights: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """K·vector."""
        return self.instance_forces(vector).T @ weights


def summed(blocks: Sequence[Block], local: Sequence[np.ndarray], weights: np.ndarray, size: int) -> sp.csc_array:
    """Σ weightᵢ Aᵢ, where ``local`` has for each block one matrix, or one for each instance."""
    rows, columns, values = [], [], []
    for block, matrices in zip(blocks, local, strict=True):
        signs = block.signs[:, :, None] * block.signs[:, None, :]
        present = (signs != 0) & (matrices != 0)
        values.append((weights[block.instances, None, None] * matrices * signs)[present])
        rows.append(np.broadcast_to(block.dofs[:, :, None], signs.shape)[present])
        columns.append(np.broadcast_to(block.dofs[:, None, :], signs.shape)[present])
    return sp.csc_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (size, size))


@compiled
def _fill_rows(starts: np.ndarray, first: np.ndarray, row: np.ndarray, indptr: np.ndarray, out: np.ndarray) -> None:
    for port in range(len(starts) - 1):
        for column in range(starts[port], starts[port + 1]):
            entry = indptr[column]
            for pair in range(first[port], first[port + 1]):
                for unknown in range(starts[row[pair]], starts[row[pair] + 1]):
                    out[entry] = unknown
                    entry += 1


@compiled
def _add(
    matrices: np.ndarray,
    port_starts: np.ndarray,
    weights: np.ndarray,
    ports: np.ndarray,
    dofs: np.ndarray,
    signs: np.ndarray,
    offsets: np.ndarray,
    indptr: np.ndarray,
    values: np.ndarray,
) -> None:
    for i in range(len(weights)):
        matrix = matrices[i % len(matrices)]
        for b in range(ports.shape[1]):
            for a in range(ports.shape[1]):
                if ports[i, a] < ports[i, b]:
                    continue
                for column in range(port_starts[b], port_starts[b + 1]):
                    if signs[i, column] == 0:
                        continue
                    scale = weights[i] * signs[i, column]
                    top = indptr[dofs[i, column]] + offsets[i, a, b]
                    for row in range(port_starts[a], port_starts[a + 1]):
                        if signs[i, row] != 0:
                            values[top + dofs[i, row]] += scale * signs[i, row] * matrix[column, row]
