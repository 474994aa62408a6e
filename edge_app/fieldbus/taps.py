"""Ties each signal of a site to one point of one device."""

from collections.abc import Sequence
from dataclasses import dataclass

from edge_app import units
from edge_app.errors import InputError, suggest
from edge_app.fieldbus import codec
from edge_app.fieldbus.profile import Point, Profile, load_profile
from edge_app.site.keys import Reader
from edge_app.site.site import Site
from edge_app.site.wiring import Device


@dataclass(frozen=True)
class Tap:
    signal: str
    device: Device
    profile: Profile
    point: Point
    scale: float  # signal = scale * number + offset
    offset: float

    def decode(self, registers: Sequence[int]) -> float:
        number = codec.decode(registers, self.point.type, self.profile.byte_order)
        return self.scale * number + self.offset

    def encode(self, value: float) -> list[int]:
        number = (value - self.offset) / self.scale
        return codec.encode(number, self.point.type, self.profile.byte_order)


def taps_of(site: Site) -> list[Tap]:
    reader, profiles, taps = Reader(), {}, {}
    for name, device in site.devices.items():
        try:
            profiles[name] = load_profile(device.profile, site.path.parent)
        except InputError as error:
            reader.complain(f"device.{name}", "profile", str(error))
    reader.finish(str(site.path))
    for place, section in site.readers.items():
        for signal in section.signals:
            try:
                taps[signal] = _tap(signal, site, profiles)
            except ValueError as error:
                reader.complain(place, "signal", f'"{signal}" {error}')
    reader.finish(str(site.path))
    return list(taps.values())


def _tap(signal: str, site: Site, profiles: dict[str, Profile]) -> Tap:
    device, _, point = signal.rpartition(".")
    if not device:
        raise ValueError('must be DEVICE.point to be read from a bus, such as "FT-100.mass_flow"')
    if device not in profiles:
        raise ValueError(f"names no device; {suggest(device, profiles)}")
    profile = profiles[device]
    if point not in profile.points:
        raise ValueError(f"names no point of {device}; {suggest(point, profile.points)}")
    found = profile.points[point]
    scale, offset = units.conversion(found.unit, site.signals[signal])
    return Tap(signal, site.devices[device], profile, found, scale * found.scale, offset)
