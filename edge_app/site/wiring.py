"""[bus.NAME], [device.NAME] and [plc]: what is wired to the gateway."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from edge_app.errors import suggest
from edge_app.site import values as v
from edge_app.site.keys import Mistakes, key

BYTE_ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def endpoint(raw: Any) -> Endpoint:
    host, _, port = v.text(raw).rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(f'must be a host and a port, such as "plc.local:502", not "{raw}"')
    return Endpoint(host.strip("[]"), int(port))


@dataclass(frozen=True, kw_only=True)
class Bus:
    name: str
    serial: str | None = key(v.text, "The path of a serial port.", None)
    tcp: Endpoint | None = key(endpoint, 'A TCP peer, as "host:port".', None)
    framing: str = key(v.choice(["rtu", "ascii", "tcp"]), "rtu on serial, tcp on TCP.", "")
    baud: int = key(v.integer(300, 921600), "The serial line's speed.", 19200)
    parity: str = key(v.choice("NEO"), "None, even or odd.", "E")
    timeout: float = key(v.duration, "How long to wait for a reply.", 0.3)

    def __post_init__(self) -> None:
        object.__setattr__(self, "framing", self.framing or ("tcp" if self.tcp else "rtu"))

    def mistakes(self) -> Mistakes:
        if (self.serial is None) == (self.tcp is None):
            yield "serial", "a bus needs either serial or tcp, and not both"
        elif self.serial and self.framing == "tcp":
            yield "framing", 'a serial line takes "rtu" or "ascii"'


@dataclass(frozen=True, kw_only=True)
class Device:
    name: str
    bus: str = key(v.text, "The name of its bus.")
    unit_id: int = key(v.integer(0, 255), "Its Modbus address.")
    profile: str = key(v.text, "A built-in profile's name, or the path of your own.")


@dataclass(frozen=True, kw_only=True)
class Plc:
    bus: str = key(v.text, "The name of its bus.")
    unit_id: int = key(v.integer(0, 255), "Its Modbus address.", 1)
    address: int = key(v.integer(0, 65535), "The zero-based wire address of the block.")
    byte_order: str = key(v.choice(BYTE_ORDERS), "Of 32-bit values; A is the highest.", "ABCD")


@dataclass(frozen=True, kw_only=True)
class Server:
    listen: Endpoint = key(endpoint, "Where a DCS may poll the block.", Endpoint("127.0.0.1", 5502))


def wiring_mistakes(buses: dict[str, Bus], devices: dict[str, Device], plc: Plc | None) -> Mistakes:
    """Those that lie between sections."""
    wired: dict[str, Device | Plc | None] = {f"device.{n}": d for n, d in devices.items()}
    for place, peer in (wired | {"plc": plc}).items():
        if peer and peer.bus not in buses:
            yield f"{place}.bus", f'no bus is "{peer.bus}"; {suggest(peer.bus, buses)}'
