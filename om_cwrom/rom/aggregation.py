"""The KS integral over random regions, instance by instance, with its derivatives.

Each reference component's elements are dealt at random into equal groups, and each instance has
its own random map from groups to regions. So all instances share one dense stress operator, and
the paper's per-region operators, which take gigabytes, are never built.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from om_cwrom.base.threads import parallel_map, serial_blas
from om_cwrom.mechanics.dimensions import CORNERS, DIRECTIONS, STRESSES
from om_cwrom.mechanics.quadrature import QUADRATURE_POINTS, QUADRATURE_WEIGHTS
from om_cwrom.mechanics.stress import VON_MISES
from om_cwrom.rom.core import Core
from om_cwrom.rom.kernels import integrate, integrate_plain
from om_cwrom.rom.numbering import Block

_TILE_POINTS = 128  # with the next, sized so that a tile's stresses stay in the level-2 cache
_TASK_INSTANCES = 64
_SAMPLE_EVERY = 24
_SURELY_STRESSED = 8.0  # an exponent bound above this is not worth considering for sampling


@dataclass(frozen=True, eq=False)
class Integrals:
    """For one load case. ``logs`` and ``tops`` are (regions, instances).

    ``logs`` is ln ∫ exp(gain · σ) dA / A over an instance's share of a region, with A the structure's
    area, and ``tops`` the largest exponent there. The rest are derivatives of ``logs``, if asked for.
    """

    logs: np.ndarray
    tops: np.ndarray
    by_gain: np.ndarray
    by_bubble: np.ndarray
    by_modes: np.ndarray


class Operators:
    """One reference component's stress operator, in the kernel's layout."""

    def __init__(self, block: Block, regions: int, seed: int, columns: int, stress_unit: float, area: float) -> None:
        self.block = block
        part = block.component
        weights = np.outer(part.elements.reference.areas / area, QUADRATURE_WEIGHTS)
        at_vertices = VON_MISES @ part.stress_operator[..., :columns]
        operator = QUADRATURE_POINTS @ at_vertices.reshape(len(weights), CORNERS, -1)
        operator = operator.reshape(*weights.shape, STRESSES, columns)
        # Rigid motions give no stress. Projecting them out shortens the products, and scaling the rest
        # makes |y| the root mean square of the von Mises stress.
        rows = (operator * np.sqrt(weights / weights.sum())[:, :, None, None]).reshape(-1, columns)
        gram = rows.T @ rows
        norms = np.sqrt(np.diag(gram))
        norms[norms == 0] = 1
        squares, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        strained = squares > 1e-13 * squares[-1]
        vectors, sizes = vectors[:, strained], np.sqrt(squares[strained])
        self.deformation = stress_unit * norms[:, None] * vectors * sizes
        operator = operator @ (vectors / norms[:, None] / sizes)
        self.bound = float(np.sqrt((operator**2).sum(axis=(2, 3)).max()))

        random = np.random.default_rng([seed, len(weights), int(block.instances[0])])
        self.groups = np.array_split(random.permutation(len(weights)), regions)
        self.regions = random.permuted(np.tile(np.arange(regions), (len(block.instances), 1)), axis=1)
        self.areas = np.array([weights[group].sum() for group in self.groups])
        self.exact = self._tiles(operator, weights, self.groups)
        self.sampled = self._tiles(operator, weights, [group[::_SAMPLE_EVERY] for group in self.groups])

    def _tiles(
        self, operator: np.ndarray, weights: np.ndarray, groups: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        rank, longest = operator.shape[-1], weights.shape[1] * max(map(len, groups))
        tiles = -(-longest // _TILE_POINTS)
        points = -(-longest // (8 * tiles)) * 8
        rows, shares = (
            np.zeros((len(groups), tiles * points, STRESSES, rank)),
            np.zeros((len(groups), tiles * points)),
        )
        for index, group in enumerate(groups):
            if count := weights[group].size:
                rows[index, :count] = operator[group].reshape(count, STRESSES, rank)
                shares[index, :count] = weights[group].ravel() * self.areas[index] / weights[group].sum()
        rows = rows.reshape(len(groups), tiles, points, STRESSES, rank).transpose(0, 1, 4, 3, 2)
        return np.ascontiguousarray(rows).reshape(len(groups), tiles, rank, -1), shares.reshape(-1, tiles, points)


class StressAggregator:
    """Integrates exp(gain · σ / stress limit) over every instance's share of every region."""

    def __init__(self, core: Core, regions: int, seed: int) -> None:
        structure, blocks = core.structure, core.blocks
        self.regions, self.count, self.size = regions, len(structure), core.size
        self._extra = DIRECTIONS if structure.body_forces else 0
        unit = core.stress_unit / structure.material.stress_limit
        area = sum(len(b.instances) * b.component.elements.reference.areas.sum() for b in blocks)
        self.parts = parallel_map(
            lambda block: Operators(block, regions, seed, block.component.size + self._extra, unit, area),
            blocks,
        )
        self._offsets = np.cumsum([0, *(block.dofs.size for block in blocks)])
        self._order = np.concatenate([block.instances for block in blocks])
        self._columns = np.concatenate([block.dofs.ravel() for block in blocks]).astype(np.int32)
        widths = np.concatenate([np.full(len(block.instances), block.component.size) for block in blocks])
        self._starts = np.r_[0, np.cumsum(widths)].astype(np.int32)

    def element_regions(self, kind: int, row: int) -> np.ndarray:
        """The region of each element of one instance, given by its block and its row there."""
        part = self.parts[kind]
        regions = np.empty(sum(map(len, part.groups)), np.int64)
        for group, region in zip(part.groups, part.regions[row], strict=True):
            regions[group] = region
        return regions

    def integrate(
        self,
        solution: np.ndarray,
        gain: np.ndarray,
        bubbles: np.ndarray | None = None,
        bubble_scale: np.ndarray | None = None,
        gradient: bool = False,
        tolerance: float = 0.0,
    ) -> Integrals:
        """The integrals for one load case's unknowns, and with body forces its bubbles (instances, directions).

        With a ``tolerance``, instances are integrated on a sample of their elements as long as a bound
        on the relative error of every region's total stays below it.
        """
        dtype = np.result_type(solution, gain, *([] if bubble_scale is None else [bubble_scale]))
        shape = self.regions, self.count
        by_modes = np.empty((self.regions, self._offsets[-1] if gradient else 0), dtype)
        result = Integrals(*(np.zeros(shape, dtype) for _ in range(4)), by_modes=by_modes)  # type: ignore[misc]
        kernel = integrate_plain if dtype.kind == "c" else integrate
        deformations = []
        with serial_blas():
            for part in self.parts:
                local, members = part.block.gather(solution), part.block.instances
                if bubbles is not None and bubble_scale is not None:
                    local = np.c_[local, bubbles[members] * bubble_scale[members, None]]
                deformations.append(local @ part.deformation)

        def work(task: tuple[int, np.ndarray, bool]) -> None:
            kind, rows, sampled = task
            part, block = self.parts[kind], self.parts[kind].block
            members = block.instances[rows]
            tiles = part.sampled if sampled else part.exact
            logs, tops, by_gain, by_y = kernel(*tiles, deformations[kind][rows], gain[members], gradient)
            at = part.regions[rows], members[:, None]
            result.logs[at], result.tops[at], result.by_gain[at] = logs, tops, by_gain
            if gradient:
                by_local = (by_y * gain[members, None, None]).reshape(logs.size, -1) @ part.deformation.T
                by_local, modes = by_local.reshape(*logs.shape, -1), block.component.size
                stored = by_modes[:, self._offsets[kind] : self._offsets[kind + 1]].reshape(self.regions, -1, modes)
                stored[at[0], rows[:, None]] = by_local[..., :modes] * block.signs[rows, None]
                if bubbles is not None:
                    result.by_bubble[at] = (by_local[..., modes:] * bubbles[members, None]).sum(axis=-1)

        if not tolerance or dtype.kind == "c":
            parallel_map(work, self._tasks(np.ones(self.count, bool), False))
            return result
        # An instance's integral, exact or sampled, lies between its area and its area times exp(ceiling).
        ceilings, areas = np.empty(self.count), np.empty(self.count)
        for part, y in zip(self.parts, deformations, strict=True):
            members = part.block.instances
            ceilings[members] = np.abs(gain[members]) * part.bound * np.linalg.norm(y, axis=1)
            areas[members] = part.areas.max()
        stressed = ceilings > _SURELY_STRESSED
        parallel_map(work, self._tasks(stressed, False))
        least_total = np.exp(result.logs[:, stressed].clip(max=600)).sum(axis=1).min()
        quiet = np.flatnonzero(~stressed)
        errors = areas[quiet] * np.expm1(ceilings[quiet])
        ranking = np.argsort(errors, kind="stable")
        sampled = np.zeros(self.count, bool)
        sampled[quiet[ranking[np.cumsum(errors[ranking]) <= tolerance * least_total]]] = True
        parallel_map(work, self._tasks(~stressed & ~sampled, False) + self._tasks(sampled, True))
        return result

    def _tasks(self, chosen: np.ndarray, sampled: bool) -> list[tuple[int, np.ndarray, bool]]:
        """The same tasks whatever the number of threads, the dearest first."""
        step = _TASK_INSTANCES * (8 if sampled else 1)
        tasks = []
        for kind, part in enumerate(self.parts):
            rows = np.flatnonzero(chosen[part.block.instances])
            tasks += [(kind, rows[first : first + step], sampled) for first in range(0, len(rows), step)]
        return sorted(tasks, key=lambda task: -len(task[1]) * self.parts[task[0]].exact[0].size)

    def forward(self, integrals: Integrals, region: int, change: np.ndarray) -> np.ndarray:
        """How a region's ``logs`` follow a change in the unknowns."""
        result = np.empty(self.count, np.result_type(change, integrals.by_modes))
        entries = integrals.by_modes[region], self._columns, self._starts
        result[self._order] = sp.csr_array(entries, (self.count, self.size)) @ change
        return result

    def reverse(self, integrals: Integrals, region: int, seed: np.ndarray) -> np.ndarray:
        """The transpose of :meth:`forward`."""
        entries = integrals.by_modes[region], self._columns, self._starts
        return sp.csc_array(entries, (self.size, self.count)) @ seed[self._order]


_LAST: WeakKeyDictionary[Core, tuple[tuple[int, int], StressAggregator]] = WeakKeyDictionary()


def aggregator_of(core: Core, regions: int, seed: int) -> StressAggregator:
    """The last one for each core is kept, since several components ask for the same."""
    if core not in _LAST or _LAST[core][0] != (regions, seed):
        _LAST[core] = (regions, seed), StressAggregator(core, regions, seed)
    return _LAST[core][1]


def log_sum_exp(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln Σ exp over the last axis, and its gradient. Safe for any size of value, and for complex step."""
    shift = values.real.max(axis=-1, keepdims=True)
    terms = np.exp(values - shift)
    total = terms.sum(axis=-1, keepdims=True)
    return (shift + np.log(total))[..., 0], terms / total
