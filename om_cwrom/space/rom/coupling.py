"""What the caps of a ball do to each other. A compiled kernel serves the solver, and NumPy all that is traced."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.tracing import is_plain, product, segment_sums
from om_cwrom.base.compiled import compiled
from om_cwrom.base.cores import total_memory
from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import parallel_map
from om_cwrom.space.library.tables import couplings
from om_cwrom.space.rom.beams import Beams
from om_cwrom.space.rom.unknowns import Unknowns, in_blocks

_TASK = 8192  # pairs


@dataclass(frozen=True, eq=False)
class Coupling:
    unknowns: Unknowns
    beams: Beams

    @cached_property
    def _tables(self) -> tuple[Any, np.ndarray]:
        """The library's couplings, and the row of each pair. In a regular lattice most pairs are alike."""
        pairs, angles = self.unknowns.graph.pairs, anp.ravel(self.beams.angles)
        kinds = chosen = np.arange(len(pairs.apart))
        if is_plain(angles):
            (sizes, of_caps), (_, of_gaps) = (
                np.unique(a.round(13), return_inverse=True) for a in (angles, pairs.apart)
            )
            of_caps = np.unique(of_caps[pairs.caps] @ [len(sizes), 1], return_inverse=True)[1]
            _, chosen, kinds = np.unique(of_caps * len(kinds) + of_gaps, return_index=True, return_inverse=True)
        if (needed := 4.0 * len(chosen) * len(self.unknowns.modes) ** 2) > total_memory() / 2:
            raise InputError(
                f"its unequal joints need about {2 * needed / 1e9:,.0f} GB with {len(self.unknowns.modes)} modes a "
                f"cap, and this machine has {total_memory() / 1e9:,.0f} GB",
                "lattice",
            )
        return couplings(self.beams.library, angles[pairs.caps[chosen]], pairs.apart[chosen]), kinds

    def _factors(self, scales: Any) -> Any:
        """Of each pair. A ball is nearly as stiff as its stiffest strut, so that void ones do not soften it."""
        graph = self.unknowns.graph
        ends, joints, count = anp.repeat(scales, 2), graph.end_joints, len(graph.joints)
        softness = (segment_sums(ends**3, joints, count) / segment_sums(ends**4, joints, count))[joints]
        first, second = graph.pairs.caps.T
        return (ends * softness / anp.ravel(self.beams.balls))[first] * ends[second]

    def _squares(self, table: Any) -> list[Any]:
        even, odd = map(len, self.beams.library.by_parity)
        return [anp.reshape(table[:, : even**2], (-1, even, even)), anp.reshape(table[:, even**2 :], (-1, odd, odd))]

    def yielding(self, scales: Any, forces: Any) -> Any:
        """The deformation of each strut that the others' forces cause, times its stiffness scale.

        ``forces`` are those of solid struts, and each carries its scale times as much.
        """
        amplitudes, factors, (table, kinds) = self.beams.amplitudes(forces), self._factors(scales), self._tables
        if all(map(is_plain, (amplitudes, factors, table))):
            return self.beams.deformations(self._compiled(amplitudes, factors))
        to_pairs, even = self.unknowns.to_pairs, len(self.beams.library.by_parity[0])
        facing = anp.reshape(product(to_pairs, anp.ravel(amplitudes)), (len(kinds), 2, amplitudes.shape[-1]))
        parts = list(zip(self._squares(table[kinds]), (facing[..., :even], facing[..., even:]), strict=True))
        motions = [anp.einsum("pab,pb->pa", square, own[:, 1]) for square, own in parts]
        motions += [anp.einsum("pab,pa->pb", square, own[:, 0]) for square, own in parts]
        on_caps = product(to_pairs.T, anp.ravel(factors[:, None] * anp.concatenate(motions, axis=1)))
        return self.beams.deformations(anp.reshape(on_caps, amplitudes.shape))

    def _compiled(self, amplitudes: np.ndarray, factors: np.ndarray) -> np.ndarray:
        graph, modes, motions = self.unknowns.graph, self.unknowns.modes, np.zeros(amplitudes.shape)
        order, joints = np.argsort(modes.parities, kind="stable"), graph.end_joints[graph.pairs.caps[:, 0]]
        cuts = np.r_[np.searchsorted(joints, joints[::_TASK]), len(joints)]  # between balls, so that no two tasks meet
        of_modes = order, modes.partners[order], modes.orders[order], len(self.beams.library.by_parity[0])
        given = graph.pairs.caps, self.unknowns.phases, factors, *self._tables, *of_modes
        flat = [each.reshape(-1, len(modes)) for each in (np.ascontiguousarray(amplitudes), motions)]
        parallel_map(lambda task: _couple(task[0], task[1], *given, *flat), pairwise(cuts))
        return motions

    def matrix(self, scales: np.ndarray) -> sp.csr_array:
        """Of :meth:`yielding`, on the forces of all the struts in a row."""
        (table, kinds), count = self._tables, len(self.unknowns.modes)
        (even, odd), blocks = self._squares(table), np.zeros((len(table), count, count), table.dtype)
        blocks[:, : even.shape[1], : even.shape[1]], blocks[:, even.shape[1] :, even.shape[1] :] = even, odd
        blocks = (blocks[kinds] * self._factors(scales)[:, None, None])[:, None]
        struts, width = len(scales), len(self.unknowns.units)
        each = np.stack([self.beams.amplitudes(np.tile(unit, (struts, 1))) for unit in np.eye(width)], axis=-1)
        facing = self.unknowns.to_pairs @ in_blocks(each.reshape(struts, 1, -1, width), np.arange(struts), struts)
        rows = np.arange(facing.shape[0]).reshape(-1, 2, count)
        pairs = in_blocks(blocks, np.arange(len(kinds)), len(kinds))
        half = facing[rows[:, 0].ravel()].T @ (pairs @ facing[rows[:, 1].ravel()])
        return sp.csr_array(half + half.T)


@compiled
def _couple(
    first: int,
    last: int,
    caps: np.ndarray,
    phases: np.ndarray,
    factors: np.ndarray,
    table: np.ndarray,
    kinds: np.ndarray,
    order: np.ndarray,
    partners: np.ndarray,
    orders: np.ndarray,
    even: int,
    amplitudes: np.ndarray,
    motions: np.ndarray,
) -> None:
    count = len(order)
    facing, moved = np.empty((2, count)), np.empty((2, count))
    for pair in range(first, last):
        for side in range(2):
            cap = caps[pair, side]
            for k in range(count):
                sine = phases[pair, side, orders[k], 1] * (1.0 if k < even else -1.0)
                own = phases[pair, side, orders[k], 0] * amplitudes[cap, order[k]] + sine * amplitudes[cap, partners[k]]
                facing[side, k], moved[side, k] = factors[pair] * own, 0.0
        entry = 0
        for parity in range(2):
            low, size = even * parity, (count - even if parity else even)
            pulled, pushed = facing[1, low : low + size], moved[1, low : low + size]
            for row in range(low, low + size):
                entries, total, pull = table[kinds[pair], entry : entry + size], 0.0, facing[0, row]
                for column in range(size):
                    total += entries[column] * pulled[column]
                    pushed[column] += entries[column] * pull
                moved[0, row], entry = total, entry + size
        for side in range(2):
            cap = caps[pair, side]
            for k in range(count):
                sine = phases[pair, side, orders[k], 1] * (1.0 if k < even else -1.0)
                motions[cap, order[k]] += phases[pair, side, orders[k], 0] * moved[side, k]
                motions[cap, partners[k]] += sine * moved[side, k]
