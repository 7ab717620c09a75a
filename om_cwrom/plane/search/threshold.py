"""The paper's finish: drop what is below a density, and judge what is left."""

from om_cwrom.finishing.judging import judged
from om_cwrom.finishing.method import Method, Task
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.plane.designs.outcome import PlaneOutcome
from om_cwrom.plane.layouts.spaces import space_of
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.search.cuts import thresholded
from om_cwrom.plane.structures.structure import Structure


class Threshold(Method):
    words, makes = "struts of one width, dropped where their density is low", Structure
    keeps_the_optimum = True

    def finish(self, task: Task) -> Outcome:
        space = space_of(plane_structure(task.requirements.rom), task.requirements.restriction)
        layout, level = thresholded(space, space.strengths(task.rho), wanted := task.settings.drop_below)
        notes = [f"Dropping below {wanted:g} cuts off a load, so {level:.3g} was used."] if level < wanted else []
        return PlaneOutcome(judged(task.requirements, space.build(layout)), notes, layout)
