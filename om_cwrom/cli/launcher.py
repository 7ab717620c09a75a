"""The program that started this process as one of several: mpiexec or srun."""

import contextlib
import os
from collections.abc import Iterator

# A process that inherits these takes itself for a rank of the job.
RANK_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "MPIR_", "MPI_LOCAL")
# The innermost launcher comes first: mpiexec may run in a Slurm step, and a step in a larger allocation.
_TASK_COUNTS = (
    "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "SLURM_STEP_NUM_TASKS",
    "SLURM_NTASKS",
    "SLURM_NPROCS",
)
_TASK_NUMBERS = ("PMIX_RANK", "PMI_RANK", "SLURM_PROCID")


def sign_of_other_tasks() -> str | None:
    """The variable, as ``NAME=value``, by which the launcher says that this task is not the only one."""
    for name in (*_TASK_COUNTS, *_TASK_NUMBERS):
        if (value := os.environ.get(name, "")).isdecimal():
            return f"{name}={value}" if int(value) > (1 if name in _TASK_COUNTS else 0) else None
    return None


@contextlib.contextmanager
def all_ranks_or_none() -> Iterator[None]:
    """If this rank fails where it cannot tell the others, abort the job as it exits. They would wait for ever."""
    try:
        yield
    except BaseException:
        with contextlib.suppress(ImportError, RuntimeError):
            from mpi4py import MPI, run

            if MPI.COMM_WORLD.size > 1:
                run.set_abort_status(1)
        raise
