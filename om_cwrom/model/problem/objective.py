"""A Problem's objective as the search wants it: a positive quantity on any design."""

from collections.abc import Callable
from functools import partial

import numpy as np

from om_cwrom.components.mass import Mass
from om_cwrom.core.model import Analysis
from om_cwrom.model.ledger import Unevaluable
from om_cwrom.model.problem.bounds import Bounds
from om_cwrom.model.problem.lattice_replay import LatticeReplay
from om_cwrom.model.problem.wiring import upstream


def followed(replay: LatticeReplay, bounds: Bounds, solid_mass: float) -> Callable[[Analysis], float] | None:
    """None if it grows with mass alone. Then the lightest design is the best, and the search has a fast way to it."""
    size = 1e-3 * abs(_signed(replay, bounds)) or 1e-9
    return None if _grows_with_mass_alone(replay, bounds, solid_mass) else partial(_value, replay, bounds, size)


def _signed(replay: LatticeReplay, bounds: Bounds) -> float:
    return float(bounds.read(replay.wiring.model)[0]) * (-1 if bounds.scaler[0] < 0 else 1)


def _value(replay: LatticeReplay, bounds: Bounds, size: float, analysis: Analysis) -> float:
    """Positive, and in the objective's order. Beyond ``size`` it goes as the objective, or as its inverse."""
    replay.update(bounds.source, analysis)
    if np.isnan(value := _signed(replay, bounds)):
        raise Unevaluable("it is not a number on the design")
    return float(np.exp(np.arcsinh(value / size)))


def _grows_with_mass_alone(replay: LatticeReplay, bounds: Bounds, solid_mass: float) -> bool:
    blocks = replay.blocks_behind(bounds.source)
    if replay.rho in upstream(replay.graph, [bounds.source]) or any(type(block) is not Mass for block in blocks):
        return False
    values = []
    for fraction in np.geomspace(1e-3, 1, 40):
        try:
            replay.suppose(bounds.source, {"mass": fraction * solid_mass, "mass_fraction": fraction})
        except Unevaluable:
            return False
        values.append(_signed(replay, bounds))
    return bool((np.diff(values) > 0).all())
