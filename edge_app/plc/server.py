"""Offers the block over Modbus TCP, read-only, to a DCS that polls."""

import asyncio
import math
import struct
import time
from contextlib import suppress

from edge_app.fieldbus.frames import EXCEPTION, FRAMINGS, MOST_READ, TABLES
from edge_app.fieldbus.health import Alarm
from edge_app.fieldbus.ports import reason
from edge_app.plc.block import Block
from edge_app.site.wiring import Server

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
IDLE_S = 120.0  # a silent client is then dropped: one that is switched off never disconnects
# If the server is full, a client that is silent this long gives way to a new one.
REPLACEABLE_S = 3.0
CLEAR_AFTER_SCANS = 60
RETRY_S = 2.0
STALE_SCANS = 5


class BlockServer:
    """Answers to any unit id. Until the first scan the block is all zeros, which is bad."""

    def __init__(self, block: Block, settings: Server, scan_s: float) -> None:
        ended = f"the Modbus server listens on {settings.listen}"
        self.down = Alarm(("server_down", "server_up"), ended, clear_after=1)
        self.full = Alarm(
            ("server_full", "server_room"),
            "the Modbus server has room",
            clear_after=CLEAR_AFTER_SCANS,
        )
        self.clients: dict[asyncio.StreamWriter, float] = {}  # when each last asked
        self.turned_away = 0
        self._address, self._settings = block.address, settings
        self._words, self._scan_s = [0] * block.size, scan_s
        self._stale_at = math.inf

    def offer(self, words: list[int]) -> None:
        self._words, self._stale_at = words, time.monotonic() + STALE_SCANS * max(self._scan_s, 1)
        self.full.not_seen()

    async def run(self) -> None:
        server = await self._listen()
        try:
            await asyncio.Future()
        finally:
            server.close()
            for client in self.clients:
                client.transport.abort()

    async def _listen(self) -> asyncio.Server:
        while True:
            try:
                server = await asyncio.start_server(self._talk, *self._settings.listen)
            except (OSError, ValueError) as error:
                where = self._settings.listen
                self.down.seen(f"the Modbus server cannot listen on {where}: {reason(error)}")
                await asyncio.sleep(RETRY_S)
            else:
                self.down.not_seen()
                return server

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self.clients) < self._settings.max_clients or self._make_room():
            self.clients[writer] = -math.inf
            # Python 3.11 logs a traceback for a client's task that ends cancelled.
            with suppress(OSError, EOFError, asyncio.CancelledError):
                while await self._serve_one(reader, writer):
                    pass
            self.clients.pop(writer, None)
        writer.transport.abort()

    def _make_room(self) -> bool:
        """Drops the longest silent client: a DCS that reconnects leaves its old connection."""
        idlest = min(self.clients, key=self.clients.__getitem__)
        if silent := time.monotonic() - self.clients[idlest] >= REPLACEABLE_S:
            del self.clients[idlest]
            idlest.transport.abort()
        self.turned_away += not silent
        what = "dropped a silent client" if silent else "turned a client away"
        self.full.seen(
            f"the Modbus server is full, and {what}: if over {self._settings.max_clients} poll it,"
            " raise [server] max_clients"
        )
        return silent

    async def _serve_one(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bool:
        """False if the client does not speak Modbus."""
        async with asyncio.timeout(IDLE_S):
            transaction, protocol, size, unit = struct.unpack(">HHHB", await reader.readexactly(7))
            if protocol or not 2 <= size <= 254:
                return False
            reply = self._answer(await reader.readexactly(size - 1))
            if writer not in self.clients:
                return False
            self.clients[writer] = time.monotonic()
            writer.write(FRAMINGS["tcp"].frame(reply, unit, transaction))
            await writer.drain()
        await asyncio.sleep(0)  # a flood of requests must not hold up the scan
        return True

    def _answer(self, request: bytes) -> bytes:
        function, count = request[0], int.from_bytes(request[3:5])
        start = int.from_bytes(request[1:3]) - self._address
        if function not in TABLES.values():
            code = ILLEGAL_FUNCTION
        elif len(request) != 5 or not 0 < count <= MOST_READ:
            code = ILLEGAL_VALUE
        elif not 0 <= start <= len(self._words) - count:
            code = ILLEGAL_ADDRESS
        elif time.monotonic() > self._stale_at:
            code = DEVICE_FAILURE
        else:
            words = self._words[start : start + count]
            return struct.pack(f">BB{count}H", function, 2 * count, *words)
        return bytes((function | EXCEPTION, code))
