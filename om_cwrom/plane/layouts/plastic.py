"""Plastic layout: the lattice as a pin-jointed truss whose bars all work at the stress limit.

Forces and areas are in units of one strut at the limit. Body forces are left out.
"""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import scipy.sparse as sp

from om_cwrom.plane.structures.grid import Grid
from om_cwrom.plane.structures.structure import Structure

_ROUNDS = (0.5, 0.15, 0.04)  # the floor under a bar's area in each repricing, as a share of the largest


def nodal_forces(ground: Structure, lumped: np.random.Generator | None = None) -> np.ndarray:
    """(cases, nodes, 2). With ``lumped``, a load on a few joints goes whole to a random one of them."""
    grid = _grid(ground)
    forces = np.zeros((len(ground.cases), len(grid.positions), 2))
    capacity = ground.material.stress_limit * ground.material.thickness * grid.width
    for load, arms in zip(grid.loads, grid.load_arms, strict=True):
        if lumped is not None and len(arms) <= 4:
            arms = lumped.choice(arms, 1)
        forces[ground.cases.index(load.case), arms // grid.slot_count] += np.divide(load.force, len(arms) * capacity)
    return forces


def least_mass(ground: Structure) -> float | None:
    """The mass in kg with free bar areas. None unless this is a lattice whose bars alone carry its loads."""
    if ground.grid is None or ground.blank is not None or not ground.loads:
        return None
    grid, material = ground.grid, ground.material
    changes, balance = _statics(grid)
    program = _Program(
        balance @ changes, nodal_forces(ground).reshape(len(ground.cases), -1)[:, _free(grid)], to_vertex=False
    )
    areas = program.solve(_lengths(grid), np.full(len(grid.strut_nodes), np.inf))
    if areas is None:
        return None
    return float(areas.round(9) @ _lengths(grid) * grid.pitch * grid.width * material.thickness * material.density)


def few_bars(
    ground: Structure, forces: np.ndarray, largest: np.ndarray, joint_cost: float, random: np.random.Generator
) -> np.ndarray | None:
    """Which bars to keep so that they carry ``forces`` with areas up to ``largest``, and are few and long.

    A real strut weighs the same however little it carries. So each round prices a bar by the inverse
    of its last area, which starves the lightly loaded ones. A change of force along a straight line is
    priced in the same way, at ``joint_cost`` pitches, which favours long bars with few junctions.
    """
    grid = _grid(ground)
    changes, balance = _statics(grid)
    lines, bars = changes.shape
    matrix = sp.block_array([[changes, -sp.eye_array(lines)], [None, balance]])
    right = np.c_[np.zeros((len(forces), lines)), forces.reshape(len(forces), -1)[:, _free(grid)]]
    program = _Program(matrix, right)
    prices = np.r_[_lengths(grid), np.full(lines, joint_cost)] * random.uniform(1, 1.3, bars + lines)
    bounds = np.r_[largest, np.full(lines, np.inf)]
    sizes = program.solve(prices, bounds)
    for floor in _ROUNDS:
        if sizes is not None and sizes[:bars].any():  # a load on a support needs no bar
            sizes = program.solve(prices / (sizes + floor * min(largest.max(), sizes[:bars].max())), bounds)
    return None if sizes is None else sizes[:bars] > 1e-5 * sizes[:bars].max()


def _grid(ground: Structure) -> Grid:
    assert ground.grid is not None
    return ground.grid


def _lengths(grid: Grid) -> np.ndarray:
    return np.linalg.norm(grid.cell.axes, axis=1)[grid.strut_kinds]


def _free(grid: Grid) -> np.ndarray:
    return ~grid.fixed.reshape(len(grid.positions), -1, 2).any(axis=1).ravel()


def _statics(grid: Grid) -> tuple[sp.csr_array, sp.csr_array]:
    """From bar forces to their change along each line through each node, and from those to nodal forces."""
    angles = grid.cell.directions[grid.strut_arms % grid.slot_count].ravel()
    keys = np.c_[grid.strut_nodes.ravel(), (angles % 180).round(6)]
    lines, line = np.unique(keys, axis=0, return_inverse=True)
    changes = sp.csr_array((np.where(angles < 180, -1.0, 1.0), (line.ravel(), np.arange(len(angles)) // 2)))
    directions = np.c_[np.cos(np.radians(lines[:, 1])), np.sin(np.radians(lines[:, 1]))].round(14)
    rows = 2 * lines[:, :1].astype(int) + np.arange(2)
    balance = sp.csr_array((directions.ravel(), (rows.ravel(), np.arange(len(lines)).repeat(2))))
    balance.eliminate_zeros()
    return changes, balance[_free(grid)]


class _Program:
    """min Σ priceⱼ · sizeⱼ, where ``matrix`` · x = each row of ``right`` has a solution with |x| ≤ size."""

    def __init__(self, matrix: sp.sparray, right: np.ndarray, to_vertex: bool = True) -> None:
        cases, count = len(right), matrix.shape[1]
        # Columns: the positive and negative parts of x for each case, then for several cases the sizes.
        whole = sp.block_diag([sp.hstack([matrix, -matrix])] * cases)
        lower = upper = right.ravel()
        self._priced = 2 if cases == 1 else 1
        if cases > 1:
            unit = sp.eye_array(count)
            sizing = sp.block_diag([sp.hstack([unit, unit])] * cases)
            whole = sp.block_array([[whole, None], [sizing, -sp.vstack([unit] * cases)]])
            lower, upper = (np.r_[lower, np.full(cases * count, -np.inf)], np.r_[upper, np.zeros(cases * count)])
        whole = sp.csr_array(whole)
        self._columns = np.arange(whole.shape[1], dtype=np.int32)[-self._priced * count :]
        self._solver = highspy.Highs()
        self._solver.silent()
        self._solver.setOptionValue("threads", 1)  # our pool solves several programs at once
        # Also at new prices. The primal simplex from the last vertex can be faster, but it has corrupted the heap.
        self._solver.setOptionValue("solver", "ipm")
        self._solver.setOptionValue("ipm_iteration_limit", 200)
        self._solver.setOptionValue("run_crossover", "on" if to_vertex else "choose")
        self._solver.addVars(whole.shape[1], np.zeros(whole.shape[1]), np.full(whole.shape[1], np.inf))
        self._solver.addRows(len(lower), lower, upper, whole.nnz, whole.indptr[:-1], whole.indices, whole.data)

    def solve(self, prices: np.ndarray, largest: np.ndarray) -> np.ndarray | None:
        count = len(self._columns)
        self._solver.changeColsCost(count, self._columns, np.tile(prices, self._priced))
        self._solver.changeColsBounds(count, self._columns, np.zeros(count), np.tile(largest, self._priced))
        # HiGHS keeps a scheduler for each calling thread, sized by the first run there, and fails any later run
        # that asks for another size. On a new thread we neither meet the user's scheduler nor leave them ours.
        with ThreadPoolExecutor(1, "om-cwrom-highs") as thread:
            thread.submit(self._solver.run).result()
        if self._solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(self._solver.getSolution().col_value)[self._columns].reshape(self._priced, -1).sum(axis=0)
