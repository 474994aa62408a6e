"""All of a site's buses, polled side by side."""

import asyncio
import logging
from collections.abc import Collection

from edge_app.fieldbus.link import Link, LinkError
from edge_app.fieldbus.plan import Read, plan_reads
from edge_app.fieldbus.taps import taps_of
from edge_app.site.site import Site

log = logging.getLogger(__name__)

Polled = tuple[dict[str, float], frozenset[str]]  # readings, and the signals among them in doubt


class Field:
    def __init__(self, site: Site) -> None:
        self.links = {name: Link(bus, site.path.parent) for name, bus in site.buses.items()}
        reads = plan_reads(taps_of(site))
        self._reads = {bus: [r for r in reads if r.device.bus == bus] for bus in site.buses}
        self._rounds: dict[str, asyncio.Task[None]] = {}
        self._lost: set[str] = set()

    async def poll(self, within_s: float) -> Polled:
        """What the devices said in time. A bus that is late finishes its request, unheard."""
        readings: dict[str, float] = {}
        deadline = asyncio.get_running_loop().time() + within_s
        for bus, reads in self._reads.items():
            if bus not in self._rounds or self._rounds[bus].done():
                self._rounds[bus] = asyncio.create_task(self._round(reads, readings, deadline))
        await asyncio.wait(self._rounds.values(), timeout=within_s)
        return dict(readings), frozenset()

    async def close(self) -> None:
        for task in self._rounds.values():
            task.cancel()
        await asyncio.gather(*self._rounds.values(), return_exceptions=True)
        for link in self.links.values():
            link.close()

    async def _round(self, reads: Collection[Read], into: dict[str, float], until: float) -> None:
        for read in sorted(reads, key=lambda read: read.device.name in self._lost):
            if asyncio.get_running_loop().time() > until:
                return
            device, link = read.device, self.links[read.device.bus]
            try:
                registers = await link.read(device.unit_id, read.table, read.address, read.count)
            except LinkError as error:
                if device.name not in self._lost:
                    log.warning("%s is lost: %s", device.name, error)
                self._lost.add(device.name)
                continue
            if device.name in self._lost:
                log.info("%s is back", device.name)
            self._lost.discard(device.name)
            for tap in read.taps:
                at = slice(tap.point.address - read.address, tap.point.end - read.address)
                into[tap.signal] = tap.decode(registers[at])
