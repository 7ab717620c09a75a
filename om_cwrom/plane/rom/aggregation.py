"""The KS integral over random regions, instance by instance, with its derivatives."""

from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from om_cwrom.base.lanes import LANES
from om_cwrom.base.threads import parallel_map, serial_blas
from om_cwrom.core.operators import Integrals
from om_cwrom.plane.rom.kernels import integrate, integrate_plain
from om_cwrom.plane.rom.operators import Operators
from om_cwrom.plane.rom.port_model import PortModel

_TASK_WORK = 6_000_000  # instances times the entries of their operator: about a millisecond
_SURELY_STRESSED = 8.0  # an exponent bound above this is not worth considering for sampling

_Task = tuple[int, np.ndarray, bool]  # a block, some of its rows, and whether they are sampled


class StressAggregator:
    """The ``Aggregator`` of a plane structure."""

    def __init__(self, model: PortModel, regions: int, seed: int, points: str) -> None:
        self.regions, self.count, self.size = regions, len(model.structure), model.size
        self._bubbles = model.bubbles if model.structure.body_forces else None
        self._samples = points == "area"  # a boundary has too few points for that
        area = sum(len(b.instances) * b.component.elements.reference.areas.sum() for b in model.blocks)
        self.parts = parallel_map(lambda block: Operators(model, block, regions, seed, points, area), model.blocks)
        self._offsets = np.cumsum([0, *(part.dofs.size for part in self.parts)])
        self._order = np.concatenate([part.members for part in self.parts])
        columns = np.concatenate([part.dofs.ravel() for part in self.parts]).astype(np.int32)
        widths = np.concatenate([np.full(len(part.members), part.dofs.shape[1]) for part in self.parts])
        self._pattern = columns, np.r_[0, np.cumsum(widths)].astype(np.int32)
        self._width = max(self.size, int(columns.max()) + 1)  # with the bubbles
        self._all = self._tasks(np.ones(self.count, bool), False)
        self._work = sum(len(part.members) * part.exact.operator.size for part in self.parts)

    def element_regions(self, instance: int) -> np.ndarray:
        part = next(part for part in self.parts if instance in part.members)
        return part.regions[np.searchsorted(part.members, instance), part.group_of]

    def integrate(
        self,
        case: int,
        solution: np.ndarray,
        gain: np.ndarray,
        bubble_scale: np.ndarray | None = None,
        gradient: bool = False,
        tolerance: float = 0.0,
        **_: np.ndarray,
    ) -> Integrals:
        """With a ``tolerance``, instances are integrated on a sample of their elements as long as a bound
        on the relative error of every region's total stays below it.
        """
        bubbles = None if self._bubbles is None else self._bubbles[case]
        if bubbles is not None and bubble_scale is not None:
            solution = np.r_[solution, (bubbles * bubble_scale[:, None]).ravel()]
        dtype = np.result_type(solution, gain)
        state, gain = np.array(solution, dtype), np.array(gain, dtype)
        values = np.empty((3, self.regions, self.count), dtype)
        by_modes = np.empty((self.regions, self._offsets[-1] * gradient), dtype)

        def work(task: _Task) -> None:
            kind, rows, sampled = task
            part, kernel = self.parts[kind], integrate_plain if dtype.kind == "c" else integrate
            placing = part.deformation, part.dofs, part.signs, part.regions, part.members, rows
            kernel(
                *(part.sampled if sampled else part.exact), *placing, state, gain, values, by_modes, self._offsets[kind]
            )

        if not tolerance or not self._samples or dtype.kind == "c":
            parallel_map(work, self._all, worth_it=self._work > _TASK_WORK)
        else:
            ceilings, areas = self._ceilings(state, gain)
            stressed = ceilings > _SURELY_STRESSED
            parallel_map(work, self._tasks(stressed, False))
            least_total = np.exp(values[0][:, stressed].clip(max=600)).sum(axis=1).min()
            quiet = np.flatnonzero(~stressed)
            errors = areas[quiet] * np.expm1(ceilings[quiet])
            ranking = np.argsort(errors, kind="stable")
            sampled = np.zeros(self.count, bool)
            sampled[quiet[ranking[np.cumsum(errors[ranking]) <= tolerance * least_total]]] = True
            parallel_map(work, self._tasks(~stressed & ~sampled, False) + self._tasks(sampled, True))
        by_bubble = np.zeros((self.regions, self.count), dtype)
        if gradient and bubbles is not None:
            for part, own in zip(self.parts, np.split(by_modes, self._offsets[1:-1], axis=1), strict=True):
                slope = own.reshape(self.regions, *part.dofs.shape)
                by_bubble[:, part.members] = (slope[..., -bubbles.shape[1] :] * bubbles[part.members]).sum(axis=-1)
        return Integrals(values[0], values[1], values[2], by_bubble, by_modes)

    def _ceilings(self, state: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An instance's integral, exact or sampled, lies between its area and its area times exp(ceiling)."""
        ceilings, areas = np.empty(self.count), np.empty(self.count)
        with serial_blas():
            for part in self.parts:
                size = np.linalg.norm(part.signs * state[part.dofs] @ part.deformation, axis=1)
                ceilings[part.members] = np.abs(gain[part.members]) * part.bound * size
                areas[part.members] = part.areas.max()
        return ceilings, areas

    def _tasks(self, chosen: np.ndarray, sampled: bool) -> list[_Task]:
        """The dearest first."""
        tasks = []
        for kind, part in enumerate(self.parts):
            rows, work = np.flatnonzero(chosen[part.members]), (part.sampled if sampled else part.exact).operator.size
            step = LANES * -(-_TASK_WORK // (LANES * max(work, 1)))
            tasks += [
                (len(rows[k : k + step]) * work, (kind, rows[k : k + step], sampled)) for k in range(0, len(rows), step)
            ]
        return [task for _, task in sorted(tasks, key=lambda pair: -pair[0])]

    def forward(self, integrals: Integrals, region: int, change: np.ndarray) -> np.ndarray:
        result = np.empty(self.count, np.result_type(change, integrals.by_modes))
        matrix = sp.csr_array((integrals.by_modes[region], *self._pattern), (self.count, self._width))
        result[self._order] = matrix @ np.pad(change, (0, self._width - self.size))
        return result

    def reverse(self, integrals: Integrals, region: int, seed: np.ndarray) -> np.ndarray:
        matrix = sp.csc_array((integrals.by_modes[region], *self._pattern), (self._width, self.count))
        return (matrix @ seed[self._order])[: self.size]


_LAST: WeakKeyDictionary[PortModel, tuple[tuple[int, int, str], StressAggregator]] = WeakKeyDictionary()


def aggregator_of(model: PortModel, regions: int, seed: int, points: str = "area") -> StressAggregator:
    """The last one for each model is kept, since several components ask for the same."""
    if model not in _LAST or _LAST[model][0] != (regions, seed, points):
        _LAST[model] = (regions, seed, points), StressAggregator(model, regions, seed, points)
    return _LAST[model][1]
