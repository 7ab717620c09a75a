"""Cases and clocks."""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openmdao.api as om

import om_cwrom as cw

RUNS = Path(__file__).resolve().parents[1] / "runs"
Figures = dict[str, float | str]


def case(name: str) -> cw.Structure:
    return cw.load_case(RUNS / f"{name}.toml").structure


def densities(count: int, step: int) -> np.ndarray:
    """A new uneven design for each step, without void, so that nothing can be reused or skipped."""
    return np.random.default_rng(step).uniform(0.6, 1.0, count)


def medians(works: dict[str, Callable[[int], object]], repeats: int, warm_up: int = 3) -> dict[str, float]:
    """Each work's median time. They take turns, so that a drift in the machine's speed touches all alike."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for step in range(warm_up + repeats):
        for name, work in works.items():
            start = time.perf_counter()
            work(step)
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(values[warm_up:])) for name, values in times.items()}


def posed(problem: om.Problem) -> om.Problem:
    problem.model.add_design_var("rho", lower=0.0, upper=1.0)
    problem.model.add_objective("mass_fraction")
    problem.model.add_constraint("stress_ks", upper=1.0)
    problem.setup()
    return problem


def iteration(rom: cw.ReducedModel) -> Callable[[int], np.ndarray]:
    """``run_model`` and ``compute_totals`` with ten regions, through OpenMDAO's public calls."""
    problem = posed(om.Problem(cw.LatticeGroup(rom=rom, regions=10), reports=False))

    def work(step: int) -> np.ndarray:
        problem.set_val("rho", densities(len(rom.structure), step))
        problem.run_model()
        return problem.compute_totals(return_format="array")

    return work


def measured(work: Callable[[], Figures]) -> Figures:
    """The work's figures, and the most memory that this process has used."""
    figures = work()
    return figures | {
        "peak memory (GB)": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        / (1e9 if sys.platform == "darwin" else 1e6)
    }
