"""Which requests a scan makes, and how long they hold the line."""

from collections.abc import Iterable
from dataclasses import dataclass

from edge_app.fieldbus.taps import Tap
from edge_app.site.wiring import Bus, Device

MOST_REGISTERS = 125  # in one reply


@dataclass(frozen=True)
class Read:
    device: Device
    table: str
    address: int
    count: int
    taps: tuple[Tap, ...]


def plan_reads(taps: Iterable[Tap]) -> list[Read]:
    """One request for each run of neighbouring points. A gap may hold a forbidden register."""
    runs: list[list[Tap]] = []
    for tap in sorted(taps, key=lambda tap: (tap.device.name, tap.point.address)):
        if runs and _joins(runs[-1], tap):
            runs[-1].append(tap)
        else:
            runs.append([tap])
    return [_read(run) for run in runs]


def _read(run: list[Tap]) -> Read:
    first, last = run[0], run[-1]
    count = last.point.end - first.point.address
    return Read(first.device, first.profile.table, first.point.address, count, tuple(run))


def _joins(run: list[Tap], tap: Tap) -> bool:
    touches = tap.device == run[-1].device and tap.point.address == run[-1].point.end
    return touches and tap.point.end - run[0].point.address <= MOST_REGISTERS


def wire_time(bus: Bus, reads: Iterable[Read]) -> float:
    """Seconds of RTU frames and silences, at 11 bits a character, without the devices' delay."""
    return sum(8 + 5 + 2 * read.count + 2 * 3.5 for read in reads) * 11 / bus.baud
