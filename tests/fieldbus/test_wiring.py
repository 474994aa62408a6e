"""Users' own profiles, the plan of reads, and mistakes in the wiring."""

import math
import re

import pytest

from edge_app.errors import InputError
from edge_app.fieldbus import codec
from edge_app.fieldbus.bindings import bind_devices
from edge_app.fieldbus.plan import plan
from edge_app.fieldbus.profile import BUILT_IN, Profile, load_profile
from edge_app.fieldbus.registers import Point, SignOfLife, Status, UnitRegister
from edge_app.site.keys import keys_of
from edge_app.site.load import parse_site
from tests.sites import DEMO
from tests.tools import ROOT, skidwise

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
        ("address = 1, bit = 3", "a float has no bits"),
        ('address = 1, table = "coil"', 'write type = "bool"'),
        ('address = 1, exponent = "power"', 'is "power"'),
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


@pytest.mark.parametrize(
    ("kind", "mask", "words", "number"),
    [
        ("int64", 0, [0xFFFF, 0xFFFF, 0xFFFE, 0x0000], -131072),
        ("uint64", 0, [0x8000, 0, 0, 1], 2**63 + 1),
        ("bcd32", 0, [0x0012, 0x3409], 123409),
        ("signmag16", 0, [0x801E], -30),
        ("signmag32", 0, [0x8001, 0x0000], -65536),
        ("uint16", 0x0F00, [0x0A00], 10),
        ("int16", 0xFFF0, [0xFFD0], -3),
        ("int32", 1 << 16, [1, 0], 1),
    ],
)
def test_each_type_is_decoded_and_encoded(kind, mask, words, number):
    assert codec.decode(words, kind, "ABCD", mask) == number
    assert codec.decode(words[::-1], kind, "CDAB", mask) == number
    assert codec.encode(number, kind, "ABCD", mask) == words


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ("ABCD", [0x0102, 0x0304, 0x0506, 0x0708]),
        ("CDAB", [0x0708, 0x0506, 0x0304, 0x0102]),
        ("BADC", [0x0201, 0x0403, 0x0605, 0x0807]),
        ("DCBA", [0x0807, 0x0605, 0x0403, 0x0201]),
    ],
)
def test_each_byte_order_is_decoded_and_encoded(order, words):
    assert codec.decode(words, "int64", order) == 0x0102030405060708
    assert codec.encode(0x0102030405060708, "int64", order) == words
    assert codec.decode([0x0102], "int16", order) == 0x0102


@pytest.mark.parametrize(
    ("keys", "own", "part", "value"),
    [
        ('type = "uint16", divisor = "p"', 250, 10, 25),
        ('type = "uint16", divisor = "p"', 250, 0, math.nan),
        ('type = "uint16", factor = "p"', 250, 0, math.nan),
        ('type = "uint16", exponent = "p"', 250, 0xFFFE, 2.5),
        ('type = "uint16", exponent = "p"', 250, 999, math.nan),
        ('type = "uint16", plus = "p"', 250, 0x8000, math.nan),
        ('type = "bcd16"', 0x12A4, 0, math.nan),
        ('type = "signmag16", sentinels = [0xFFFF]', 0xFFFF, 0, math.nan),
        ('type = "signmag16", sentinels = [0xFFFF]', 0x8001, 0, -1),
    ],
)
def test_a_point_with_a_part_has_its_value_or_none(tmp_path, keys, own, part, value):
    sections = f'point.x = {{ address = 9, {keys} }}\n[part.p]\naddress = 20\ntype = "int16"\n'
    mine = profile(tmp_path, f"{PROFILE}{sections}sentinels = [0x8000]")
    received = {mine.points["x"]: [own], mine.parts["p"]: [part]}
    told = mine.number_and_value(mine.points["x"], received, "ABCD")[1]
    assert told == pytest.approx(value, nan_ok=True)


def test_a_udp_bus_is_not_called_tcp(tmp_path):
    (tmp_path / "site.toml").write_text(DEMO.replace('tcp = "', 'udp = "'))
    assert "Bus control: udp on" in skidwise("check", tmp_path / "site.toml").stdout


def test_the_profiles_command_lists_them_and_explains_one():
    assert set(BUILT_IN) <= set(skidwise("profiles").stdout.split())
    assert "30004" in skidwise("profiles", "krohne-mfc-400").stdout
    assert "krohne-mfc-400" in skidwise("profiles", "krohne-mfc400", status=2).stderr


def test_the_manual_has_every_key_and_profile_and_its_example_is_valid(tmp_path):
    page = (ROOT / "docs" / "profiles.md").read_text()
    words = [
        word for cls in (Profile, Point, Status, UnitRegister, SignOfLife) for word in keys_of(cls)
    ]
    assert [word for word in [*words, *BUILT_IN] if not re.search(rf"`\[?{word}\b", page)] == []
    assert profile(tmp_path, re.search(r"```toml\n(description.*?)```", page, re.DOTALL)[1]).points
