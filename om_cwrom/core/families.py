"""The one table of families, and what each computes for the steps and the building blocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import read_number
from om_cwrom.core.operators import Aggregator, AnyProbe, Matrices, StressPoints
from om_cwrom.core.port_model import AnyPortModel, AnySolution, Eigenmode, Reaction
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.tables import RomSettings
from om_cwrom.core.verdict import Verdict

# By the number of directions: the module whose ``FAMILY`` describes it. A family is built on the shared code, so this
# can only name it.
FAMILIES = {2: "om_cwrom.plane.family", 3: "om_cwrom.space.family"}


@dataclass(frozen=True, kw_only=True)
class Numerics:
    """A family's functions. ``Any`` stands for a structure, a model or a solution of its own kind."""

    settings: type[RomSettings]
    # From a structure and settings: the model with a back end, and an error if that would be too large.
    port_model: Callable[[Any, Any, str], AnyPortModel]
    require_room: Callable[[Any, Any], None]
    # From a model: the solution with these unknowns and scales, and the one that is solved with these scales.
    solution: Callable[[Any, np.ndarray, np.ndarray, np.ndarray, np.ndarray], AnySolution]
    solved: Callable[[Any, np.ndarray, np.ndarray, np.ndarray, Any], AnySolution]  # and a system, or None
    aggregator: Callable[[Any, int, int, str], Aggregator]  # with regions, a seed and points
    displacement_probe: Callable[[Any, ArrayLike], AnyProbe]
    stress_points: Callable[[Any, Sequence[int]], StressPoints]
    matrices: Callable[[Any, bool, bool], Matrices]  # with interior modes, and out of the plane
    # From a solution. The flag asks for the modes out of the plane.
    reactions: Callable[[Any], list[Reaction]]
    buckling: Callable[[Any, bool], Sequence[Eigenmode]]
    vibration: Callable[[Any, bool], Eigenmode]
    field_errors: Callable[[Any, Any], tuple[float, float]]  # against another: relative, in stress and displacement
    # For ``Restriction``, which says what they give.
    keeping_clear: Callable[[Any, Any], Any]
    forbidden_area: Callable[[Any, Any], Any]
    breaches: Callable[[Any, Any], Verdict]
    has_whole_instances: bool = False  # in its regions, so that stress_lse has one value for each
    # For a structure with shape inputs: a projection of each of those onto the values that obey the restrictions.
    shape_ties: Callable[[Any, Sequence[Any]], Mapping[str, Any]] = lambda *_: {}
    # For a structure with shape inputs, and areas to keep clear: from those inputs, usages that must be at most 1.
    clearances: Callable[[Any, Sequence[Any]], Callable[..., Any]] | None = None


def family_with(directions: int) -> Any:
    return import_module(FAMILIES[directions]).FAMILY


def numerics_of(structure: AnyStructure) -> Numerics:
    return family_with(structure.directions)


def read_points(value: Any, shape: tuple[int | None, ...], key: str) -> np.ndarray:
    """Coordinates in metres, nested to the given shape, such as (2,) for a point in the plane.

    None in the shape stands for the directions of any family, so (2, None) is a box.
    """
    written = np.array(value, object)
    shapes = dict.fromkeys(tuple(count if size is None else size for size in shape) for count in FAMILIES)
    if written.shape not in shapes:
        examples = " or ".join(str(np.zeros(each, int).tolist()) for each in shapes)
        # An array has been read before, so its numbers are no longer those that were typed.
        got = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else repr(value)
        raise InputError(f"must be like {examples}, got {got}", key)
    return np.reshape([read_number(item, "m", key) for item in written.flat], written.shape)
