"""Small matrices, and where each goes in a large one. They are a lattice's instances, or a mesh's elements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Block:
    """Instances that have the same ports, (instances, ports).

    Mode k of instance ``instances[i]`` is ``signs[i, k]`` times unknown ``dofs[i, k]``. A mode that a
    support holds has sign 0 and points at unknown 0.
    """

    instances: np.ndarray
    ports: np.ndarray
    dofs: np.ndarray
    signs: np.ndarray

    def gather(self, vector: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """From (..., unknowns) to each instance's modes, (..., instances, modes)."""
        return vector[..., self.dofs[rows]] * self.signs[rows]

    def scatter(self, local: np.ndarray, into: np.ndarray, rows: np.ndarray | slice = slice(None)) -> None:
        """The transpose of :meth:`gather` for one vector, added to ``into``."""
        np.add.at(into, self.dofs[rows].ravel(), (local * self.signs[rows]).ravel())


@dataclass(frozen=True, eq=False)
class Numbering:
    """Port p owns the unknowns ``starts[p]`` up to ``starts[p + 1]``, and instance i lies at ``centres[i]``."""

    blocks: Sequence[Block]
    starts: np.ndarray
    centres: np.ndarray

    @property
    def size(self) -> int:
        return int(self.starts[-1])
