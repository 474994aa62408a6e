"""The estimators on bad lines: no wrong value is marked good, and the heartbeat goes on."""

import logging
from contextlib import asynccontextmanager

import pytest

from hil_tests.bench import Bench
from hil_tests.clock import simulated
from tests.tools import until


@pytest.fixture(autouse=True)
def log_all(caplog):
    caplog.set_level(logging.INFO)


@asynccontextmanager
async def checked_bench(folder, line):
    async with Bench(folder, line).estimated() as bench:
        await bench.good()
        yield bench
        await bench.good()  # it recovers by itself
    assert bench.wrong == []


@pytest.mark.parametrize(
    ("line", "faults"),
    [
        ("rtu", ["withheld", "bad crc", "short"]),
        ("rtu over tcp", ["late", "cut off"]),
        ("tcp", ["wrong transaction id", "exception 2", "exception 4", "exception 11"]),
    ],
    ids=lambda value: value if isinstance(value, str) else ", ".join(value),
)
@simulated
async def test_a_meter_with_bad_replies_goes_bad_alone(tmp_path, line, faults):
    async with checked_bench(tmp_path, line) as bench:
        for fault in faults:
            bench.meter.fault = fault
            await bench.writes(8)  # by now a held value would be wrong
            await bench.good("a2", "b2")
            assert bench.meters.fault_counts[fault]
            bench.meter.fault = None
            await bench.good()


@simulated
async def test_stray_bytes_and_echoes_cost_no_readings(tmp_path):
    async with checked_bench(tmp_path, "rtu") as bench:
        for fault in ("stray bytes", "echo"):
            bench.meter.fault = fault
            assert [len(good) for good in await bench.writes(8)] == [4] * 8


@simulated
async def test_a_dead_unit_is_logged_once_and_used_again(tmp_path, caplog):
    async with checked_bench(tmp_path, "rtu") as bench:
        bench.meter.fault = "dead"
        await until(lambda: "M1 is lost: no reply" in caplog.text)
        await bench.writes(10)
        await bench.good("a2", "b2")
        assert caplog.text.count("M1 is") == 1
        bench.meter.fault = None
        await until(lambda: "M1 is back" in caplog.text)


@simulated
async def test_an_adapter_is_unplugged_and_replugged(tmp_path):
    async with checked_bench(tmp_path, "rtu") as bench:
        bench.meters.unplug()
        await bench.writes(8)
        await until(lambda: not bench.told[-1])
        bench.meters.plug()


@simulated
async def test_a_restarted_plc_is_not_sent_what_it_missed(tmp_path, caplog):
    async with checked_bench(tmp_path, "tcp") as bench:
        bench.control.unplug()
        bench.plc.memory.clear()
        for _ in range(10):
            bench.advance()
            asked = len(bench.meter.requests)
            await until(lambda asked=asked: len(bench.meter.requests) >= asked + 2)
        bench.control.plug()
        await until(lambda: "the PLC is back" in caplog.text)


@simulated
async def test_half_open_sockets_are_replaced(tmp_path):
    async with checked_bench(tmp_path, "tcp") as bench:
        for line in (bench.meters, bench.control):
            before = line.connections
            line.go_half_open()
            await until(lambda line=line, before=before: line.connections > before)
            await bench.good()


@simulated
async def test_a_second_writer_is_noticed(tmp_path, caplog):
    async with checked_bench(tmp_path, "tcp") as bench:
        check = bench.plc.on_write
        bench.plc.on_write = lambda address: (check(address), bench.plc.put(1015, 7777))
        await until(lambda: "does not hold what was written, at address 1015" in caplog.text)


async def test_the_daemon_itself_loses_a_meter_and_uses_it_again(tmp_path):
    """This runs in real time. So the fault needs no timeout, and the timeout is very long."""
    async with Bench(tmp_path, "rtu", scan_s=0.2, timeout_s=30).daemon() as bench:
        await bench.good()
        bench.meter.fault = "exception 4"
        await until(lambda: "M1 is lost: device failure" in bench.log.read_text())
        await bench.good("a2", "b2")
        bench.meter.fault = None
        await bench.good()
    assert bench.wrong == []
