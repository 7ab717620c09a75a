"""Drop what is below a density, and judge what is left."""

from om_cwrom.finishing.judging import judged
from om_cwrom.finishing.method import Outcome, Task
from om_cwrom.plane.search.cuts import thresholded


def drop_and_judge(task: Task) -> Outcome:
    wanted, space = task.settings.drop_below, task.space()
    layout, level = thresholded(space, space.strengths(task.rho), wanted)
    notes = [f"Dropping below {wanted:g} cuts off a load, so {level:.3g} was used."] if level < wanted else []
    return Outcome(layout, judged(task.requirements, space.build(layout)), notes)
