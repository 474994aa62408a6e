"""One bus, with one request in flight. A reply is used only if it is surely that request's."""

import asyncio
import struct
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from edge_app.fieldbus.arrears import Arrears
from edge_app.fieldbus.failures import Failure, LinkError, exception_error
from edge_app.fieldbus.frames import FRAMINGS, Reply, Request, read_request, write_request
from edge_app.fieldbus.health import BusHealth
from edge_app.fieldbus.wire import Wire
from edge_app.site.wiring import Bus

GUARD = 0.5  # of a timeout: how long a line then stays idle, so that a late reply meets no request
BUSY_PAUSE_S = 0.01


class Link:
    """Opens itself when it is used. `wait_s`, where given, replaces the bus's timeout."""

    def __init__(self, bus: Bus, folder: Path) -> None:
        self.bus, self.wire, self.health = bus, Wire(bus, folder), BusHealth()
        self.latency_s = 0.0  # of the last reply
        self._framing = FRAMINGS[bus.framing]
        self._numbered = bus.framing == "tcp" and bus.transaction_ids
        self._transaction = 0
        self._arrears: defaultdict[int, Arrears] = defaultdict(Arrears)  # by unit id
        self._silent: set[int] = set()  # units that timed out since anyone last answered
        self._idle_until = 0.0
        self._turn = asyncio.Lock()

    async def read(
        self, unit_id: int, table: str, address: int, count: int, wait_s: float | None = None
    ) -> list[int]:
        pdu = await self._ask(read_request(unit_id, table, address, count), wait_s)
        return list(struct.unpack_from(f">{count}H", pdu, 2))

    async def write(self, unit_id: int, address: int, words: Sequence[int]) -> None:
        """Function 16, so that the registers change together."""
        await self._ask(write_request(unit_id, address, words), None)

    async def ready(self) -> None:
        """Until the link is open, and earlier requests have had their turn."""
        async with self._turn:
            await self._open()

    def close(self) -> None:
        self.wire.close()

    async def _open(self) -> None:
        if not self.wire.is_open:
            await self.wire.open()
            self.health.opened += 1
            self._silent.clear()
            await asyncio.sleep(self.bus.pause_after_connect)

    async def _ask(self, request: Request, wait_s: float | None) -> bytes:
        """Asks twice if the device was busy, or had dropped a connection that looked open."""
        async with self._turn:
            wait_s, started = wait_s or self.bus.timeout, time.monotonic()
            was_open = self.wire.is_open
            try:
                return await self._attempt(request, wait_s)
            except LinkError as error:
                if error.kind == Failure.BUSY:
                    await asyncio.sleep(BUSY_PAUSE_S)
                elif not (error.kind == Failure.DISCONNECTED and was_open):
                    raise
                return await self._attempt(request, wait_s)
            finally:
                self.health.busy_s += time.monotonic() - started

    async def _attempt(self, request: Request, wait_s: float) -> bytes:
        await self._open()
        arrears = self._arrears[request.unit_id]
        if arrears.confusable(request):
            await self._resynchronise(request, wait_s)
        pdu = await self._exchange(request, wait_s)
        if len(pdu) == 2:
            raise exception_error(pdu[1], request.address)
        return pdu

    async def _resynchronise(self, request: Request, wait_s: float) -> None:
        """Any answer to a read of another length shows that the reply owed is no longer to come."""
        error = LinkError(Failure.LATE)
        try:
            await self._exchange(request.resized(), wait_s)
        except LinkError as failed:
            error = failed
        if self._arrears[request.unit_id].confusable(request):
            raise error

    async def _exchange(self, request: Request, wait_s: float) -> bytes:
        await self._quiet()
        self._transaction = self._transaction % 65535 + 1
        frame = self._framing.frame(request.pdu, request.unit_id, self._transaction)
        if not (self._numbered or request.writes):
            self._arrears[request.unit_id].add(request)
        self.wire.send(frame)
        sent, failure = time.monotonic(), Failure.NO_REPLY
        until = sent + wait_s + self.bus.wire_time(len(request.pdu) + request.size)
        while await self.wire.listen(until):
            while reply := self._take_reply(request, frame):
                if not (fault := self._fault(request, reply)):
                    self.latency_s = time.monotonic() - sent
                    self._silent.clear()
                    return reply.pdu
                failure = fault
                self.health.dropped_replies += 1
        garbled = failure == Failure.NO_REPLY and self.wire.heard
        self._recover(request, wait_s)
        raise LinkError(Failure.GARBLED if garbled else failure)

    async def _quiet(self) -> None:
        """Until the line has been silent for long enough, though not for ever if it babbles."""
        latest = time.monotonic() + self.bus.silence + self.bus.timeout
        with suppress(LinkError):  # the send that follows reports it
            while await self.wire.listen(
                min(max(self.wire.quiet_since + self.bus.silence, self._idle_until), latest)
            ):
                pass

    def _take_reply(self, request: Request, frame: bytes) -> Reply | None:
        wire = self.wire
        if frame in wire.heard:  # a two-wire adapter may hear itself
            wire.heard = wire.heard.replace(frame, b"", 1)
            self.health.echoes += 1
        if reply := self._framing.find(wire.heard, request):
            wire.heard = wire.heard[reply.end :]
            self.health.stray_bytes += reply.start
        return reply

    def _fault(self, request: Request, reply: Reply) -> Failure | None:
        """Why this is not the answer, if it is not."""
        if self._numbered and reply.transaction != self._transaction:
            return Failure.WRONG_ID
        if reply.unit_id != request.unit_id:
            return Failure.MISFIT
        credited = self._arrears[request.unit_id].settle(reply.pdu)
        if request.fits(reply.pdu):
            return None
        return Failure.LATE if credited else Failure.MISFIT

    def _recover(self, request: Request, wait_s: float) -> None:
        """After a timeout. One dead unit among live ones does not cost them the link."""
        if not self._numbered:
            self._idle_until = time.monotonic() + GUARD * wait_s
        stalled = request.unit_id in self._silent  # a half-open socket, or a hung adapter
        self._silent.add(request.unit_id)
        # The kernel would go on resending a write, and half a frame would swallow the next.
        if stalled or (self.bus.tcp and (request.writes or self.wire.heard)):
            self.wire.close()
