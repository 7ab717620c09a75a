import numpy as np
import pytest

from om_cwrom.plane.elements.forms import laplacian_of, shear_of
from om_cwrom.plane.elements.plane_stress import Elements
from om_cwrom.plane.library.shapes import joint

NU = 0.3


@pytest.fixture
def part():
    return joint((0.0, 60.0, 225.0), 2.0)


@pytest.mark.parametrize("order", [1, 2])
def test_a_linear_field_has_its_energy_and_its_mass(part, order):
    elements, gradient, area = Elements(part, order, NU), np.array([[1.0, 2.0], [-3.0, 0.5]]), part.areas.sum()
    field, (xx, yy), xy = (elements.nodes @ gradient.T).ravel(), np.diag(gradient), gradient[0, 1] + gradient[1, 0]
    energy = (xx**2 + yy**2 + 2 * NU * xx * yy) / (1 - NU**2) + xy**2 / (2 + 2 * NU)
    assert field @ elements.stiffness @ field == pytest.approx(area * energy)
    assert elements.mass.sum() == pytest.approx(2 * area)


@pytest.mark.parametrize("order", [1, 2])
def test_the_laplacian_of_a_linear_field_is_its_squared_gradient(part, order):
    elements, gradient = Elements(part, order, NU), np.array([[1.0, 2.0], [-3.0, 0.5]])
    field = (elements.nodes @ gradient).ravel()
    assert field @ laplacian_of(elements) @ field == pytest.approx((gradient**2).sum() * part.areas.sum())


def test_a_plate_shears_by_what_its_normal_turns_less_than_its_slope(part):
    elements = Elements(part, 2, NU)
    x, y = elements.nodes.T
    bent = np.r_[np.c_[2 * x + 3 * y, 3 * x].ravel(), x * x + 3 * x * y]
    sheared = bent + np.r_[np.tile([0.3, 0.4], len(x)), 0 * x]
    shear = shear_of(elements)
    assert bent @ shear @ bent == pytest.approx(0, abs=1e-9)
    assert sheared @ shear @ sheared == pytest.approx(5 / 6 / (2 + 2 * NU) * 0.25 * part.areas.sum())
