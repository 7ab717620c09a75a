"""The paper's finish: drop what is below a density, and judge what is left."""

import numpy as np

from om_cwrom.base.errors import InputError
from om_cwrom.finishing.judging import judged
from om_cwrom.finishing.method import Method, Task
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.plane.designs.outcome import PlaneOutcome
from om_cwrom.plane.layouts.spaces import Layout, Space, space_of
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.structures.structure import Structure


class Threshold(Method):
    words, makes = "struts of one width, dropped where their density is low", Structure
    keeps_the_optimum = True

    def finish(self, task: Task) -> Outcome:
        space = space_of(plane_structure(task.requirements.rom), task.requirements.restriction)
        layout, level = thresholded(space, space.strengths(task.rho), wanted := task.settings.drop_below)
        notes = [f"Dropping below {wanted:g} cuts off a load, so {level:.3g} was used."] if level < wanted else []
        return PlaneOutcome(judged(task.requirements, space.build(layout)), notes, layout)


def thresholded(space: Space, strengths: np.ndarray, level: float) -> tuple[Layout, float]:
    """The design cut at ``level``, or at the highest lower level that leaves the loads supported."""
    if (layout := space.layout(strengths >= level)) is not None:
        return layout, level
    levels = np.unique(strengths[strengths < level])
    low, high = -1, len(levels)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if space.layout(strengths >= levels[middle]) is None else (middle, high)
    if low < 0 or (layout := space.layout(strengths >= levels[low])) is None:
        raise InputError(
            "the regions kept empty cut a load, or a region kept solid, off from the supports", "constraints"
        )
    return layout, float(levels[low])
