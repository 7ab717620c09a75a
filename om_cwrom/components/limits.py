"""Many local limits under one smooth maximum, and the geometric rules of a lattice that can change its shape."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.algebra.steering import is_steering
from om_cwrom.algebra.tracing import Traced
from om_cwrom.base.errors import SolveError
from om_cwrom.base.remembering import differs
from om_cwrom.base.threads import serial_blas
from om_cwrom.components.base import GeometricRule, RomComponent
from om_cwrom.core.families import numerics_of
from om_cwrom.core.operators import CAUTION, log_sum_exp


class LocalLimits(RomComponent, om.ExplicitComponent):
    """``usages`` (rows, k) must each be at most 1. For each row, the output ``bound`` has a KS aggregate of them.

    Most optimizers can take only that. ``LagrangianDriver`` takes the usages themselves in its place.
    """

    bound, sharpness, slack = "usage", 100.0, 0.0
    checked_by_direction = True

    def add_usages(self, rows: int, count: int) -> None:
        self.add_output("usages", np.zeros((rows, count)))
        self.add_output(self.bound, np.zeros(rows))
        self._point = np.empty(0)
        self.check_by_direction()

    def usages(self, **inputs: Any) -> Any:
        """From the inputs, any of which may be traced or complex."""
        raise NotImplementedError

    def bounded(self, largest: Any) -> tuple[Any, float]:
        """The output ``bound`` from the aggregate, and its slope."""
        return largest, 1.0

    def most_usage(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """What these limits on ``bound`` allow each usage. None if they do not say that."""
        return upper if (upper > 0).all() and (lower == -np.inf).all() else None

    def _at(self, inputs: Any) -> tuple[np.ndarray, Traced]:
        if differs(point := np.r_[inputs.asarray(), is_steering()], self._point):
            self.rom_at(inputs)  # which refuses a shape that cannot be
            values = {name: inputs[name].copy() for name in inputs}
            try:
                with serial_blas():
                    self._found = self.usages(**values), Traced(self.usages, **values)
            except SolveError as error:
                raise om.AnalysisError(f"{self.msginfo}: {error}") from error
            self._point = point.copy()
        return self._found

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["usages"] = usages = self._at(inputs)[0]
        outputs[self.bound] = self.bounded(log_sum_exp(self.sharpness * usages)[0] / self.sharpness)[0]

    @serial_blas()
    def compute_jacvec_product(self, inputs: Any, d_inputs: Any, d_outputs: Any, mode: str) -> None:
        usages, slopes = self._at(inputs)
        shares = self.bounded(0.0)[1] * log_sum_exp(self.sharpness * usages)[1]
        local, whole = (d_outputs[name] if name in d_outputs else None for name in ("usages", self.bound))  # noqa: SIM401
        if mode == "fwd":
            change = slopes.forward(d_inputs)
            if local is not None:
                local += change
            if whole is not None:
                whole += (shares * change).sum(axis=1)
            return
        seed = (0.0 if local is None else local) + shares * (0.0 if whole is None else whole[:, None])
        for name, slope in slopes.reverse(seed, d_inputs).items():
            d_inputs[name] += slope


class LocalRules(LocalLimits, GeometricRule):
    """Its ``margin`` is what the aggregate leaves to 1. The ``slack`` of each rule is half of its caution."""

    bound, sharpness, slack, _most = "margin", 200.0, CAUTION / 2, 1.0

    def bounded(self, largest: Any) -> tuple[Any, float]:
        return self._most - largest, -1.0

    def most_usage(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        return 1 - lower if (upper == np.inf).all() and (lower < 1).all() else None

    def add_rules(self, **start: Any) -> None:
        """An aggregate reads high. If the usages hold at the ``start``, then so does the margin."""
        usages = self.usages(**start)
        self._most = max(1.0, log_sum_exp(self.sharpness * usages.clip(max=1 + CAUTION))[0].item() / self.sharpness)
        self.add_usages(*usages.shape)
        self.add_constraint("margin", lower=0.0)


class Clearances(LocalRules):
    """Keeps a lattice one sound solid as its shape changes, and clear of the ``areas`` that must stay empty."""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("areas", (), types=Sequence, recordable=False)

    def setup(self) -> None:
        structure, rules = self.rom.structure, numerics_of(self.rom.structure).clearances
        assert rules is not None
        self._rules = rules(structure, self.options["areas"])
        self.add_shape()
        self.add_rules(**structure.shape)

    def usages(self, **inputs: Any) -> Any:
        return self._rules(**inputs)[None]
