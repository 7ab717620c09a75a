"""RAMP in place of SIMP: the example of a swapped step."""

import numpy as np

import om_cwrom as cw

_VOID = 1e-9


class RampScaling(cw.SimpScaling):
    """s = ρ / (1 + q (1 − ρ)), raised a little off zero. Unlike SIMP's, its slope does not vanish in void."""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("q", 8.0, lower=0.0)

    def stiffness(self, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        q = self.options["q"]
        return _VOID + (1 - _VOID) * rho / (1 + q * (1 - rho)), (1 - _VOID) * (1 + q) / (1 + q * (1 - rho)) ** 2


class Ramp(cw.Plugin):
    """Interpolate stiffness by RAMP with the parameter ``q``."""

    def __init__(self, q: float = 8.0) -> None:
        self.q = cw.read_number(q, None, "q", positive=True)

    def steps(self) -> dict[str, RampScaling]:
        return {"simp": RampScaling(q=self.q)}
