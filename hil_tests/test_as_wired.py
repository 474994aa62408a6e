"""Read-only checks of a site as it is wired.

    pytest hil_tests/test_as_wired.py --site /etc/skidwise/site.toml -s

Stop the daemon first, since a line has one master. Without --site, they run on the simulator.
"""

import asyncio
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

from edge_app.fieldbus.field import Field
from edge_app.fieldbus.poller import POLLING
from edge_app.plc.block import Block
from edge_app.site.load import load_site
from hil_tests.rig import SITE, Rig

SCANS = 10


@pytest.fixture
async def wired(request, tmp_path):
    async with AsyncExitStack() as stack:
        if path := request.config.getoption("--site"):
            site = load_site(Path(path))
        else:
            rig = Rig(tmp_path, SITE.replace('"200ms"', '"3s"').replace('"60ms"', '"2s"'))
            site = rig.site
            await stack.enter_async_context(rig.simulator.serving())
        field = Field(site)
        stack.push_async_callback(field.close)
        yield site, field


async def poll(site, field):
    polls = []
    for _ in range(SCANS):
        polls.append(await field.poll(POLLING * site.scan))
        await asyncio.sleep(0.05)
    return polls


async def test_every_signal_is_good_in_every_scan(wired):
    site, field = wired
    polls = await poll(site, field)
    for signal, value in polls[-1][0].items():
        print(f"{signal} = {value:.6g} {site.signals[signal]}")  # to compare with the displays
    assert [f"{name}: {t.cause}" for name, t in field.transmitters.items() if t.cause] == []
    assert [set(readings) - doubted for readings, doubted in polls] == [set(site.signals)] * SCANS


async def test_every_device_answers_well_within_its_timeout(wired):
    site, field = wired
    await poll(site, field)
    for name, transmitter in field.transmitters.items():
        bus, health = site.buses[transmitter.device.bus], transmitter.health
        assert health.latencies_s, f"{name}: {transmitter.cause}"
        assert max(health.latencies_s) < 0.8 * bus.timeout, f"raise the timeout of bus {bus.name}"


async def test_the_plc_has_the_blocks_registers(wired):
    site, field = wired
    if not site.plc:
        pytest.skip("the site has no [plc]")
    block, link = Block(site), field.links[site.plc.bus]
    for part in block.parts:
        held = await link.read(site.plc.unit_id, "holding", block.address + part.start, len(part))
        assert len(held) == len(part)
