"""How a lattice is joined to its plates: which of their ports it uses, and the equations of those. All can be traced.

A *tied* port moves with an unknown of the lattice: a base's six motions, or what a support holds still. Its force is an
unknown. So are the *pulls*, which are the amplitudes of the bases' modes and then the loads on the plates, and for each
of those the motion on which it works. Forces are over the plates' stiffness weight, so all are in metres.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
import scipy.linalg
import scipy.sparse as sp

from om_cwrom.algebra.libraries import NotDefinite
from om_cwrom.algebra.tracing import product, segment_sums, taken
from om_cwrom.space.library.modes import RESULTANTS
from om_cwrom.space.plates.condensed import Condensed, condensed
from om_cwrom.space.plates.meshing import Fineness
from om_cwrom.space.rom.beams import CONJUGATE, IS_MOMENT, Beams
from om_cwrom.space.solids.graph import Graph


@dataclass(frozen=True, eq=False)
class Ports:
    """Of the feet of ``graph``. After its joints, each solid of plates has a row of motions: its rigid ones."""

    graph: Graph
    plates: Condensed

    @staticmethod
    def of(graph: Graph, fineness: Fineness, poisson_ratio: float) -> "Ports | None":
        if (bases := graph.bases) is None:
            return None
        normals, count = bases.plating.plates.normals[bases.plating.plate_of], len(bases.plating.under)
        feet = Graph(np.r_[normals, 0 * normals], np.arange(2 * count).reshape(2, -1).T, np.arange(2 * count) >= count)
        return Ports(graph, condensed(bases.plating, feet.end_frames[1::2], bases.thickness, fineness, poisson_ratio))

    @cached_property
    def prints(self) -> np.ndarray:
        return self.graph.prints[self.graph.struts[self.graph.standing, 1]]

    @cached_property
    def free(self) -> np.ndarray:
        """(solids, 6)."""
        return np.arange(6) < np.array([each.shape[1] for each in self.plates.plating.freedoms])[:, None]

    @cached_property
    def joints(self) -> np.ndarray:
        """The rows of motions that the plates touch."""
        return np.r_[self.graph.struts[self.graph.standing, 1], len(self.graph.is_face) + np.arange(len(self.free))]

    @cached_property
    def held(self) -> list[np.ndarray]:
        """The ports of each hold. A clamp has none."""
        holds = self.plates.plating.holds
        return [
            own[hold.motions & (not hold.is_clamped)] for hold, own in zip(holds, self.plates.of_patches, strict=False)
        ]

    @cached_property
    def tied(self) -> np.ndarray:
        return np.concatenate([self.plates.of_feet[self.prints, :RESULTANTS].ravel(), *self.held])

    @cached_property
    def loaded(self) -> np.ndarray:
        """Three for each load on a plate, and then for the weight of each piece."""
        return np.r_[self.plates.of_patches[len(self.plates.plating.holds) :, :3], self.plates.of_pieces].ravel()

    @cached_property
    def _order(self) -> np.ndarray:
        return np.r_[self.tied, self.plates.of_feet[self.prints, RESULTANTS:].ravel(), self.loaded]

    def on_ports(self, tied: Any, further: Any, loads: Any) -> Any:
        return segment_sums(anp.concatenate([tied, anp.ravel(further), loads]), self._order, self.plates.count)

    def placing(self, length: float) -> sp.csr_array:
        """(tied, bases · 6): from the bases' unknowns, in which a rotation is times ``length``."""
        frames, scales = np.zeros((len(self.prints), 6, 6)), self.plates.plating.discs[self.prints, None] ** IS_MOMENT
        frames[:, :3, :3], frames[:, 3:, 3:] = self.plates.frames[self.prints], self.plates.frames[self.prints] / length
        blocks = sp.block_diag(scales[..., None] * (CONJUGATE @ frames))
        return sp.csr_array(sp.eye_array(len(self.tied), blocks.shape[0]) @ blocks)


class Tied(NamedTuple):
    """At one thickness: the tied ports' ``compliance`` times the length, its inverse, and the ``map`` to them.

    That is from the rows of motions that the plates touch, on which they have the ``stiffness``.
    """

    compliance: np.ndarray
    inverse: np.ndarray
    map: np.ndarray
    stiffness: np.ndarray


