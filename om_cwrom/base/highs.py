"""Linear programs, by HiGHS on one thread."""

from concurrent.futures import ThreadPoolExecutor

import highspy


def new_solver() -> highspy.Highs:
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("threads", 1)  # our pool solves several programs at once
    return solver


def solved(solver: highspy.Highs) -> bool:
    """Run it. Returns whether it found the optimum."""
    # HiGHS keeps a scheduler for each calling thread, sized by the first run there, and fails any later run
    # that asks for another size. On a new thread we neither meet the user's scheduler nor leave them ours.
    with ThreadPoolExecutor(1, "om-cwrom-highs") as thread:
        thread.submit(solver.run).result()
    return solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
