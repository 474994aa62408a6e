"""Scans a bus at one setting: sends a read to each unit id, to find which units exist.

A `Link` must discard a late reply. Here any valid frame proves that its sender exists, however late
it is. So the next unit can be asked long before the last one's timeout is over. But a gateway's
queue must not grow. So behind a gateway, a known unit is asked in between, and its reply is
awaited.
"""

import asyncio
import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from edge_app.fieldbus.failures import Failure, LinkError, exception_kind
from edge_app.fieldbus.frames import FRAMINGS, Reply, Request, read_request
from edge_app.fieldbus.outstanding import LONGEST_HOLD_S
from edge_app.fieldbus.ports import look_up
from edge_app.fieldbus.wire import Wire
from edge_app.site.wiring import Bus

PACE = 1 / 3  # of a timeout, between requests on a serial line. A converter would queue them.
FIRST_TRANSACTION = 256  # plus the unit id; a peer that echoes no ids is unlikely to send these


class Query(NamedTuple):
    """The read that is sent to every unit. A refusal also shows that the unit exists."""

    table: str = "holding"
    address: int = 0
    addresses: int = 1
    width: int = 1


class BusScan:
    def __init__(self, bus: Bus, query: Query) -> None:
        self.bus = bus
        self.present: dict[int, float] = {}  # by unit id, the seconds that each took to answer
        self.asked: set[int] = set()
        self.garbled = False  # bytes came that made no frame
        self.gateway = False  # a converter answered in place of a silent unit
        self.held_s = 0.0  # the longest that a gateway kept a unit waiting behind an absent one
        self.other_id = False  # a reply came under another unit id than was asked
        self.enron: set[int] = set()  # units that gave 32 bits for each register
        self._unconfirmed: list[int] = []  # asked, but perhaps never passed on by a gateway
        self._queued: list[float] = []  # when each request since the last one answered was sent
        self._query, self._framing = query, FRAMINGS[bus.framing]
        self._wire, self._frame = Wire(bus, Path()), b""
        self._pending: dict[int, tuple[Request, float]] = {}  # each with the time that it was sent

    async def run(self, unit_ids: Iterable[int], progress: Callable[[int], None]) -> None:
        """Asks each of these units that it has not asked before."""
        await look_up(self.bus)
        try:
            await self._ask_each([u for u in unit_ids if u not in self.asked], progress)
            if self.present and self._unconfirmed:
                await self._ask_each(
                    [u for u in self._unconfirmed if u not in self.present], progress
                )
                self._unconfirmed.clear()
        finally:
            self._wire.close()
            self._pending.clear()

    async def _ask_each(self, unit_ids: list[int], progress: Callable[[int], None]) -> None:
        queues = self.bus.framing == "tcp"
        for unit_id in unit_ids:
            progress(unit_id)
            await self._ask_and_listen(unit_id, self.bus.timeout * (PACE if self.bus.serial else 1))
            if queues and self.present and unit_id in self._pending:
                await self._wait_behind()
        with suppress(LinkError):
            for unit_id in list(self._pending):
                await self._listen(unit_id, self.bus.timeout)
            if queues and not self.present and len(self._pending) > 1:
                await self._listen(next(reversed(self._pending)), LONGEST_HOLD_S)
                self._unconfirmed += self._pending

    async def _wait_behind(self) -> None:
        """A gateway answers in order, so a known unit's reply shows that its queue is empty."""
        known = min(self.present, key=self.present.__getitem__)
        queued = list(self._queued)
        await self._ask_and_listen(known, LONGEST_HOLD_S * len(queued))
        if known in self._pending:
            self._queued.clear()
        elif len(queued) == 1:
            self.held_s = max(self.held_s, time.monotonic() - queued[0])

    async def _ask_and_listen(self, unit_id: int, wait_s: float) -> None:
        if not self._wire.is_open:
            await self._wire.open()
        await asyncio.sleep(self.bus.silence)
        with suppress(LinkError):  # some servers hang up on a unit id that is not theirs
            self._send(unit_id)
            await self._listen(unit_id, wait_s)

    def _send(self, unit_id: int) -> None:
        request = read_request(unit_id, *self._query)
        self._frame = self._framing.frame(request.pdu, unit_id, FIRST_TRANSACTION + unit_id)
        self.asked.add(unit_id)
        self._pending[unit_id] = request, time.monotonic()
        self._queued.append(self._pending[unit_id][1])
        self._wire.send(self._frame)

    async def _listen(self, unit_id: int, wait_s: float) -> None:
        """Takes any unit's reply, until this one answers or `wait_s` after it was asked."""
        wire = self._wire
        while unit_id in self._pending:
            request, sent = self._pending[unit_id]
            frames_s = self.bus.wire_time(len(request.pdu) + request.size)
            if not await wire.listen(sent + frames_s + wait_s):
                self.garbled |= bool(wire.received)
                return
            wire.received = wire.received.replace(self._frame, b"")  # a two-wire adapter may echo
            while reply := self._take_reply():
                self._match(reply)

    def _take_reply(self) -> Reply | None:
        received = self._wire.received
        for request, _ in self._pending.values():
            if reply := self._framing.find(received, request):
                self._wire.received = received[: reply.start] + received[reply.end :]
                return reply
        return None

    def _match(self, reply: Reply) -> None:
        unit_id = reply.unit_id
        if self.bus.framing == "tcp" and reply.transaction - FIRST_TRANSACTION in self._pending:
            unit_id = reply.transaction - FIRST_TRANSACTION
        if unit_id not in self._pending:
            return
        request, sent = self._pending[unit_id]
        if not (request.fits(reply.pdu) or request.fits_other_width(reply.pdu)):
            return
        del self._pending[unit_id]
        refusal = exception_kind(reply.pdu[1])[0] if len(reply.pdu) == 2 else None
        if refusal == Failure.BEHIND_GATEWAY or (refusal == Failure.BUSY and self.bus.peer):
            self.gateway = True
            return
        self.present[unit_id] = min(time.monotonic() - sent, self.present.get(unit_id, math.inf))
        self._queued = [later for later in self._queued if later > sent]
        self.other_id |= unit_id != reply.unit_id
        if len(reply.pdu) == 2 + 4 * request.amount and request.bits > 1:
            self.enron.add(unit_id)
