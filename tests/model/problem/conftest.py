import pytest

import om_cwrom as cw
from problems import QUICK
from support import small_lattice


@pytest.fixture(scope="session")
def beam():
    return cw.ReducedModel(small_lattice(4, 2, force=-2e4, strut_width=0.008))


@pytest.fixture(scope="session")
def plain(beam):
    """The design for stress alone, against which a requirement is shown to bind."""
    return cw.finish(beam, 0.5, effort=QUICK)
