"""The installed daemon as a separate process, wired to the simulator."""

import asyncio
from contextlib import asynccontextmanager

from edge_app.plc.block import Block
from edge_app.simulator.simulator import Simulator
from edge_app.simulator.stand_in import stand_in
from edge_app.site.load import parse_site
from edge_app.site.simulation import ScriptEvent
from tests.tools import EXAMPLES, SKIDWISE, skidwise

# Three meters on RTU, and a reactor and the PLC on TCP, with no scripted faults.
SITE = (EXAMPLES / "demo.toml").read_text().partition("[[simulation.event]]")[0]
# For a test that cannot afford a missed poll, however busy the machine is.
UNHURRIED = SITE.replace('"200ms"', '"500ms"').replace('"60ms"', '"200ms"')
GOOD, UNCERTAIN, BAD = 192, 64, 0


async def until(condition, timeout_s=60):
    """The condition's first true value."""
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return value


@asynccontextmanager
async def command(*arguments, log, **options):
    """A running `skidwise`, which must end cleanly on SIGTERM unless it has ended already."""
    with log.open("a") as stderr:
        process = await asyncio.create_subprocess_exec(
            SKIDWISE, *arguments, stderr=stderr, **options
        )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.terminate()
            assert await asyncio.wait_for(process.wait(), 30) == 0, log.read_text()
        assert "Traceback" not in log.read_text(), log.read_text()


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
