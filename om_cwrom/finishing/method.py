"""A finishing method: what it is given, and what the commands must know of it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import openmdao.api as om

from om_cwrom.base.arrays import Arrays
from om_cwrom.core.model import ReducedModel
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.tables import FinishSettings
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.model.checking import Finding
from om_cwrom.model.plugin import Plugin
from om_cwrom.model.requirements import Requirements

Progress = TypeVar("Progress")
# Of an optimizer that has not begun.
NO_COUNTS = {"converged": False, "evaluations": 0, "gradient_evaluations": 0, "seconds": 0.0, "driver": ""}


class Journal:
    """Where a long method notes how far it has come, so that it can go on from there. This one forgets."""

    def read(self, ground: AnyStructure, restore: Callable[[Arrays, Path], Progress]) -> Progress | None:
        """What ``restore`` makes of the arrays that were last written. It may refuse them with ``InputError``."""
        return None

    def write(self, ground: AnyStructure, arrays: Arrays) -> None:
        pass


class Task(NamedTuple):
    """``rom`` is the ground structure in the default basis, and ``rho`` obeys the restrictions.

    ``say`` takes a line of progress.
    """

    requirements: Requirements
    rom: ReducedModel
    rho: np.ndarray
    settings: FinishSettings
    say: Callable[[str], None]
    journal: Journal


class Job(NamedTuple):
    """All that ``finish`` was given, for a method that optimizes by itself.

    A command adds the options of its ``group``, what makes the ``driver`` of each stage, and the arrays of a design to
    ``start`` from.
    """

    source: om.Problem | ReducedModel
    path: str | None
    plugins: Sequence[Plugin]
    rho: Any
    settings: Any
    say: Callable[[str], None]
    journal: Journal
    group: Mapping[str, Any] = {}
    driver: Callable[[], Any] | None = None
    start: Arrays | None = None


class Method:
    """One way from an optimum to a design, which is a structure of the type ``makes``. ``words`` say how.

    If it ``keeps_the_optimum``, the densities are the result: they are converged by the paper's recipe, and their
    stress is reported at full order. Otherwise they are only its start, and ``wants_polish`` says whether Ipopt should
    follow MMA. ``hook`` is the plug-ins' method by which they add to a model of its own, if it has one.
    """

    words: ClassVar[str]
    makes: ClassVar[type[AnyStructure]]
    hook: ClassVar[str | None] = None
    keeps_the_optimum = False
    wants_polish = True
    optimizes_itself = False

    def finish(self, task: Task) -> Outcome:
        """The outcome's findings must come from ``judging``."""
        raise NotImplementedError

    def design(self, job: Job) -> tuple[Requirements, np.ndarray, Outcome]:
        """In place of :meth:`finish`, if it ``optimizes_itself``. The array has the densities behind the design."""
        raise NotImplementedError

    def require_possible(self, ground: Any, settings: Any, stress_shares: np.ndarray | float = 1.0) -> None:
        """Say at once what no search can mend."""
        return

    def require_plugins(self, ground: Any, settings: Any, plugins: Sequence[Plugin]) -> None:
        """The same for what the plug-ins ask."""

    def for_the_layout(self, rom: ReducedModel, plugins: Sequence[Plugin]) -> tuple[Sequence[Plugin], float | None]:
        """The plug-ins that the densities must meet, and a stress limit for them in place of the material's."""
        return plugins, None

    def check_derivatives(self, ground: Any, plugins: Sequence[Plugin]) -> Iterator[Finding]:
        """Those of its own model."""
        return iter(())

    def finish_group(
        self, problem: om.Problem, group: Any, settings: Any, plugins: Sequence[Plugin], say: Callable[[str], None]
    ) -> tuple[Requirements, np.ndarray, Outcome]:
        """Finish a user's Problem on its own ``MethodGroup``. The array has the densities behind that."""
        raise NotImplementedError
