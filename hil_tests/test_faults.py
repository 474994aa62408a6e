"""The real daemon on bad lines: no wrong value is marked good, and the heartbeat goes on."""

import pytest

from hil_tests.bench import Bench
from hil_tests.rig import until


@pytest.fixture
async def bench(request, tmp_path):
    async with Bench(tmp_path, request.param).daemon() as bench:
        await bench.good()
        yield bench
        await bench.good()  # it recovers by itself
    assert bench.wrong == []


def on(line):
    return pytest.mark.parametrize("bench", [line], indirect=True)


@pytest.mark.parametrize(
    ("bench", "faults"),
    [
        ("rtu", ["withheld", "bad crc", "short"]),
        ("rtu over tcp", ["late", "cut off"]),
        ("tcp", ["wrong transaction id", "exception 2", "exception 4", "exception 11"]),
    ],
    indirect=["bench"],
    ids=lambda value: value if isinstance(value, str) else ", ".join(value),
)
async def test_a_meter_with_bad_replies_goes_bad_alone(bench, faults):
    for fault in faults:
        bench.meter.fault = fault
        await bench.writes(8)  # by now a held value would be wrong
        await bench.good("a2", "b2")
        assert bench.meters.played[fault]
        bench.meter.fault = None
        await bench.good()


@on("rtu")
async def test_stray_bytes_and_echoes_cost_no_readings(bench):
    for fault in ("stray bytes", "echo"):
        bench.meter.fault = fault
        await bench.writes(8)
        await bench.good()


@on("rtu")
async def test_a_dead_unit_is_logged_once_and_used_again(bench):
    bench.meter.fault = "dead"
    await until(lambda: "M1 is lost: no reply" in bench.log.read_text())
    before = bench.log.read_text().count("M1 is")
    await bench.writes(10)
    await bench.good("a2", "b2")
    assert bench.log.read_text().count("M1 is") == before
    bench.meter.fault = None
    await until(lambda: "M1 is back" in bench.log.read_text())


@on("rtu")
async def test_an_adapter_is_unplugged_and_replugged(bench):
    bench.meters.unplug()
    await bench.writes(8)
    await until(lambda: not bench.told[-1])
    bench.meters.plug()


@on("tcp")
async def test_a_restarted_plc_is_not_sent_what_it_missed(bench):
    bench.control.unplug()
    bench.plc.memory.clear()
    for _ in range(10):
        bench.advance()
        asked = len(bench.meter.requests)
        await until(lambda asked=asked: len(bench.meter.requests) >= asked + 2)
    bench.control.plug()
    await until(lambda: "the PLC is back" in bench.log.read_text())


@on("tcp")
async def test_half_open_sockets_are_replaced(bench):
    for line in (bench.meters, bench.control):
        before = line.connections
        line.go_half_open()
        await until(lambda line=line, before=before: line.connections > before)
        await bench.good()


@on("tcp")
async def test_a_second_writer_is_noticed(bench):
    judge = bench.plc.on_write
    bench.plc.on_write = lambda address: (judge(address), bench.plc.put(1015, 7777))
    await until(lambda: "does not hold what was written, at address 1015" in bench.log.read_text())
