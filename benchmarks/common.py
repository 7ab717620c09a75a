"""Cases and clocks."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openmdao.api as om

import om_cwrom as cw

RUNS = Path(__file__).resolve().parents[1] / "runs"
Figures = dict[str, float | str]
WHOLE, MEMORY = "whole command (s)", "peak memory (GB)"
BUCKLING = 'constraints=[{name="buckling",min=1}]'
_GIGABYTE = 1e9 if sys.platform == "darwin" else 1e6  # in the unit of ru_maxrss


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


def iteration(rom: cw.ReducedModel, rho: np.ndarray | None = None, **options: str) -> Callable[[int], np.ndarray]:
    """``run_model`` and ``compute_totals`` with ten regions, through OpenMDAO's public calls.

    Every step has new densities: uneven ones, or ``rho`` with all that is not void changed a little.
    """
    problem = posed(om.Problem(cw.LatticeGroup(rom=rom, regions=10, **options), reports=False))

    def work(step: int) -> np.ndarray:
        uneven = densities(len(rom.structure), step)
        problem.set_val("rho", uneven if rho is None else rho * uneven**0.01)
        problem.run_model()
        return problem.compute_totals(return_format="array")

    return work


def timed(*arguments: str) -> Figures:
    """Python with these arguments in a process of its own, from its start to its end."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, env=environment) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 3):
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return {WHOLE: time.perf_counter() - start, MEMORY: usage.ru_maxrss / _GIGABYTE}


def command(name: str, case_name: str, folder: str, *changes: str) -> Figures:
    settings = (word for change in changes for word in ("--set", change))
    return timed("-m", "om_cwrom", name, str(RUNS / f"{case_name}.toml"), "--out", folder, "--overwrite", *settings)


def measured(work: Callable[[], Figures]) -> Figures:
    """The work's figures, and the most memory that this process has used, unless a command's is among them."""
    figures = work()
    return figures | {MEMORY: figures.get(MEMORY, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _GIGABYTE)}
