"""MPI ranks that work in stages, and end together whatever happens to one of them."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from om_cwrom.base.cores import usable_cores, within_quota
from om_cwrom.base.errors import InputError
from om_cwrom.cli.commands import BAD_INPUT, FAILED
from om_cwrom.cli.launcher import all_ranks_or_none, sign_of_other_tasks
from om_cwrom.cli.signals import INTERRUPTED, Stop

Answer = TypeVar("Answer")


class EndedElsewhere(Exception):
    """Another rank has failed, and says why. All exit with its ``status``, since launchers mix theirs."""

    def __init__(self, status: int = FAILED) -> None:
        self.status = status


class Ranks:
    """The ranks of this job. ``cores`` is one rank's share of its node.

    Signals must only be noted in ``stop``: an exception between two collective calls would strand the others.
    """

    def __init__(self, stop: Stop) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(f"needs mpi4py and an MPI library; install the [mpi] extra ({error})", "--mpi") from None
        self._world, self._stop = MPI.COMM_WORLD, stop
        self.rank, self.size = self._world.rank, self._world.size
        if self.size == 1 and (sign := sign_of_other_tasks()):
            raise InputError(
                f"the job has several tasks ({sign}), but MPI sees this one alone, so each would do every run. "
                "Start the sweep with the mpiexec of the MPI library that mpi4py loads, or once without --mpi.",
                "--mpi",
            )
        neighbours = self._world.Split_type(MPI.COMM_TYPE_SHARED).allgather(usable_cores())
        self.cores = max(1, within_quota(len(set().union(*neighbours))) // len(neighbours))

    def check(self) -> None:
        """Raise if this rank was asked to stop, or another has failed. A long stage calls it often."""
        self._stop.check()
        if self._world.Iprobe():
            raise EndedElsewhere

    def on_first(self, action: Callable[[], Answer]) -> Answer:
        """Run ``action`` on rank 0, and give every rank its answer."""
        answers: list[Any] = [None]
        self.on_all(lambda: answers.append(action()) if self.rank == 0 else None)
        return self._world.bcast(answers[-1])

    def on_all(self, action: Callable[[], object]) -> None:
        """Run ``action`` and wait for the others. Of the ranks that fail, the first raises its own exception."""
        failure: BaseException | None = None
        try:
            action()
        except EndedElsewhere:
            pass
        except BaseException as error:
            failure = error
        with all_ranks_or_none():
            statuses = self._meet(_status(failure))
        for other, status in enumerate(statuses):
            if status:
                raise (
                    (KeyboardInterrupt() if failure is None else failure)
                    if other == self.rank
                    else EndedElsewhere(status)
                )

    def _meet(self, status: int) -> list[int]:
        """Every rank's status. One that is not 0 first raises the alarm, which ends the others' stage."""
        arrived = self._world.Ibarrier()
        alarms: list[Any] = []
        while not arrived.Test():  # a blocking wait would spin on a core that a run could use
            if (status or self._stop.asked) and not alarms and not self._world.Iprobe():
                alarms = [self._world.isend(None, other) for other in range(self.size) if other != self.rank]
            time.sleep(0.1)
        reports = self._world.allgather((status or (INTERRUPTED if self._stop.asked else 0), bool(alarms)))
        for other, (_, alarmed) in enumerate(reports):  # MPI may not end with messages under way
            if alarmed and other != self.rank:
                self._world.recv(source=other)
        for alarm in alarms:
            alarm.wait()
        return [status for status, _ in reports]


def _status(failure: BaseException | None) -> int:
    if failure is None:
        return 0
    if isinstance(failure, KeyboardInterrupt):
        return INTERRUPTED
    return BAD_INPUT if isinstance(failure, InputError) else FAILED
