"""Scan times that do not drift."""

import asyncio
import math
import time
from collections.abc import AsyncIterator


async def beats(period_s: float) -> AsyncIterator[float]:
    """The Unix time of each scan, as it falls due. A scan that was overrun is skipped.

    Waits are on the monotonic clock, and counted from the start so that their errors do not add up.
    """
    start, wall, count = time.monotonic(), time.time(), 0
    while True:
        yield wall + count * period_s
        count = max(count + 1, math.floor((time.monotonic() - start) / period_s))
        await asyncio.sleep(start + count * period_s - time.monotonic())
