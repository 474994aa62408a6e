"""Whatever a profile can say, on moving flows: no wrong value is marked good."""

import random
import struct
from unittest.mock import AsyncMock

import pytest

from edge_app.console import frames
from edge_app.fieldbus.field import Field
from edge_app.simulator.simulator import Simulator
from edge_app.simulator.stand_in import stand_in
from edge_app.site.load import load_site
from hil_tests import meters as m
from hil_tests.clock import simulated
from hil_tests.skid import Skid
from hil_tests.slave import Unit, float_words
from tests.plc.tools import BAD, GOOD, UNCERTAIN

MAKES = [m.Pounds, m.Ranging, m.Cached, m.Enron, m.Bcd, m.Backwards, m.Milligrams]


@pytest.mark.parametrize("line", ["rtu", "udp"])
@simulated
async def test_every_make_is_followed(tmp_path, line):
    async with Skid(tmp_path, [make() for make in MAKES], line).running() as skid:
        await skid.all_good()
        assert all(told == [GOOD] * 30 for told in (await skid.run(30)).values())
        assert skid.problems == ""
    assert skid.wrong == []


@simulated
async def test_the_simulator_serves_every_make(tmp_path):
    (skid := Skid(tmp_path, [make() for make in MAKES], "udp")).close()
    (tmp_path / "copy").mkdir()
    site = stand_in(load_site(skid.path), tmp_path / "copy")
    simulator, field = Simulator(site), Field(site)
    async with simulator.serving():
        await field.poll(30)
        readings, doubted = await field.poll(30)
        await field.close()
    assert (set(readings), doubted) == (set(site.signals), set())
    assert readings == pytest.approx(simulator.script.shown, abs=0.006)


@pytest.mark.parametrize("lacking", ["refused", "ignored", "ignored behind a gateway"])
@simulated
async def test_a_missing_register_does_not_stop_the_read_of_the_next_one(tmp_path, lacking):
    skid = Skid(tmp_path, [meter := m.Pounds()], bus='timeout = "50ms"')
    meter.refuses = lacking == "refused"
    skid.line.hold_s = 0.5 if "gateway" in lacking else None
    async with skid.running():
        await skid.all_good()
        assert {r.name for r in skid.gateway.field.transmitters["M1"].reader.absent} == {
            "mode",
            "extra",
        }
        meter.sound = False
        assert GOOD not in (await skid.run(10))["s1"]
    assert skid.wrong == []


@simulated
async def test_asking_again_for_a_register_that_is_ignored_costs_no_reading(tmp_path):
    meter = m.Pounds()
    meter.profile, meter.refuses = meter.profile.replace(', "extra"', ""), False
    async with Skid(tmp_path, [meter], "rtu").running() as skid:
        await skid.all_good()
        meter.requests.clear()
        assert (await skid.run(60))["s1"] == [GOOD] * 60
        assert (3, 21, 1) in meter.requests
        meter.put(21, 1)  # it has the register after all, and that reports a fault
        assert (await skid.run(65))["s1"][-1] == BAD


@simulated
async def test_a_device_that_hangs_up_on_a_register_that_it_lacks_is_still_read(tmp_path):
    skid = Skid(tmp_path, [m.Pounds()])
    answer = skid.line._answer

    def answer_or_hang_up(end, request, unit_id, pdu):
        address, count = struct.unpack_from(">HH", pdu, 1)
        if address + count in (22, 32):  # the read ends at a register that the meter lacks
            skid.line._drop(end)
        else:
            answer(end, request, unit_id, pdu)

    skid.line._answer = answer_or_hang_up
    async with skid.running():
        await skid.all_good()
    assert skid.wrong == []


