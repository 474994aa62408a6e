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
    ],
)
def test_quantities_convert(text, unit, expected):
    assert quantity(text, unit) == pytest.approx(expected)


@pytest.mark.parametrize("unit", ["m3/h", "kg", "ton/h", ""])
def test_what_is_not_a_mass_flow_is_refused(unit):
    with pytest.raises(UnitError):
        convert(1, unit, "t/h")
