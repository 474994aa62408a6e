"""The block of registers: its addresses, its encodings, and the Structured Text that reads it."""

import math
import re
import struct
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import pytest

from edge_app.engine.estimates import Flow, Quality, Verdict
from edge_app.engine.reasons import Reason
from edge_app.errors import InputError
from edge_app.plc import layout
from edge_app.plc.block import Block
from edge_app.site.load import parse_site
from edge_app.site.wiring import BYTE_ORDERS
from tests.plc.tools import BAD, GOOD, PLC, UNCERTAIN, estimates, site_text
from tests.tools import ROOT, csv_rows, invoke, needs

STRUCTURED_TEXT = ROOT / "deploy" / "skidwise.st"


def test_the_released_addresses_and_layout_id_do_not_change():
    block = Block(parse_site(site_text(1)))
    assert {r.name: r.address - 1000 for r in block.registers} == {
        "heartbeat": 0, "layout": 1, "test_pattern": 2, "status": 4,
        "n.verdict": 8, "n.window_end": 12, "n.total_id": 9, "n.s0.total": 22,
        "n.s0.reason": 20, "n.s0.mass_reason": 21, "R.reason": 40,
        "n.s0.flow": 14, "n.s0.quality": 16, "n.s0.mass_quality": 17, "n.s0.uncertainty95": 18,
        "n.s0.mass": 24, "R.qr": 26, "R.quality": 28, "R.batch": 29, "R.uncertainty95": 30,
        "R.temperature": 32, "R.jacket_temperature": 34, "R.heat": 46,
    }  # fmt: skip
    assert (block.size, block.layout) == (48, 23589)


def test_the_layout_id_follows_names_and_units_alone():
    text = site_text(2)
    changes = [("t/h", "t/h"), ("t/h", "kg/h"), ("s1", "s9"), ("[reactor.R]", "[reactor.Q]")]
    ids = [Block(parse_site(text.replace(*change))).layout for change in changes]
    assert len(set(ids)) == len(changes)
    assert Block(parse_site(text.replace("t/h", "tonne/hr").replace("20ms", "1s"))).layout == ids[0]


def test_seven_meters_and_a_reactor_fit_one_write_and_no_slot_is_cut():
    assert len(Block(parse_site(site_text(7))).parts) == 1
    block = Block(parse_site(site_text(25)))
    names = {r.address - 1000: r.name for r in block.registers}
    assert [at for part in block.parts for at in part] == list(range(block.size))
    assert [names[part.start] for part in block.parts] == ["heartbeat", "n.s9.flow", "n.s19.flow"]
    assert max(map(len, block.parts)) <= 123  # the most that one Modbus write holds


@pytest.mark.parametrize("order", BYTE_ORDERS)
def test_a_float_is_sent_in_the_stated_byte_order(order):
    site = parse_site(site_text(1, output=f'{PLC[:-1]}, byte_order = "{order}" }}'))
    words = Block(site).encode(estimates(site, flow=26.4), 7)
    sent = dict(zip(order, struct.pack(">HH", *words[14:16]), strict=True))
    assert bytes(sent[letter] for letter in "ABCD") == struct.pack(">f", 26.4)
    assert (words[0], words[16]) == (7, GOOD)


@pytest.mark.parametrize("unsendable", [math.nan, math.inf, -1e39])
def test_a_number_that_cannot_be_sent_leaves_the_last_one_marked_bad(unsendable):
    site = parse_site(site_text(1))
    block = Block(site)
    block.encode(estimates(site, flow=5.0), 1)
    plc = block.decode(block.encode(estimates(site, flow=unsendable), 2))
    assert (plc["n.s0.flow"], plc["n.s0.quality"], plc["R.quality"]) == (5, BAD, GOOD)


def with_plc_keys(keys, streams=1):
    return parse_site(site_text(streams, output=f"{PLC[:-1]}, {keys} }}"))


