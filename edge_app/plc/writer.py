"""Writes the block to the PLC, and now and then looks whether it stayed there."""

import asyncio
import random
import time

from edge_app.fieldbus.failures import Failure, LinkError
from edge_app.fieldbus.health import Alarm, PeerHealth
from edge_app.fieldbus.link import Link
from edge_app.plc.block import Block

READ_BACK_EVERY = 10  # writes
INSTANT = (Failure.UNREACHABLE, Failure.DISCONNECTED, Failure.REFUSED)  # no meter waits for these


class Writer:
    """`shared` says that meters are on the same bus."""

    def __init__(
        self, block: Block, link: Link, unit_id: int, scan_s: float, *, shared: bool
    ) -> None:
        self.health = PeerHealth("the PLC", "plc")
        ended = "the PLC holds what was written again"
        self.mismatch = Alarm(("plc_mismatch", "plc_match"), ended, calm=3)
        self.writes = self.read_backs = 0  # that succeeded
        self._block, self._link, self._unit_id = block, link, unit_id
        self._scan_s, self._shared = scan_s, shared
        self._newest: list[int] = []
        self._fresh = asyncio.Event()

    @property
    def cause(self) -> str | None:
        """What is wrong, in words."""
        return self.health.cause or self.mismatch.message

    def offer(self, words: list[int]) -> None:
        self._newest = words
        self._fresh.set()

    async def run(self) -> None:
        while await self._fresh.wait():
            if self._backed_off:
                self._fresh.clear()
            elif (words := await self._write()) and self.writes % READ_BACK_EVERY == 1:
                await self._read_back(words)

    @property
    def _backed_off(self) -> bool:
        """Only to spare the meters its timeouts: on a bus of its own it is tried every scan."""
        health = self.health
        slow = health.lost and health.last_error and health.last_error.kind not in INSTANT
        return bool(self._shared and slow) and time.monotonic() < health.retry_at

    async def _write(self) -> list[int] | None:
        """What was written. After a failure it is dropped, and the next scan's is sent instead."""
        try:
            try:
                await self._link.ready()  # this can take long, so choose the values after it
            finally:
                self._fresh.clear()
            words = self._newest
            for part in reversed(self._block.parts):  # the heartbeat goes last
                address = self._block.address + part.start
                await self._link.write(self._unit_id, address, words[part.start : part.stop])
        except LinkError as error:
            self.health.note(error)
            self.health.missed()
            return None
        self.health.latencies_s.append(self._link.latency_s)
        self.health.answered()
        self.writes += 1
        return words

    async def _read_back(self, words: list[int]) -> None:
        """One part each time. The wait varies, to meet a second writer whatever its phase."""
        await asyncio.sleep(random.uniform(0, self._scan_s / 2))
        part = self._block.parts[self.writes // READ_BACK_EVERY % len(self._block.parts)]
        first, sent = self._block.address + part.start, words[part.start : part.stop]
        try:
            held = await self._link.read(self._unit_id, "holding", first, len(part))
        except LinkError as error:
            self.health.note(error)
            return
        self.read_backs += 1
        if wrong := [first + k for k, word in enumerate(held) if word != sent[k]]:
            self.mismatch.seen(
                f"the PLC does not hold what was written, at address {wrong[0]} and"
                f" {len(wrong) - 1} more: check [plc] address, and for a second writer"
            )
        elif part is self._block.parts[-1]:
            self.mismatch.not_seen()
