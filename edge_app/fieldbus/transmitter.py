"""One device in the field: a scan's requests to it, and what they show. It is only ever read."""

import time
from dataclasses import dataclass, field

from edge_app.fieldbus.asker import Asker, Words
from edge_app.fieldbus.byte_order import ByteOrder
from edge_app.fieldbus.gauge import Gauge, UnusableError
from edge_app.fieldbus.health import PeerHealth
from edge_app.fieldbus.link import GUARD, Link
from edge_app.fieldbus.plan import plan_scan
from edge_app.fieldbus.taps import Tapped

RECHECK_S = 60.0  # between looks at the byte order, and for registers that the device lacks


@dataclass
class Harvest:
    """Of one scan."""

    readings: dict[str, float] = field(default_factory=dict)
    doubted: set[str] = field(default_factory=set)


class Transmitter:
    def __init__(self, tapped: Tapped, link: Link) -> None:
        self.device, self.profile, taps = tapped
        self.health = PeerHealth(self.device.name, "device")
        self.gauges = [Gauge(tap, self.profile) for tap in taps]
        self.asker = Asker(link, self.device.unit_id, self.health)
        self.byte_order = ByteOrder(self.profile, self.device.byte_order, self.asker)
        self.readings: dict[str, float] = {}  # from its latest poll, by signal
        self._timeout = link.bus.timeout
        self._values, self._context = plan_scan(tapped)
        self._recheck_at = 0.0

    @property
    def cause(self) -> str | None:
        """What is wrong with it, in words."""
        troubles = (gauge.alarm.message or gauge.doubt for gauge in self.gauges)
        return self.health.cause or next(filter(None, troubles), None)

    async def poll(self, into: Harvest, next_scan: float) -> None:
        heard = await self._read(next_scan)
        self.readings = {}
        if not heard:
            return
        for gauge in self.gauges:
            try:
                self.readings[gauge.tap.signal] = self._reading(gauge, heard)
            except UnusableError as why:
                gauge.alarm.seen(f"{gauge.tap.signal} is not used: {why}")
                continue
            gauge.alarm.not_seen()
            if gauge.doubt:
                into.doubted.add(gauge.tap.signal)
        into.readings |= self.readings

    async def _read(self, next_scan: float) -> Words:
        self.asker.timeout = self._timeout
        if self.health.misses:  # it is likely to fail again, and must not hold up the next scan
            left_s = (next_scan - time.monotonic()) / (1 + GUARD)
            self.asker.timeout = min(self._timeout, max(left_s, self._timeout / 10))
        if not (heard := await self.asker.required(self._values)):
            self.health.missed()
            return {}
        if self.health.lost:  # it may have been replaced, or set up anew
            self.asker.forget()
            self.byte_order.forget()
            self._recheck_at = 0.0
        self.health.answered()
        self.asker.timeout = self._timeout
        if recheck := time.monotonic() >= self._recheck_at:
            self._recheck_at = time.monotonic() + RECHECK_S
        await self.byte_order.follow(heard, recheck=recheck)
        for read in self._context:
            heard |= await self.asker.optional(read, even_if_absent=recheck)
        return heard

    def _reading(self, gauge: Gauge, heard: Words) -> float:
        if gauge.tap.point not in heard:
            raise UnusableError(self.health.last_error and self.health.last_error.cause)
        if self.byte_order.trouble:
            raise UnusableError(self.byte_order.trouble)
        return gauge.reading(heard, self.byte_order.now, self.asker.absent)
