"""Users' own profiles, the plan of reads, and mistakes in the wiring."""

import re
from pathlib import Path

import pytest

from edge_app.errors import InputError
from edge_app.fieldbus.plan import plan
from edge_app.fieldbus.profile import BUILT_IN, Point, Profile, Status, UnitRegister, load_profile
from edge_app.fieldbus.taps import tap_devices
from edge_app.site.keys import keys_of
from edge_app.site.load import parse_site
from tests.tools import EXAMPLES, skidwise

DEMO = (EXAMPLES / "demo.toml").read_text()
PROFILE = """
description = "Mine"
table = "holding"
address_base = 1
point.a = { address = 1, type = "float32" }
point.b = { address = 3, type = "int16" }
point.c = { address = 6, type = "float64" }
point.d = { address = 4, type = "int16", table = "input" }
"""


def profile(folder, text):
    (folder / "mine.toml").write_text(text)
    return load_profile("mine.toml", folder)


@pytest.mark.parametrize(
    ("keys", "reads"),
    [
        ("", [(0, 3), (5, 4), (3, 1)]),
        ("largest_gap = 2", [(0, 9), (3, 1)]),
        ("largest_gap = 2\nmost_registers = 8", [(0, 3), (5, 4), (3, 1)]),
    ],
)
def test_reads_keep_within_the_devices_limits(tmp_path, keys, reads):
    mine = profile(tmp_path, keys + PROFILE)
    assert [(read.address, read.count) for read in plan(mine, mine.points.values())] == reads


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("address = 0", "outside wire addresses"),
        ('address = 1, unit = "furlong"', "not a known unit"),
        ('address = 1, status = ["alarm"]', 'no status is "alarm"'),
        ('address = 1, unit = "kg/s", min = "5 degC"', "must suit the point's unit"),
        ("address = 1, min = 5, max = 1", "must be below max"),
        ("address = 1, scale = 0", "cannot be zero"),
        ("adress = 1", 'did you mean "address"'),
    ],
)
def test_a_mistake_in_a_profile_is_named(tmp_path, new, message):
    with pytest.raises(InputError, match=message):
        profile(tmp_path, PROFILE.replace("address = 1,", f"{new},"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("unit_id = 3", "unit_id = 2", "FT-101 on the same bus has 2 too"),
        ("unit_id = 3", "unit_id = 0", "broadcast"),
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
        tap_devices(parse_site(DEMO.replace(old, new)))


def test_profiles_lists_and_explains():
    assert set(BUILT_IN) <= set(skidwise("profiles").stdout.split())
    assert "30004" in skidwise("profiles", "krohne-mfc-400").stdout
    assert "krohne-mfc-400" in skidwise("profiles", "krohne-mfc400", status=2).stderr


def test_the_manual_has_every_key_and_profile_and_its_example_is_valid(tmp_path):
    page = (Path(__file__).parent.parent / "docs" / "profiles.md").read_text()
    words = [word for cls in (Profile, Point, Status, UnitRegister) for word in keys_of(cls)]
    assert [word for word in [*words, *BUILT_IN] if not re.search(rf"`\[?{word}\b", page)] == []
    assert profile(tmp_path, re.search(r"```toml\n(description.*?)```", page, re.DOTALL)[1]).points
