"""The real daemon's ledger: killed at random, started twice, and with nowhere to write."""

import asyncio
import random
import resource
from itertools import pairwise

import pytest

from hil_tests.rig import SHORT_WINDOWS, Rig, assert_contiguous
from tests.plc.tools import GOOD
from tests.tools import skidwise, until


async def test_killed_at_random_moments_it_books_every_window_once(tmp_path):
    rig, moments, booked = Rig(tmp_path, SHORT_WINDOWS), random.Random(1), []
    async with rig.simulator.serving():
        for _ in range(6):
            async with rig.daemon() as daemon:
                await rig.scans(2)
                await asyncio.sleep(moments.uniform(0, 0.8))
                daemon.kill()
                await daemon.wait()
            before, booked = booked, rig.stored("windows")
            assert booked[: len(before)] == before
        async with rig.daemon():
            await until(lambda: len(rig.stored("windows")) > len(booked))
            await asyncio.to_thread(skidwise, "verify", rig.site.path)
    windows = [record.window for record in rig.stored("windows")]
    assert_contiguous(windows)
    assert all(a.start < b.start for a, b in pairwise(windows))
    assert max(w.coverage for w in windows) == pytest.approx(1, abs=1e-4)
    assert "unclean_stop" in [event.event for event in rig.stored("events")]
    await asyncio.to_thread(skidwise, "verify", rig.site.path)


async def test_a_lost_device_is_booked_as_an_event(tmp_path):
    rig = Rig(tmp_path, SHORT_WINDOWS)
    async with rig.simulator.serving(), rig.daemon():
        rig.fault("dropout", "ethylene.plant_a")
        await until(
            lambda: any(
                event.event == "device_lost" and "FT-101" in event.message
                for event in rig.stored("events")
            )
        )


async def test_a_second_daemon_on_the_same_state_is_refused(rig):
    refused = await asyncio.to_thread(skidwise, "run", rig.site.path, status=1, timeout=60)
    assert "another skidwise is running" in refused.stderr
    await rig.scans(2)


async def test_the_plc_is_fed_while_the_disk_is_full(tmp_path):
    rig = Rig(tmp_path, SHORT_WINDOWS)
    async with rig.simulator.serving(), rig.daemon() as daemon:
        await until(lambda: rig.stored("windows"))
        limits = resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE)
        size = (tmp_path / "state" / "ledger.db-wal").stat().st_size
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (size, limits[1]))
        await until(lambda: "cannot be written" in rig.log.read_text())
        await rig.scans(4)
        await until(lambda: rig.plc["ethylene.supply.quality"] == GOOD)
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, limits)
        await until(lambda: "written again" in rig.log.read_text())
    windows = [record.window for record in rig.stored("windows")]
    assert_contiguous(windows)
    await asyncio.to_thread(skidwise, "verify", rig.site.path)


async def test_the_plc_is_fed_when_state_dir_cannot_be_made(tmp_path):
    (tmp_path / "state").touch()
    rig = Rig(tmp_path)
    async with rig.simulator.serving(), rig.daemon():
        await until(lambda: rig.plc["ethylene.supply.quality"] == GOOD)
    assert "cannot be written" in rig.log.read_text()
