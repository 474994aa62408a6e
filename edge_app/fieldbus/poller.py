"""One bus's turns: a round of its live devices, then in the time left over, the lost ones."""

import asyncio
import time

from edge_app.fieldbus.health import LOST_AFTER, Alarm
from edge_app.fieldbus.transmitter import Harvest, Transmitter

PLC_FIRST_S = 0.005  # lost devices wait this long after a poll, so that the PLC has the bus first

Turn = asyncio.Task[None]


class Poller:
    def __init__(self, bus: str, transmitters: list[Transmitter]) -> None:
        ended = f"bus {bus} fits the scan again"
        self.overrun = Alarm(("bus_overrun", "bus_fits"), ended, after=LOST_AFTER + 1)
        self.task: Turn | None = None  # the latest; each waits for the one before
        self._bus, self._transmitters = bus, transmitters

    @property
    def live(self) -> list[Transmitter]:
        """Those that missed the last scan come last, so that their timeouts delay nobody."""
        live = (t for t in self._transmitters if not t.health.lost)
        return sorted(live, key=lambda t: t.health.misses)

    @property
    def lost(self) -> list[Transmitter]:
        lost = (t for t in self._transmitters if t.health.lost)
        return sorted(lost, key=lambda t: t.health.retry_at)

    def start_round(self, into: Harvest, until: float, next_scan: float) -> Turn:
        self.task = asyncio.create_task(self._round(self._unfinished(), into, until, next_scan))
        return self.task

    def start_probes(self, next_scan: float) -> None:
        self.task = asyncio.create_task(self._probe(self._unfinished(), next_scan))

    def _unfinished(self) -> Turn | None:
        if self.task and self.task.done():
            self.task.result()  # a bug must not pass for a silent bus
            return None
        return self.task

    async def _round(
        self, before: Turn | None, into: Harvest, until: float, next_scan: float
    ) -> None:
        if before:
            await before
        for transmitter in self.live:
            if time.monotonic() < until:
                await transmitter.poll(into, next_scan)
            if time.monotonic() >= until:
                self.overrun.seen(
                    f"bus {self._bus} has no time for {transmitter.device.name}: lengthen the scan,"
                    " shorten the timeout, raise the baud rate, or split the bus"
                )
                return
        self.overrun.not_seen()

    async def _probe(self, before: Turn | None, next_scan: float) -> None:
        if before:
            await before
        await asyncio.sleep(PLC_FIRST_S)
        for transmitter in self.lost:
            if transmitter.health.retry_at <= time.monotonic() < next_scan:
                await transmitter.poll(Harvest(), next_scan)
