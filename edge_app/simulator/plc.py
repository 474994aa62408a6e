"""What a simulated PLC answers to a request's PDU."""

import struct

from edge_app.simulator.instrument import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    READ_TABLES,
    Instrument,
    refusal,
    registers,
)
from edge_app.simulator.script import Script
from edge_app.site.wiring import Plc

WRITE_ONE, WRITE = 6, 16
PLC = "plc"  # as the target of a dropout


class SimulatedPlc:
    """Holding registers, within the limits that the site states for its PLC."""

    def __init__(self, plc: Plc | None, script: Script) -> None:
        self.memory = [0] * 65536
        self.instrument: Instrument | None = None  # if the site also reads signals from it
        self._script = script
        self._most = plc.most_registers if plc and plc.most_registers < 123 else 125
        self._functions = {*READ_TABLES, WRITE_ONE, WRITE}
        if plc and plc.write_function == WRITE_ONE:
            self._functions.remove(WRITE)
        if plc and not plc.read_back:
            self._functions -= READ_TABLES.keys()

    def answer(self, request: bytes) -> bytes | None:
        if self._script.silent(PLC):
            return None
        reply = self.instrument.answer(request) if self.instrument else None
        if reply and reply[0] == request[0]:
            return reply
        if request[0] not in self._functions or len(request) < 5:
            return refusal(request, ILLEGAL_FUNCTION)
        first, count = struct.unpack(">HH", request[1:5])
        if request[0] == WRITE_ONE:
            self.memory[first] = count
            return request[:5]
        if not 0 < count <= self._most or (request[0] == WRITE and len(request) != 6 + 2 * count):
            return refusal(request, ILLEGAL_VALUE)
        if first + count > len(self.memory):
            return refusal(request, ILLEGAL_ADDRESS)
        if request[0] != WRITE:
            return registers(request, self.memory[first : first + count])
        self.memory[first : first + count] = struct.unpack(f">{count}H", request[6:])
        return request[:5]
