"""What `check --live` says of an inspection."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from edge_app.commissioning.closure import Closure, closures
from edge_app.commissioning.inspection import Inspection
from edge_app.plc.block import Block
from edge_app.plc.layout import TEST_PATTERN
from edge_app.site.network import Network
from edge_app.terminal import figure

OK, WARNING, FAILED = "ok", "warning", "FAILED"
SLOW = 0.8  # of the timeout: a reply that takes this long will sometimes be late


class Result(NamedTuple):
    mark: str
    subject: str
    details: list[str]


def explain(inspection: Inspection) -> Iterator[Result]:
    site = inspection.site
    for name in site.devices:
        yield _device(name, inspection)
    for network in site.networks.values():
        checked = closures(network, site, inspection.readings)
        yield from (_balance(closure, network) for closure in checked)
        if network.balances and not checked:
            yield Result(WARNING, network.name, ["Too few readings to check any balance."])
    if site.plc:
        yield _plc(inspection)


def _device(name: str, inspection: Inspection) -> Result:
    device = inspection.site.devices[name]
    subject = f"{name}, unit {device.unit_id} on bus {device.bus}"
    if why := inspection.silent.get(name):
        return Result(FAILED, subject, [why])
    if not (seen := inspection.visits.get(name)):
        return Result(OK, subject, ["It answers, though no signal uses it."])
    values = [f"{s} = {figure(v)} {seen.units[s]}".strip() for s, v in seen.readings.items()]
    warnings = [f"It has no {register} register to check." for register in seen.absent]
    warnings += [f"In an earlier poll, {lapse}" for lapse in seen.lapses]
    health, bus = seen.transmitter.health, inspection.site.buses[device.bus]
    if (slowest_s := max(health.latencies_s)) > SLOW * bus.timeout:
        warnings.append(f"A reply took {1000 * slowest_s:.0f} ms: raise the bus's timeout.")
    if health.last_error and not (seen.absent or seen.troubles or seen.lapses):
        warnings.append(f"A request failed: {health.last_error.cause}")
    mark = FAILED if seen.troubles else WARNING if warnings else OK
    return Result(mark, subject, values + seen.troubles + warnings)


def _balance(closure: Closure, network: Network) -> Result:
    subject = f"{network.name}: {_side(closure.terms, 1)} = {_side(closure.terms, -1)}"
    size = max(abs(closure.inflow), abs(closure.outflow))
    if not size:
        return Result(WARNING, subject, ["Nothing flows, so this proves nothing."])
    gap = abs(closure.inflow - closure.outflow)
    flows = closure.inflow, closure.outflow, gap, closure.allowed
    inflow, outflow, apart, allowed = (figure(flow, size) for flow in flows)
    details = [
        f"In {inflow}, out {outflow} {network.unit}: {apart} apart ({100 * gap / size:.1f} %),"
        f" with {allowed} allowed."
    ]
    if closure.closes:
        return Result(OK, subject, details)
    advice = "Compare each reading with its display: look for a wrong unit, unit_id or direction."
    return Result(FAILED, subject, [*details, advice])


def _side(terms: dict[str, float], sign: int) -> str:
    factors = {name: sign * c for name, c in terms.items() if sign * c > 0}
    return " + ".join(name if c == 1 else f"{c:g} * {name}" for name, c in factors.items()) or "0"


def _plc(inspection: Inspection) -> Result:
    block, words = Block(inspection.site), inspection.plc_words
    subject = f"PLC, registers {block.address} to {block.address + block.size - 1}"
    if inspection.plc_trouble:
        return Result(FAILED, subject, [inspection.plc_trouble])
    if not any(words):
        return Result(OK, subject, ["They can be read, and are all zero."])
    held = block.decode(words)
    if not math.isclose(held["test_pattern"], TEST_PATTERN, rel_tol=1e-6):
        first = block.address + next(k for k, word in enumerate(words) if word)
        found = f"They hold other data, from address {first}, which `run` will overwrite."
        return Result(WARNING, subject, [found])
    if held["layout"] != block.layout:
        found = f"They hold a block of layout {held['layout']}, and this site's is {block.layout}."
        return Result(WARNING, subject, [found, "Is it another gateway's, or an older site's?"])
    return Result(OK, subject, ["They hold this site's block, from a run of the daemon."])
