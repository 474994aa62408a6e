"""The installed daemon as a separate process, wired to the simulator."""

import asyncio
from contextlib import asynccontextmanager, suppress

import pytest

from edge_app.errors import RunError
from edge_app.ledger.reader import open_ledger
from edge_app.plc.block import Block
from edge_app.simulator.simulator import Simulator
from edge_app.simulator.stand_in import stand_in
from edge_app.site.load import parse_site
from edge_app.site.simulation import ScriptEvent
from tests.sites import DEMO
from tests.tools import command, skidwise, until

# Three meters on RTU, and a reactor and the PLC on TCP, with no scripted faults.
SITE = DEMO.partition("[[simulation.event]]")[0]
# For a test that cannot afford a missed poll, however busy the machine is.
SLOW_SCANS = SITE.replace('"200ms"', '"500ms"').replace('"60ms"', '"200ms"')
# For a test of the ledger, which is then written several times a second.
SHORT_WINDOWS = SITE.replace('window = "10s"', 'window = "400ms"')


@asynccontextmanager
async def scanning(gateway, *jobs):
    """The scan loop, the PLC's writer and these jobs, in this process. A failure ends the test."""
    jobs = gateway.keep_scanning(), gateway.publisher.run(), *jobs
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
            yield
            for task in tasks:
                task.cancel()
    finally:
        await gateway.field.close()


def assert_contiguous(windows):
    assert [w.start for w in windows[1:]] == pytest.approx([w.end for w in windows[:-1]], abs=1e-3)


class Rig:
    def __init__(self, folder, text=SITE):
        self.site = stand_in(parse_site(text), folder)
        self.simulator = Simulator(self.site)
        self.script = self.simulator.script
        self.log = folder / "daemon.log"
        self._block = Block(self.site)

    def daemon(self, *flags, **options):
        return command("run", self.site.path, *flags, log=self.log, **options)

    def edit(self, old, new):
        """The daemon's site file. The simulator goes on as it was."""
        text = self.site.path.read_text()
        assert old in text
        self.site.path.write_text(text.replace(old, new, 1))

    async def console(self, line, **options):
        """A finished `skidwise console`."""
        arguments = "console", self.site.path, *line.split()
        return await asyncio.to_thread(skidwise, *arguments, timeout=60, **options)

    def fault(self, kind, target, size=0.0):
        """Starts now, and lasts until it is taken out of `script.events`."""
        self.script.events.append(ScriptEvent(kind=kind, target=target, size=size))

    def stored(self, what):
        """The ledger's "windows" or "events", or none while it cannot be read."""
        with suppress(RunError), open_ledger(self.site) as ledger:
            return list(getattr(ledger, what)())
        return []

    @property
    def plc(self):
        """The PLC's registers, by name."""
        start = self._block.address
        return self._block.decode(self.simulator.plc.memory[start : start + self._block.size])

    async def scans(self, count):
        """The PLC's registers after each of the next heartbeats."""
        seen = [self.plc]
        while len(seen) <= count:
            await until(lambda: self.plc["heartbeat"] != seen[-1]["heartbeat"])
            seen.append(self.plc)
        return seen[1:]
