import pytest

from om_cwrom.base.units import to_number


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2 in", "m", 0.0508),
        ("5µm", "m", 5e-6),
        ("1 kip", "N", 4448.2216),
        ("1 lb/in^3", "kg/m**3", 27679.905),
        ("3 mN", "N", 3e-3),
        ("3 MN", "N", 3e6),
        ("7.85e-9 t/mm^3", "kg/m**3", 7850),
        ("2 kHz", "Hz", 2e3),
        ("3 N mm", "J", 3e-3),
        ("90°", "deg", 90),
    ],
)
def test_units(text, unit, value):
    assert to_number(text, unit) == pytest.approx(value, rel=1e-6)
