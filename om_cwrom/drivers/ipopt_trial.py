"""A tiny problem that shows whether Ipopt can start with some options, in this process or in another.

The other process runs this file by its path, so it imports nothing from the package.
"""

import contextlib
import os
import pickle
import re
import subprocess
import sys
from types import SimpleNamespace
from typing import Any

import numpy as np

_BEGUN = "The trial begins."
_REAL_RUNS_OWN = ("output_file", "num_linear_variables")  # its log, and a count that this problem is too small for
_WORST_ENDING = -9  # lower statuses are errors, and higher ones ways in which a run ends


def solves(options: dict[str, Any], print_level: int = 0) -> bool:
    """Whether Ipopt takes a step on min xᵀx with x₀ + x₁ = 1 and x₁ + x₂ ≥ 1. Some options crash it."""
    import cyipopt

    rows = np.array([[1.0, 1, 0], [0, 1, 1]])
    functions = SimpleNamespace(
        objective=lambda x: x @ x,
        gradient=lambda x: 2 * x,
        constraints=lambda x: rows @ x,
        jacobian=lambda x: rows.ravel(),
    )
    problem = cyipopt.Problem(3, 2, functions, [-9.0] * 3, [9.0] * 3, [1.0, 1.0], [1.0, 9.0])
    try:
        for name, value in (options | {"max_iter": 2, "print_level": print_level, "sb": "yes"}).items():
            if str(name).lower() not in _REAL_RUNS_OWN:
                problem.add_option(name, value)
        return problem.solve(np.full(3, 2.0))[1]["status"] >= _WORST_ENDING
    except TypeError:  # how cyipopt refuses an option
        return False
    finally:
        problem.close()


def complaint(options: dict[str, Any]) -> str | None:
    """What Ipopt says if it cannot start with ``options`` in another process. None if it can, or if we cannot tell."""
    try:
        trial = subprocess.run(
            [sys.executable, "-P", __file__],
            input=pickle.dumps(options),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
    except OSError:
        return None
    _, begun, said = trial.stdout.decode(errors="replace").partition(_BEGUN)
    if trial.returncode == 0 or not begun:
        return None
    words = re.sub(r"^b'(.*)'$", r"\1", said.rpartition("Exception message:")[2], flags=re.MULTILINE).split()
    return " ".join(words)[:300] or ("it crashes" if trial.returncode < 0 else "it gives no reason")


def _main() -> int:
    import cyipopt  # noqa: F401  (a failure to import it is no fault of the options)

    with contextlib.suppress(ImportError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # or a crash leaves a core file in the user's folder
    options = pickle.load(sys.stdin.buffer)
    print(_BEGUN, flush=True)
    return 0 if solves(options, print_level=1) else 1


if __name__ == "__main__":
    sys.exit(_main())
