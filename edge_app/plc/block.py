"""The PLC block: one definition of what stands at each address.

Every part has a slot of fixed size, with room to spare, so a new output moves no address.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from edge_app.engine.estimates import Estimates
from edge_app.errors import InputError
from edge_app.fieldbus import codec
from edge_app.site.site import Site

HEADER, STREAM, REACTOR = 8, 8, 24  # registers in a slot
MOST_REGISTERS = 123  # in one write


@dataclass(frozen=True)
class Register:
    name: str
    address: int
    type: str
    unit: str
    value: Callable[[Estimates], float] | None  # None for the heartbeat


class Block:
    def __init__(self, site: Site) -> None:
        if site.plc is None:
            raise InputError(f"{site.path}: [plc] is missing; add it with a bus and an address")
        self.address, self._order = site.plc.address, site.plc.byte_order
        self.registers = list(_layout(site, self.address))
        self.size = max(r.address + codec.width(r.type) for r in self.registers) - self.address
        if self.address + self.size > 65536:
            last = 65536 - self.size
            raise InputError(f"{site.path}: [plc] address: the block fits only up to {last}")

    def encode(self, estimates: Estimates, heartbeat: int) -> list[int]:
        words = [0] * self.size
        for register in self.registers:
            value = register.value(estimates) if register.value else heartbeat
            encoded = codec.encode(max(-3e38, min(value, 3e38)), register.type, self._order)
            at = register.address - self.address
            words[at : at + len(encoded)] = encoded
        return words

    def decode(self, words: list[int]) -> dict[str, float]:
        """As the PLC would read it."""
        return {
            r.name: codec.decode(words[at : at + codec.width(r.type)], r.type, self._order)
            for r in self.registers
            for at in [r.address - self.address]
        }


def _layout(site: Site, at: int) -> Iterator[Register]:
    yield Register("heartbeat", at, "uint16", "", None)
    at += HEADER
    for name, network in site.networks.items():
        for stream in network.streams:
            tag, flow = f"{name}.{stream}", partial(_of_flow, name, stream)
            yield Register(f"{tag}.flow", at, "float32", network.unit, partial(flow, "flow"))
            yield Register(f"{tag}.quality", at + 2, "uint16", "", partial(flow, "quality"))
            at += STREAM
    for name in site.reactors:
        yield Register(f"{name}.qr", at, "float32", "kW", partial(_of_heat, name, "qr_kw"))
        yield Register(f"{name}.quality", at + 2, "uint16", "", partial(_of_heat, name, "quality"))
        at += REACTOR


def _of_flow(network: str, stream: str, field: str, estimates: Estimates) -> float:
    return float(getattr(estimates.flows[network][stream], field))


def _of_heat(reactor: str, field: str, estimates: Estimates) -> float:
    return float(getattr(estimates.heats[reactor], field))
