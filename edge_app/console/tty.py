"""Keys from and text to an open serial port, at a bounded cost whatever is at the other end."""

import asyncio
import os
import termios
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from edge_app.console.editor import KeyDecoder

TYPEAHEAD = 256  # bytes; of more, the newest are kept
CHUNK = 4096  # bytes, which is also what a serial driver buffers
READ_PAUSE_S = 0.005  # after each read, so that a flood cannot keep the daemon busy
FLOOD, TYPING_PAUSE_S = 1024, 0.5  # nobody types this many bytes without a pause this long


class Tty:
    """Raises OSError once the port is unplugged. `listen` must run beside its user."""

    def __init__(self, descriptor: int, baud: int) -> None:
        self._descriptor, self._byte_s = descriptor, 10 / baud
        self._loop = asyncio.get_running_loop()
        self._typed: deque[int] = deque(maxlen=TYPEAHEAD)
        self._keys, self._news = KeyDecoder(), asyncio.Event()
        self._burst, self._heard_at, self._sent_by = 0, 0.0, 0.0
        self.unread: str | None = None  # a key that was looked at, and is left for the next reader

    @property
    def flooded(self) -> bool:
        """By a paste, by noise, or by a loop. To answer a loop is to feed it."""
        return self._burst > FLOOD and time.monotonic() < self._heard_at + TYPING_PAUSE_S

    @property
    def backlog_s(self) -> float:
        """Until all that was sent has left."""
        return max(self._sent_by - time.monotonic(), 0.0)

    async def listen(self) -> None:
        while True:
            await self._ready(self._loop.add_reader, self._loop.remove_reader)
            with suppress(BlockingIOError):
                if not (data := os.read(self._descriptor, CHUNK)):
                    raise OSError("it was unplugged")
                now = time.monotonic()
                self._burst = len(data) + self._burst * (now < self._heard_at + TYPING_PAUSE_S)
                self._heard_at = now
                self._typed.extend(data[-TYPEAHEAD:])
                self._news.set()
            await asyncio.sleep(READ_PAUSE_S)

    async def key(self, within_s: float | None) -> str | None:
        """None if none came in time."""
        key, self.unread = self.unread, None
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                while not key:
                    while not self._typed:
                        self._news.clear()
                        await self._news.wait()
                    key = self._keys.feed(self._typed.popleft())
        if not key:
            self._keys = KeyDecoder()  # half an escape sequence must not swallow the next letter
        return key

    async def send(self, text: str) -> None:
        """If the port takes nothing for too long, nobody is reading, and it is all dropped."""
        data = text.encode("ascii")
        self._sent_by = time.monotonic() + min(
            self.backlog_s + len(data) * self._byte_s, CHUNK * self._byte_s
        )
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                try:
                    async with asyncio.timeout(CHUNK * self._byte_s + TYPING_PAUSE_S):
                        await asyncio.sleep(READ_PAUSE_S)
                        await self._ready(self._loop.add_writer, self._loop.remove_writer)
                except TimeoutError:
                    self._typed.clear()
                    with suppress(termios.error):
                        termios.tcflush(self._descriptor, termios.TCOFLUSH)
                    return

    async def _ready(
        self, add: Callable[[int, Callable[[], None]], None], remove: Callable[[int], bool]
    ) -> None:
        ready = asyncio.Event()
        add(self._descriptor, ready.set)
        try:
            await ready.wait()
        finally:
            remove(self._descriptor)