@dataclass(frozen=True, eq=False)
class PlateEquations:
    """``length`` is that of the unknowns."""

    ports: Ports
    beams: Beams
    thickness: Any
    length: float
    placing: sp.csr_array

    @property
    def bases(self) -> tuple[int, int]:
        """The shape of their pulls."""
        return len(self.ports.prints), len(self.beams.library.modes)

    def split(self, own: Any) -> tuple[Any, Any, Any]:
        """The plates' unknowns: the tied forces, the pulls, and the motions of those."""
        count, pulls = len(self.ports.tied), (len(own) - len(self.ports.tied)) // 2
        return own[:count], own[count : count + pulls], own[count + pulls :]

    def amplitudes(self, pulls: Any) -> Any:
        return anp.reshape(pulls[: np.prod(self.bases)], self.bases)

    def loads(self, pulls: Any) -> Any:
        return pulls[np.prod(self.bases) :]

    def forces(self, tied: Any, pulls: Any) -> Any:
        """On every port, for a Young's modulus of 1."""
        further = anp.matmul(self.beams.feet.to_ports[:, RESULTANTS:], self.amplitudes(pulls)[..., None])
        return self.length * self.ports.on_ports(tied, further, self.loads(pulls))

    def motions(self, tied: Any, pulls: Any) -> tuple[Any, Any]:
        """Those on which these two work, without the rigid ones."""
        ports, moved = self.ports, self.ports.plates.motions(self.thickness, self.forces(tied, pulls))
        further = taken(moved, ports.plates.of_feet[ports.prints, RESULTANTS:])
        of_bases = anp.matmul(further[:, None], self.beams.feet.to_ports[:, RESULTANTS:])
        return taken(moved, ports.tied), anp.concatenate([anp.ravel(of_bases), taken(moved, ports.loaded)])

    def pulled(self, weights: Any, forces: Any) -> Any:
        """What the struts' forces make of the pulls, in N."""
        own = taken(weights[:, None] * self.beams.amplitudes(forces)[:, 1], self.beams.standing) / self.length
        return anp.concatenate([anp.ravel(own), np.zeros(len(self.ports.loaded))])

    def deformations(self, motions: Any) -> Any:
        """Of the struts, from the motions of the pulls."""
        return self.beams.deformations(self.beams.on_bases(self.amplitudes(motions)))

    def rigid(self, ports: np.ndarray) -> Any:
        return self.ports.plates.rigid(self.thickness, ports)

    def strained(self, touched: Any) -> Any:
        """The tied ports' motions less the rigid ones, from the rows of motions that the plates touch."""
        count = self.placing.shape[1]
        return product(self.placing, touched[:count]) - anp.dot(self.rigid(self.ports.tied), touched[count:])

    def sides(self, touched: Any, own: Any) -> tuple[Any, Any]:
        """Over the plates' weight: what they add to those rows, and their own rows without what the struts pull."""
        (tied, pulls, moved), rigid = self.split(own), touched[self.placing.shape[1] :]
        (of_tied, of_pulls), of_loads = self.motions(tied, pulls), self.rigid(self.ports.loaded)
        of_pulls = of_pulls + anp.concatenate([np.zeros(np.prod(self.bases)), anp.dot(of_loads, rigid)])
        on_rigid = anp.dot(tied, self.rigid(self.ports.tied)) + anp.dot(self.loads(pulls), of_loads)
        rows = anp.concatenate([self.strained(touched) - of_tied, moved - of_pulls, pulls])
        return anp.concatenate([product(self.placing.T, tied), -on_rigid]), rows

    @cached_property
    def tied(self) -> Tied:
        """Nothing may be traced here."""
        ports, factored = self.ports, self.ports.plates.at(self.thickness)
        if (last := factored.memory.get("tied")) is None or last[0] is not ports.tied:
            compliance = self.length * factored.among(ports.tied)
            try:
                inverse = scipy.linalg.cho_solve(scipy.linalg.cho_factor(compliance), np.eye(len(compliance)))
            except np.linalg.LinAlgError:
                raise NotDefinite from None
            both = np.c_[self.placing.toarray(), -self.rigid(ports.tied)]
            factored.memory["tied"] = last = ports.tied, Tied(compliance, inverse, both, both.T @ inverse @ both)
        return last[1]
