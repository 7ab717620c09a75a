"""Running a driver on a problem whose stress normalization adapts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.drivers.lagrangian import LagrangianDriver
from om_cwrom.drivers.mma import MMADriver
from om_cwrom.drivers.refitting import record_normalization
from om_cwrom.model.problem.bounds import constraints_of, design_variables_of
from om_cwrom.model.problem.finding import Lattice, lattices_in
from om_cwrom.model.problem.wiring import Wiring

# From a cold start Ipopt makes two short solves, which bring α near its final value, then full ones.
_ROUGH_SOLVES: tuple[dict[str, Any], ...] = ({"max_iter": 100}, {"max_iter": 50, "mu_init": 1e-3, "mu_max": 1e-3})
_FULL_SOLVE = {"mu_init": 1e-4, "mu_max": 1e-4}
_MOST_FULL_SOLVES = 6
_FIT = 0.01  # how closely, in limits, the constraint must read the true peak at the end
_DAMPING = 0.7  # the optimum's peak moves about 1.5 times as far as the constraint is shifted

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

    ``MMADriver`` and ``LagrangianDriver`` refit by themselves. Other optimizers need functions that do not change, so
    they are run in warm-started solves with a refit in between, after which ``on_refit`` is called. Ipopt's
    ``max_iter`` bounds all its solves together. ``warm`` says that the start is already near an optimum.
    """
    problem.final_setup()
    if isinstance(problem.driver, MMADriver | LagrangianDriver):
        return bool(problem.run_driver().success)
    wiring, solves = Wiring(problem.model), _Solves(problem, warm)
    lattices = [lattice for lattice in lattices_in(wiring) if lattice.normalizer is not None]
    if not lattices:
        return solves.run(_FULL_SOLVE if warm else {})
    record_normalization(problem.driver, problem.model)

    def refit() -> None:
        for lattice in lattices:
            _make_up_for(lattice, _DAMPING * lattice.normalizer.adapt(_DAMPING), problem.model)
        if on_refit is not None:
            on_refit()

    for changes in _ROUGH_SOLVES if solves.is_ipopt and not warm else ():
        solves.run(changes)
        if solves.remaining <= 0:
            return False
        refit()
    retries = int(solves.is_ipopt)
    for index in range(_MOST_FULL_SOLVES):
        if index:
            refit()
        start = {
            bounds.source: problem.model.get_val(bounds.source).copy() for bounds in design_variables_of(problem.model)
        }
        converged = solves.run(_FULL_SOLVE)
        if not converged and retries and solves.remaining > 0:
            # A refit to a spike of stress can leave no design feasible. Where Ipopt gave up there is no spike,
            # so α is fitted there, and the solve starts again.
            retries -= 1
            for lattice in lattices:
                lattice.normalizer.adapt(1.0)
            for source, value in start.items():
                problem.model.set_val(source, value)
            problem.model.run_solve_nonlinear()
            for lattice in lattices:
                _make_up_for(lattice, 0.0, problem.model)
            if on_refit is not None:
                on_refit()
            converged = solves.run(_FULL_SOLVE)
        fits = max(abs(lattice.normalizer.adapt(0.0)) for lattice in lattices) <= _FIT
        if fits or not converged or solves.remaining <= 0:
            return converged and fits
    return False


def _make_up_for(lattice: Lattice, shift: float, model: om.Group) -> None:
    """Add density for a ``stress_ks`` that now reads higher by ``shift``.

    Ipopt recovers badly from an infeasible start. Relaxed stress goes as ρ^-2.5, which tells how much is needed.
    """
    readings, excess = lattice.sources["stress_ks"], 1.0
    for bounds in constraints_of(model):
        if bounds.source == readings and (bounds.upper > 0).all():
            excess = max(excess, ((bounds.read(model) + shift) / bounds.upper).max())
    for bounds in design_variables_of(model):
        if bounds.source == lattice.sources.get("rho") and excess > 1:
            rho = model.get_val(bounds.source).copy()
            rho.flat[bounds.indices] = np.minimum(
                bounds.read(model) * min(excess, 3.0) ** 0.4, bounds.upper.clip(max=1)
            )
            model.set_val(bounds.source, rho)


class _Solves:
    """Successive runs of one driver, which share Ipopt's iteration limit."""

    def __init__(self, problem: om.Problem, warm: bool) -> None:
        self.problem, self.warm, self.count = problem, warm, 0
        settings = getattr(problem.driver, "opt_settings", {})
        self.is_ipopt = "hessian_approximation" in settings
        self.remaining = settings.get("max_iter", 3000)

    def run(self, changes: dict[str, Any]) -> bool:
        driver = self.problem.driver
        original = getattr(driver, "opt_settings", {})
        if self.is_ipopt:
            driver.opt_settings = (_WARM if self.warm else {}) | changes | original
            driver.opt_settings["max_iter"] = min(changes.get("max_iter", self.remaining), self.remaining)
        try:
            result = self.problem.run_driver(case_prefix=f"solve{self.count}" if self.count else None)
        finally:
            if self.is_ipopt:
                driver.opt_settings = original
        self.warm, self.count = True, self.count + 1
        self.remaining -= max(1, result.deriv_evals - 1) if self.is_ipopt else 0
        return bool(result.success)
