"""Why a flow or a heat of reaction is not good, and what the last windows found."""

from collections.abc import Collection, Iterator
from itertools import compress

import numpy as np

from edge_app.engine.estimates import Estimates, Finding, Flow, Quality
from edge_app.engine.flows.balances import Balances
from edge_app.gateway.gateway import LATELY, Gateway
from edge_app.site.network import Network, Stream
from edge_app.status.problem import Level, Problem, device_of, figure, listed, local, typed

PASSING = ("spikes", "dropout", "frozen", "noisy")  # findings that leave a window balanced


def flow_problems(gateway: Gateway, estimates: Estimates) -> Iterator[Problem]:
    for name, network in gateway.site.networks.items():
        flows, streams, command = estimates.flows[name], network.streams, typed("flows", name)
        bad = [s for s, flow in flows.items() if flow.quality == Quality.BAD]
        uncertain = [s for s, flow in flows.items() if flow.quality == Quality.UNCERTAIN]
        if not (bad or uncertain):
            continue
        at_best = observable(network)
        if lost := [s for s in bad if s in at_best]:
            message = f"no flow for {listed(lost)}: too few meters of {name} are usable"
            yield Problem(Level.FAULT, message, command)
        if never := [s for s in bad if s not in lost]:
            yield Problem(Level.NOTE, f"no meters determine the flow of {listed(never)}")
        for stream in uncertain.copy():
            lately = [then.flows[name][stream] for then in gateway.lately]
            if misreading := _misreading(streams[stream], lately, network.unit):
                uncertain.remove(stream)
                yield Problem(Level.FAULT, misreading, command)
        unread = {
            s.signal for s in streams.values() if s.metered and flows[s.name].measured is None
        }
        known = observable(network, without=unread)
        if inferred := [s for s in uncertain if s in known and streams[s].signal in unread]:
            message = f"the flow of {listed(inferred)} is inferred from the balance, so uncertain"
            yield Problem(Level.WARNING, message, command)
        if others := [s for s in uncertain if s not in inferred]:
            why = "a reading is in doubt or missing, or a balance is or just was open"
            message = f"the flow of {listed(others)} is uncertain: {why}"
            yield Problem(Level.WARNING, message, command)


def finding_problems(gateway: Gateway, estimates: Estimates) -> Iterator[Problem]:
    for name, window in estimates.booked.items():
        for finding in window.findings:
            level = Level.NOTE if finding.kind in PASSING else Level.WARNING
            words = with_meters(finding, gateway.site.networks[name])
            end = local(window.end, gateway.site, "%H:%M")
            yield Problem(level, f"in the window to {end}, {words}", "findings")


def heat_problems(gateway: Gateway, estimates: Estimates) -> Iterator[Problem]:
    readings = gateway.scan.readings if gateway.scan else {}
    for name, heat in estimates.heats.items():
        if heat.quality == Quality.GOOD:
            continue
        if unread := [s for s in gateway.site.reactors[name].signals if s not in readings]:
            why = f"no reading of {listed(unread)}"
        elif heat.quality == Quality.BAD:
            why = "a probe is stuck or far off; compare each with the vessel"
        else:
            why = "it is settling after a start, a gap or an odd reading"
        level = Level.FAULT if heat.quality == Quality.BAD else Level.WARNING
        yield Problem(level, f"Qr of {name} is {heat.quality}: {why}", typed("reactor", name))


def with_meters(finding: Finding, network: Network) -> str:
    """A finding names streams, but a technician looks for a tag. The site may have changed."""
    suspects = [network.streams[name] for name in finding.suspects if name in network.streams]
    tags = [f"{s.name} is {device_of(s.signal)}" for s in suspects if s.metered]
    return finding.message.rstrip(".") + (f" ({listed(tags)})" if tags else "")


def observable(network: Network, without: Collection[str] = ()) -> list[str]:
    """The streams whose flow is known when all signals but those are read."""
    read = np.array([s.metered and s.signal not in without for s in network.streams.values()])
    return list(compress(network.streams, Balances(network.matrix).reduced(read).observable))


def _misreading(stream: Stream, lately: list[Flow], unit: str) -> str | None:
    """Of an uncertain flow: what its own meter does wrong. A median keeps noise from accusing."""
    now, read = lately[-1], [flow for flow in lately if flow.measured is not None]
    if now.measured is None or len(read) <= LATELY // 2 or stream.density:
        return None
    meter = f"{device_of(stream.signal)} ({stream.name})"
    readings = np.array([flow.measured for flow in read]) * stream.meter_factor
    if len(read) == LATELY and readings[0] and not np.ptp(readings):
        return f"{meter} is stuck at {figure(now.measured)} {unit}; check the transmitter"
    error = float(np.median(readings - [flow.flow for flow in read]))
    if abs(error) <= (now.uncertainty95 or 0):
        return None
    return (
        f"{meter} reads {figure(abs(error), digits=2)} {unit} {'high' if error > 0 else 'low'}"
        f" by the balance, so its flow is taken as {figure(now.flow)} {unit}, and uncertain;"
        " check its zero, and for a leak"
    )
