"""What a simulated device or PLC answers to a request's PDU."""

import struct
from collections.abc import Iterable

from edge_app.fieldbus.taps import Tap
from edge_app.simulator.script import Script

READS, WRITE = {3: "holding", 4: "input"}, 16
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3


def _refusal(request: bytes, code: int) -> bytes:
    return bytes([request[0] | 0x80, code])


def _registers(request: bytes, words: list[int]) -> bytes:
    return struct.pack(f">BB{len(words)}H", request[0], 2 * len(words), *words)


class Instrument:
    """One device. Points of its profile that the site does not read are zero."""

    def __init__(self, taps: Iterable[Tap], script: Script) -> None:
        self._taps, self._script = list(taps), script
        self._profile = self._taps[0].profile

    def answer(self, request: bytes) -> bytes | None:
        if any(self._script.silent(tap.signal) for tap in self._taps):
            return None
        if READS.get(request[0]) != self._profile.table or len(request) != 5:
            return _refusal(request, ILLEGAL_FUNCTION)
        first, count = struct.unpack(">HH", request[1:])
        asked = range(first, first + count)
        memory = {at: 0 for p in self._profile.points.values() for at in range(p.address, p.end)}
        if not all(at in memory for at in asked):
            return _refusal(request, ILLEGAL_ADDRESS)
        for tap in self._taps:
            if tap.point.address in asked:
                memory |= enumerate(tap.encode(self._script.read(tap.signal)), tap.point.address)
        return _registers(request, [memory[at] for at in asked])


class Controller:
    """A PLC: holding registers that anyone may read and write."""

    def __init__(self) -> None:
        self.memory = [0] * 65536

    def answer(self, request: bytes) -> bytes | None:
        if request[0] not in (*READS, WRITE) or len(request) < 5:
            return _refusal(request, ILLEGAL_FUNCTION)
        first, count = struct.unpack(">HH", request[1:5])
        if not 0 < count <= 125 or (request[0] == WRITE and len(request) != 6 + 2 * count):
            return _refusal(request, ILLEGAL_VALUE)
        if first + count > len(self.memory):
            return _refusal(request, ILLEGAL_ADDRESS)
        if request[0] != WRITE:
            return _registers(request, self.memory[first : first + count])
        self.memory[first : first + count] = struct.unpack(f">{count}H", request[6:])
        return request[:5]
