"""The buses and devices of a site file."""

import pytest

from edge_app.errors import InputError
from edge_app.fieldbus.bindings import bind_devices
from edge_app.site.load import parse_site
from tests.sites import DEMO
from tests.tools import invoke


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("unit_id = 3", "unit_id = 2", "FT-101 on the same bus has 2 too"),
        ("unit_id = 3", "unit_id = 0", "broadcast"),
        ("baud = 19200", "unit_ids = false", "only the unit id shows"),
        ('5020"', '5020"\nunit_ids = false\ntransaction_ids = false', "takes one unit"),
        ('5020"', '5020"\nrts = "high"', "is for a serial port"),
        ('5020"', '5020"\nudp = "127.0.0.1:5020"', "only one of them"),
        ('tcp = "127.0.0.1:5020"', 'serial = "/dev/ttyUSB0"', "is the line of bus skid"),
        ("unit_id = 1\naddress", "unit_id = 2\naddress", "written to this instrument"),
        ("siemens-sitrans-fc410", "emerson-micro-motion", "has no known unit"),
        ("siemens-sitrans-fc410", "siemens-sitrans-mass-6000", "has no known byte order"),
        ("FT-100.mass_flow", "FT-100.density", "does not convert"),
        ("unit_id = 3", 'unit_id = 3\nunits.massflow = "kg/h"', 'did you mean "mass_flow"'),
    ],
)
def test_a_mistake_in_the_wiring_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        bind_devices(parse_site(DEMO.replace(old, new)))


def test_a_udp_bus_is_not_called_tcp(tmp_path):
    (tmp_path / "site.toml").write_text(DEMO.replace('tcp = "', 'udp = "'))
    assert "Bus control: udp on" in invoke("check", tmp_path / "site.toml").stdout
