"""Threads: our own pool does the parallel work, and every BLAS is held to one thread meanwhile."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from om_cwrom.base.cores import usable_cores, within_quota
from om_cwrom.base.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_holders = 0
_limit: Any = None
_inside_pool = threading.local()


def thread_count() -> int:
    """``OM_CWROM_THREADS`` if set, else the cores that this process may use and has the CPU quota for."""
    text = os.environ.get("OM_CWROM_THREADS", "").strip()
    if not text:
        return within_quota(len(usable_cores()))
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"'{text}' is not a positive whole number", "OM_CWROM_THREADS")
    return int(text)


@lru_cache(maxsize=1)
def _controller(_modules_loaded: int) -> ThreadpoolController:
    # Finding the BLAS libraries takes milliseconds, and only an import can add one.
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold every loaded BLAS to one thread, and restore the user's settings afterwards.

    NumPy, SciPy and SuiteSparse each bring a BLAS whose idle threads spin against the others'.
    One thread also makes results independent of the machine's core count.
    """
    global _holders, _limit
    with _lock:
        if _holders == 0:
            _limit = _controller(len(sys.modules)).limit(limits=1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.restore_original_limits()


@contextmanager
def serial_openmp() -> Iterator[None]:
    """Run OpenMP regions on the calling thread alone.

    CHOLMOD asks for four threads by number, whatever the limit, and is then twice as slow on small
    supernodes. Only switching off parallel regions altogether stops that.
    """
    runtimes = [lib.dynlib for lib in _controller(len(sys.modules)).select(user_api="openmp").lib_controllers]
    levels = [(lib, lib.omp_get_max_active_levels()) for lib in runtimes if hasattr(lib, "omp_get_max_active_levels")]
    for runtime, _ in levels:
        runtime.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        for runtime, level in levels:
            runtime.omp_set_max_active_levels(level)


@lru_cache(maxsize=1)
def _pool(workers: int, _process: int) -> ThreadPoolExecutor:
    # Keyed on the process because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(workers, "om-cwrom", lambda: setattr(_inside_pool, "yes", True))


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item], worth_it: bool = True) -> list[Result]:
    """``[work(item) for item in items]`` on all cores, if that is ``worth_it``. No item may depend on another."""
    tasks = list(items)
    workers = thread_count()
    with serial_blas():
        if not worth_it or workers == 1 or len(tasks) < 2 or hasattr(_inside_pool, "yes"):
            return [work(task) for task in tasks]
        return list(_pool(workers, os.getpid()).map(work, tasks))
