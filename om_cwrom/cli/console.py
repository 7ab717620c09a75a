"""What the command prints. Text is never read as markup, since some of it is the user's."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.columns import Columns
from rich.console import Console
from rich.progress_bar import ProgressBar
from rich.status import Status
from rich.text import Text

from om_cwrom.base.progress import listening
from om_cwrom.files.wording import printed_lines, sentences
from om_cwrom.finishing.writer import Words

_LOG_EVERY = 5.0  # seconds between progress lines when the output is not a terminal


class Screen:
    """On a terminal, progress is one line that keeps changing; in a log, a line every few seconds."""

    def __init__(self) -> None:
        self._out = Console(soft_wrap=True, highlight=False)
        self._errors = Console(soft_wrap=True, highlight=False, stderr=True)
        self._status: Status | None = None
        self._logged, self._what, self._last = 0.0, "", ""

    @staticmethod
    def _text(message: str, style: str = "") -> Text:
        encoding = sys.stdout.encoding or "utf-8"
        return Text(message.encode(encoding, "replace").decode(encoding), style)

    def say(self, message: str, style: str = "") -> None:
        self._out.print(self._text(message, style))

    def warn(self, message: str) -> None:
        self._errors.print(self._text(f"warning: {message}", "yellow"))

    def fail(self, message: str) -> None:
        self._errors.print(self._text(f"error: {message}", "bold red"))

    @contextmanager
    def working(self, what: str) -> Iterator[None]:
        self._what = what
        with listening(self._preparing):
            if not self._out.is_terminal:
                self.say(f"{what} ...")
                self._logged = 0.0
                yield
                return
            try:
                with self._out.status(self._text(what)) as self._status:
                    yield
            finally:
                self._status = None

    def _preparing(self, what: str, done: int, total: int) -> None:
        """Work that later runs find in the cache."""
        line = f"first run: {what}" + f", {done} of {total}" * bool(total)
        if self._status is not None:
            bar = ProgressBar(total or None, done, width=30)
            self._status.update(self._text(self._what) if total and done == total else Columns([self._text(line), bar]))
        elif what != self._last:
            self._last = what
            self.say(f"  {line}")

    def progress(self, message: str) -> None:
        if self._status is not None:
            self._status.update(self._text(message))
        elif time.monotonic() - self._logged > _LOG_EVERY:
            self._logged = time.monotonic()
            self.say(f"  {message}")

    def verdict(self, words: Words, folder: Path) -> None:
        summary = words.summary
        style = {"verified": "bold green", "unchecked": "bold magenta", "violated": "bold red"}[summary["status"]]
        self.say(f"\n{summary['status'].upper()}", style)
        lines = list(printed_lines(words))
        for label, text in lines:
            self.say(f"  {label:<{max(len(label) for label, _ in lines)}}  {text}".rstrip())
        for line in sentences(summary, "failures"):
            self.say(line, style)
        for line in sentences(summary, "warnings"):
            self.say(f"WARNING: {line}", "bold yellow")
        where = f"Report: {folder / 'report.html'}" if (folder / "report.html").exists() else f"Results: {folder}"
        self.say(f"Done in {summary['seconds']:.0f} s. {where}")
