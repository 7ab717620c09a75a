"""Watches an optimization under any driver: progress, the best point, checkpoints and stopping."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.cli.console import Screen
from om_cwrom.files.stored import Checkpoint, write_checkpoint
from om_cwrom.model.group import has_alpha

_SAVE_EVERY = 2.0  # seconds
_FEASIBLE = 1e-3


class Monitor:
    """``checkpoint`` always holds the best point so far."""

    def __init__(self, checkpoint: Checkpoint, folder: Path, screen: Screen) -> None:
        self.checkpoint, self.folder, self.screen = checkpoint, folder, screen
        self.history: list[list[float]] = checkpoint.history.tolist()
        self.counts: dict[str, Any] = {"gradient_evaluations": 0, "seconds": 0.0} | checkpoint.optimizer
        self.stopping = False
        self._started, self._saved = time.perf_counter() - self.counts["seconds"], -np.inf
        self._merit, self._last, self._warned = np.inf, np.empty(0), False

    def watch(self, problem: om.Problem) -> None:
        self._problem, self._tally = problem, 0
        problem.model.watcher = lambda _: self.evaluated()

    def stop(self) -> None:
        """Stop after the evaluation under way; if asked twice, at once."""
        if self.stopping:
            raise KeyboardInterrupt
        self.stopping = True

    def forget_best(self) -> None:
        """After a refit, earlier points were judged by another constraint."""
        self._merit = np.inf

    def evaluated(self) -> None:
        problem, driver = self._problem, self._problem.driver
        rho = problem.get_val("rho")
        excesses = driver.get_constraint_values(driver_scaling=False, viol=True).values()
        violation = max(float(np.abs(excess).max()) for excess in excesses)
        row = [float(problem.get_val("mass_fraction")[0]), float(problem.get_val("stress_ks").max()), violation]
        if np.array_equal(rho, self._last):  # run again after a refit, which is no new evaluation
            self.history.pop()
        self.history.append(row)
        self._last = rho.copy()
        self.count_gradients()

        objective = float(next(iter(driver.get_objective_values(driver_scaling=False).values()))[0])
        merit = objective + 10 * abs(objective) * max(violation - _FEASIBLE, 0)
        if merit <= self._merit:
            self._merit = merit
            self.keep()
        self.screen.progress(f"evaluation {len(self.history)}: mass {row[0]:.1%}, stress {row[1]:.3f} of the limit")
        if self.stopping:
            raise KeyboardInterrupt
        if time.perf_counter() - self._saved > _SAVE_EVERY:
            self.save()

    def count_gradients(self) -> None:
        tally = self._problem.driver.result.deriv_evals  # starts again at each solve
        self.counts["gradient_evaluations"] += tally - self._tally if tally >= self._tally else tally
        self._tally = tally

    def keep(self) -> None:
        """Make the model's present point the checkpoint's."""
        model = self._problem.model
        log_alpha = model.get_val("log_alpha").copy() if has_alpha(model) else np.empty(0)
        self.checkpoint = self.checkpoint._replace(rho=model.get_val("rho").clip(0, 1), log_alpha=log_alpha)

    def save(self) -> None:
        """A checkpoint that cannot be written is no reason to give up the optimization."""
        self._saved = time.perf_counter()
        self.counts |= {"evaluations": len(self.history), "seconds": self._saved - self._started}
        self.checkpoint = self.checkpoint._replace(
            history=np.reshape(self.history, (-1, 3)), optimizer=dict(self.counts)
        )
        try:
            write_checkpoint(self.folder, self._problem.model.rom.structure, self.checkpoint)
        except OSError as error:
            if not self._warned:
                self.screen.warn(f"cannot write a checkpoint in {self.folder} ({error.strerror}); going on without")
            self._warned = True
