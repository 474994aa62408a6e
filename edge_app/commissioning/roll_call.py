"""Asks one unit id after another, at one setting, whether anybody is there.

A `Link` must throw a late reply away. Here any sound frame proves that its sender exists, however
late it is, so the next unit can be asked long before the last one's timeout is up.
"""

import asyncio
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from edge_app.fieldbus.failures import Failure, LinkError, exception_error
from edge_app.fieldbus.frames import FRAMINGS, Reply, Request, read_request
from edge_app.fieldbus.wire import Wire
from edge_app.site.wiring import Bus

PACE = 1 / 3  # of a timeout, between requests on a serial line. A converter would queue them.


class Question(NamedTuple):
    """The read that every unit is asked. To refuse it is an answer too."""

    table: str = "holding"
    address: int = 0
    registers: int = 1


class RollCall:
    def __init__(self, bus: Bus, question: Question) -> None:
        self.bus = bus
        self.present: dict[int, float] = {}  # by unit id, the seconds that each took to answer
        self.asked: set[int] = set()
        self.garbled = False  # bytes came that made no frame
        self.gateway = False  # a converter spoke for a unit that did not
        self._question, self._framing = question, FRAMINGS[bus.framing]
        self._wire, self._frame = Wire(bus, Path()), b""
        self._owed: dict[int, tuple[Request, float]] = {}  # each with the time that it was sent

    async def call(self, unit_ids: Iterable[int], progress: Callable[[int], None]) -> None:
        """Asks those that it has not asked before."""
        pace_s = self.bus.timeout * (PACE if self.bus.serial else 1)
        try:
            for unit_id in [unit_id for unit_id in unit_ids if unit_id not in self.asked]:
                progress(unit_id)
                if not self._wire.is_open:
                    await self._wire.open()
                await asyncio.sleep(self.bus.silence)
                with suppress(LinkError):  # some servers hang up on a unit id that is not theirs
                    self._ask(unit_id)
                    await self._listen(unit_id, pace_s)
            with suppress(LinkError):
                for unit_id in list(self._owed):
                    await self._listen(unit_id, self.bus.timeout)
        finally:
            self._wire.close()
            self._owed.clear()

    def _ask(self, unit_id: int) -> None:
        request = read_request(unit_id, *self._question)
        self._frame = self._framing.frame(request.pdu, unit_id, unit_id + 1)
        self.asked.add(unit_id)
        self._owed[unit_id] = request, time.monotonic()
        self._wire.send(self._frame)

    async def _listen(self, unit_id: int, wait_s: float) -> None:
        """To anybody, until this unit answers or `wait_s` has passed since it was asked."""
        wire = self._wire
        while unit_id in self._owed:
            request, sent = self._owed[unit_id]
            frames_s = self.bus.wire_time(len(request.pdu) + request.size)
            if not await wire.listen(sent + frames_s + wait_s):
                self.garbled |= bool(wire.heard)
                return
            wire.heard = wire.heard.replace(self._frame, b"")  # a two-wire adapter may hear itself
            while reply := self._take_reply():
                self._credit(reply)

    def _take_reply(self) -> Reply | None:
        heard = self._wire.heard
        for request, _ in self._owed.values():
            if reply := self._framing.find(heard, request):
                self._wire.heard = heard[: reply.start] + heard[reply.end :]
                return reply
        return None

    def _credit(self, reply: Reply) -> None:
        if reply.unit_id not in self._owed or not self._owed[reply.unit_id][0].fits(reply.pdu):
            return
        _, sent = self._owed.pop(reply.unit_id)
        refusal = exception_error(reply.pdu[1], 0).kind if len(reply.pdu) == 2 else None
        if refusal == Failure.BEHIND_GATEWAY or (refusal == Failure.BUSY and self.bus.tcp):
            self.gateway = True
        else:
            self.present[reply.unit_id] = time.monotonic() - sent
