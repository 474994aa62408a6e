"""All of a site's buses, polled side by side."""

import asyncio
import time

from edge_app.fieldbus.health import LOST_AFTER, Alarm
from edge_app.fieldbus.link import Link
from edge_app.fieldbus.taps import tap_devices
from edge_app.fieldbus.transmitter import Harvest, Transmitter
from edge_app.site.site import Site

Polled = tuple[dict[str, float], frozenset[str]]  # readings, and the signals among them in doubt

PLC_FIRST_S = 0.005  # lost devices wait this long after a poll, so that the PLC has the bus first


class Field:
    def __init__(self, site: Site) -> None:
        self.links = {name: Link(bus, site.path.parent) for name, bus in site.buses.items()}
        self.transmitters = {
            name: Transmitter(tapped, self.links[tapped.device.bus])
            for name, tapped in tap_devices(site).items()
            if tapped.taps
        }
        self.pollers = {
            name: Poller(link, on_it)
            for name, link in self.links.items()
            if (on_it := [t for t in self.transmitters.values() if t.device.bus == name])
        }
        self._scan_s = site.scan

    async def poll(self, within_s: float) -> Polled:
        """What the devices said in time. A bus that is late finishes its request, unheard."""
        harvest, now = Harvest(), time.monotonic()
        for link in self.links.values():
            link.health.mark()
        next_scan, pollers = now + max(self._scan_s, within_s), self.pollers.values()
        rounds = [poller.start_round(harvest, now + within_s, next_scan) for poller in pollers]
        for finished in (await asyncio.wait(rounds, timeout=within_s))[0]:
            finished.result()  # a bug in a round must not pass for a silent bus
        for poller in pollers:
            poller.start_probes(next_scan)
        return dict(harvest.readings), frozenset(harvest.doubted)

    async def close(self) -> None:
        tasks = [poller.task for poller in self.pollers.values() if poller.task]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for link in self.links.values():
            link.close()


class Poller:
    """One bus's turns: a round of its devices, then in the time left over, the lost ones."""

    def __init__(self, link: Link, transmitters: list[Transmitter]) -> None:
        ended = f"bus {link.bus.name} fits the scan again"
        self.overrun = Alarm(("bus_overrun", "bus_fits"), ended, after=LOST_AFTER + 1)
        self.task: asyncio.Task[None] | None = None  # the latest; each waits for the one before
        self._bus, self._transmitters = link.bus, transmitters

    def start_round(self, into: Harvest, until: float, next_scan: float) -> asyncio.Task[None]:
        self.task = asyncio.create_task(self._round(self.task, into, until, next_scan))
        return self.task

    def start_probes(self, next_scan: float) -> None:
        if any(transmitter.health.lost for transmitter in self._transmitters):
            self.task = asyncio.create_task(self._probe(self.task, next_scan))

    async def _round(
        self, before: asyncio.Task[None] | None, into: Harvest, until: float, next_scan: float
    ) -> None:
        if before:
            await before
        live = [t for t in self._transmitters if not t.health.lost]
        for transmitter in sorted(live, key=lambda t: t.health.misses):
            if time.monotonic() < until:
                await transmitter.poll(into, next_scan)
            if time.monotonic() >= until:
                self.overrun.seen(
                    f"bus {self._bus.name} has no time for {transmitter.device.name}:"
                    " lengthen the scan, raise the baud rate, or split the bus"
                )
                return
        self.overrun.not_seen()

    async def _probe(self, before: asyncio.Task[None] | None, next_scan: float) -> None:
        if before:
            await before
        await asyncio.sleep(PLC_FIRST_S)
        lost = [t for t in self._transmitters if t.health.lost]
        for transmitter in sorted(lost, key=lambda t: t.health.retry_at):
            if transmitter.health.retry_at <= time.monotonic() < next_scan:
                await transmitter.poll(Harvest(), next_scan)
