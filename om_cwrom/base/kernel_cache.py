"""numba's disk cache, made safe against damage.

numba unpickles whatever it finds, and runs the machine code in it. Here each file ends in a digest, which pickle
never reads, and a file that does not match its digest counts as missing.

This leans on numba's private names. Where they have moved, kernels are compiled in every process instead.
"""

import hashlib
import inspect
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import numba

from om_cwrom.base.progress import tell

try:
    from numba.core.caching import FunctionCache, IndexDataCacheFile
except ImportError:
    FunctionCache = IndexDataCacheFile = object  # type: ignore[assignment, misc]  # which keep_on_disk finds wanting


def _digest(path: str, contents: bytes) -> bytes:
    return hashlib.sha256(Path(path).name.encode() + contents).digest()


def _is_whole(path: str) -> bool:
    try:
        stored = Path(path).read_bytes()
    except OSError:
        return False
    return stored[-32:] == _digest(path, stored[:-32])


def _borrowed(function: Callable[..., Any]) -> list[bytes]:
    """The digests of the package's files from which its module imports functions. Their code may be in the kernel's."""
    names = {str(getattr(value, "__module__", "")) for value in function.__globals__.values() if callable(value)}
    return [_module_digest(name) for name in sorted(names - {function.__module__}) if name.startswith("om_cwrom.")]


@cache
def _module_digest(name: str) -> bytes:
    return hashlib.sha256(Path(inspect.getfile(sys.modules[name])).read_bytes()).digest()


class _SealedFiles(IndexDataCacheFile):
    def _load_index(self) -> dict:
        return super()._load_index() if _is_whole(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[BytesIO]:
        contents = BytesIO()
        yield contents
        with super()._open_for_write(filepath) as file:
            file.write(contents.getvalue() + _digest(filepath, contents.getvalue()))


class _KernelCache(FunctionCache):
    """The cache of one kernel. What cannot be read is compiled again, and what cannot be written is not kept."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._subject = function.__module__.removeprefix("om_cwrom.")
        stamp = self._impl.locator.get_source_stamp(), _borrowed(function)
        files = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)
        _require(IndexDataCacheFile, "_load_index", "_load_data", "_data_path", "_open_for_write")
        _require(files, "_index_path")
        _require(self, "_cache_file")
        self._cache_file = files

    def load_overload(self, sig: Any, *others: Any, **options: Any) -> Any:
        with _doing_without_on_failure():
            # A new index numbers its files from 1 again, and is written first. Until its file follows, an entry
            # points at the code for other argument types.
            found = super().load_overload(sig, *others, **options)
            if found is not None and found.signature.args == tuple(getattr(sig, "args", sig)):
                return found
        tell(f"compiling {self._subject}")
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with _doing_without_on_failure():
            super().save_overload(*arguments, **options)


def keep_on_disk(kernel: Any) -> None:
    """Give a kernel this cache, where ``cache=True`` would put numba's own. It has no public way to choose another."""
    with _doing_without_on_failure(), suppress(RuntimeError):  # the latter if numba finds no writable folder
        _require(FunctionCache, "load_overload", "save_overload")
        _require(kernel, "_cache")
        kernel._cache = _KernelCache(kernel.py_func)  # noqa: SLF001


def _require(owner: object, *names: str) -> None:
    """To override or set a name that has moved raises nothing, and numba would then read files that nobody checks."""
    for name in names:
        getattr(owner, name)


@contextmanager
def _doing_without_on_failure() -> Iterator[None]:
    try:
        yield
    except OSError:  # the disk's fault, not numba's
        pass
    except Exception:  # another numba may differ in any way
        _say_once_that_nothing_is_kept()


@cache
def _say_once_that_nothing_is_kept() -> None:
    logging.getLogger(__name__).warning(
        "om-cwrom cannot use the cache of numba %s, so it compiles its kernels again in every run.", numba.__version__
    )
