"""The plates' mesh at one thickness, factored: its displacements, and the compliance of its ports."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.frontal.solver import Frontal
from om_cwrom.algebra.libraries import NotDefinite
from om_cwrom.base.errors import SolveError
from om_cwrom.base.lanes import LANES
from om_cwrom.base.threads import parallel_map

_REMEMBERED = 12  # solves: an evaluation asks for each load case's again, with its derivatives
_PAYS = 0.1  # solves for each port, after which a table of all their motions has cost no more than those did


class Factored:
    """``plates`` is the ``Condensed`` that keeps it."""

    def __init__(self, plates: Any, thickness: np.ndarray) -> None:
        self.plates, self.thickness, (numbering, plan) = plates, thickness, plates.numbering
        if not (plates.mesh.stretches(thickness) > 0.05).all():
            raise SolveError("a plate is too thick for its corner")
        self._factor, self._solves = Frontal(plan), 0
        self._table: np.ndarray | None = None
        if not self._factor.is_definite(
            numbering.blocks, np.ones(len(plates.mesh)), [plates.mesh.stiffness(thickness)]
        ):
            raise NotDefinite
        self._remembered: dict[bytes, np.ndarray] = {}
        self.memory: dict[Any, Any] = {}  # for what others work out from it

    def _solved(self, loads: np.ndarray) -> np.ndarray:
        found = np.zeros(loads.shape)
        found[..., self.plates.is_free] = self._factor.solve(np.ascontiguousarray(loads[..., self.plates.is_free]))
        return found

    def displaced(self, loads: np.ndarray) -> np.ndarray:
        """Under loads on the nodes. Both are flat."""
        if not loads.any():
            return np.zeros(loads.shape)
        found = self._remembered.pop(key := loads.tobytes(), None)
        self._remembered[key] = found = self._solved(loads) if found is None else found
        if len(self._remembered) > _REMEMBERED:
            del self._remembered[next(iter(self._remembered))]
        return found.copy()

    def yielding(self, forces: np.ndarray) -> np.ndarray:
        """The ports' motions under forces on them, without the tiles'."""
        count, loads = self.plates.of_tiles[0, 0], self.plates.loads
        self._solves += 1
        if self._table is None and self._solves > _PAYS * count:
            self._table = self.compliance(np.arange(count))
        found = (
            self._table @ forces[:count]
            if self._table is not None
            else self.displaced(loads @ (forces * (np.arange(len(forces)) < count))) @ loads
        )
        return np.r_[found[:count], np.zeros(len(forces) - count)]

    def read(self, ports: np.ndarray, readers: sp.sparray, bodies: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """For each solid: its rows of ``readers``, which lie on these ``bodies``, its columns among the ports, and what
        the one reads under a unit force on the other. The solids do not feel each other, so they share the solves.
        """
        loads, count = self.plates.loads[:, ports], self.plates.node_bodies.max() + 1
        touches = sp.csr_array(np.eye(count)[self.plates.node_bodies.repeat(3)].T) @ abs(loads)
        columns = [np.flatnonzero(row) for row in touches.toarray()]
        packed: Any = sum(
            sp.diags_array(1.0 * (self.plates.node_bodies.repeat(3) == body))
            @ loads[:, own]
            @ sp.eye_array(len(own), max(map(len, columns)))
            for body, own in enumerate(columns)
        )
        packed = packed.T.tocsr()
        found, readers = np.empty((readers.shape[0], packed.shape[0])), sp.csr_array(readers)

        def solve(first: int) -> None:
            found[:, first : first + LANES] = readers @ self._solved(packed[first : first + LANES].toarray()).T

        firsts = range(0, packed.shape[0], LANES)
        parallel_map(solve, firsts)
        for body, own in enumerate(columns):
            yield (rows := np.flatnonzero(bodies == body)), own, found[rows, : len(own)]

    @cached_property
    def _of_ties(self) -> np.ndarray:
        return self.compliance(self.plates.ties)

    def among(self, ports: np.ndarray) -> np.ndarray:
        """The compliance of some of the ``ties``. It is found once for all designs."""
        rows = np.searchsorted(self.plates.ties, ports)
        return self._of_ties[np.ix_(rows, rows)]

    def compliance(self, ports: np.ndarray) -> np.ndarray:
        """Among these."""
        found = np.zeros((len(ports),) * 2)
        for _, columns, values in self.read(ports, *self.plates.readers(ports)):
            found[:, columns] += values
        return (found + found.T) / 2
