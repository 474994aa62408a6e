"""The gateway's clocks. Tests replace them with simulated ones."""

import asyncio
import ctypes
import time
from contextlib import suppress
from pathlib import Path

TIME_ERROR = 5  # from adjtimex, while the clock is not synchronised


class Clock:
    def wall(self) -> float:
        """Unix seconds. It may be set at any moment, in either direction."""
        return time.time()

    def steady(self) -> float:
        """Monotonic seconds. Two readings can be compared only within one boot."""
        return time.monotonic()

    def boot(self) -> str:
        with suppress(OSError):
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return ""

    def synced(self) -> bool:
        """Whether the kernel says that the wall clock follows a time server."""
        adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
        query = ctypes.create_string_buffer(512)  # a struct timex with no modes sets nothing
        return adjtimex is not None and 0 <= adjtimex(query) < TIME_ERROR

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
