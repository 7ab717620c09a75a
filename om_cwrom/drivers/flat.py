"""An OpenMDAO problem as the flat, scaled arrays that an optimizer wants."""

from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver, RecordingDebugging

from om_cwrom.drivers.refitting import record_normalization


class FlatDriver(Driver):
    """Base of the package's drivers. With :class:`Flat` it is all that leans on ``Driver``'s private methods."""

    takes_equalities = False

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.supports["equality_constraints"] = self.takes_equalities
        for feature in ("optimization", "gradients", "inequality_constraints", "two_sided_constraints"):
            self.supports[feature] = True
        for feature in ("multiple_objectives", "integer_design_vars", "distributed_design_vars", "linear_constraints"):
            self.supports[feature] = False
        self.supports._read_only = True
        self.message = "not run"

    def _get_name(self) -> str:
        return type(self).__name__

    def get_exit_status(self) -> str:
        return "SUCCESS" if self.result.success else "FAIL"

    def _setup_recording(self) -> None:
        record_normalization(self, self._problem().model)
        super()._setup_recording()


def problem_of(driver: Driver) -> om.Problem:
    return driver._problem()


def model_of(driver: Driver) -> om.Group:
    return problem_of(driver).model


class Flat:
    """One run of a driver, which making this resets. ``start`` is the starting point."""

    def __init__(self, driver: FlatDriver) -> None:
        self._driver, self.model = driver, model_of(driver)
        self._driver.result.reset()
        self._driver.iter_count = 0
        self._driver._total_jac = self._driver._total_jac_linear = None
        self._driver._check_for_missing_objective()
        self._driver._check_for_invalid_desvar_values()
        if not self._driver._designvars:
            raise RuntimeError(f"{self._driver.msginfo}: the problem has no design variables.")
        if len(self._driver._objs) > 1 or next(iter(self._driver._objs.values()))["size"] > 1:
            raise RuntimeError(f"{self._driver.msginfo} takes one scalar objective.")
        self.start = self._flat(self._driver.get_design_var_values(), self._driver._designvars)

    def fed_into(self, tag: str) -> np.ndarray:
        """Which design variables feed an input with this tag."""
        tagged = self.model.get_io_metadata(iotypes="input", tags=tag, return_rel_names=False)
        sources = {self.model.get_source(name) for name in tagged}
        variables = self._driver._designvars.values()
        return np.concatenate([np.full(meta["size"], meta["source"] in sources) for meta in variables])

    @staticmethod
    def _flat(values: dict[str, np.ndarray], names: Any) -> np.ndarray:
        return np.concatenate([np.empty(0), *(np.ravel(values[name]) for name in names)])

    def limits(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """Scaled lower and upper limits of ``"design_var"`` or ``"constraint"``, infinite where absent."""
        variables = self._driver._designvars if kind == "design_var" else self._driver._cons
        scaled = self._driver._autoscaler.get_bounds_scaling(kind)
        lower, upper = {}, {}
        for name, meta in variables.items():
            bounds = scaled[name]
            low, high = (bounds.lower, bounds.upper) if meta.get("equals") is None else (bounds.equals,) * 2
            lower[name] = np.broadcast_to(-np.inf if low is None else np.ravel(low), meta["size"])
            upper[name] = np.broadcast_to(np.inf if high is None else np.ravel(high), meta["size"])
        return self._flat(lower, variables), self._flat(upper, variables)

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """Run and record the model at x. Returns the objective, then the constraints."""
        self._driver._vectors["design_var"].set_data(x.copy(), driver_scaling=True)
        self._driver._set_design_vars(driver_scaling=True)
        self.run()
        return self.responses_now()

    def run(self) -> None:
        """Run and record the model where it is."""
        with RecordingDebugging(self._driver._get_name(), self._driver.iter_count, self._driver):
            self._driver.iter_count += 1
            self._driver._run_solve_nonlinear()

    def responses_now(self) -> np.ndarray:
        objective = self._flat(self._driver.get_objective_values(), self._driver._objs)
        values = np.r_[objective, self._flat(self._driver.get_constraint_values(), self._driver._cons)]
        if not np.isfinite(values).all():
            raise om.AnalysisError(f"{self._driver.msginfo}: the objective or a constraint is not finite.")
        return values

    def differentiate(self) -> np.ndarray:
        """The gradients of :meth:`evaluate`'s values at the last point, as rows."""
        rows = self._driver._compute_totals(
            [*self._driver._objs, *self._driver._cons], list(self._driver._designvars), "array"
        )
        if not np.isfinite(rows).all():
            raise om.AnalysisError(f"{self._driver.msginfo}: a derivative is not finite.")
        return rows.copy()
