"""The loads and properties at which a design and the disciplines that drive them agree."""

from collections.abc import Callable

import numpy as np

from om_cwrom.base.errors import SolveError
from om_cwrom.core.model import Analysis, restated
from om_cwrom.core.structure import AnyStructure

_SETTLED = 1e-9
_MOST_STEPS = 40
_STEP = 1e-6


def settled(analysis: Analysis, conditions: Callable[[Analysis], AnyStructure]) -> Analysis:
    """The analysis whose ``conditions`` are its own, or :class:`SolveError` if there is no stable one.

    Substitution serves while it converges fast. A load that pushes back hard, as a spring does, needs Newton's method.
    """
    start = analysis.structure
    sizes, count = _values(start), start.forces.size
    sizes[:count] = np.abs(start.forces).max(initial=0.0) or 1.0

    def solved(x: np.ndarray) -> Analysis:
        forces, properties = np.split(x * sizes, [count])
        if not properties.min() > 0:
            raise SolveError("its coupling with the design does not settle")
        material = start.material.model_copy(update=dict(zip(start.material_inputs, properties.tolist(), strict=True)))
        return restated(analysis.rom, start.restated(material, forces.reshape(start.forces.shape))).analyze()

    def answer(state: Analysis) -> np.ndarray:
        return _values(conditions(state)) / sizes

    x, state, last, slopes = _values(start) / sizes, analysis, np.inf, None
    for _ in range(_MOST_STEPS):
        change = answer(state) - x
        if (error := np.abs(change).max()) <= _SETTLED:
            # Past divergence there is still a root, with the load reversed. The structure would run away from it.
            if slopes is not None and np.linalg.eigvals(slopes).real.max() >= 1:
                raise SolveError("its coupling with the design is unstable")
            return state
        if slopes is not None or error > 0.4 * last:
            slopes = np.transpose([answer(solved(x + _STEP * unit)) - x - change for unit in np.eye(len(x))]) / _STEP
            change = np.linalg.lstsq(np.eye(len(x)) - slopes, change)[0]
        x, last = x + change, error
        state = solved(x)
    raise SolveError("its coupling with the design does not settle")


def _values(structure: AnyStructure) -> np.ndarray:
    return np.r_[structure.forces.ravel(), [getattr(structure.material, name) for name in structure.material_inputs]]
