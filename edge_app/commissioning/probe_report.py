"""What `probe` says of a search, a register and a device."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby

import tomli_w

from edge_app import units
from edge_app.commissioning.bus_scan import BusScan
from edge_app.commissioning.readout import Readout
from edge_app.commissioning.register import DISPLAY_RANGES, Candidate
from edge_app.commissioning.search import LineSearch
from edge_app.fieldbus.outstanding import NOTICEABLE_S
from edge_app.fieldbus.ports import NO_PARITY
from edge_app.site.wiring import BYTE_ORDERS, Bus
from edge_app.wording import figure

# A display is often set to another unit than the one that is sent.
DISPLAY_UNITS = ("kg/h", "t/h", "lb/min", "kg/m3", "g/cm3", "degC", "degF", "kg", "t", "lb")
ENRON = "a register holds 32 bits, as in Enron or Daniel Modbus. Its profile needs enron = true."


def setting(bus: Bus) -> str:
    line = f"{bus.baud} baud, {bus.data_bits}{bus.parity}1" if bus.serial else bus.where
    return f"{line}, {bus.protocol}"


def ranges(numbers: Iterable[int]) -> str:
    """Such as "1-3, 17"."""
    runs = groupby(enumerate(sorted(numbers)), key=lambda pair: pair[1] - pair[0])
    spans = ([number for _, number in run] for _, run in runs)
    return ", ".join(f"{s[0]}-{s[-1]}" if len(s) > 1 else str(s[0]) for s in spans)


def found(search: LineSearch) -> Iterator[str]:
    for scan in search.answered:
        slowest = f"replies take up to {math.ceil(1000 * max(scan.present.values()))} ms"
        yield f"{setting(scan.bus)}: unit id {ranges(scan.present)}; {slowest}."
        if len(search.unit_ids) > 1 and scan.present.keys() >= set(search.unit_ids):
            yield "It answers to every unit id, so any will do."
        if scan.held_s > scan.bus.timeout + NOTICEABLE_S:
            yield (
                f"The gateway holds its line for {scan.held_s:.1f} s on an absent unit. Set its own"
                " timeout below the bus's, with no retries, or one dead meter delays the others."
            )
        if scan.enron:
            yield f"Unit id {ranges(scan.enron)}: {ENRON}"
    if len(search.answered) > 1:
        yield "One line has one setting: change the devices until they agree."
    elif search.answered:
        yield "\n" + _section(search.answered[0])


def _section(scan: BusScan) -> str:
    """The [bus] section to paste into the site file."""
    bus = scan.bus
    keys: dict[str, str | int] = {bus.medium: bus.where}
    if bus.framing != ("rtu" if bus.serial else "tcp"):
        keys["framing"] = bus.framing
    if bus.serial:
        keys |= {"baud": bus.baud, "parity": bus.parity}
    if bus.data_bits != 8:
        keys["data_bits"] = bus.data_bits
    if bus.rts:
        keys["rts"] = bus.rts
    if scan.other_id:
        keys["unit_ids"] = False
    return tomli_w.dumps({"bus": {"NAME": keys}}).rstrip()


def not_found(search: LineSearch) -> Iterator[str]:
    """What was tried, what was received, and what to try next."""
    scans = [scan for scan in search.scans if scan not in search.refused]
    bus = scans[0].bus
    yield f"nothing answers on {bus.where}."
    for asked, alike in groupby(scans, key=lambda scan: scan.asked):
        yield f"Tried unit id {ranges(asked)} at {_settings(list(alike))}."
    if search.refused:
        yield f"The port refused {_settings(search.refused)}; {NO_PARITY}."
    if garbled := [scan for scan in scans if scan.garbled]:
        yield f"Bytes that made no frame came at {_settings(garbled)}."
        yield "Look for swapped A and B wires, two devices with one id, or a second master."
    elif any(scan.gateway for scan in scans):
        yield "A converter answers, but no device behind it: check the converter's serial side."
    elif bus.serial:
        yield "Check the power and the A and B wires; then try --framing ascii, or --timeout 1s."
        yield "If RTS switches the driver, as on some Raspberry Pi HATs, add --rts high or low."
    else:
        yield "Try --timeout 1s, or 3s behind a gateway; or --udp."
        yield "For a transparent serial converter, try --framing rtu."


def _settings(scans: list[BusScan]) -> str:
    if len(scans) > 2:
        return f"{len(scans)} settings"
    return " and ".join(setting(scan.bus) for scan in scans)


def register(candidates: list[Candidate]) -> Iterator[str]:
    yield f"{'':9}" + "".join(f"{order:>14} " for order in BYTE_ORDERS).rstrip()
    for candidate in candidates:
        head = f"{candidate.table} register, counted from {candidate.first}"
        head += f" (wire address {candidate.address})"
        if not candidate.samples:
            yield f"{head}: {candidate.error and candidate.error.kind}"
            continue
        words = candidate.samples[-1]
        yield f"{head}: " + " ".join(f"{word:04X}" for word in words)
        for kind in DISPLAY_RANGES if len(words) > 1 and any(words) else ():
            cells = (_cell(candidate, kind, order) for order in BYTE_ORDERS)
            yield f"  {kind:7}{''.join(cells)}".rstrip()
        yield f"  {'int16':7}{candidate.value('int16', 'ABCD'):14}"
    if any(candidate.samples and candidate.width > 1 for candidate in candidates):
        yield f"Here {ENRON}"
    yield "* is plausible; the display decides. Zero reads the same in every order."


def _cell(candidate: Candidate, kind: str, order: str) -> str:
    digits = ".7g" if "float" in kind else "d"
    return f"{candidate.value(kind, order):14{digits}}" + " *"[candidate.plausible(kind, order)]


def device(readout: Readout) -> Iterator[str]:
    transmitter = readout.transmitter
    points = {decoder.binding.signal: decoder.binding.point for decoder in transmitter.decoders}
    wide = any(point.width > 1 for point in points.values())
    order = f", with byte order {transmitter.byte_order.now}" if wide else ""
    yield f"Read as {transmitter.device.profile}{order}:"
    width = max(len(point.name) for point in points.values())
    for signal, value in readout.readings.items():
        yield f"  {points[signal].name:{width}}  {_in_units(value, readout.units[signal])}"
    for trouble in readout.troubles:
        yield "  " + trouble.removeprefix(f"{transmitter.device.name}.")
    for name in readout.absent:
        yield f"  It has no {name} register to check."


def _in_units(value: float, sent: str) -> str:
    if not sent:
        return f"{value:.7g} (no unit is known)"
    others = [unit for unit in DISPLAY_UNITS if unit != sent and units.converts(sent, unit)]
    shown = {unit: units.convert(value, sent, unit) for unit in (sent, *others)}
    return " = ".join(f"{figure(v, digits=6) if v else 0} {unit}" for unit, v in shown.items())
