"""What a finishing method is given, and what it gives back."""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from om_cwrom.base.settings import Count, Number, Settings, Size, Word
from om_cwrom.core.model import ReducedModel
from om_cwrom.finishing.judging import Findings
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane.search.layouts import Layout, Space, space_of
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.site import Limits, Site


class FinishSettings(Settings):
    """The ``[finish]`` table."""

    method: Annotated[Literal["verified", "threshold", "sized"], Word] = "verified"
    drop_below: Annotated[Number, Field(ge=0, le=1)] = 0.2
    seed: Count | None = None
    effort: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    refine: bool = False
    min_width: Size | None = None
    max_width: Size | None = None
    min_radius: Size | None = None

    @property
    def limits(self) -> dict[str, float]:
        """Those of manufacture that were given."""
        return {key: value for key in Limits._fields if (value := getattr(self, key)) is not None}


class Milestone(NamedTuple):
    """How far sizing has come: its best frame, and the changes tried on it, or None once its members are final."""

    frame: Frame
    trials: int | None


class Journal:
    """Where sizing notes how far it has come, so that it can go on from there. This one forgets."""

    def read(self, site: Site) -> Milestone | None:
        return None

    def write(self, milestone: Milestone) -> None:
        pass


class Task(NamedTuple):
    """``rom`` is the ground structure in the default basis on quadratic elements, and ``rho`` obeys the restrictions.

    ``say`` takes a line of progress.
    """

    requirements: Requirements
    rom: ReducedModel
    rho: np.ndarray
    settings: FinishSettings
    say: Callable[[str], None]
    journal: Journal

    def space(self) -> Space:
        return space_of(self.requirements.rom.structure, self.requirements.restriction)


class Outcome(NamedTuple):
    """A design's parts, its verdicts at full order, and ``notes`` for the user. A sized design has no ``layout``."""

    layout: Layout | None
    findings: Findings
    notes: Sequence[str] = ()
