"""Wires the field bus, the engine and the outputs together."""

import asyncio
import logging

from edge_app.daemon.metronome import beats
from edge_app.engine.engine import Engine
from edge_app.engine.scan import Scan
from edge_app.engine.windows import Window
from edge_app.fieldbus.field import Field
from edge_app.plc.publisher import Publisher
from edge_app.site.site import Site

log = logging.getLogger(__name__)

POLLING = 0.7  # the share of a scan that reads may take; the rest is for estimates and the PLC


class Daemon:
    def __init__(self, site: Site, *, write: bool = True) -> None:
        self.site = site
        self.field = Field(site)
        self.engine = Engine(site)
        self.publisher = Publisher(site, self.field, write=write)
        self._closed: asyncio.Queue[Window] = asyncio.Queue()

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. If any task fails, so does the daemon: none dies unnoticed."""
        log.info("%s: scanning every %g s", self.site.name, self.site.scan)
        try:
            async with asyncio.TaskGroup() as group:
                jobs = (self._scan(), self._book(), self.publisher.run())
                tasks = [group.create_task(job) for job in jobs]
                await stop.wait()
                # Python 3.11 can swallow a cancel that meets a reply, so ask until it is heard.
                while [task.cancel() for task in tasks if not task.done()]:
                    await asyncio.wait(tasks, timeout=0.1)
        finally:
            await self.field.close()
        log.info("stopped")

    async def _scan(self) -> None:
        async for time in beats(self.site.scan):
            readings, doubted = await self.field.poll(POLLING * self.site.scan)
            estimates, closed = self.engine.step(Scan(time, self.site.scan, readings, doubted))
            self.publisher.offer(estimates)
            for window in closed:
                self._closed.put_nowait(window)

    async def _book(self) -> None:
        while True:
            booking = await asyncio.to_thread(self.engine.book, await self._closed.get())
            self.engine.learn(booking)
            log.info("%s: window closed, %s", booking.record.network, booking.record.verdict)
