"""Bytes to and from one bus, and a trace of the latest."""

import asyncio
import os
import time
from collections import deque
from pathlib import Path

from edge_app.fieldbus.failures import Failure, LinkError
from edge_app.fieldbus.ports import Port, close_port, open_port
from edge_app.site.wiring import Bus

RECEIVE_BUFFER = 2048  # bytes: room for an echo and a few of the longest ASCII frames

TraceEntry = tuple[float, bool, bytes]  # the monotonic time, sent (or else received), and the data


class Wire:
    def __init__(self, bus: Bus, folder: Path) -> None:
        self.received = b""  # since the last send, less what the reader has taken
        self.quiet_since = 0.0
        self.trace: deque[TraceEntry] = deque(maxlen=256)
        self._bus, self._folder = bus, folder
        self._port: Port | None = None
        self._arrival: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = 0.0

    @property
    def is_open(self) -> bool:
        return self._port is not None

    async def open(self) -> None:
        self._port = port = await open_port(self._bus, self._folder)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(port.fileno(), self._receive, port.fileno())
        self.quiet_since = time.monotonic()

    def close(self) -> None:
        if port := self._port:
            self._port = None
            self._loop.remove_reader(port.fileno())
            close_port(port)
            self._stop_timer()
            self._wake()

    def stop_unused_timer(self) -> None:
        """`listen` leaves its timer running for the next request. Call this if none follows."""
        if not self._arrival or self._arrival.done():  # no other task is listening
            self._stop_timer()

    def send(self, frame: bytes) -> None:
        self.received = b""
        try:
            sent = os.write(self._port.fileno(), frame) if self._port else 0
        except OSError:
            sent = 0
        if sent < len(frame):
            self.close()
            raise self._closed()
        self.trace.append((time.monotonic(), True, frame))

    async def listen(self, until: float) -> bool:
        """Waits for more bytes, but may return sooner. False if `until` had already passed."""
        if not self._port:
            raise self._closed()
        if (left_s := until - time.monotonic()) <= 0:
            return False
        # A timer that is still running is used again, which saves CPU time in each request.
        if not self._timer or until < self._timer_due:
            self._stop_timer()
            self._timer, self._timer_due = self._loop.call_later(left_s, self._time_out), until
        self._arrival = self._loop.create_future()
        await self._arrival
        return True

    def _closed(self) -> LinkError:
        if self._bus.udp:  # it has no connection to lose
            return LinkError(Failure.UNREACHABLE, f"{self._bus.where}: nothing listens there")
        return LinkError(Failure.DISCONNECTED)

    def _receive(self, descriptor: int) -> None:
        try:
            data = os.read(descriptor, RECEIVE_BUFFER)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            # Close it at once. While the old device file is open, an adapter that is plugged in
            # again gets a new name.
            self.close()
            return
        self.received = (self.received + data)[-RECEIVE_BUFFER:]
        self.quiet_since = time.monotonic()
        self.trace.append((self.quiet_since, False, data))
        self._wake()

    def _time_out(self) -> None:
        self._timer = None
        self._wake()

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _wake(self) -> None:
        if self._arrival and not self._arrival.done():
            self._arrival.set_result(None)
