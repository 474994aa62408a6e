"""The whole site: [site] and the sections beside it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from edge_app import units
from edge_app.errors import suggest
from edge_app.site import values as v
from edge_app.site.keys import Mistakes, key, named_sections, section
from edge_app.site.ledger import LedgerSettings
from edge_app.site.network import Network
from edge_app.site.reactor import Reactor
from edge_app.site.simulation import Simulation
from edge_app.site.wiring import Bus, Device, Plc, Server, wiring_mistakes


def _timezone(raw: Any) -> ZoneInfo:
    name = v.text(raw)
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        fix = suggest(name, sorted(available_timezones()))
        raise ValueError(f'"{name}" is not a time zone; {fix}') from None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keys of [site]."""

    name: str = key(v.text, "The site's name, shown on the console and in reports.")
    scan: float = key(v.duration, "The time between readings.", 1.0)
    timezone: ZoneInfo = key(_timezone, "The clock that windows align to.", ZoneInfo("UTC"))
    contract_hour: int = key(v.integer(0, 23), "When the custody day starts.", 0)
    state_dir: str = key(v.text, "Where the daemon keeps its files.", "state")


@dataclass(frozen=True, kw_only=True)
class Sections:
    buses: dict[str, Bus] = named_sections(Bus, "bus")
    devices: dict[str, Device] = named_sections(Device, "device")
    networks: dict[str, Network] = named_sections(Network, "network")
    reactors: dict[str, Reactor] = named_sections(Reactor, "reactor")
    plc: Plc | None = section(Plc)
    server: Server | None = section(Server)
    ledger: LedgerSettings = section(LedgerSettings, LedgerSettings())
    simulation: Simulation = section(Simulation, Simulation())


@dataclass(frozen=True, kw_only=True)
class Site(Settings, Sections):
    path: Path  # of the file
    text: str  # the file's contents

    def resolve(self, path: str) -> Path:
        """A relative path starts at the site file."""
        return self.path.parent / path

    @property
    def readers(self) -> dict[str, Network | Reactor]:
        """Whatever reads signals, by its section's name."""
        networks = {f"network.{name}": network for name, network in self.networks.items()}
        return networks | {f"reactor.{name}": reactor for name, reactor in self.reactors.items()}

    @cached_property
    def signals(self) -> dict[str, str]:
        """Every signal, with the unit in which a scan carries it: that of its first reader."""
        signals: dict[str, str] = {}
        for reader in self.readers.values():
            for signal, unit in reader.signals.items():
                signals.setdefault(signal, unit)
        return signals

    def mistakes(self) -> Mistakes:
        if not self.readers:
            yield "network", "nothing to estimate; add a [network.NAME] or a [reactor.NAME]"
        yield from wiring_mistakes(self.buses, self.devices, self.plc)
        streams = [f"{n.name}.{stream}" for n in self.networks.values() for stream in n.streams]
        for name, reactor in self.reactors.items():
            for tag in set(reactor.streams).difference(streams):
                yield f"reactor.{name}.feed", f'no stream is "{tag}"; {suggest(tag, streams)}'
        for place, reader in self.readers.items():
            for signal, unit in reader.signals.items():
                if (first := self.signals[signal]) != unit and not _alike(first, unit):
                    yield place, f'"{signal}" cannot be in both {first} and {unit}'
        for name, network in self.networks.items():
            if network.window < self.scan:
                yield f"network.{name}.window", f"must be at least the scan, {self.scan:g} s"


def _alike(first: str, second: str) -> bool:
    return bool(first and second) and units.parse(first).powers == units.parse(second).powers