@pytest.mark.parametrize("most", [2, 3, 7, 16, 22, 100])
def test_a_small_limit_cuts_no_value_and_a_slot_only_if_it_must(most):
    site = with_plc_keys(f"most_registers = {most}", 9)
    block = Block(site)
    order = block.in_order(block.encode(estimates(site), 1))
    assert max(map(len, order)) <= most
    assert order[-1].start == 0
    written = [at for part in order for at in part]
    assert len(written) == len(set(written))
    for r in block.registers:
        first, size = r.address - 1000, 1 if r.type == "uint16" else 2
        size = 12 if r.name.endswith(".flow") and most >= 12 else size
        assert any(first in part and first + size - 1 in part for part in order), r.name


@pytest.mark.parametrize(
    ("kind", "sent"),
    [
        ("int16", {2: [12346, 0], 14: [65536 - 2641, 0], 18: [65535, 0], 26: [1180], 46: [900]}),
        ("int32", {14: [65535, 65536 - 2641], 26: [1, 118000 - 65536], 46: [1, 90000 - 65536]}),
    ],
)
def test_scaled_integers_keep_their_addresses_under_another_layout_id(kind, sent):
    site = with_plc_keys(f'value_type = "{kind}", decimals = {{ "tonne/hr" = 2 }}')
    block, floats = Block(site), Block(parse_site(site_text(1)))
    words = block.encode(estimates(site, flow=-26.406), 1)
    assert {at: words[at : at + len(its)] for at, its in sent.items()} == sent
    assert [r[:2] for r in block.registers] == [r[:2] for r in floats.registers]
    assert not any("float" in r.type for r in block.registers)
    finer = Block(with_plc_keys(f'value_type = "{kind}", decimals = {{ "t/h" = 3 }}'))
    assert len({words[1], floats.layout, finer.layout}) == 3


