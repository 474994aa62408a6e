import pytest

from edge_app.units import UnitError, convert, quantity


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("3.6 t/h", "kg/s", 1),
        ("60 lb/min", "kg/s", 0.45359237),
        ("300ms", "s", 0.3),
        ("2.85 MJ/K", "kJ/K", 2850),
        ("4180 J/(kg K)", "kJ/kg/K", 4.18),
        ("1 kW/degF", "kW/K", 1.8),
        ("212 degF", "degC", 100),
        ("300 K", "degC", 26.85),
        ("1 T/hr", "kg/h", 1000),
        ("24 TPD", "t/h", 1),
        ("1 kg·s⁻¹", "t/h", 3.6),
        ("1 kg per min", "kg/h", 60),
        ("2 т/ч", "t/h", 2),
        ("−40 °F", "degC", -40),
        ("20 ℃", "K", 293.15),
        ("20 ºC", "K", 293.15),
        ("20 Deg. C", "K", 293.15),
        ("1 Btu/(lb·°F)", "kJ/kg/K", 4.1868),
        ("1 g/cm³", "kg/m^3", 1000),
        ("60min", "h", 1),
        ("1 MW", "mW", 1e9),
        ("3", "", 3),
    ],
)
def test_quantities_convert(text, unit, expected):
    assert quantity(text, unit) == pytest.approx(expected)


@pytest.mark.parametrize("unit", ["m3/h", "kg", "ton/h", ""])
def test_what_is_not_a_mass_flow_is_refused(unit):
    with pytest.raises(UnitError):
        convert(1, unit, "t/h")


@pytest.mark.parametrize(("text", "cause"), [("1,5 h", "comma"), ("15", "unit is missing")])
def test_a_quantity_that_is_unclear_is_refused(text, cause):
    with pytest.raises(UnitError, match=cause):
        quantity(text, "s")
