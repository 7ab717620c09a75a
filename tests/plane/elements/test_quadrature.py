import numpy as np
import pytest

from om_cwrom.plane.elements.quadrature import QUADRATURE_POINTS, QUADRATURE_WEIGHTS


def test_the_quadrature_is_positive_and_exact_for_quadratics():
    a, b, c = QUADRATURE_POINTS.T
    assert (QUADRATURE_WEIGHTS > 0).all()
    assert np.array([a * a, b * b, c * c, a * b, b * c, a]) @ QUADRATURE_WEIGHTS == pytest.approx(
        [1 / 6] * 3 + [1 / 12] * 2 + [1 / 3]
    )
