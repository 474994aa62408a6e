"""The scan loop when the whole process is held up for some seconds."""

import pytest
from pytest import approx  # noqa: PT013

from edge_app.gateway.gateway import Gateway
from edge_app.gateway.scheduler import Scheduler
from edge_app.site.load import parse_site
from tests.gateway.simulated import (
    START,
    SimulatedClock,
)
from tests.sites import ONE_METER


async def test_a_tick_after_a_stall_has_the_time_at_which_it_is_read():
    class Stalling(SimulatedClock):
        async def sleep(self, seconds):
            await super().sleep(seconds + (stalls.pop() if stalls else 0))

    stalls, clock = [0, 4.6, 0], Stalling(START)
    scheduler = Scheduler(1, clock)
    ticks = scheduler.ticks()
    for _ in range(4):
        assert (await anext(ticks)).time == approx(clock.wall(), abs=1e-3)
    assert scheduler.overruns == 5


async def test_what_is_read_across_a_stall_is_not_used():
    gateway = Gateway(parse_site(ONE_METER), clock=SimulatedClock(START))
    delays, seen = [0, 5, 0], []

    async def poll(_within_s):
        seen.append(gateway.scan)
        gateway.clock.true_s += delays.pop()
        return {"FT.mass_flow": 1.0}, frozenset()

    gateway.field.poll = poll
    with pytest.raises(IndexError):  # the loop ends when the delays run out
        await gateway.keep_scanning()
    assert [len(scan.readings) for scan in seen[1:]] == [1, 0, 1]
