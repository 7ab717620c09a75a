import pytest

from om_cwrom.base.units import length_of, to_number

INCH, POUND, G = 0.0254, 4.4482216, 9.80665


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2 in", "m", 0.0508),
        ("5µm", "m", 5e-6),
        ("1 kip", "N", 4448.2216),
        ("1 lb/in^3", "kg/m**3", 27679.905),
        ("1 lbm/in^3", "kg/m**3", 27679.905),
        ("3 mN", "N", 3e-3),
        ("3 MN", "N", 3e6),
        ("7.85e-9 t/mm^3", "kg/m**3", 7850),
        ("2 kHz", "Hz", 2e3),
        ("3 N mm", "J", 3e-3),
        ("90°", "deg", 90),
        ("500 kgf", "N", 500 * G),
        ("2 tf", "N", 2000 * G),
        ("2 tonnes-force", "N", 2000 * G),
        ("30 daN", "N", 300),
        ("200 pounds force", "N", 200 * POUND),
        ("200 lb_f", "N", 200 * POUND),
        ("21 kgf/mm²", "Pa", 21e6 * G),
        ("235 N/mm²", "Pa", 235e6),
        ("235 Nmm⁻²", "Pa", 235e6),
        ("6 Bar", "Pa", 6e5),
        ("1/4 in", "m", INCH / 4),
        ("1 1/2 in", "m", 1.5 * INCH),
        ("-1-1/2 in.", "m", -1.5 * INCH),
        ("1½″", "m", 1.5 * INCH),
        ("2 ¾ in", "m", 2.75 * INCH),
        ("1⁵⁄₁₆ in", "m", 21 / 16 * INCH),
        ("1/3", None, 1 / 3),
        ('0.25"', "m", INCH / 4),
        ("0.25”", "m", INCH / 4),
        ("2''", "m", 2 * INCH),
        ("2'", "m", 24 * INCH),
        ("5'-3 1/2\"", "m", 63.5 * INCH),
        ("-5 ft 3 in", "m", -63 * INCH),
        ("40 mil", "m", 0.04 * INCH),
        ("40 thou", "m", 0.04 * INCH),
        ("5 millimeters", "m", 5e-3),
        ("5 Kilonewtons", "N", 5e3),
        ("70 gigapascals", "Pa", 70e9),
        ("3 meganewtons per square metre", "Pa", 3e6),
        ("2.7 grams per cubic centimeter", "kg/m**3", 2700),
        ("210 000 MPa", "Pa", 210e9),
        ("-1\u202f250\u00a0000.5\u2009N", "N", -1250000.5),
        ("3 g", "m/s**2", 3 * G),
        ("-1.5G", "m/s**2", -1.5 * G),
        ("2.7 g/cm³", "kg/m**3", 2700),
        ("3 g", "kg", 3e-3),
        ("9.81 m s-2", "m/s**2", 9.81),
        ("5 kN·m", "N*m", 5e3),
        ("5 kN.m", "N*m", 5e3),
        ("5 kNm", "N*m", 5e3),
        ("20 Nm", "N*m", 20),
        ("20 Nmm", "N*m", 0.02),
        ("20 newton-metres", "N*m", 20),
        ("20 nm", "m", 20e-9),
        ("3 ft-lbf", "N*m", 36 * INCH * POUND),
        ("3 lbf-in", "N*m", 3 * INCH * POUND),
        ("3 lb ft/s^2", "N", 3 * 0.45359237 * 12 * INCH),
    ],
)
def test_units(text, unit, value):
    assert to_number(text, unit) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "unit", "offer", "value"),
    [
        ("200 lb", "N", "200 lbf", 200 * POUND),
        ("2 t", "N", "2 tf", 2000 * G),
        ("-50 kilograms", "N", "-50 kgf", -50 * G),
        ("500 g", "N", "500 gf", G / 2),
        ("21 kg/mm²", "Pa", "21 kgf/mm^2", 21e6 * G),
        ("3 ft-lb", "N*m", "3 ft*lbf", 36 * INCH * POUND),
    ],
)
def test_a_mass_in_place_of_a_force_is_offered_its_weight(text, unit, offer, value):
    with pytest.raises(ValueError) as refusal:
        to_number(text, unit)
    assert str(refusal.value).endswith(f"write '{offer}'")
    assert to_number(offer, unit) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("21 00 MPa", "Pa", "groups of three"),
        ("2100 000 Pa", "Pa", "groups of three"),
        ("1 0000 N", "N", "groups of three"),
        ("0 500 m", "m", "groups of three"),
        ("1'000 mm", "m", "not one number"),
        ("1 125/128 in", "m", "not one number"),
        ("10-20 mm", "m", "not one number"),
        ("1 - 1/2 in", "m", "not one number"),
        ("5'3", "m", "not one number"),
        ("½3 in", "m", "not one number"),
        ("1 3/2 in", "m", "no proper fraction"),
        ("1/0 in", "m", "no proper fraction"),
        ("1,000 N", "N", "decimal comma"),
        ("10³ N", "N", "not a known unit"),
        ("1 kdegC", "N", "not a known unit"),
        ("2 tons", "N", "metric, short or long"),
        ("2 ton", "N", "metric, short or long"),
        ("20 nm", "N*m", "cannot be converted"),
        ("20 Nm", "m", "cannot be converted"),
        ("3 kg", "m/s**2", r"cannot be converted to m/s\*\*2$"),
        ("30'", "deg", "cannot be converted"),
    ],
)
def test_nothing_ambiguous_is_guessed(text, unit, message):
    with pytest.raises(ValueError, match=message):
        to_number(text, unit)


@pytest.mark.parametrize("unit", ["1/2 in", "000 mm", "' 3\""])
def test_a_unit_of_length_holds_no_number(unit):
    with pytest.raises(ValueError, match="not a unit of length"):
        length_of(unit)
