"""Word of the work that is done only once, compiling and condensing, for whoever listens."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from om_cwrom.base.threads import parallel_map

Item = TypeVar("Item")
Result = TypeVar("Result")
# Is told what is under way, and how many of how many are done. With a total of 0 there is no count.
Listener = Callable[[str, int, int], None]

_listeners: list[Listener] = []
_counting = threading.local()


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """It may be called on any thread."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def tell(what: str, done: int = 0, total: int = 0) -> None:
    for listener in _listeners:
        listener(what, done, total)


def not_cached() -> None:
    """The item under way has to be computed, so its count is worth showing."""
    getattr(_counting, "start", lambda: None)()


def counted(what: str, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``parallel_map``, which is counted out from the first item on that is not in the cache."""
    tasks, lock = list(items), threading.Lock()
    done, shown = 0, False

    def start() -> None:
        nonlocal shown
        with lock:
            shown = True
            tell(what, done, len(tasks))

    def one(item: Item) -> Result:
        nonlocal done
        _counting.start = start
        try:
            return work(item)
        finally:
            vars(_counting).pop("start", None)
            with lock:
                done += 1
                if shown:
                    tell(what, done, len(tasks))

    return parallel_map(one, tasks)
