"""What a simulated device or PLC answers to a request's PDU."""

import struct

from edge_app.fieldbus import codec
from edge_app.fieldbus.profile import Register
from edge_app.fieldbus.taps import Tapped
from edge_app.simulator.script import Script

READS, WRITE = {3: "holding", 4: "input"}, 16
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3


def _refusal(request: bytes, code: int) -> bytes:
    return bytes([request[0] | 0x80, code])


def _registers(request: bytes, words: list[int]) -> bytes:
    return struct.pack(f">BB{len(words)}H", request[0], 2 * len(words), *words)


class Instrument:
    """One healthy device. Unused points are zero, and a unit register holds its highest code."""

    def __init__(self, tapped: Tapped, script: Script) -> None:
        device, self._profile, self._taps = tapped
        self._script, profile = script, self._profile
        self._order = device.byte_order or profile.byte_order or "ABCD"
        self._memory: dict[tuple[str, int], int] = {}
        for point in profile.points.values():
            self._store(point, 0)
        for status in profile.statuses.values():
            self._store(status, status.good[0])
        if teller := profile.order_register:
            self._store(teller, next((c for c, o in teller.codes.items() if o == self._order), 0))
        for register in profile.unit_registers.values():
            self._store(register, max(register.codes))

    def answer(self, request: bytes) -> bytes | None:
        if any(self._script.silent(tap.signal) for tap in self._taps):
            return None
        if request[0] not in READS or len(request) != 5:
            return _refusal(request, ILLEGAL_FUNCTION)
        first, count = struct.unpack(">HH", request[1:])
        if not 0 < count <= self._profile.most_registers:
            return _refusal(request, ILLEGAL_VALUE)
        asked = [(READS[request[0]], at) for at in range(first, first + count)]
        needed = asked[:: max(count - 1, 1)] if self._profile.largest_gap else asked
        if not all(at in self._memory for at in needed):
            return _refusal(request, ILLEGAL_ADDRESS)
        for tap in self._taps:
            if self._profile.locate(tap.point) in asked:
                codes = tap.unit_register and tap.unit_register.codes
                scale, offset, *_ = tap.scalings[codes[max(codes)] if codes else tap.unit or ""]
                value = (self._script.read(tap.signal) - offset) / scale
                self._store(tap.point, (value - tap.point.offset) / tap.point.scale)
        return _registers(request, [self._memory.get(at, 0) for at in asked])

    def _store(self, register: Register, number: float) -> None:
        (table, address), (low, high) = self._profile.locate(register), codec.span(register.type)
        words = self._profile.encode(register, min(max(number, low), high), self._order)
        self._memory |= {(table, at): word for at, word in enumerate(words, address)}


class Controller:
    """A PLC: holding registers that anyone may read and write."""

    def __init__(self) -> None:
        self.memory = [0] * 65536
        self.instrument: Instrument | None = None  # if the site also reads signals from it

    def answer(self, request: bytes) -> bytes | None:
        reply = self.instrument.answer(request) if self.instrument else None
        if reply and reply[0] in READS:
            return reply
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
