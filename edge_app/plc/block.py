"""The PLC block: estimates to registers, and back."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from edge_app.engine.estimates import Estimates, Quality
from edge_app.errors import InputError
from edge_app.fieldbus import codec
from edge_app.fieldbus.frames import MOST_WRITTEN
from edge_app.plc.layout import HEARTBEAT_AT, STATUS_AT, Slot, Values, layout_id, slots_of
from edge_app.site.site import Site

SPANS = {kind: codec.span(kind) for kind in codec.FORMATS}


class Register(NamedTuple):
    name: str
    address: int
    type: str
    unit: str
    meaning: str


class Block:
    """With a [server] and no [plc], it starts at address 0 and is ABCD."""

    def __init__(self, site: Site) -> None:
        if not (site.plc or site.server):
            raise InputError(f"{site.path}: [plc] is missing; add it with a bus and an address")
        self.address = site.plc.address if site.plc else 0
        self.byte_order = site.plc.byte_order if site.plc else "ABCD"
        slots = slots_of(site)
        *starts, self.size = accumulate((slot.size for slot in slots), initial=0)
        if self.address + self.size > 65536:
            last = 65536 - self.size
            raise InputError(f"{site.path}: [plc] address: the block fits only up to {last}")
        self._slots = dict(zip(starts, slots, strict=True))
        self._sent: dict[int, Values] = {}
        self.layout = layout_id(site)
        self.registers = [
            Register(slot.prefix + name, self.address + start + offset, *rest)
            for start, slot in self._slots.items()
            for name, offset, *rest in sorted(slot.items, key=lambda item: item.offset)
        ]
        self.parts = self._split()

    def encode(self, estimates: Estimates, heartbeat: int, status: int = 0) -> list[int]:
        words = [0] * self.size
        for start, slot in self._slots.items():
            values = self._sendable(start, slot, slot.values(estimates))
            for item in slot.items:
                encoded = codec.encode(values[item.name], item.type, self.byte_order)
                words[start + item.offset : start + item.offset + len(encoded)] = encoded
        words[HEARTBEAT_AT], words[STATUS_AT] = heartbeat, status
        return words

    def decode(self, words: Sequence[int]) -> dict[str, float]:
        """As the PLC would read it."""
        return {
            r.name: codec.decode(words[at : at + codec.width(r.type)], r.type, self.byte_order)
            for r in self.registers
            for at in [r.address - self.address]
        }

    def _sendable(self, start: int, slot: Slot, values: Values) -> Values:
        """If a number is NaN or too large, the slot's last values go instead, marked bad."""
        if all(SPANS[i.type][0] <= values[i.name] <= SPANS[i.type][1] for i in slot.items):
            self._sent[start] = values
            return values
        last = self._sent.get(start, dict.fromkeys(values, 0))
        return last | {name: Quality.BAD for name in last if name.endswith("quality")}

    def _split(self) -> list[range]:
        """One write each. No slot is cut, so a value and its quality always change together."""
        parts = [range(0)]
        for start, slot in self._slots.items():
            if start + slot.size - parts[-1].start > MOST_WRITTEN:
                parts.append(range(start, start))
            parts[-1] = range(parts[-1].start, start + slot.size)
        return parts
