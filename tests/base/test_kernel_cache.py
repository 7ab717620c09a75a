import os
import runpy
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numba
import pytest
from numba.core import caching

from om_cwrom.base import compiled, kernel_cache

SOURCE = """
from om_cwrom.base.compiled import compiled

@compiled
def twice(x):
    return 2 * x
"""


@pytest.fixture
def use(monkeypatch, tmp_path):
    """Calls a new copy of the kernel, as a new process would. Returns how often it had to be compiled."""
    Path("kernel.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setitem(sys.modules, "kernel", ModuleType("kernel"))

    def call(*values):
        twice = runpy.run_path(str(tmp_path / "kernel.py"), run_name="kernel")["twice"]
        assert [twice(value) for value in values] == [2 * value for value in values]
        return twice.stats.cache_misses.total()

    return call


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 64]) + data[at + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_and_replaced(suffix, use):
    assert use(1.5) == 1
    (path,) = Path("cache").rglob(f"*.{suffix}")
    good = path.read_bytes()
    # A bit in the machine code, early in an .nbc file, does not trouble pickle.
    for damaged in (b"", good[: len(good) // 2], good[::-1], flipped(good, min(200, len(good) // 2))):
        path.write_bytes(damaged)
        assert use(1.5) == 1
        assert use(1.5) == 0


def test_code_for_other_types_is_never_run(use):
    assert use(3) == 1
    (code,), (index,) = Path("cache").rglob("*.nbc"), Path("cache").rglob("*.nbi")
    for_integers = code.read_bytes()
    index.write_bytes(b"")
    assert use(1.25) == 1
    code.write_bytes(for_integers)  # as if that process had been killed between its two writes
    assert use(1.25) == 1


def test_a_cache_that_cannot_be_written_stops_nothing(use):
    assert use(1.5) == 1
    (index,) = Path("cache").rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert use(1.5) == 1


def unexpected(*_):
    raise TypeError("takes other arguments now")


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (caching, "FunctionCache"),
        (caching, "IndexDataCacheFile"),
        *(
            (caching.IndexDataCacheFile, name)
            for name in ("_load_index", "_load_data", "_data_path", "_open_for_write")
        ),
        (caching.IndexDataCacheFile, "__init__"),
        (caching.CacheImpl, "filename_base"),
        (caching.Cache, "_load_overload"),
        (caching.Cache, "_index_key"),
    ],
)
def test_kernels_run_without_the_cache_if_a_private_name_has_moved(owner, name, use, monkeypatch, caplog):
    assert use(1.5) == 1
    monkeypatch.delattr(owner, name)
    monkeypatch.setattr(compiled, "keep_on_disk", runpy.run_path(kernel_cache.__file__)["keep_on_disk"])
    assert [use(1.5), use(1.5)] == [1, 1]
    assert caplog.text.count("compiles its kernels again in every run") == 1


@pytest.mark.parametrize("name", ["__init__", "load", "save"])
def test_kernels_run_if_a_private_method_has_changed(name, use, monkeypatch):
    monkeypatch.setattr(caching.IndexDataCacheFile, name, unexpected)
    assert [use(1.5), use(1.5)] == [1, 1]


SOLVE = """
import hashlib
import om_cwrom as cw
from support import small_lattice

print(hashlib.sha256(cw.ReducedModel(small_lattice(), basis="full").analyze().U.tobytes()).hexdigest())
"""


def test_the_process_that_compiles_rounds_as_those_that_load(tmp_path):
    paths = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(Path(__file__).parents[1])}
    first, second = (subprocess.check_output([sys.executable, "-c", SOLVE], env=os.environ | paths) for _ in range(2))
    assert list(tmp_path.rglob("*factor_fronts*.nbc"))
    assert first == second
