"""A way to learn that some code has solved a structure, or read a solved one, behind the model's back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_watcher: ContextVar[Callable[[object], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Callable[[object], None]) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def announce(subject: object = None) -> None:
    """Tell the watcher, if there is one. ``subject`` is the group whose state is read, or None for a solve."""
    if (watcher := _watcher.get()) is not None:
        watcher(subject)