@pytest.mark.parametrize("role", ["plus", "factor"])
@pytest.mark.parametrize("garbage", [3e38, 1e-30])
@simulated
async def test_a_part_that_is_no_measurement_spoils_its_point(tmp_path, role, garbage):
    meter = m.Meter()
    meter.profile = f"""{m.HEAD}
        point.mass_flow = {{ address = 10, type = "int16", unit = "t/h", {role} = "p" }}
        part.p = {{ address = 11, type = "float32" }}"""
    meter.show = lambda flow: meter.put(10, round(flow), *float_words(garbage))
    async with Skid(tmp_path, [meter]).running() as skid:
        await skid.run(3)
        assert skid.readings == {}
        assert "is not plausible" in skid.problems


@simulated
async def test_a_unit_refused_just_after_a_restart_is_not_replaced_by_the_default(tmp_path):
    async with Skid(tmp_path, [meter := m.Pounds()]).running() as skid:
        await skid.all_good()
        meter.fault = "dead"
        await skid.run(5)
        meter.fault, meter.show = (
            None,
            lambda flow: (m.Pounds.show(meter, flow), meter.memory.pop(20)),
        )
        assert GOOD not in (await skid.run(8))["s1"]
        del meter.show
        await skid.all_good()
    assert skid.wrong == []


@pytest.mark.parametrize("from_the_start", [True, False])
@simulated
async def test_a_gateways_cache_is_not_good(tmp_path, from_the_start):
    async with Skid(tmp_path, [meter := m.Cached()]).running() as skid:
        if not from_the_start:
            await skid.all_good()
            meter.cached = True
            await skid.run(3)
        meter.cached = True
        told = (await skid.run(20))["s1"]
        assert GOOD not in told
        assert told[-1] == BAD
        assert "a gateway answers from its cache" in skid.problems
        meter.cached = False
        await skid.all_good()
    assert skid.wrong == []


@simulated
async def test_a_power_of_ten_that_changes_between_two_requests_gives_no_wrong_value(tmp_path):
    rng, powers = random.Random(1), set()
    async with Skid(tmp_path, [meter := m.Ranging()]).running() as skid:
        for _ in range(150):
            meter.change(rng)
            await skid.run(1)
            powers.add(meter.power)
    assert len(powers) == 3
    assert skid.wrong == []


class Overflowing(m.Meter):
    """Seven digits and a count of overflows, far apart. It passes 1e7 at its `turn`th request."""

    profile = f"""{m.Meter.profile}
        point.total = {{ address = 20, type = "float32", unit = "kg", plus = "overflows" }}
        part.overflows = {{ address = 50, type = "uint16", scale = 1e7 }}"""

    def __init__(self, turn):
        super().__init__()
        self.turn = turn

    def show(self, flow):
        super().show(flow)
        overflows, rest = divmod(30_000_000 + len(self.requests) - self.turn, 10_000_000)
        self.put(20, *float_words(rest))
        self.put(50, overflows)


@pytest.mark.parametrize("turn", range(5, 10))
@simulated
async def test_a_total_in_two_parts_is_never_torn(tmp_path, turn):
    skid, totals = Skid(tmp_path, [Overflowing(turn)]), []
    skid.edit('"M1.mass_flow"', '"M1.mass_flow", total = "M1.total"')
    async with skid.running():
        for _ in range(4):
            await skid.run(1)
            totals += [skid.readings["M1.total"]] if "M1.total" in skid.readings else []
    assert len(totals) >= 3
    assert totals == pytest.approx([3e7] * len(totals), abs=20)


