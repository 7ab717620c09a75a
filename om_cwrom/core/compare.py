"""The reduced model measured against the full-order one."""

import time

import numpy as np

from om_cwrom.base.errors import InputError
from om_cwrom.core.families import numerics_of
from om_cwrom.core.model import Analysis, ReducedModel, port_model_of, solution_of, solved


def rom_errors(reduced: Analysis, full: Analysis) -> dict[str, float]:
    """The paper's three relative errors: of the peak (signed), and in L2 of relaxed stress and of displacement."""
    if not full.peak.stress:
        raise InputError("the full-order analysis has no stress, so it gives no relative errors")
    stress, moved = numerics_of(full.structure).field_errors(solution_of(reduced), solution_of(full))
    return {"max_stress": reduced.peak.stress / full.peak.stress - 1, "stress_l2": stress, "displacement_l2": moved}


def solve_seconds(rom: ReducedModel, repeats: int, enough: float = np.inf) -> float:
    """The shortest of some times to assemble, factor and solve, once the symbolic analysis is done.

    No more are taken after ``enough`` seconds.
    """
    system, solid, times = port_model_of(rom).system, np.ones(len(rom.structure)), []
    if not system.factorizations:
        rom.analyze()
    for repeat in range(repeats):
        start = time.perf_counter()
        solved(rom, solid * (1 + 1e-9 * (repeat + 1 + system.factorizations)), solid, solid)
        times.append(time.perf_counter() - start)
        if sum(times) > enough:
            break
    return min(times)
