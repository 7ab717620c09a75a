"""What a component's wiring does not show: a model of its own, or a look at variables that are not its inputs."""

from collections.abc import Container, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.component import Component

from om_cwrom.components.material import ModelComponent
from om_cwrom.model.problem.running import Runner


def inner_models(part: Component, outer: om.Group) -> Iterator[om.Group]:
    """Those of the Problems that it keeps, as a ``SubmodelComp`` does, and those that these keep in turn."""
    seen, holders = {id(outer)}, [part]
    while holders:
        for kept in _attributes(holders.pop()):
            if isinstance(kept, om.Problem) and id(kept.model) not in seen and kept.model.pathname is not None:
                seen.add(id(kept.model))
                holders += kept.model.system_iter(typ=Component)
                yield kept.model


def _attributes(part: Component) -> Iterator[Any]:
    values = list(vars(part).values())
    for name in part.options:
        with suppress(RuntimeError):  # it is required, and was never set
            values.append(part.options[name])
    for value in values:
        yield from value.values() if type(value) is dict else value if type(value) in (list, tuple) else [value]


def keeps_a_model(part: Component, outer: om.Group) -> bool:
    """Whether it keeps a Problem with a lattice or a frame in it, other than the one that it is part of."""
    return any(any(model.system_iter(typ=ModelComponent)) for model in inner_models(part, outer))


def looks_elsewhere(runner: Runner, path: str, wanted: Container[str], spoiled: np.ndarray) -> bool:
    """Whether its ``wanted`` outputs change when the ``spoiled`` entries of all the model's outputs are NaN."""
    try:
        blind = runner.residuals(path, wanted, spoiled)
    except Exception:  # it has just run with the same inputs
        return True
    return bool(blind.any()) and not np.allclose(blind, runner.residuals(path, wanted), 1e-9, 0, equal_nan=True)
