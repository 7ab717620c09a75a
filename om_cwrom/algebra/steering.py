"""Work that may be left out while an optimizer only steers by the results."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_IDLE: ContextVar[Collection[str] | None] = ContextVar("idle", default=None)


@contextmanager
def steering(idle: Collection[str]) -> Iterator[None]:
    """Iterative solves may stop at six digits, and nobody reads derivatives by the ``idle`` inputs."""
    token = _IDLE.set(idle)
    try:
        yield
    finally:
        _IDLE.reset(token)


def is_steering() -> bool:
    return _IDLE.get() is not None


def is_idle(name: str) -> bool:
    return name in (_IDLE.get() or ())
