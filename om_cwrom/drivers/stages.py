"""Running a driver on a problem whose stress normalization adapts."""

from collections.abc import Callable
from typing import Any

import openmdao.api as om

from om_cwrom.drivers.mma import MMADriver

# Ipopt follows its barrier path down these values of μ, and α is refitted after each.
_BARRIERS = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5)
_STAGE_ITERATIONS = 50
_MOST_FINAL_SOLVES = 6
_FIT = 0.01  # how closely, in limits, the constraint must read the true peak at the end

# Start where the last solve ended: no push off the bounds, and multipliers that suit the barrier.
_WARM = {
    "bound_push": 1e-12,
    "bound_frac": 1e-12,
    "slack_bound_push": 1e-4,
    "slack_bound_frac": 1e-4,
    "bound_mult_init_method": "mu-based",
}


def optimize(problem: om.Problem, *, warm: bool = False, on_refit: Callable[[], None] | None = None) -> bool:
    """``problem.run_driver()``, with adaptive normalization under any driver. Returns whether it converged.

    ``MMADriver`` refits α by itself. Other optimizers need functions that do not change, so they are run
    in warm-started solves with a refit in between, after which ``on_refit`` is called. Ipopt's
    ``max_iter`` bounds all its solves together. ``warm`` says that the start is already near an optimum.
    """
    problem.final_setup()
    driver = problem.driver
    groups = [
        system
        for system in problem.model.system_iter(include_self=True)
        if hasattr(system, "adapt") and system.options["normalization"] == "adaptive"
    ]
    if isinstance(driver, MMADriver):
        return bool(problem.run_driver().success)
    is_ipopt = "mu_init" in getattr(driver, "opt_settings", {})
    settings: dict[str, Any] = driver.opt_settings if is_ipopt else {}
    original = dict(settings)
    remaining, solves = settings.get("max_iter", 1), 0

    def solve(**changes: Any) -> bool:
        nonlocal remaining, solves
        if is_ipopt:
            settings.update(original | (_WARM if warm or solves else {}) | changes)
            settings["max_iter"] = min(settings["max_iter"], remaining)
        result = problem.run_driver(case_prefix=f"solve{solves}" if solves else None)
        solves += 1
        remaining -= max(1, result.deriv_evals - 1) if is_ipopt else 0
        return bool(result.success)

    def refit(damping: float) -> float:
        gap = max(abs(group.adapt(damping)) for group in groups)
        if on_refit is not None:
            on_refit()
        return gap

    try:
        last = {"mu_init": _BARRIERS[-1]}
        if not groups:
            return solve(**(last if warm else {}))
        for barrier in _BARRIERS if is_ipopt and not warm else ():
            solve(mu_init=barrier, mu_target=barrier, max_iter=_STAGE_ITERATIONS)
            refit(1.0)
            if remaining <= 0:
                return False
        for _ in range(_MOST_FINAL_SOLVES):
            converged = solve(**last)
            if refit(1.0) <= _FIT or remaining <= 0:
                return converged
        return False
    finally:
        settings.clear()
        settings.update(original)
