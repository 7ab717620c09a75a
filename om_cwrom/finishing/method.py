"""What a finishing method is given, and what it gives back."""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from om_cwrom.base.settings import Count, Number, Settings, Word
from om_cwrom.finishing.space import Layout, Space
from om_cwrom.model.requirements import Findings, Requirements
from om_cwrom.rom.model import ReducedModel


class FinishSettings(Settings):
    """The ``[finish]`` table."""

    method: Annotated[Literal["verified", "threshold"], Word] = "verified"
    drop_below: Annotated[Number, Field(ge=0, le=1)] = 0.2
    seed: Count | None = None
    effort: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    refine: bool = False


class Task(NamedTuple):
    """``rom`` is the ground structure in the default basis on quadratic elements, and ``rho`` obeys the restrictions.

    ``say`` takes a line of progress.
    """

    requirements: Requirements
    rom: ReducedModel
    space: Space
    rho: np.ndarray
    settings: FinishSettings
    say: Callable[[str], None]


class Outcome(NamedTuple):
    """A design's parts, its verdicts at full order, and ``notes`` for the user."""

    layout: Layout
    findings: Findings
    notes: Sequence[str] = ()
