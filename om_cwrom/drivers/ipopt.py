"""Ipopt, through pyOptSparse where that is installed and otherwise through cyipopt."""

import importlib
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.drivers.flat import Flat, FlatDriver, model_of
from om_cwrom.drivers.ipopt_options import OPTIONS, default_options, require_options, suited_to

# Ipopt's ApplicationReturnStatus, where it means that Ipopt could not run.
_NOT_RUN: dict[int, tuple[type[Exception], str]] = {
    -10: (InputError, "there are more equality constraints than free design variables"),
    -11: (InputError, "the problem is ill defined, as when a lower bound lies above its upper bound"),
    -12: (InputError, "an option is invalid, or names a file that cannot be opened; print_level=1 shows which"),
    -100: (SolveError, "it met an error from which it cannot recover; print_level=1 shows which"),
    -101: (SolveError, "a library that it calls raised an exception"),
    -102: (MemoryError, "there is not enough memory"),
    -199: (SolveError, "it met an internal error"),
}
_INVALID_NUMBER = -13
_NEWEST_PYTHON_WITH_WHEELS = (3, 13)  # of cyipopt-wheels, as its marker in pyproject.toml says
_GRADIENTS_AT_START = 2  # one for the scaling, and one after the push off the bounds
_PYOPTSPARSES_OWN = ("save_major_iteration_variables",)  # options that it keeps from Ipopt
_NO_OPTION_FILE = {"option_file_name": OPTIONS["option_file_name"]}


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
    Either way the options stay open to change in ``opt_settings``. They are checked now and before every run:
    one with which Ipopt cannot start is an :class:`InputError`.
    """
    if has_pyoptsparse():
        driver = om.pyOptSparseDriver(optimizer="IPOPT", print_results=False, singular_jac_behavior="ignore")
        driver.run = partial(_run_pyoptsparse, driver)  # on the instance, so that the type stays OpenMDAO's own
        driver.opt_settings = _for_pyoptsparse(default_options() | ipopt_options)
    elif _imports("cyipopt"):
        driver = CyIpoptDriver()
        driver.opt_settings = require_options(driver.opt_settings | ipopt_options)
    else:
        raise _not_installed()
    return driver


def _not_installed() -> InputError:
    if sys.version_info[:2] <= _NEWEST_PYTHON_WITH_WHEELS:
        remedy = "install om-cwrom with its [wheels] or [native] extra"
    else:
        newest = ".".join(map(str, _NEWEST_PYTHON_WITH_WHEELS))
        remedy = (
            f"install om-cwrom with its [native] extra, which needs a compiler; [wheels] has it up to Python {newest}"
        )
    return InputError(
        'Ipopt is not installed. Use MMA, which is driver=om_cwrom.MMADriver() in a script and name = "mma" in a case '
        f"file. Or {remedy}",
        "optimizer.name",
    )


def _for_pyoptsparse(options: dict[str, Any]) -> dict[str, Any]:
    # Older releases link an Ipopt of their own, of which a trial through cyipopt would say nothing.
    wrapper = importlib.import_module(importlib.import_module("pyoptsparse").IPOPT.__module__)
    if not hasattr(wrapper, "cyipopt"):
        return options
    return options | require_options({name: value for name, value in options.items() if name not in _PYOPTSPARSES_OWN})


def _run_pyoptsparse(driver: Any) -> bool:
    """``pyOptSparseDriver.run``, between the checks that :class:`CyIpoptDriver` makes."""
    if driver.options["optimizer"] != "IPOPT":
        return om.pyOptSparseDriver.run(driver)
    driver.opt_settings.update(_for_pyoptsparse(_NO_OPTION_FILE | suited_to(model_of(driver), driver.opt_settings)))
    failed = om.pyOptSparseDriver.run(driver)
    _require_ran(driver.pyopt_solution.optInform["value"], driver.result.deriv_evals)
    return failed


def _require_ran(status: int, gradients: int) -> None:
    """Raise if Ipopt's status says that it could not run, which is not the same as not converging."""
    if status in _NOT_RUN:
        kind, reason = _NOT_RUN[status]
        raise kind(f"Ipopt could not run: {reason} (status {status})")
    if status == _INVALID_NUMBER and gradients <= _GRADIENTS_AT_START:
        raise om.AnalysisError("Ipopt could not run: a value or a derivative at the starting point is not finite")


class CyIpoptDriver(FlatDriver):
    """Ipopt through cyipopt, with OpenMDAO's scaling and recorders. Its options are ``opt_settings``.

    An ``AnalysisError`` makes Ipopt shorten its step. Any other exception stops it and is raised again.
    """

    takes_equalities = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.opt_settings: dict[str, Any] = default_options()

    def run(self) -> bool:
        if not _imports("cyipopt"):
            raise _not_installed()
        import cyipopt

        flat = Flat(self)
        options = require_options(_NO_OPTION_FILE | suited_to(flat.model, self.opt_settings))
        start = flat.start
        (lower, upper), (low, high) = flat.limits("design_var"), flat.limits("constraint")
        callbacks = _Callbacks(flat.evaluate, flat.differentiate, cyipopt.CyIpoptEvaluationError)
        callbacks.values_at(start)  # outside Ipopt, so that a model that cannot start says why
        problem = cyipopt.Problem(len(start), len(low), callbacks, lower, upper, low, high)
        for name, value in options.items():
            problem.add_option(name, value)
        x, info = problem.solve(start)
        problem.close()
        if callbacks.failure is not None:
            raise callbacks.failure
        self.message = info["status_msg"].decode()
        _require_ran(info["status"], self.result.deriv_evals)
        callbacks.values_at(x)
        return info["status"] not in (0, 1)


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
