"""Numbers to and from 16-bit registers, in any of the four byte orders."""

import struct
from collections.abc import Sequence

FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}
NUMBERS = {kind: struct.Struct(">" + code) for kind, code in FORMATS.items()}
LARGEST_FLOAT32 = 3.4e38


def width(kind: str) -> int:
    """In registers."""
    return NUMBERS[kind].size // 2


def decode(registers: Sequence[int], kind: str, byte_order: str = "ABCD") -> float:
    data = struct.pack(f">{len(registers)}H", *_reordered(registers, byte_order))
    value: float = NUMBERS[kind].unpack(data)[0]
    return value


def encode(value: float, kind: str, byte_order: str = "ABCD") -> list[int]:
    data = NUMBERS[kind].pack(value if "float" in kind else round(value))
    return _reordered(struct.unpack(f">{len(data) // 2}H", data), byte_order)


def span(kind: str) -> tuple[float, float]:
    """The least and the most that the type holds."""
    if "float" in kind:
        return -LARGEST_FLOAT32, LARGEST_FLOAT32
    values = 1 << 16 * width(kind)
    return (0, values - 1) if kind.startswith("u") else (-values // 2, values // 2 - 1)


def swapped(word: int) -> int:
    return (word & 0xFF) << 8 | word >> 8


def _reordered(registers: Sequence[int], byte_order: str) -> list[int]:
    """Between ABCD and `byte_order`, either way. A single register is always high byte first."""
    words = list(registers)
    if len(words) > 1 and byte_order in ("BADC", "DCBA"):
        words = [swapped(word) for word in words]
    return words[::-1] if byte_order in ("CDAB", "DCBA") else words
