"""Real sockets and terminals, on a clock that moves only while everything waits.

With master and slaves in one process, a timeout is then met or missed whatever the machine's load,
and an hour of scans takes seconds. Threads and other processes do not share this clock.
"""

import asyncio
import functools
import random
import selectors
import socket
import time
from unittest.mock import patch

from edge_app.gateway.clock import Clock


class SimulatedTimeSelector(selectors.PollSelector):
    """Moves the clock forward where a real selector would wait.

    It uses poll, which first delivers a terminal's pending bytes. epoll does not.
    """

    def __init__(self):
        super().__init__()
        self.now = 1000.0
        self._marker = socket.socket(type=socket.SOCK_DGRAM)
        self._marker.bind(("127.0.0.1", 0))
        self._marker.connect(self._marker.getsockname())

    def select(self, timeout=None):
        self.now += 1e-6
        if (ready := super().select(0)) or timeout == 0:
            return ready
        self._marker.send(b".")  # once this arrives, all earlier loopback data has arrived too
        self._marker.recv(1)
        if not (ready := super().select(0)):
            assert timeout is not None, "deadlock: every task waits, and no timer is set"
            self.now += timeout
        return ready

    def close(self):
        self._marker.close()
        super().close()


class SimulatedWallClock(Clock):
    """For a gateway: a wall clock that starts at `START`, and runs with the simulated clock."""

    START = 1.8e9

    def __init__(self):
        self.offset = self.START - time.monotonic()

    def wall(self):
        return time.monotonic() + self.offset


def run(coroutine):
    random.seed(0)  # the PLC's writer waits for a random time before it reads back
    selector = SimulatedTimeSelector()
    with (
        patch("time.monotonic", lambda: selector.now),
        asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as runner,
    ):
        return runner.run(coroutine)


def simulated(test):
    """Runs an async test on the simulated clock."""
    return functools.wraps(test)(lambda *args, **kwargs: run(test(*args, **kwargs)))
