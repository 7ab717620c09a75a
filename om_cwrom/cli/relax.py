"""The relaxed optimization that a case file asks for."""

import signal
import tempfile
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError, suggest
from om_cwrom.cli.monitor import Monitor
from om_cwrom.cli.signals import on_stop
from om_cwrom.core.model import ReducedModel, solved
from om_cwrom.drivers.ipopt import has_ipopt, ipopt_driver
from om_cwrom.drivers.lagrangian import LagrangianDriver
from om_cwrom.drivers.mma import MMADriver
from om_cwrom.drivers.multipliers import Schedule
from om_cwrom.drivers.stages import optimize
from om_cwrom.files.case import Case
from om_cwrom.files.stored import Checkpoint
from om_cwrom.finishing.family import method_of
from om_cwrom.finishing.method import Method
from om_cwrom.model.hosting import plugins_blamed
from om_cwrom.model.plugin import Plugin, overrides
from om_cwrom.model.watched import WatchedGroup

# MMA is not troubled by a jump this small in a KS integral, and it lets void be skipped.
_MMA_STRESS_TOLERANCE = 1e-3
# After MMA, Ipopt can take a thousand iterations to gain a fraction of a percent that finishing does not need.
_POLISH_ITERATIONS = 300
# Where finishing only starts from the densities, it gains nothing from their last few percent of mass.
_STALL_OF_A_START = 0.01
_PATH_OPTIONS = ("output_file", "option_file_name", "hsllib", "pardisolib")


def _method(case: Case) -> Method:
    return method_of(case.structure, case.settings.finish)


def plan(case: Case) -> tuple[str, list[Any]]:
    """The optimizer's name, and the drivers to run one after the other."""
    settings, method = case.settings.optimizer, _method(case)
    polishes = has_ipopt() and method.wants_polish
    name = settings.name if settings.name != "auto" else "ipopt" if polishes else "mma"
    limit = settings.max_iterations
    if method.optimizes_itself and settings.name == "auto":
        most = Schedule.of(case.settings.finish.effort).evaluations if limit is None else limit
        return "lagrangian", [_with_options(LagrangianDriver(max_evaluations=most), "The optimizer", settings.options)]
    mma = MMADriver() if limit is None else MMADriver(max_iterations=limit)
    if name == "mma":
        if not method.keeps_the_optimum and not method.optimizes_itself:
            mma.options["stall_tolerance"] = _STALL_OF_A_START
        return name, [_with_options(mma, "MMA", settings.options)]
    for key in settings.options:
        if key.lower().endswith(_PATH_OPTIONS):
            raise InputError("names a file or a library, which only a script may do", f"optimizer.options.{key}")
    # MMA settles an adaptive α in passing, where Ipopt needs several solves for it.
    warm = case.settings.stress.normalization == "adaptive" if settings.warm_start is None else settings.warm_start
    if limit is None and warm and settings.name == "auto":
        limit = _POLISH_ITERATIONS
    ipopt = ipopt_driver(**({} if limit is None else {"max_iter": limit}) | settings.options)
    if isinstance(ipopt, om.pyOptSparseDriver):
        ipopt.options["user_terminate_signal"] = signal.SIGINT  # so that it passes Ctrl-C on to our handler
    return name, [mma, ipopt] if warm else [ipopt]


def _with_options(driver: Any, name: str, options: dict[str, Any]) -> Any:
    for key, value in options.items():
        if key not in driver.options:
            raise InputError(f"{name} has no such option; {suggest(key, driver.options)}", f"optimizer.options.{key}")
        try:
            driver.options[key] = value
        except (TypeError, ValueError) as error:
            raise InputError(f"{value!r} is not accepted: {error}", f"optimizer.options.{key}") from None
    return driver


def own_driver(case: Case) -> Any:
    """A new one, for a stage of a method that optimizes by itself."""
    return plan(case)[1][-1]


def stress_points(case: Case) -> str:
    """Under an adaptive α the aggregate is only a smooth maximum. The paper's recipe keeps the paper's integral."""
    is_papers = case.settings.stress.normalization == "initial" or _method(case).keeps_the_optimum
    return case.settings.optimizer.stress_points or ("area" if is_papers else "boundary")


def relax(case: Case, rom: ReducedModel, drivers: list[Any], monitor: Monitor, warm: bool) -> Checkpoint:
    """Optimize from the monitor's checkpoint. Whatever happens, the best point is saved."""
    with tempfile.TemporaryDirectory() as scratch, on_stop(monitor.stop), plugins_blamed():
        for driver in drivers:
            problem = problem_of(case, rom, monitor.checkpoint, driver, work_dir=scratch)
            monitor.counts |= {
                "driver": type(driver).__name__,
                "converged": False,
                "stress_points": stress_points(case),
            }
            monitor.watch(problem)
            try:
                if case.settings.optimizer.max_iterations == 0:
                    problem.run_model()
                else:
                    monitor.counts["converged"] = optimize(problem, warm=warm, on_refit=monitor.forget_best)
                    monitor.count_gradients()
                if monitor.stopping:
                    raise KeyboardInterrupt
                # An Ipopt that gave up may stand on a trial point far worse than the best it passed.
                if monitor.counts["converged"] or isinstance(driver, MMADriver):
                    monitor.keep()
                monitor.checkpoint = monitor.checkpoint._replace(finished=driver is drivers[-1])
            except Exception:
                if monitor.stopping:  # asked to stop, pyOptSparseDriver hands pyOptSparse a gradient that it rejects
                    raise KeyboardInterrupt from None
                raise
            finally:
                if monitor.history:
                    monitor.save()
            warm = True
    return monitor.checkpoint


def relaxed_stress(case: Case, problem: om.Problem, rho: np.ndarray) -> float:
    """The peak relaxed stress at physical densities, with the case's own interpolation."""
    if any(plugin.steps() for plugin in case.plugins):
        problem.set_val("rho", rho)
        problem.run_model()
        state = problem.model.analysis()
    else:
        state = problem.model.rom.analyze(rho)
    if _method(case).keeps_the_optimum:
        state = solved(state.rom.full_order(), state.stiffness_scale, state.relaxation, state.weight_scale)
    return state.peak.stress


@plugins_blamed()
def problem_of(
    case: Case, rom: ReducedModel, start: Checkpoint | None, driver: Any = None, **options: Any
) -> om.Problem:
    """The Problem that a case file states, at a checkpoint or else solid."""
    tolerance = _MMA_STRESS_TOLERANCE if isinstance(driver, MMADriver) else 0.0
    settings, plugins = dict(case.settings.stress), cast(Sequence[Plugin], case.plugins)
    if driver is not None:
        plugins, limit = _method(case).for_the_layout(rom, plugins)
        settings["working_limit"] = settings["working_limit"] or limit
    settings["stress_points"] = stress_points(case)
    model = WatchedGroup(rom=rom, plugins=plugins, stress_tolerance=tolerance, **settings)
    model.add_design_var("rho", lower=0.0, upper=1.0)
    if not any(overrides(plugin, "objective") for plugin in plugins):
        model.add_objective("mass_fraction")
    model.add_constraint("stress_ks", upper=1.0)
    problem = om.Problem(model, driver, reports=False, **options)
    problem.setup()
    problem.final_setup()
    if start is not None:
        problem.set_val("rho", start.rho)
        if start.log_alpha.size and start.optimizer.get("stress_points", "area") == stress_points(case):
            problem.set_val("log_alpha", start.log_alpha)
        elif start.log_alpha.size:  # it was fitted to other points
            problem.run_model()
            model.adapt()
    return problem
