"""Wires the field bus, the engine and the outputs together."""

import asyncio

from edge_app.daemon.clock import Clock
from edge_app.daemon.custody import Custody
from edge_app.daemon.metronome import Metronome
from edge_app.engine.engine import Engine
from edge_app.engine.estimates import Estimates
from edge_app.engine.scan import Scan
from edge_app.fieldbus.field import Field
from edge_app.plc.publisher import Publisher
from edge_app.site.site import Site

POLLING = 0.7  # the share of a scan that reads may take; the rest is for estimates and the PLC


class Daemon:
    def __init__(self, site: Site, *, write: bool = True, clock: Clock | None = None) -> None:
        clock = clock or Clock()
        self.site = site
        self.metronome = Metronome(site.scan, clock)
        self.field = Field(site)
        self.engine = Engine(site)
        self.publisher = Publisher(site, self.field, write=write)
        self.custody = Custody(site, self.engine, self.metronome, clock)
        self.scans = 0  # finished in this run
        self.scan: Scan | None = None  # the latest
        self.estimates: Estimates | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. If any task fails, so does the daemon: none dies unnoticed."""
        try:
            async with self.custody.opened(), asyncio.TaskGroup() as group:
                jobs = (self._scan(), self.publisher.run(), self.custody.run())
                tasks = [group.create_task(job) for job in jobs]
                await stop.wait()
                # Python 3.11 can swallow a cancel that meets a reply, so ask until it is heard.
                while [task.cancel() for task in tasks if not task.done()]:
                    await asyncio.wait(tasks, timeout=0.1)
        finally:
            await self.field.close()

    async def _scan(self) -> None:
        async for time, stepped in self.metronome.beats():
            readings, doubted = await self.field.poll(POLLING * self.site.scan)
            scan = Scan(time, self.site.scan, readings, doubted, stepped)
            estimates, closed = self.engine.step(scan)
            self.publisher.offer(estimates)
            self.custody.note(scan, estimates, closed)
            self.scan, self.estimates, self.scans = scan, estimates, self.scans + 1
