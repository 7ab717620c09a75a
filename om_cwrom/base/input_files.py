"""The files that a case is read from: whether they have changed since a result was made, and keeping them safe."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from om_cwrom.base.errors import InputError

CASE_FILE = "case file"
Record = list[dict[str, str]]


class InputFile(NamedTuple):
    """``role`` is what the file is to its case, such as "drawing". Without a ``sha256``, it is only kept safe."""

    role: str
    path: Path
    sha256: str = ""

    @staticmethod
    def at(role: str, path: Path) -> "InputFile":
        """Call it before the file is read, so that an edit in between counts as a change."""
        with suppress(OSError, ValueError):  # its reader will say what is wrong
            if path.is_file():  # and not a pipe, which can be read only once
                with path.open("rb") as file:
                    return InputFile(role, path.absolute(), hashlib.file_digest(file, "sha256").hexdigest())
        return InputFile(role, path.absolute())


def record_of(files: Iterable[InputFile]) -> Record:
    """As they are stored with a result."""
    return [{"role": file.role, "name": file.path.name, "sha256": file.sha256} for file in files if file.sha256]


def is_record(value: object) -> bool:
    return isinstance(value, list) and all(
        isinstance(entry, dict) and all(isinstance(entry.get(key), str) for key in ("role", "name", "sha256"))
        for entry in value
    )


def changed_files(earlier: Record, now: Record) -> str:
    """In words, the files whose contents are not in both, or "" if there is none.

    The case file is left out. Its settings are compared in its place, so that a new comment changes nothing.
    """
    before, after = (
        {(entry["role"], entry["sha256"]): entry["name"] for entry in record if entry["role"] != CASE_FILE}
        for record in (earlier, now)
    )
    differing = [(key[0], name) for key, name in (after | before).items() if (key in before) != (key in after)]
    return " and ".join(f"the {role} {name}" for role, name in dict.fromkeys(differing))


def require_untouched(files: Sequence[InputFile], targets: Iterable[Path]) -> None:
    """Refuse if one of ``files`` is among the ``targets`` that are to be replaced or deleted, under any name."""
    for target in filter(os.path.exists, targets):
        for file in files:
            real = Path(os.path.realpath(file.path))
            if real.exists() and any(target.samefile(each) for each in (real, *real.parents)):
                raise InputError(
                    f"{target} is the {file.role}, and writing in that folder would replace or delete it. "
                    "Choose another folder for the output."
                )


def beside(folder: Path, written: str) -> Path:
    """A path from a case file, which may have been written on Windows."""
    return folder / written.replace("\\", "/").replace("\0", "")
