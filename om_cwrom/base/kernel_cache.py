"""numba's disk cache, made safe against damage. It is the only code that leans on numba's private methods.

numba unpickles whatever it finds, and runs the machine code in it. Here each file ends in a digest, which pickle
never reads, and a file that does not match its digest counts as missing.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

from om_cwrom.base.progress import tell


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


class KernelCache(FunctionCache):
    """The cache of one kernel. What cannot be read is compiled again, and what cannot be written is not kept."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _borrowed(function)
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # A new index numbers its files from 1 again, and is written first. Until its file follows, an entry
        # points at the code for other argument types.
        found = super().load_overload(sig, target_context)
        if found is not None and found.signature.args == tuple(getattr(sig, "args", sig)):
            return found
        tell(f"compiling {self._py_func.__module__.removeprefix('om_cwrom.')}")
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
