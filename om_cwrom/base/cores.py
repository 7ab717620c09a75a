"""The cores and the memory that this process can use: the machine's, within the quotas of its control groups."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def usable_cores() -> set[int]:
    """The numbers of the cores that this process may run on."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def within_quota(cores: int) -> int:
    """``cores``, or fewer if a container or a batch system grants less CPU time than they would use."""
    return min([cores, *_quotas(_PROCESS)])


@lru_cache(maxsize=1)
def _quotas(process: Path) -> list[int]:
    try:
        return [quota for group in _groups(process) if (quota := _quota(group))]
    except (OSError, ValueError):  # not Linux, or not as Linux writes it
        return []


def _groups(process: Path) -> Iterator[Path]:
    """The folders of the process's CPU control groups, and of all above them: a parent's quota binds its children."""
    paths = {}
    for line in os.fsdecode((process / "cgroup").read_bytes()).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in os.fsdecode((process / "mountinfo").read_bytes()).splitlines():
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2].split(",")
        if kind in paths and (kind == "cgroup2" or "cpu" in options):
            # In a container the mount shows only the part of the hierarchy below ``top``.
            top, point = map(_unescaped, mount.split(" ")[3:5])
            if paths[kind].is_relative_to(top) and ".." not in (below := paths[kind].relative_to(top)).parts:
                yield from (Path(point, group) for group in (below, *below.parents))


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _quota(group: Path) -> int | None:
    """A group's own quota in cores, rounded up. Version 2 writes "max" for none, and version 1 writes -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            time, period = map(int, " ".join((group / name).read_text() for name in names).split())
        except (OSError, ValueError):
            continue
        if time > 0 and period > 0:
            return -(-time // period)
    return None


def total_memory() -> float:
    """In bytes: the machine's, or less if a container grants less. Infinite where the system does not tell."""
    found = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for group in _groups(_PROCESS):
            with suppress(OSError, ValueError):  # it writes "max" for no limit
                found.append(int((group / "memory.max").read_text()))
    return min(found)
