"""What the caps of a ball do to each other. Compiled kernels serve real numbers, and NumPy a complex step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp
from autograd.extend import defjvp_argnums, defvjp_argnums, primitive
from autograd.tracer import getval
from scipy.interpolate import NdBSpline

from om_cwrom.algebra.tracing import segment_sums, taken
from om_cwrom.base.cores import total_memory
from om_cwrom.base.threads import parallel_map
from om_cwrom.space.library.tables import KNOTS, Library, coordinates_of
from om_cwrom.space.rom import pair_kernels
from om_cwrom.space.rom.beams import Beams
from om_cwrom.space.rom.unknowns import in_blocks
from om_cwrom.space.solids.graph import Graph

_TASK = 2048  # pairs
_KEPT = 0.25  # of the memory, for the pairs' tables. Any more are worked out again at each use.
_STEP = 1e-30


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs of ``graph``, at these ``coordinates`` in the library's table and at these ``azimuths``."""

    graph: Graph
    library: Library
    coordinates: np.ndarray
    azimuths: np.ndarray

    @cached_property
    def _tasks(self) -> list[slice]:
        joints = self.graph.end_joints[self.graph.pairs[:, 0]]
        cuts = np.r_[np.searchsorted(joints, joints[::_TASK]), len(joints)]  # between balls, so that no two tasks meet
        return [slice(*cut) for cut in pairwise(cuts)]

    @cached_property
    def _of_modes(self) -> np.ndarray:
        modes, order = self.library.modes, np.concatenate(self.library.by_parity)
        return np.column_stack([order, modes.partners[order], modes.orders[order], 1 - 2 * modes.parities[order]])

    @cached_property
    def _turns(self) -> np.ndarray:
        return np.stack([np.cos(self.azimuths), np.sin(self.azimuths)], axis=-1)

    @cached_property
    def _kept(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        return {}

    def _table(self, task: slice) -> tuple[np.ndarray, np.ndarray]:
        """Its rows, and the row of each pair. In a regular lattice most pairs are alike."""
        if task.start in self._kept:
            return self._kept[task.start]
        coordinates, entries = self.coordinates[task], self.library.couplings.shape[-1]
        _, chosen, kinds = np.unique(
            (coordinates @ np.sqrt([2, 3, 5])).round(12), return_index=True, return_inverse=True
        )
        if np.abs(coordinates[chosen][kinds] - coordinates).max(initial=0.0) > 1e-11:
            chosen = kinds = np.arange(len(coordinates))
        room = _KEPT * total_memory() / entries / len(self.coordinates) * len(kinds)  # in bytes for each entry of a row
        table = np.empty((len(chosen), entries), float if 8 * len(chosen) < room / 4 else np.float32)
        pair_kernels.tabulate(KNOTS, self.library.couplings, coordinates[chosen], table)
        if 4 * len(chosen) * task.stop < room * len(self.coordinates):
            self._kept[task.start] = table, kinds
        return table, kinds

    def _given(self, task: slice, factors: np.ndarray, *more: Any) -> tuple:
        return self.graph.pairs[task], self._turns[task], factors[task], *self._table(task), self._of_modes, *more

    def motions(self, amplitudes: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """(ends, modes), as the amplitudes are."""
        if any(map(np.iscomplexobj, (amplitudes, factors, self.coordinates, self.azimuths))):
            return (self.matrix(factors) @ amplitudes.ravel()).reshape(amplitudes.shape)
        amplitudes, motions, _ = np.ascontiguousarray(amplitudes), np.zeros(amplitudes.shape), self._kept
        parallel_map(lambda task: pair_kernels.couple(*self._given(task, factors, amplitudes, motions)), self._tasks)
        return motions

    def slopes(self, amplitudes: np.ndarray, factors: np.ndarray, seeds: np.ndarray) -> list[np.ndarray]:
        """Of ``seeds`` · motions, by the factors, the coordinates and the azimuths."""
        slopes, both = np.empty((len(factors), 6)), [np.ascontiguousarray(each) for each in (amplitudes, seeds)]

        def pulled(task: slice) -> None:
            spline = KNOTS, self.library.couplings, self.coordinates[task]
            pair_kernels.pull_back(*self._given(task, factors, *both, *spline, slopes[task]))

        parallel_map(pulled, self._tasks)
        return [slopes[:, 0], slopes[:, 1:4], slopes[:, 4:]]

    def matrix(self, factors: np.ndarray) -> sp.csr_array:
        """Of :meth:`motions`, on all the amplitudes in a row."""
        spline, count = NdBSpline(KNOTS, self.library.couplings.astype(float), 3), len(self.library.modes)
        table, (order, partners, orders, signs) = spline(self.coordinates.real), self._of_modes.T
        for axis in np.flatnonzero(self.coordinates.imag.any(axis=0)):
            table = table + 1j * self.coordinates.imag[:, axis, None] * spline(
                self.coordinates.real, nu=np.eye(3, dtype=int)[axis]
            )
        blocks = np.zeros((len(table), count, count), np.result_type(table, factors))
        blocks[:, signs[:, None] == signs] = table * factors[:, None]
        sides = []
        for caps, azimuths in zip(self.graph.pairs.T, self.azimuths.T, strict=True):
            phases = azimuths[:, None] * orders
            values, columns = (
                np.stack([np.cos(phases), signs * np.sin(phases)], -1),
                count * caps[:, None, None] + np.c_[order, partners],
            )
            parts = values.ravel(), columns.ravel(), np.arange(0, values.size + 1, 2)
            sides.append(sp.csr_array(parts, (phases.size, self.graph.struts.size * count)))
        half = sides[0].T @ (in_blocks(blocks[:, None], np.arange(len(table)), len(table)) @ sides[1])
        return sp.csr_array(half + half.T)


@primitive
def _motions(pairs: Pairs, amplitudes: Any, factors: Any, coordinates: Any, azimuths: Any) -> Any:
    """The last two are those of the ``pairs``, which may be traced."""
    return pairs.motions(amplitudes, factors)


def _pullback(numbers: tuple[int, ...], _: Any, given: tuple, __: Any) -> Callable[[np.ndarray], list[np.ndarray]]:
    pairs, amplitudes, factors = given[:3]

    def slopes(seeds: np.ndarray) -> list[np.ndarray]:
        others = pairs.slopes(amplitudes, factors, seeds) if max(numbers) > 1 else []
        return [pairs.motions(seeds, factors) if number == 1 else others[number - 2] for number in numbers]

    return slopes


def _change(numbers: tuple[int, ...], changes: list[np.ndarray], _: Any, given: tuple, __: Any) -> np.ndarray:
    pairs, *point = given
    for number, change in zip(numbers, changes, strict=True):
        point[number - 1] = point[number - 1] + 1j * _STEP * change
    return Pairs(pairs.graph, pairs.library, *point[2:]).motions(*point[:2]).imag / _STEP


defvjp_argnums(_motions, _pullback)
defjvp_argnums(_motions, _change)


@dataclass(frozen=True, eq=False)
class Coupling:
    """``alike`` is one with the same numbers, none of which is traced. Its tables serve this one too."""

    graph: Graph
    beams: Beams
    alike: "Coupling | None" = None

    @cached_property
    def _coordinates(self) -> tuple[Any, Any]:
        return coordinates_of(taken(anp.ravel(self.beams.angles), self.graph.pairs), self.graph.apart)

    @cached_property
    def pairs(self) -> Pairs:
        if self.alike is not None:
            return self.alike.pairs
        return Pairs(self.graph, self.beams.library, getval(self._coordinates[0]), getval(self.graph.azimuths))

    @cached_property
    def _unusual(self) -> Any:
        return self.beams.library.unusual(self.beams.terms)

    def factors(self, scales: Any) -> Any:
        """Of each pair. A ball is nearly as stiff as its stiffest strut, so that void ones do not soften it."""
        ends, joints, count = anp.repeat(scales, 2), self.graph.end_joints, len(self.graph.is_face)
        softness = taken(segment_sums(ends**3, joints, count) / segment_sums(ends**4, joints, count), joints)
        first, second = self.graph.pairs.T
        return taken(ends * softness / anp.ravel(self.beams.balls), first) * taken(ends, second) / self._coordinates[1]

    def yielding(self, factors: Any, forces: Any) -> Any:
        """The deformation of each strut that the others' forces cause, times its stiffness scale.

        ``forces`` are those of solid struts, and each carries its scale times as much.
        """
        library, shape = self.beams.library, (len(forces), 2, len(self.beams.library.modes))
        amplitudes = anp.reshape(library.as_usual(self._unusual, self.beams.amplitudes(forces)), (-1, shape[-1]))
        motions = _motions(self.pairs, amplitudes, factors, self._coordinates[0], self.graph.azimuths)
        return self.beams.deformations(library.as_usual(self._unusual, anp.reshape(motions, shape), transposed=True))

    def matrix(self, scales: np.ndarray, width: int) -> sp.csr_array:
        """Of :meth:`yielding`, on the forces of all the struts in a row, of which each has ``width``."""
        struts, beams = len(scales), self.beams
        units = (beams.amplitudes(np.tile(unit, (struts, 1))) for unit in np.eye(width))
        each = np.stack([beams.library.as_usual(self._unusual, unit) for unit in units], axis=-1)
        amplitudes = in_blocks(each.reshape(struts, 1, -1, width), np.arange(struts), struts)
        return sp.csr_array(amplitudes.T @ (self.pairs.matrix(self.factors(scales)) @ amplitudes))
