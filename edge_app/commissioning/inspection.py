"""One look at everything that a site file says is wired: its devices, and the PLC."""

import asyncio
from contextlib import closing
from dataclasses import dataclass, field

from edge_app.commissioning.line import cause
from edge_app.commissioning.visit import Visit, visit
from edge_app.fieldbus.failures import LinkError
from edge_app.fieldbus.link import Link
from edge_app.fieldbus.taps import Tapped, tap_devices
from edge_app.plc.block import Block
from edge_app.site.site import Site
from edge_app.site.wiring import Bus, Plc


@dataclass
class Inspection:
    site: Site
    visits: dict[str, Visit] = field(default_factory=dict)  # of the devices that signals use
    silent: dict[str, str] = field(default_factory=dict)  # why, for each device that gave no value
    plc_words: list[int] = field(default_factory=list)  # what stands where the block will go
    plc_trouble: str | None = None

    @property
    def readings(self) -> dict[str, float]:
        return {s: value for seen in self.visits.values() for s, value in seen.readings.items()}

    async def run(self) -> None:
        """Buses side by side, so that the readings are close in time."""
        devices = list(tap_devices(self.site).values())
        await asyncio.gather(*(self._bus(bus, devices) for bus in self.site.buses.values()))

    async def _bus(self, bus: Bus, devices: list[Tapped]) -> None:
        on_it = [tapped for tapped in devices if tapped.device.bus == bus.name]
        with closing(Link(bus, self.site.path.parent)) as link:
            for seen in await visit([t for t in on_it if t.taps], link, self.site.signals):
                self.visits[name := seen.transmitter.device.name] = seen
                if seen.silence:
                    self.silent[name] = seen.silence
            for tapped in on_it:
                if not tapped.taps:
                    await self._unused(tapped, link)
            if self.site.plc and self.site.plc.bus == bus.name:
                await self._plc(self.site.plc, link)

    async def _unused(self, tapped: Tapped, link: Link) -> None:
        device, profile, _ = tapped
        point = next(iter(profile.points.values()))
        try:
            await link.read(device.unit_id, *profile.locate(point), point.width)
        except LinkError as error:
            self.silent[device.name] = cause(error)

    async def _plc(self, plc: Plc, link: Link) -> None:
        try:
            for part in Block(self.site).parts:
                first = plc.address + part.start
                self.plc_words += await link.read(plc.unit_id, "holding", first, len(part))
        except LinkError as error:
            self.plc_trouble = cause(error)
