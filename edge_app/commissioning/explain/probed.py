"""What `probe` says of a search, a register and a device."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby

import tomli_w

from edge_app import units
from edge_app.commissioning.register import SIZES, Place
from edge_app.commissioning.roll_call import RollCall
from edge_app.commissioning.search import Search
from edge_app.commissioning.visit import Visit
from edge_app.fieldbus.backlog import NOTICEABLE_S
from edge_app.fieldbus.ports import NO_PARITY
from edge_app.site.wiring import BYTE_ORDERS, Bus
from edge_app.terminal import figure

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


def found(search: Search) -> Iterator[str]:
    for call in search.answered:
        slowest = f"replies take up to {math.ceil(1000 * max(call.present.values()))} ms"
        yield f"{setting(call.bus)}: unit id {ranges(call.present)}; {slowest}."
        if len(search.unit_ids) > 1 and call.present.keys() >= set(search.unit_ids):
            yield "It answers to every unit id, so any will do."
        if call.held_s > call.bus.timeout + NOTICEABLE_S:
            yield (
                f"The gateway holds its line for {call.held_s:.1f} s on an absent unit. Set its own"
                " timeout below the bus's, with no retries, or one dead meter delays the others."
            )
        if call.enron:
            yield f"Unit id {ranges(call.enron)}: {ENRON}"
    if len(search.answered) > 1:
        yield "One line has one setting: change the devices until they agree."
    elif search.answered:
        yield "\n" + _section(search.answered[0])


def _section(call: RollCall) -> str:
    """For the site file."""
    bus = call.bus
    keys: dict[str, str | int] = {bus.medium: bus.where}
    if bus.framing != ("rtu" if bus.serial else "tcp"):
        keys["framing"] = bus.framing
    if bus.serial:
        keys |= {"baud": bus.baud, "parity": bus.parity}
    if bus.data_bits != 8:
        keys["data_bits"] = bus.data_bits
    if bus.rts:
        keys["rts"] = bus.rts
    if call.other_id:
        keys["unit_ids"] = False
    return tomli_w.dumps({"bus": {"NAME": keys}}).rstrip()


def not_found(search: Search) -> Iterator[str]:
    """What was tried, what was heard, and what to try next."""
    calls = [call for call in search.calls if call not in search.refused]
    bus = calls[0].bus
    yield f"nothing answers on {bus.where}."
    for asked, alike in groupby(calls, key=lambda call: call.asked):
        yield f"Tried unit id {ranges(asked)} at {_listed(list(alike))}."
    if search.refused:
        yield f"The port refused {_listed(search.refused)}; {NO_PARITY}."
    if garbled := [call for call in calls if call.garbled]:
        yield f"Bytes that made no frame came at {_listed(garbled)}."
        yield "Look for swapped A and B wires, two devices with one id, or a second master."
    elif any(call.gateway for call in calls):
        yield "A converter answers, but no device behind it: check the converter's serial side."
    elif bus.serial:
        yield "Check the power and the A and B wires; then try --framing ascii, or --timeout 1s."
        yield "If RTS switches the driver, as on some Raspberry Pi HATs, add --rts high or low."
    else:
        yield "Try --timeout 1s, or 3s behind a gateway; or --udp."
        yield "For a transparent serial converter, try --framing rtu."


def _listed(calls: list[RollCall]) -> str:
    if len(calls) > 2:
        return f"{len(calls)} settings"
    return " and ".join(setting(call.bus) for call in calls)


def register(places: list[Place]) -> Iterator[str]:
    yield f"{'':9}" + "".join(f"{order:>14} " for order in BYTE_ORDERS).rstrip()
    for place in places:
        head = f"{place.table} register, counted from {place.first} (wire address {place.address})"
        if not place.samples:
            yield f"{head}: {place.error and place.error.kind}"
            continue
        words = place.samples[-1]
        yield f"{head}: " + " ".join(f"{word:04X}" for word in words)
        for kind in SIZES if len(words) > 1 and any(words) else ():
            cells = (_cell(place, kind, order) for order in BYTE_ORDERS)
            yield f"  {kind:7}{''.join(cells)}".rstrip()
        yield f"  {'int16':7}{place.value('int16', 'ABCD'):14}"
    if any(place.samples and place.width > 1 for place in places):
        yield f"Here {ENRON}"
    yield "* is plausible; the display decides. Zero reads the same in every order."


def _cell(place: Place, kind: str, order: str) -> str:
    digits = ".7g" if "float" in kind else "d"
    return f"{place.value(kind, order):14{digits}}" + " *"[place.plausible(kind, order)]


def device(seen: Visit) -> Iterator[str]:
    transmitter = seen.transmitter
    points = {gauge.tap.signal: gauge.tap.point for gauge in transmitter.gauges}
    wide = any(point.width > 1 for point in points.values())
    order = f", with byte order {transmitter.byte_order.now}" if wide else ""
    yield f"Read as {transmitter.device.profile}{order}:"
    width = max(len(point.name) for point in points.values())
    for signal, value in seen.readings.items():
        yield f"  {points[signal].name:{width}}  {_in_units(value, seen.units[signal])}"
    for trouble in seen.troubles:
        yield "  " + trouble.removeprefix(f"{transmitter.device.name}.")
    for name in seen.absent:
        yield f"  It has no {name} register to check."


def _in_units(value: float, sent: str) -> str:
    if not sent:
        return f"{value:.7g} (no unit is known)"
    others = [unit for unit in DISPLAY_UNITS if unit != sent and units.converts(sent, unit)]
    shown = {unit: units.convert(value, sent, unit) for unit in (sent, *others)}
    return " = ".join(f"{figure(v, digits=6) if v else 0} {unit}" for unit, v in shown.items())
