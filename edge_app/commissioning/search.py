"""Finds the settings and unit ids on a line, trying the likely ones first.

Every id at every setting would take a quarter of an hour. So a few ids are tried at each setting,
and all the others only where one of those answers.
"""

from collections.abc import Callable, Sequence
from functools import partial

from edge_app.commissioning.bus_scan import BusScan, Query
from edge_app.commissioning.line import LIKELIEST
from edge_app.fieldbus.failures import LinkError
from edge_app.fieldbus.ports import NO_PARITY
from edge_app.site.wiring import Bus

SERIAL_IDS = (1, 247, *range(2, 247))  # makers ship at 1 or 247. 0 would be a broadcast.
TCP_IDS = (1, 2, 255, 0, *range(3, 248))  # a gateway would hold its line for 255 and 0
FEW, SOME = 4, 16  # unit ids, in the first round and the second

OnAttempt = Callable[[Bus, int], None]  # is told each setting and unit id before it is tried


class LineSearch:
    """What it has found so far can be read at any time."""

    def __init__(self, settings: Sequence[Bus], unit_id: int | None, query: Query) -> None:
        self.scans = [BusScan(bus, query) for bus in settings]
        self.refused: list[BusScan] = []  # settings that the port cannot take
        every = TCP_IDS if settings[0].framing == "tcp" else SERIAL_IDS
        self.unit_ids = every if unit_id is None else (unit_id,)

    @property
    def answered(self) -> list[BusScan]:
        return [scan for scan in self.scans if scan.present]

    async def run(self, progress: OnAttempt) -> None:
        # The first round tries every setting, even after a device is found. Another device may
        # still have its factory settings.
        for scan in self.scans:
            await self._try(scan, FEW, progress)
        usable = [scan for scan in self.scans if scan not in self.refused]
        for scans, count in (usable, SOME), (usable[: len(LIKELIEST)], len(self.unit_ids)):
            for scan in scans:
                if not self.answered:
                    await self._try(scan, count, progress)

    async def look_for_enron(self, progress: OnAttempt) -> None:
        """Such a device refuses most addresses, but has a float at 7001."""
        for scan in self.answered:
            second = BusScan(scan.bus, Query(address=7001))
            await second.run(sorted(scan.present)[:SOME], partial(progress, scan.bus))
            scan.enron |= second.enron

    async def _try(self, scan: BusScan, count: int, progress: OnAttempt) -> None:
        found = {unit_id for other in self.answered for unit_id in other.present}
        sought = [unit_id for unit_id in self.unit_ids if unit_id not in found]
        likely = [unit_id for unit_id in self.unit_ids[:count] if unit_id not in found]
        try:
            await scan.run(likely, partial(progress, scan.bus))
            if scan.present:
                await scan.run(sought, partial(progress, scan.bus))
        except LinkError as error:
            self.refused.append(scan)
            if NO_PARITY not in str(error) or self.refused == self.scans:
                raise
