"""Checks the PLC: what its block holds and, if the user asks, whether it takes the block."""

import asyncio
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from edge_app.commissioning.line import cause
from edge_app.fieldbus.failures import ADVICE, Failure, LinkError
from edge_app.fieldbus.frames import WRITE, WRITE_ONE
from edge_app.fieldbus.link import Link
from edge_app.plc.block import Block
from edge_app.plc.layout import HEARTBEAT_AT, TEST_PATTERN
from edge_app.plc.server import ILLEGAL_FUNCTION
from edge_app.plc.writer import read_block, write_block
from edge_app.site.site import Site
from edge_app.site.wiring import Plc

USUAL_LIMITS = 100, 64, 32, 16, 8, 2  # of registers in one request
PROTECTED = "check [plc] address, and that the PLC lets the whole block be written"
LONGEST_WATCH_S = 30.0  # for the heartbeat of a running daemon


@dataclass
class PlcCheck:
    site: Site
    plc: Plc
    words: list[int] = field(default_factory=list)  # what the block's registers held before
    unreachable: LinkError | None = None
    unread: LinkError | None = None
    most_read: int | None = None  # a most_registers with which it could be read after all
    written: bool = False
    unwritten: str | None = None  # why, if a write was asked for

    @property
    def holds_other_data(self) -> bool:
        if not any(self.words):
            return False
        pattern = Block(self.site).decode(self.words)["test_pattern"]
        return not math.isclose(pattern, TEST_PATTERN, rel_tol=1e-4)

    @property
    def write_only(self) -> bool:
        return bool(self.unread and self.unread.code == ILLEGAL_FUNCTION)

    async def read(self, link: Link) -> None:
        try:
            await link.ready()
        except LinkError as error:
            self.unreachable = error
            return
        try:
            if self.plc.read_back:
                self.words = await read_block(Block(self.site), link, self.plc)
        except LinkError as error:
            self.unread = error
            if error.kind == Failure.REFUSED and not self.write_only:
                self.most_read = await self._most_read(link)

    async def try_writing(self, link: Link) -> None:
        """Writes the block with every quality bad, so that no program uses it as values."""
        try:
            self.unwritten = await self._obstacle(link)
        except LinkError as error:
            self.unwritten = f"A read failed: {cause(error)}"
        self.written = not self.unwritten

    async def _most_read(self, link: Link) -> int | None:
        for plc in self._smaller():
            with suppress(LinkError):
                await read_block(Block(replace(self.site, plc=plc)), link, plc)
                return plc.most_registers
        return None

    async def _obstacle(self, link: Link) -> str | None:
        if self.unread and not self.write_only:
            return "Nothing was written, since they may hold other data."
        if self.holds_other_data:
            return "Nothing was written: clear them, or choose another [plc] address."
        if await self._heartbeat_changes(link):
            return "Nothing was written: a daemon is writing there. Stop it first."
        if error := await self._write(link, self.plc):
            return f"A write failed: {await self._remedy(link, error)}"
        if self.words and (address := await self._differs(link)) is not None:
            return (
                f"It acknowledges the block, but address {address} does not hold what was written:"
                " check [plc] address, and whether its program writes there."
            )
        return None

    async def _heartbeat_changes(self, link: Link) -> bool:
        if not (self.words and self.words[HEARTBEAT_AT]):
            return False
        await asyncio.sleep(min(2 * self.site.scan, LONGEST_WATCH_S))
        now = await read_block(Block(self.site), link, self.plc)
        return now[HEARTBEAT_AT] != self.words[HEARTBEAT_AT]

    async def _write(self, link: Link, plc: Plc) -> LinkError | None:
        block = Block(replace(self.site, plc=plc))
        try:
            await write_block(block, link, plc, block.blank())
        except LinkError as error:
            return error
        return None

    async def _differs(self, link: Link) -> int | None:
        block = Block(self.site)
        wrong = block.differences(block.blank(), await read_block(block, link, self.plc))
        return wrong[0] if wrong else None

    async def _remedy(self, link: Link, error: LinkError) -> str:
        """Tries other settings of [plc], and says which one works, if any."""
        if error.kind in (Failure.REFUSED, Failure.NO_REPLY, Failure.FAULTY, Failure.DISCONNECTED):
            for keys, plc in self._alternatives():
                if not await self._write(link, plc):
                    return f"{error}. It takes the block with [plc] {keys}."
            return f"{error}: {ADVICE[Failure.NO_REPLY] if error.code is None else PROTECTED}"
        return cause(error)

    def _alternatives(self) -> Iterator[tuple[str, Plc]]:
        if self.plc.write_function == WRITE:
            yield from ((f"most_registers = {p.most_registers}", p) for p in self._smaller())
        other = WRITE_ONE if self.plc.write_function == WRITE else WRITE
        yield f"write_function = {other}", replace(self.plc, write_function=other)

    def _smaller(self) -> list[Plc]:
        longest = max(map(len, Block(self.site).reads))
        return [replace(self.plc, most_registers=most) for most in USUAL_LIMITS if most < longest]
