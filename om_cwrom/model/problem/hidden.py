"""What a component's wiring does not show: a model of its own, or a look at variables that are not its inputs."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.component import Component

from om_cwrom.components.material import ModelComponent
from om_cwrom.model.problem.running import Runner

_REPEATS = 1e-3  # of its largest output. In a cycle, a component's inputs have moved a little since it last ran.


def inner_models(part: Component) -> Iterator[om.Group]:
    """Those of the Problems that it keeps, as a ``SubmodelComp`` does, and those that these keep in turn."""
    seen, holders = {id(part)}, [part]
    while holders:
        for kept in _attributes(holders.pop()):
            if isinstance(kept, om.Problem) and id(kept) not in seen and kept.model.pathname is not None:
                seen.add(id(kept))
                holders += kept.model.system_iter(typ=Component)
                yield kept.model


def _attributes(part: Component) -> Iterator[Any]:
    values = list(vars(part).values())
    for name in part.options:
        with suppress(RuntimeError):  # it is required, and was never set
            values.append(part.options[name])
    for value in values:
        yield from value.values() if type(value) is dict else value if type(value) in (list, tuple) else [value]


def keeps_a_model(part: Component) -> bool:
    """Whether it keeps a Problem with a lattice or a frame in it."""
    return any(any(model.system_iter(typ=ModelComponent)) for model in inner_models(part))


def looks_elsewhere(runner: Runner, path: str, spoiled: np.ndarray) -> bool:
    """Whether its results change when these of the model's outputs are NaN, while its own inputs stay as they are."""
    part, everything = runner.wiring.components[path], runner.model.get_nonlinear_vectors()[1].asarray()
    _, outputs, residuals = part.get_nonlinear_vectors()
    before, own = everything.copy(), outputs.asarray(copy=True)
    if not np.isfinite(own).all():  # then nothing can be learnt here, and it will meet the NaN on the design
        return False
    runner.touch([path])
    runner.transfer(path)
    try:
        everything[spoiled] = np.nan
        outputs.set_val(own)
        with np.errstate(all="ignore"):
            part.run_apply_nonlinear()
        changes = np.abs(residuals.asarray())
    except Exception:  # it has just run with the same inputs
        return True
    finally:
        everything[:] = before
    is_explicit = isinstance(part, om.ExplicitComponent)
    return not (changes <= (_REPEATS * np.abs(own).max(initial=0.0) + 1e-12 if is_explicit else np.inf)).all()
