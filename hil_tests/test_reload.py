"""SIGHUP, and the running totals that a PLC sees across it."""

import asyncio
import signal
import time
from contextlib import closing
from itertools import pairwise

import pytest

from edge_app.daemon import Service, reload_on_signal
from edge_app.gateway.clock import Clock
from edge_app.plc.block import Block
from edge_app.site.load import load_site
from hil_tests.clock import simulated
from hil_tests.meters import Meter
from hil_tests.rig import SHORT_WINDOWS, Rig, assert_contiguous
from hil_tests.skid import PLC_ADDRESS, Skid
from tests.plc.tools import GOOD
from tests.tools import until


async def test_a_sound_file_is_taken_up_and_a_wrong_one_refused(tmp_path):
    rig = Rig(tmp_path, SHORT_WINDOWS)
    async with rig.simulator.serving(), rig.daemon() as daemon:
        await until(lambda: rig.plc["ethylene.supply.total"])
        rig.edit('name = "demo"', 'nmae = "renamed"')
        daemon.send_signal(signal.SIGHUP)
        await until(lambda: 'did you mean "name"' in rig.log.read_text())
        assert "a reload was refused" in (await rig.console("problems")).stdout

        rig.edit("nmae", "name")
        seen = await rig.scans(1)
        daemon.send_signal(signal.SIGHUP)
        while not any(event.event == "site_changed" for event in rig.stored("events")):
            seen += await rig.scans(1)
        seen += await rig.scans(3)
        assert (await rig.console("status")).stdout.startswith("renamed, ")
    for name in "heartbeat", "ethylene.supply.total":
        assert (values := [plc[name] for plc in seen]) == sorted(values)
    assert len({plc["ethylene.total_id"] for plc in seen}) == 1
    windows = [record.window for record in rig.stored("windows")]
    assert_contiguous(windows)
    sums = [
        sum(w.streams["supply"].mass_kg or 0 for w in windows[:k]) for k in range(len(windows) + 1)
    ]
    assert any(-0.001 < kg - rig.plc["ethylene.supply.total"] < 1 for kg in sums)


@pytest.mark.parametrize("phase_s", [0.005, 0.3, 0.6, 0.9])
@simulated
async def test_a_reload_loses_at_most_two_scans(tmp_path, monkeypatch, phase_s):
    """The scan is 1 s. Each job for another thread takes 0.3 s, as on a slow card."""

    async def slow_job(function, *arguments):
        await asyncio.sleep(0.3)
        return function(*arguments)

    monkeypatch.setattr(asyncio, "to_thread", slow_job)
    monkeypatch.setattr(Clock, "wall", lambda _: 1.8e9 + time.monotonic())
    skid, heartbeats = Skid(tmp_path, [Meter(), Meter(), Meter()], balance=True), []

    def written(address):
        if address == PLC_ADDRESS:
            held = block.decode(skid.plc.get(PLC_ADDRESS, block.size))
            heartbeats.append((time.monotonic(), held["n.s1.quality"]))

    block, skid.plc.on_write = Block(load_site(skid.path)), written
    service, stop = Service(load_site(skid.path), write=True), asyncio.Event()
    with closing(skid):
        running = asyncio.create_task(service.run(stop, reload_on_signal(stop)))
        await until(lambda: len(heartbeats) == 20)
        await asyncio.sleep(phase_s)
        skid.edit('name = "skid"', 'name = "renamed"')
        signal.raise_signal(signal.SIGHUP)
        await until(lambda: len(heartbeats) == 30)
        stop.set()
        await running
    assert service.site.name == "renamed"
    times, qualities = zip(*heartbeats[15:], strict=True)
    assert sum(max(later - earlier - 1, 0) for earlier, later in pairwise(times)) <= 2
    assert set(qualities) == {GOOD}