@pytest.mark.parametrize("flag", ["address = 5, bit = 3", 'address = 5, table = "coil"'])
@simulated
async def test_a_batch_flag_is_one_bit_and_a_temperature_has_a_sign(tmp_path, flag):
    (tmp_path / "probe.toml").write_text(f"""{m.HEAD}
        point.batch = {{ address = 0, type = "signmag16", scale = 0.1, unit = "degC" }}
        point.jacket = {{ address = 1, type = "signmag16", scale = 0.1, unit = "degC" }}
        point.running = {{ type = "bool", {flag} }}""")
    skid, probe, batches = Skid(tmp_path, [m.Meter()]), Unit(), []
    skid.line.units[7] = probe
    skid.edit(
        "[device.M1]",
        """[reactor.R]\ntemperature = "T.batch"\njacket_temperature = "T.jacket"
        reset = "T.running"\nheat_capacity = "100 kJ/K"\nua = "1 kW/K"\nnoise = 0.1
        [device.T]\nbus = "line"\nunit_id = 7\nprofile = "probe.toml"\n[device.M1]""",
    )
    async with skid.running():
        for scan in range(40):
            running = scan >= 10
            probe.put(0, 0x8000 | 30 + scan % 2, 0x8000 | 130 - scan % 2)
            probe.put(5, running << 3 | scan % 8 | scan % 3 << 14)
            probe.bits[1, 5] = int(running)
            await skid.run(1)
            batches.append(skid.held["R.batch"])
    assert batches[-1] - batches[0] == 1
    assert (skid.readings["T.batch"], skid.readings["T.jacket"]) == pytest.approx((-3.1, -12.9))


class Mass6000(m.Meter):
    profile, status = "siemens-sitrans-mass-6000", 1  # bit 0 is its run indicator

    def show(self, flow):
        self.put(3000, *float_words(flow / 3.6))
        self.put(3014, *struct.unpack(">4H", struct.pack(">d", 5e5)))
        self.memory |= {2100: 1, 3200: self.status}


@pytest.mark.parametrize(
    ("bit", "quality", "totals"),
    [(1, UNCERTAIN, True), (5, BAD, False), (6, GOOD, False), (3, GOOD, True)],
    ids=["error pending", "zero adjusting", "totaliser held", "batching"],
)
@simulated
async def test_a_mass_6000_is_believed_when_it_reports_trouble(tmp_path, bit, quality, totals):
    skid = Skid(tmp_path, [meter := Mass6000()])
    skid.edit('"M1.mass_flow"', '"M1.mass_flow", total = "M1.mass_total"')
    skid.edit("[device.M1]", '[device.M1]\nbyte_order = "ABCD"')
    async with skid.running():
        await skid.all_good()
        meter.status |= 1 << bit
        assert (await skid.run(20))["s1"][-1] == quality
        assert ("M1.mass_total" in skid.readings) == totals
    assert skid.wrong == []


@simulated
async def test_the_console_shows_both_words_of_an_enron_register_at_its_address(tmp_path):
    terminal = AsyncMock()
    async with Skid(tmp_path, [m.Enron()], "rtu").running() as skid:
        await skid.all_good()
        await frames.read(skid.gateway, terminal, "M1", "mass_flow", "4")
    _title, _header, *rows = (line.split() for line in terminal.say.call_args.args[0])
    assert [row[0] for row in rows] == ["7002", "7002", "7003", "7003"]
    assert float(rows[0][4]) == pytest.approx(skid.truth("s1"), abs=0.5)


@pytest.mark.parametrize("line", ["rtu", "tcp"])
@pytest.mark.parametrize("enron", [True, False], ids=["not stated", "wrongly stated"])
@simulated
async def test_registers_of_the_other_width_are_named(tmp_path, line, enron):
    meter = m.Enron() if enron else m.Meter()
    meter.profile = m.HEAD + (
        m.FLOAT.replace("10", "7001") if enron else "enron = true\n" + m.FLOAT
    )
    async with Skid(tmp_path, [meter], line).running() as skid:
        assert GOOD not in (await skid.run(20))["s1"]
        assert "enron = true" in skid.problems
        assert "second master" not in skid.problems


@simulated
async def test_a_failure_names_its_own_read(tmp_path):
    meter = m.TwoFlows()
    meter.profile += "\nsign_of_life.address = 30\n"
    meter.show = lambda flow: meter.put(30, len(meter.requests))
    async with Skid(tmp_path, [meter]).running() as skid:
        await skid.run(2)
        first, second = (d.alarm.message for d in skid.gateway.field.transmitters["M1"].decoders)
    assert "at address 10" in first
    assert "at address 20" in second