def test_a_mass_that_does_not_fit_leaves_the_flow_good():
    site = with_plc_keys('value_type = "int16", decimals = { "t/h" = 2, kg = 0 }')
    stream = SimpleNamespace(reason=Reason.NONE, amount=40000.0, quality=Quality.GOOD)
    window = SimpleNamespace(verdict=Verdict.BALANCED, end=2e9, streams={"s0": stream})
    block = Block(site)
    plc = block.decode(block.encode(replace(estimates(site), booked={"n": window}), 1))
    assert (plc["n.s0.quality"], plc["n.s0.mass_quality"], plc["n.s0.mass"]) == (GOOD, BAD, 0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('value_type = "int16"', 'decimals = { "t/h" = 2 }'),
        ('value_type = "int16", decimals = { "t/h" = 2, "kg/h" = 1 }', 'is in "kg/h"'),
        ("decimals = { kW = 1 }", "add value_type"),
        ("write_function = 5", "must be 16 or 6"),
    ],
)
def test_a_mistake_in_the_plcs_keys_is_named(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Block(with_plc_keys(keys))


def in_volume(unit="m3/h", keys=""):
    plc = PLC.replace(" }", f", {keys} }}") if keys else PLC
    return parse_site(site_text(1, output=plc).replace('"t/h"', f'"{unit}"'))


def test_volumes_take_the_addresses_of_masses_under_another_layout_id():
    blocks = [Block(in_volume(unit)) for unit in ("kg/s", "m3/s", "Nm3/s")]
    assert len({block.layout for block in blocks}) == 3
    by_mass, by_volume, _ = ({r.name: r.address for r in block.registers} for block in blocks)
    assert by_volume == {name.replace("mass", "volume"): at for name, at in by_mass.items()}


def test_a_volume_that_does_not_fit_leaves_the_flow_good():
    with pytest.raises(InputError, match="decimals for the volumes of n"):
        Block(in_volume(keys='value_type = "int16", decimals = { "m3/h" = 2 }'))
    site = in_volume(keys='value_type = "int16", decimals = { "m3/h" = 2, m3 = 1 }')
    stream = SimpleNamespace(reason=Reason.NONE, amount=4000.0, quality=Quality.GOOD)
    window = SimpleNamespace(verdict=Verdict.BALANCED, end=2e9, streams={"s0": stream})
    block = Block(site)
    plc = block.decode(block.encode(replace(estimates(site), booked={"n": window}), 1))
    assert (plc["n.s0.quality"], plc["n.s0.volume_quality"], plc["n.s0.volume"]) == (GOOD, BAD, 0)


def test_booked_masses_come_with_their_window():
    site = parse_site(site_text(2))
    block, now = Block(site), estimates(site)
    names = ["n.verdict", "n.window_end", "n.s0.mass", "n.s0.mass_quality", "n.s1.mass_quality"]
    masses = {"s0": 26400.5, "s1": None}
    rating = {"quality": Quality.UNCERTAIN, "reason": Reason.LOW_COVERAGE}
    streams = {name: SimpleNamespace(amount=kg, **rating) for name, kg in masses.items()}
    window = SimpleNamespace(verdict=Verdict.GROSS_ERROR, end=2.5e9, streams=streams)
    before, after = (
        block.decode(block.encode(replace(now, booked=b), 1)) for b in ({}, {"n": window})
    )
    assert [before[name] for name in names] == [0] * 5
    assert [after[name] for name in names] == [2, 2.5e9, 26400.5, UNCERTAIN, BAD]
    assert [before["n.s0.mass_reason"], after["n.s0.mass_reason"]] == [0, 25]
    assert [after["n.s1.mass_reason"], after["n.s1.reason"]] == [25, 0]
    assert (after["n.s0.uncertainty95"], after["R.uncertainty95"], after["R.batch"]) == (-1, 5, 3)


def test_the_tag_list_keeps_names_as_text_and_makes_distinct_identifiers(tmp_path):
    text = site_text(2).replace("network.n", "network.-n").replace(".s0", ".a-1")
    (tmp_path / "site.toml").write_text(text.replace(".s1", ".a_1"))
    rows = csv_rows(invoke("registers", tmp_path / "site.toml", "--csv"))
    flow = next(row for row in rows if row["address"] == "1014")
    assert list(flow.values())[:7] == [
        "'-n.a-1.flow", "1014", "float32", "t/h", "n_a_1_flow", "401015", "REAL",
    ]  # fmt: skip
    assert len({row["tag"] for row in rows}) == len(rows)


def test_the_structured_text_reads_each_value_where_the_block_puts_it():
    found = re.findall(r"(\w+) := [\w(]+\(Slot\[(\d+)\]", STRUCTURED_TEXT.read_text())
    items = layout.NETWORK + layout.stream_items("t/h") + layout.REACTOR + layout.KINETICS
    items += layout.MOVING_UA
    assert sorted((n.lower(), int(at)) for n, at in found) == sorted(item[:2] for item in items)


DOSED = """
kinetics = { rate_constant = 1e-6, heat = "1 kJ/kmol", charge = "1 kmol" }
[reactor.R.feed]
stream = "n.s0"
temperature = "20 degC"
specific_heat = "4 kJ/(kg K)"
ua_per_mass = "1 W/(K kg)"
"""


@pytest.mark.parametrize(("bands", "sent"), [((0.1, 0.5), (34, 0.5)), ((None, None), (65535, -1))])
def test_reasons_ua_and_the_reactants_band_take_spare_registers(bands, sent):
    site = parse_site(site_text(1) + DOSED)
    block, now = Block(site), estimates(site)
    now.flows["n"]["s0"] = Flow(1, 1, None, Quality.UNCERTAIN, Reason.FROZEN)
    known = dict(zip(("ua_uncertainty95_kw_k", "reactant_uncertainty95_kmol"), bands, strict=True))
    now.heats["R"] = replace(now.heats["R"], reason=Reason.WIDE_BAND, ua_kw_k=3.0, **known)
    words = block.encode(now, 1)
    assert (words[20], words[40], words[41]) == (3, 42, sent[0])
    assert struct.unpack(">ff", struct.pack(">4H", *words[42:46])) == (3, sent[1])
    assert (block.size, block.layout) == (48, 23589)


def test_the_manual_lists_the_reasons_as_they_are():
    page = (ROOT / "docs" / "plc.md").read_text()
    rows = re.findall(r"^\| (\d+) \| `(\w+)` \| (.+) \|$", page, re.M)
    assert rows == [(f"{reason:d}", str(reason), reason.meaning) for reason in Reason]


def test_the_structured_text_parses():
    subprocess.run([needs("blark"), "parse", STRUCTURED_TEXT], check=True, capture_output=True)
