"""Ctrl-C and SIGTERM, handled alike."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

INTERRUPTED = 130  # the exit status


@contextmanager
def on_stop(action: Callable[[], None]) -> Iterator[None]:
    """Call ``action`` when the process is asked to stop."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda *_: action()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def interrupt() -> None:
    raise KeyboardInterrupt


class Stop:
    """A request to stop, kept until it is safe to act on. Asked twice it interrupts at once, unless ``patient``."""

    def __init__(self) -> None:
        self.asked = self.patient = False

    def ask(self) -> None:
        if not self.patient:
            self.check()
        self.asked = True

    def check(self) -> None:
        if self.asked:
            raise KeyboardInterrupt
