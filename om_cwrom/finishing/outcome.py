"""What a finishing method gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.core.model import Mode
from om_cwrom.finishing.judging import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Found = TypeVar("Found")
Modes = tuple[Mode, ...] | SolveError  # of each load case, or why they were not found


@dataclass(frozen=True, eq=False)
class Outcome(ABC):
    """A design's verdicts at full order, and ``notes`` for the user. ``Design`` is its public face.

    A subclass for each kind of design adds its parts, and those figures that only that kind has.
    """

    findings: Findings
    notes: Sequence[str] = ()

    @abstractmethod
    def arrays(self) -> Arrays:
        """What design.npz keeps of it. They may have a ``format``."""

    @abstractmethod
    def plot(self, axes: "Axes | None") -> "Axes": ...

    @cached_property
    def _buckling(self) -> Modes:
        return attempted(lambda: self.findings.analysis.buckling_by_case)

    def buckling(self) -> dict[str, Modes]:
        """Each way in which it can, by its key in result.json."""
        return {"buckling": self._buckling}

    def warnings(self, notes: Sequence[str], limits: Collection[str]) -> Iterator[str]:
        """With these ``notes`` in their place. ``limits`` are those of manufacture that were asked for."""
        yield from of_buckling(self._buckling)
        yield from notes

    def progress(self) -> tuple[dict[str, Any], np.ndarray] | None:
        """If its method has optimized by itself: the counts and the history, as a checkpoint has them."""
        return None

    def frame(self) -> Any:
        return None

    def out_of_plane_factor(self) -> float:
        raise InputError("only a plane design has modes out of its plane")

    def out_of_plane_frequency(self) -> float | None:
        return None

    def plastic_mass(self) -> float | None:
        return None


def attempted(find: Callable[[], Found]) -> Found | SolveError:
    """A mode that is not found must not cost the user the rest of the result."""
    try:
        return find()
    except SolveError as error:
        return error


def lowest(modes: Modes) -> Mode:
    if isinstance(modes, SolveError):
        raise modes
    return min(modes, key=lambda mode: mode.value)


def of_buckling(modes: Modes, way: str = "", key: str = "") -> Iterator[str]:
    if isinstance(modes, SolveError):
        yield f"It is not known when this design buckles{way}: {modes}."
    elif (factor := lowest(modes).value) < 1:
        yield (
            f"This design buckles{way} at {factor:.1%} of its load, so it cannot be used as it is. "
            f'Add the constraint name = "buckling" with min = 1.0 or more{key}.'
        )
