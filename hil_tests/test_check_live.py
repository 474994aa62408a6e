"""`check --live`, on the site that `init` writes."""

from importlib.resources import files

import pytest

from edge_app.commissioning import live_report
from edge_app.commissioning.inspection import Inspection
from edge_app.fieldbus import codec
from edge_app.site.load import parse_site
from hil_tests.bench import PROFILE, Bench
from hil_tests.clock import simulated
from hil_tests.in_process import skidwise_in_process
from hil_tests.rig import Rig
from hil_tests.slave import float_words

TEMPLATE = files("edge_app.commissioning").joinpath("site.toml").read_text()


@pytest.fixture(autouse=True)
def no_wait_between_readings(monkeypatch):
    monkeypatch.setattr("edge_app.commissioning.readout.BETWEEN_S", 0)


@pytest.fixture
async def rig(tmp_path):
    rig = Rig(tmp_path, TEMPLATE.replace('"300ms"', '"10s"'))
    async with rig.simulator.serving():
        yield rig


@pytest.fixture
async def bench(tmp_path):
    bench = Bench(tmp_path, "tcp", timeout_s=10)
    yield bench
    bench.close()


async def check(rig, status):
    return await skidwise_in_process("check", rig.site.path, "--live", status=status)


async def results(site):
    """The mark and the words, by the first word of each subject."""
    await (inspection := Inspection(site)).run()
    told = live_report.results(inspection)
    return {r.subject.split()[0].strip(",:"): (r.mark, " ".join(r.details)) for r in told}


@simulated
async def test_a_sound_skid_passes_and_nothing_is_written(tmp_path):
    async with (rig := Rig(tmp_path, TEMPLATE)).simulator.serving():
        said = (await check(rig, 0)).stdout
        assert said.count("\n  ok ") == 5
        assert "FT-100.mass_flow = 2" in said
        assert "Not proved: that the PLC takes" in said
        assert not any(rig.simulator.plc.memory)


@simulated
async def test_a_dead_meter_is_named_and_the_others_are_read(tmp_path):
    async with (rig := Rig(tmp_path, TEMPLATE)).simulator.serving():
        rig.fault("dropout", "header.plant_a")
        done = await check(rig, 1)
        assert "FAILED  FT-101, unit 2 on bus skid\n            no reply: check its" in done.stdout
        assert "FT-102.mass_flow = 1" in done.stdout
        assert "Too few readings" in done.stdout
        assert done.stderr == "skidwise: 1 of 5 live checks failed\n"


async def test_a_meter_that_is_far_out_opens_the_balance(rig):
    rig.fault("bias", "header.plant_b", -22)  # as if mounted backwards
    mark, words = (await results(rig.site))["header"]
    assert mark == live_report.FAILED
    assert "direction" in words


async def test_a_wrong_byte_order_does_not_pass_on_one_lucky_reading(rig):
    stated = rig.site.text.replace("[device.FT-101]", '[device.FT-101]\nbyte_order = "CDAB"')
    for _ in range(8):
        mark, words = (await results(parse_site(stated, rig.site.path)))["FT-101"]
        assert mark == live_report.FAILED
        assert "would be with byte_order ABCD" in words


async def test_one_bad_reading_among_good_ones_gets_a_warning(bench):
    def recovering(pdu, answer=bench.meter.answer):
        reply = answer(pdu)
        bench.advance()
        return reply

    bench.meter.put(10, 0xFFFF, 0xFFFF)
    bench.meter.answer = recovering
    mark, words = (await results(bench.site))["M1"]
    assert mark == live_report.WARNING
    assert 'M1.a is not used: the device sends "no value"' in words


@simulated
async def test_a_device_that_no_signal_uses_must_answer_too(tmp_path):
    async with (rig := Rig(tmp_path, TEMPLATE)).simulator.serving():
        spare = '[device.spare]\nbus = "skid"\nunit_id = 9\nprofile = "alicat-coda"\n'
        told = await results(parse_site(rig.site.text + spare, rig.site.path))
        assert told["spare"][0] == live_report.FAILED
        assert told["spare"][1].startswith("no reply")


async def test_while_the_daemon_runs_it_points_to_the_console(rig):
    async with rig.daemon():
        await rig.scans(1)
        told = await results(rig.site)
    assert told["FT-100"][0] == live_report.FAILED
    assert "skidwise console" in told["FT-100"][1]
    assert told["PLC"] == (live_report.OK, "They hold this site's block, from a run of the daemon.")


async def test_registers_that_are_in_use_get_a_warning(rig):
    memory = rig.simulator.plc.memory
    memory[1020] = 7
    assert (await results(rig.site))["PLC"][0] == live_report.WARNING
    memory[1001:1004] = 99, *codec.encode(1234.5678, "float32")
    assert "a block of layout 99" in (await results(rig.site))["PLC"][1]


async def test_each_fault_is_put_in_words(bench):
    bench.meter.put(10, *float_words(229.0, "CDAB"))
    del bench.meters.units[2].memory[20]
    bench.plc.elsewhere = None
    told = await results(bench.site)
    assert {mark for mark, _ in told.values()} == {live_report.FAILED}
    assert "M1.b = 200.00 kg/s" in told["M1"][1]
    assert "would be with byte_order CDAB" in told["M1"][1]
    assert (
        "M2.b is not used: refused (exception 2, illegal address, at address 20)" in told["M2"][1]
    )
    assert "illegal address, at address 1000" in told["PLC"][1]


async def test_a_status_register_that_the_device_lacks_is_only_a_warning(bench):
    profile = PROFILE.replace('"kg/s" }', '"kg/s", status = ["alarm"] }')
    bench.site.resolve("profile.toml").write_text(profile + "status.alarm.address = 30")
    bench.meter.put(30, 1)
    told = await results(bench.site)
    assert told["M1"][0] == live_report.FAILED
    assert "the device reports alarm = 1" in told["M1"][1]
    assert told["M2"][0] == live_report.WARNING
    assert "no alarm register" in told["M2"][1]
