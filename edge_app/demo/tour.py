"""Runs the demo site, and watches the PLC's registers beside the truth."""

import asyncio
import sys
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from edge_app.engine.estimates import Finding, Quality
from edge_app.errors import RunError
from edge_app.fieldbus.link import Link
from edge_app.ledger.reader import open_ledger
from edge_app.plc.block import Block
from edge_app.simulator.simulator import Simulator
from edge_app.site.simulation import ScriptEvent
from edge_app.site.site import Site

SITE = Path(__file__).parent.parent / "examples" / "demo.toml"
LENGTH_S = 40
HEARTBEAT_TIMEOUT_S = 30


@dataclass(frozen=True)
class Reading:
    true: float
    measured: float | None
    in_plc: float
    quality: Quality


@dataclass(frozen=True)
class Moment:
    elapsed_s: float
    events: list[ScriptEvent]
    flows: dict[str, Reading]
    qr: Reading
    temperature: float


async def moments(site: Site) -> AsyncGenerator[Moment, None]:
    """One moment for each heartbeat, read back over Modbus as a DCS would read it."""
    assert site.plc
    simulator, block = Simulator(site), Block(site)
    link, beat = Link(site.buses[site.plc.bus], site.path.parent), 0.0
    async with simulator.serving(), _daemon(site):
        while simulator.script.elapsed_s < LENGTH_S:
            for _ in range(round(HEARTBEAT_TIMEOUT_S / 0.02)):
                if (now := simulator.plc.memory[block.address]) != beat:
                    break
                await asyncio.sleep(0.02)
            else:
                raise RunError("the daemon does not write to the simulated PLC")
            words, beat = (
                await link.read(site.plc.unit_id, "holding", block.address, block.size),
                now,
            )
            yield _moment(simulator, block.decode(words))
        link.close()


def findings(site: Site) -> list[Finding]:
    """The first finding of each kind that the daemon booked."""
    with open_ledger(site) as ledger:
        found = [finding for record in ledger.windows() for finding in record.window.findings]
    return list({(f.kind, f.suspects): f for f in reversed(found)}.values())[::-1]


@asynccontextmanager
async def _daemon(site: Site) -> AsyncIterator[None]:
    with site.resolve("daemon.log").open("w") as log:
        command = sys.executable, "-m", "edge_app", "run", site.path
        process = await asyncio.create_subprocess_exec(*command, stderr=log)
    try:
        yield
    finally:
        if process.returncode is None:
            process.terminate()
        if await process.wait() > 0:
            raise RunError(f"the daemon failed:\n{site.resolve('daemon.log').read_text()}")


def _moment(simulator: Simulator, plc: dict[str, float]) -> Moment:
    script, flows = simulator.script, {}
    for tag, (header, stream) in simulator.plant.streams.items():
        measured = None if script.silent(stream.signal) else script.shown.get(stream.signal)
        quality = Quality(int(plc[f"{tag}.quality"]))
        flows[stream.name] = Reading(
            header.flows[stream.name], measured, plc[f"{tag}.flow"], quality
        )
    ((name, vessel),) = simulator.plant.vessels.items()
    qr = Reading(vessel.qr_kw, None, plc[f"{name}.qr"], Quality(int(plc[f"{name}.quality"])))
    return Moment(script.elapsed_s, script.active, flows, qr, vessel.batch.temperature)
