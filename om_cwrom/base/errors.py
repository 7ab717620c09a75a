"""The errors and warnings that users are meant to read."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """The input cannot be used. ``key`` names the setting at fault, if there is one."""

    def __init__(self, reason: str, key: str = "") -> None:
        super().__init__(f"{key}: {reason}" if key else reason)
        self.reason = reason
        self.key = key

    def under(self, parent: str) -> "InputError":
        """The same error, with its key placed inside ``parent``."""
        return InputError(self.reason, ".".join(part for part in (parent, self.key) if part).replace(".[", "["))


class InputWarning(UserWarning):
    """The input can be used, but is probably not what was meant."""


_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


def warn_of_input(message: str, stacklevel: int = 2) -> None:
    """Give an ``InputWarning``, and note it for the results."""
    for noted in _listeners.get():
        noted.append(message)
    warnings.warn(message, InputWarning, stacklevel=stacklevel + 1)


@contextmanager
def input_warnings_noted() -> Iterator[list[str]]:
    noted: list[str] = []
    token = _listeners.set((*_listeners.get(), noted))
    try:
        yield noted
    finally:
        _listeners.reset(token)


class SolveError(ArithmeticError):
    """A matrix could not be factored, or a solution is not finite."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown ``word``: the nearest known one, or all of them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.55)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(names)}" if names else "there is none to choose from"


@contextmanager
def keyed_under(key: str) -> Iterator[None]:
    """Place the key of any ``InputError`` inside this one."""
    try:
        yield
    except InputError as error:
        raise error.under(key) from error.__cause__


class ShapeError(ArithmeticError):
    """A frame has no outline that can be made, or none that can be meshed. The message says where."""
