import os

import pytest

import om_cwrom as cw
from support import small_lattice


def pytest_configure(config):
    # NumPy's own warnings mean nothing to a user, so none may come from this package.
    config.addinivalue_line("filterwarnings", "error::RuntimeWarning")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The tests start from an empty library, which parallel workers share."""
    base = tmp_path_factory.getbasetemp()
    os.environ["OM_CWROM_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")
    os.environ["OPENMDAO_REPORTS"] = "0"
    os.environ["OPENMDAO_USE_MPI"] = "0"  # or every subprocess starts MPI, just because mpi4py is installed


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def rom():
    """A cantilever of two braced cells."""
    return cw.ReducedModel(small_lattice())


@pytest.fixture(scope="session")
def busy_rom():
    """The same with two load cases, a roller and a strong body force."""
    return cw.ReducedModel(small_lattice(busy=True))
