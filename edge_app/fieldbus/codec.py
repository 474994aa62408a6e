"""Numbers to and from 16-bit registers, in any of the four byte orders."""

import struct
from collections.abc import Sequence

FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}


def width(kind: str) -> int:
    """In registers."""
    return struct.calcsize(">" + FORMATS[kind]) // 2


def decode(registers: Sequence[int], kind: str, byte_order: str = "ABCD") -> float:
    data = struct.pack(f">{len(registers)}H", *_reordered(registers, byte_order))
    value: float = struct.unpack(">" + FORMATS[kind], data)[0]
    return value


def encode(value: float, kind: str, byte_order: str = "ABCD") -> list[int]:
    data = struct.pack(">" + FORMATS[kind], value if "float" in kind else round(value))
    return _reordered(struct.unpack(f">{len(data) // 2}H", data), byte_order)


def _reordered(registers: Sequence[int], byte_order: str) -> list[int]:
    """Between ABCD and `byte_order`, either way. A single register is always high byte first."""
    words = list(registers)
    if len(words) > 1 and byte_order in ("BADC", "DCBA"):
        words = [(word & 0xFF) << 8 | word >> 8 for word in words]
    return words[::-1] if byte_order in ("CDAB", "DCBA") else words
