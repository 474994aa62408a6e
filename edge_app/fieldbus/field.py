"""All of a site's buses, polled side by side."""

import asyncio
import time

from edge_app.fieldbus.link import Link
from edge_app.fieldbus.poller import Poller
from edge_app.fieldbus.taps import tap_devices
from edge_app.fieldbus.transmitter import Harvest, Transmitter
from edge_app.site.site import Site

Polled = tuple[dict[str, float], frozenset[str]]  # readings, and the signals among them in doubt


class Field:
    def __init__(self, site: Site) -> None:
        self.links = {name: Link(bus, site.path.parent) for name, bus in site.buses.items()}
        self.transmitters = {
            name: Transmitter(tapped, self.links[tapped.device.bus])
            for name, tapped in tap_devices(site).items()
            if tapped.taps
        }
        self.pollers = {
            name: Poller(name, on_it)
            for name in self.links
            if (on_it := [t for t in self.transmitters.values() if t.device.bus == name])
        }
        self._scan_s = site.scan

    async def poll(self, within_s: float) -> Polled:
        """What the devices said in time. A bus that is late finishes its request, unheard."""
        harvest, now = Harvest(), time.monotonic()
        for link in self.links.values():
            link.health.mark()
        until, next_scan = now + within_s, now + max(self._scan_s, within_s)
        pollers = self.pollers.values()
        if rounds := [p.start_round(harvest, until, next_scan) for p in pollers if p.live]:
            await asyncio.wait(rounds, timeout=within_s)
        for poller in pollers:
            if poller.lost:
                poller.start_probes(next_scan)
        return dict(harvest.readings), frozenset(harvest.doubted)

    async def close(self) -> None:
        tasks = [poller.task for poller in self.pollers.values() if poller.task]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for link in self.links.values():
            link.close()
