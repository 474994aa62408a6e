"""The slave's side of the three Modbus framings. It shares no code with the daemon's client."""

import struct
from collections.abc import Callable

Answer = Callable[[int, bytes], bytes | None]  # from a unit id and a PDU to the reply, or silence


def serve_tcp(buffer: bytearray, answer: Answer) -> bytes:
    """Take the whole requests out of `buffer`, and return their replies."""
    replies = b""
    while len(buffer) >= 8 and len(buffer) >= (end := 6 + max(int.from_bytes(buffer[4:6]), 2)):
        if pdu := answer(buffer[6], bytes(buffer[7:end])):
            replies += bytes(buffer[:4]) + struct.pack(">HB", len(pdu) + 1, buffer[6]) + pdu
        del buffer[:end]
    return replies


def serve_rtu(buffer: bytearray, answer: Answer) -> bytes:
    replies = b""
    while len(buffer) >= 8 and len(buffer) >= (end := 9 + buffer[6] if buffer[1] == 16 else 8):
        if crc(buffer[: end - 2]) != buffer[end - 2 : end]:
            buffer.clear()
        elif pdu := answer(buffer[0], bytes(buffer[1 : end - 2])):
            frame = bytes(buffer[:1]) + pdu
            replies += frame + crc(frame)
        del buffer[:end]
    return replies


def serve_ascii(buffer: bytearray, answer: Answer) -> bytes:
    replies = b""
    while end := buffer.find(b"\n") + 1:
        line = bytes(buffer[:end]).rpartition(b":")[2]
        del buffer[:end]
        try:
            frame = bytes.fromhex(line.decode("ascii"))
        except ValueError:
            continue
        if len(frame) > 2 and sum(frame) % 256 == 0 and (pdu := answer(frame[0], frame[1:-1])):
            reply = frame[:1] + pdu
            replies += f":{reply.hex()}{-sum(reply) % 256:02x}\r\n".upper().encode()
    return replies


def crc(frame: bytes | bytearray) -> bytes:
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return value.to_bytes(2, "little")


SERVERS = {"tcp": serve_tcp, "rtu": serve_rtu, "ascii": serve_ascii}
