"""The keys of a stream that reads volume, has only a totaliser, or is a tank."""

import pytest

from edge_app.errors import InputError
from tests.engine.flows.tools import site_of

TANK = 'level = "L", area = "2 m2"'


@pytest.mark.parametrize(
    ("unit", "keys", "signals"),
    [
        ("gpm", 'total = "Q"', {"a": "gpm", "Q": "m3"}),
        ("MMSCFD", 'total = "Q", total_only = true', {"Q": "scf"}),
        ("t/h", 'density = "62.3 lb/ft3", total = "Q"', {"a": "m3/h", "Q": "m3"}),
        ("t/h", 'density = "0.8 kg/Sm3"', {"a": "Sm3/h"}),
        ("t/h", 'density = "21DT100"', {"a": "m3/h", "21DT100": "kg/m3"}),
        ("t/h", 'inventory = "W"', {"W": "kg"}),
        ("t/h", f'{TANK}, density = "D"', {"L": "mm", "D": "kg/m3"}),
        ("L/min", TANK, {"L": "mm"}),
    ],
)
def test_each_signal_is_wanted_in_a_unit_of_its_own_kind(unit, keys, signals):
    assert site_of([], {"a": keys}, unit=unit).signals == signals


@pytest.mark.parametrize(
    ("unit", "keys", "cause"),
    [
        ("m3/h", 'density = "998 kg/m3"', "gives a mass, but the network is in m3/h"),
        ("t/h", "density = 998", "needs a unit"),
        ("t/h", 'density = "998"', "is no density"),
        ("t/h", 'density = "998,2 kg/m3"', "is no density"),
        ("t/h", 'density = "8.3 lbs/gallonn"', "is no density"),
        ("t/h", 'density = "998 kg"', "is no density"),
        ("t/h", 'density = "0 kg/m3"', "above zero"),
        ("t/h", 'density = "D", total = "Q"', "only at a constant density"),
        ("t/h", TANK, "density: missing"),
        ("t/h", f'{TANK}, density = "0.8 kg/Nm3"', "Nm3 is a standard one"),
        ("Nm3/h", TANK, "Nm3 is a standard one"),
        ("m3/h", 'level = "L"', "level and area go together"),
        ("m3/h", 'level = "L", area = "2 m3"', "does not convert to m2"),
        ("m3/h", f'{TANK}, signal = "F"', "a tank has no meter"),
        ("m3/h", f'{TANK}, inventory = "V"', "cannot stand beside inventory"),
        ("m3/h", "total_only = true", "total: missing"),
        ("m3/h", 'total_only = true, total = "Q", signal = "F"', "there is no flow signal"),
        ("m3/h", 'total = "Q", total_rollover = "1e6 kg"', "must convert to m3"),
        ("Sm3/h", 'total = "Q", total_rollover = "1e6 Nm3"', "must convert to Sm3"),
    ],
)
def test_keys_that_do_not_fit_are_refused_with_the_cause(unit, keys, cause):
    with pytest.raises(InputError, match=cause):
        site_of([], {"a": keys}, unit=unit)
