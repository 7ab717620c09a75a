"""Putting a new set of files in the place of an earlier one: all of them, or none."""

import itertools
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

_STAGING = ".writing-"


class NotReplaced(OSError):
    """A file could not be replaced. The message says where each set now is."""


def staging_folders(folder: Path) -> list[Path]:
    """Those that writes which were killed have left."""
    return list(folder.glob(f"{_STAGING}*"))


@contextmanager
def replacing(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield an empty folder. Each of ``names`` in ``folder`` then becomes the file of that name in it, or goes.

    The last name marks a whole set, so it is absent while the others change. Both sets stay whole in the staging
    folder until the end, and if a file cannot be replaced the earlier set is put back and the new one kept beside it.
    """
    staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
    new, earlier = staging / "new", staging / "earlier"
    try:
        new.mkdir()
        earlier.mkdir()
        yield new
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    changed: list[str] = []
    try:
        for name in names:
            if os.path.lexists(folder / name):
                _duplicate(folder / name, earlier / name)
        name = names[-1]
        changed.append(name)
        (folder / name).unlink(missing_ok=True)
        for name in names:
            changed.append(name)
            _take(new, name, folder)
    except OSError as error:
        is_back = _put_back(earlier, list(dict.fromkeys(changed[:-1])), folder)
        where = "is as it was" if is_back else f"is in {_kept(earlier, folder)}"
        message = (
            f"cannot replace {folder / name} ({error.strerror or error}); is it open in another program? "
            f"The new result is in {_kept(new, folder)}, and the earlier one {where}"
        )
        if not new.exists() and (is_back or not earlier.exists()):
            shutil.rmtree(staging, ignore_errors=True)
        raise NotReplaced(message) from error
    except KeyboardInterrupt:
        if _put_back(earlier, list(dict.fromkeys(changed)), folder):
            shutil.rmtree(staging, ignore_errors=True)
        raise
    for stale in staging_folders(folder):
        shutil.rmtree(stale, ignore_errors=True)


def _duplicate(source: Path, target: Path) -> None:
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):  # not every file system has links
        shutil.copy2(source, target, follow_symlinks=False)


def _take(source: Path, name: str, folder: Path) -> None:
    """Make ``name`` in ``folder`` what it is in ``source``, which stays whole."""
    if os.path.lexists(source / name):
        scratch = source.with_name(f"{source.name}-{name}")
        _duplicate(source / name, scratch)
        scratch.replace(folder / name)
    else:
        (folder / name).unlink(missing_ok=True)


def _put_back(earlier: Path, names: Sequence[str], folder: Path) -> bool:
    """In reverse order, so that the mark of a whole set returns only if all else has."""
    try:
        for name in reversed(names):
            _take(earlier, name, folder)
    except OSError:
        return False
    return True


def _kept(files: Path, folder: Path) -> Path:
    """Move a set out of the staging folder, to where no later write removes it. Returns where it is."""
    choices = (folder / (f"{files.name}-result" + f"-{count}" * (count > 1)) for count in itertools.count(1))
    try:
        return files.rename(next(path for path in choices if not os.path.lexists(path)))
    except OSError:
        return files
