"""One writer to a folder at a time.

The lock is the kernel's ``flock``, which ends with its process however that dies. It is taken on a file, because
NFS does not pass a folder's lock to other machines. The file alone means nothing, and goes when the lock does.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from om_cwrom.base.errors import InputError

if sys.platform != "win32":
    import fcntl

_LOCK = ".om-cwrom.lock"
_ATTEMPTS = 20
_held: ContextVar[tuple[str, ...]] = ContextVar("held", default=())


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of ``folder``, or raise :class:`InputError` if one is in it. Claims may be nested.

    Folders made for the claim are removed if they stay empty. Where no lock can be had the work goes on without,
    and a folder that cannot be written is left for the work to report.
    """
    real = os.path.realpath(folder)
    with ExitStack() as undo:
        if real not in _held.get() and sys.platform != "win32":
            for _ in range(_ATTEMPTS):
                try:
                    _make(Path(real), undo)
                    if _lock(Path(real, _LOCK), undo):
                        break
                except BlockingIOError:
                    raise InputError(
                        f"another run is writing in {folder}. Wait for it to end, or choose another folder."
                    ) from None
                except FileNotFoundError:  # a run that ended just now took its empty folder with it
                    continue
                except OSError:
                    break
            undo.callback(_held.reset, _held.set((*_held.get(), real)))
        yield


def _make(folder: Path, undo: ExitStack) -> None:
    for missing in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
        with suppress(FileExistsError):
            missing.mkdir()
            undo.callback(_remove_if_empty, missing)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _lock(path: Path, undo: ExitStack) -> bool:
    """False if the file was removed between opening and locking it, so that the lock guards nothing."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    undo.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:  # this file system has no locks
        _remove(path, descriptor)
        raise
    undo.callback(_remove, path, descriptor)  # before it is closed, or it might be the next holder's
    return _is_at(path, descriptor)


def _is_at(path: Path, descriptor: int) -> bool:
    return os.path.samestat(path.stat(), os.fstat(descriptor))


def _remove(path: Path, descriptor: int) -> None:
    with suppress(OSError):
        if _is_at(path, descriptor) and not os.fstat(descriptor).st_size:  # one with contents is not ours
            path.unlink()
