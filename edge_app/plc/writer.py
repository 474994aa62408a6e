"""Writes the block to the PLC, and reads it back from time to time."""

import asyncio
import math
import random
import time
from collections.abc import Sequence

from edge_app.fieldbus.failures import Failure, LinkError
from edge_app.fieldbus.health import Alarm, PeerHealth
from edge_app.fieldbus.link import Link
from edge_app.plc.block import Block
from edge_app.site.wiring import Plc

READ_BACK_EVERY = 10  # writes
# These fail at once, so they delay no meter.
INSTANT = (Failure.UNREACHABLE, Failure.DISCONNECTED, Failure.REFUSED)


async def write_block(block: Block, link: Link, plc: Plc, words: Sequence[int]) -> None:
    """The heartbeat is written last, so it is not written at all if an earlier write fails."""
    for part in block.in_order(words):
        sent = words[part.start : part.stop]
        await link.write(plc.unit_id, block.address + part.start, sent, plc.write_function)


async def read_block(block: Block, link: Link, plc: Plc) -> list[int]:
    words = [0] * block.size
    for part in block.reads:
        first = block.address + part.start
        words[part.start : part.stop] = await link.read(plc.unit_id, "holding", first, len(part))
    return words


class PlcWriter:
    """`shared` says that meters are on the same bus."""

    def __init__(self, block: Block, link: Link, plc: Plc, scan_s: float, *, shared: bool) -> None:
        self.health = PeerHealth("the PLC", "plc")
        ended = "the PLC holds what was written again"
        self.mismatch = Alarm(("plc_mismatch", "plc_match"), ended, clear_after=3)
        self.slow = Alarm(("plc_slow", "plc_fits"), "the PLC's writes fit the scan again", after=4)
        self.writes = self.read_backs = 0  # that succeeded
        self._block, self._link, self._plc = block, link, plc
        self._scan_s, self._shared = scan_s, shared
        self._newest: list[int] = []
        self._fresh = asyncio.Event()

    @property
    def cause(self) -> str | None:
        """What is wrong, in words."""
        return self.health.cause or self.mismatch.message or self.slow.message

    def offer(self, words: list[int]) -> None:
        self._newest = words
        self._fresh.set()

    async def run(self) -> None:
        while await self._fresh.wait():
            if self._backed_off:
                self._fresh.clear()
                if not self.health.lost:
                    self.health.missed()
            elif (words := await self._write()) and self._read_back_due:
                await self._read_back(words)
            self._link.wire.stop_unused_timer()

    @property
    def _read_back_due(self) -> bool:
        return self._plc.read_back and self.writes % READ_BACK_EVERY == 1

    @property
    def _backed_off(self) -> bool:
        """Whether to skip a write, to save the meters its timeout. Never on the PLC's own bus."""
        health, backlog = self.health, self._link.backlog
        if backlog.backed_off(self._plc.unit_id) or (health.misses and backlog.waiting):
            return True
        slow = health.lost and health.last_error and health.last_error.kind not in INSTANT
        return bool(self._shared and slow) and time.monotonic() < health.retry_at

    async def _write(self) -> list[int] | None:
        """Returns the words that it wrote.

        A failed write is not repeated: the next scan's is sent.
        """
        try:
            try:
                await self._line_free()  # this can take long, so choose the values after it
            finally:
                self._fresh.clear()
            words, started = self._newest, time.monotonic()
            await write_block(self._block, self._link, self._plc, words)
        except LinkError as error:
            self.health.note(error)
            self.health.missed()
            return None
        self.health.latencies_s.append(self._link.latency_s)
        self.health.answered()
        self.writes += 1
        self._check_time(time.monotonic() - started)
        return words

    async def _line_free(self) -> None:
        """A write that waited in a gateway's queue would arrive old, so a read goes first."""
        link, unit_id = self._link, self._plc.unit_id
        await link.ready()
        if self._plc.read_back and link.backlog.waiting and not link.backlog.is_pending(unit_id):
            try:
                await link.read(unit_id, "holding", self._block.address, 1)
            except LinkError as error:
                while error.kind == Failure.HELD and link.backlog.is_pending(unit_id):
                    await link.await_late_replies(math.inf)

    def _check_time(self, took_s: float) -> None:
        if took_s <= self._scan_s:
            self.slow.not_seen()
            return
        self.slow.seen(
            f"the PLC misses scans: the block's {len(self._block.parts)} writes take"
            f" {1000 * took_s:.0f} ms; lengthen [site] scan, or give the PLC a faster bus"
        )

    async def _read_back(self, words: list[int]) -> None:
        """Reads back one part of the block. The wait is random, to catch a second writer."""
        await asyncio.sleep(random.uniform(0, self._scan_s / 2))
        if self._link.backlog.waiting:
            return
        part = self._block.reads[self.writes // READ_BACK_EVERY % len(self._block.reads)]
        first = self._block.address + part.start
        try:
            held = await self._link.read(self._plc.unit_id, "holding", first, len(part))
        except LinkError as error:
            self.health.note(error)
            return
        self.read_backs += 1
        if wrong := self._block.differences(words, held, part.start):
            self.mismatch.seen(
                f"the PLC does not hold what was written, at address {wrong[0]} and"
                f" {len(wrong) - 1} more: check [plc] address, and for a second writer"
            )
        elif part is self._block.reads[-1]:
            self.mismatch.not_seen()
