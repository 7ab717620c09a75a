"""An OpenMDAO problem as the flat, scaled arrays that an optimizer wants."""

from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver, RecordingDebugging


class FlatDriver(Driver):
    """Base of the package's drivers. It is the only code that leans on ``Driver``'s private methods."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for feature in ("optimization", "gradients", "inequality_constraints", "two_sided_constraints"):
            self.supports[feature] = True
        for feature in (
            "multiple_objectives",
            "integer_design_vars",
            "distributed_design_vars",
            "linear_constraints",
        ):
            self.supports[feature] = False
        self.message = "not run"

    def _get_name(self) -> str:
        return type(self).__name__

    def get_exit_status(self) -> str:
        return "SUCCESS" if self.result.success else "FAIL"

    def _begin(self) -> np.ndarray:
        """Reset, and return the starting point."""
        self.result.reset()
        self.iter_count = 0
        self._total_jac = self._total_jac_linear = None
        self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        if not self._designvars:
            raise RuntimeError(f"{self.msginfo}: the problem has no design variables.")
        if len(self._objs) > 1 or next(iter(self._objs.values()))["size"] > 1:
            raise RuntimeError(f"{self.msginfo} takes one scalar objective.")
        return self._flat(self.get_design_var_values(), self._designvars)

    @staticmethod
    def _flat(values: dict[str, np.ndarray], names: Any) -> np.ndarray:
        return np.concatenate([np.empty(0), *(np.ravel(values[name]) for name in names)])

    def _limits(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """Scaled lower and upper limits of ``"design_var"`` or ``"constraint"``, infinite where absent."""
        variables = self._designvars if kind == "design_var" else self._cons
        scaled = self._autoscaler.get_bounds_scaling(kind)
        lower, upper = {}, {}
        for name, meta in variables.items():
            bounds = scaled[name]
            low, high = (bounds.lower, bounds.upper) if meta.get("equals") is None else (bounds.equals,) * 2
            lower[name] = np.broadcast_to(-np.inf if low is None else np.ravel(low), meta["size"])
            upper[name] = np.broadcast_to(np.inf if high is None else np.ravel(high), meta["size"])
        return self._flat(lower, variables), self._flat(upper, variables)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        """Run and record the model at x. Returns the objective, then the constraints."""
        self._vectors["design_var"].set_data(x.copy(), driver_scaling=True)
        self._set_design_vars(driver_scaling=True)
        with RecordingDebugging(self._get_name(), self.iter_count, self):
            self.iter_count += 1
            self._run_solve_nonlinear()
        return self._responses_now()

    def _responses_now(self) -> np.ndarray:
        objective = self._flat(self.get_objective_values(), self._objs)
        values = np.r_[objective, self._flat(self.get_constraint_values(), self._cons)]
        if not np.isfinite(values).all():
            raise om.AnalysisError(f"{self.msginfo}: the objective or a constraint is not finite.")
        return values

    def _differentiate(self) -> np.ndarray:
        """The gradients of :meth:`_evaluate`'s values at the last point, as rows."""
        rows = self._compute_totals([*self._objs, *self._cons], list(self._designvars), "array")
        if not np.isfinite(rows).all():
            raise om.AnalysisError(f"{self.msginfo}: a derivative is not finite.")
        return rows.copy()
