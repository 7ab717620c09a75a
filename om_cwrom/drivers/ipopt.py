"""Ipopt, through pyOptSparse where that is installed and otherwise through cyipopt."""

import contextlib
import importlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError
from om_cwrom.drivers.flat import FlatDriver

OPTIONS: dict[str, Any] = {
    # The paper's: no long steps into infeasible ground, and no skipping of the line search.
    "tol": 1e-6,
    "theta_max_fact": 0.5,
    "watchdog_shortened_iter_trigger": 0,
    # A mass fraction changes by only 1/n with each density; unscaled, the barrier swamps it.
    "obj_scaling_factor": 100.0,
    "mu_strategy": "adaptive",
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 10,
    # KS is sharply curved along a few directions. Starting each update from the larger estimate of
    # curvature, yᵀy/sᵀy, takes a line search from nine trials to two.
    "limited_memory_initialization": "scalar2",
    "bound_relax_factor": 0.0,  # densities stay inside [0, 1]
    "max_iter": 3000,
    "print_level": 0,
    "sb": "yes",
}


def _imports(module: str) -> bool:
    try:
        importlib.import_module(module)
    except ImportError:
        return False
    return True


def has_pyoptsparse() -> bool:
    """Whether pyOptSparse is there and can reach Ipopt."""
    try:
        importlib.import_module("pyoptsparse").IPOPT()
    except Exception:  # its versions report a missing Ipopt with different exceptions
        return False
    return True


def has_ipopt() -> bool:
    return has_pyoptsparse() or _imports("cyipopt")


def ipopt_driver(**ipopt_options: Any) -> Any:
    """A driver that runs Ipopt with the package's options, overridden by the given ones.

    It is OpenMDAO's ``pyOptSparseDriver`` if pyOptSparse can be imported, and else :class:`CyIpoptDriver`.
    Either way the options stay open to change in ``opt_settings``.
    """
    if has_pyoptsparse():
        driver = om.pyOptSparseDriver(optimizer="IPOPT", print_results=False, singular_jac_behavior="ignore")
        driver.opt_settings["print_user_options"] = "no"
    elif _imports("cyipopt"):
        driver = CyIpoptDriver()
    else:
        raise InputError(
            "Ipopt is not installed. Install om-cwrom with its [wheels] or [native] extra, or use MMA",
            "optimizer.name",
        )
    driver.opt_settings.update(OPTIONS | require_options(ipopt_options))
    return driver


class CyIpoptDriver(FlatDriver):
    """Ipopt through cyipopt, with OpenMDAO's scaling and recorders. Its options are ``opt_settings``.

    An ``AnalysisError`` makes Ipopt shorten its step. Any other exception stops it and is raised again.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.supports["equality_constraints"] = True
        self.supports._read_only = True
        self.opt_settings: dict[str, Any] = dict(OPTIONS)

    def run(self) -> bool:
        import cyipopt

        start = self._begin()
        (lower, upper), (low, high) = self._limits("design_var"), self._limits("constraint")
        callbacks = _Callbacks(self._evaluate, self._differentiate, cyipopt.CyIpoptEvaluationError)
        callbacks.values_at(start)  # outside Ipopt, so that a model that cannot start says why
        problem = cyipopt.Problem(len(start), len(low), callbacks, lower, upper, low, high)
        for name, value in require_options(self.opt_settings).items():
            problem.add_option(name, value)
        x, info = problem.solve(start)
        problem.close()
        if callbacks.failure is not None:
            raise callbacks.failure
        self.message = info["status_msg"].decode()
        callbacks.values_at(x)
        return info["status"] not in (0, 1)


def require_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options in the types that Ipopt wants, which takes no whole number for a real one; or an error."""
    if not _imports("cyipopt"):
        return options
    import cyipopt

    trial = cyipopt.Problem(1, 0, SimpleNamespace(objective=abs, gradient=abs))
    accepted = {}
    for name, value in options.items():
        for candidate in [value, float(value)] if isinstance(value, int) else [value]:
            with contextlib.suppress(TypeError, OverflowError):
                trial.add_option(name, candidate)
                accepted[name] = candidate
                break
        else:
            raise InputError(f"Ipopt has no such option, or does not accept {value!r}", f"optimizer.options.{name}")
    return accepted


class _Callbacks:
    """What cyipopt calls. The model runs once a point, and is differentiated only when asked."""

    def __init__(self, evaluate: Callable, differentiate: Callable, step_back: type[Exception]) -> None:
        self._evaluate, self._differentiate, self._step_back = evaluate, differentiate, step_back
        self._x = self._values = self._rows = np.empty(0)
        self.failure: BaseException | None = None

    def values_at(self, x: np.ndarray) -> np.ndarray:
        if not np.array_equal(x, self._x):
            self._x = self._rows = np.empty(0)
            self._values, self._x = self._evaluate(x), x.copy()
        return self._values

    def _rows_at(self, x: np.ndarray) -> np.ndarray:
        self.values_at(x)
        if not self._rows.size:
            self._rows = self._differentiate()
        return self._rows

    def _guarded(self, function: Callable, x: np.ndarray) -> np.ndarray:
        if self.failure is None:
            try:
                return function(x)
            except om.AnalysisError:
                pass
            except BaseException as error:
                self.failure = error
        raise self._step_back

    def objective(self, x: np.ndarray) -> float:
        return self._guarded(self.values_at, x)[0]

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._guarded(self.values_at, x)[1:]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._guarded(self._rows_at, x)[0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._guarded(self._rows_at, x)[1:].ravel()

    def intermediate(self, *_: Any) -> bool:
        return self.failure is None
