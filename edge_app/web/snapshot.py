"""The present state, as JSON. Other programs read these fields: add to them, but rename none."""

from dataclasses import asdict

from edge_app import __version__
from edge_app.engine.reasons import Reason
from edge_app.fieldbus.health import PeerHealth
from edge_app.gateway.gateway import Gateway
from edge_app.json_records import (
    Record,
    amounts,
    rating,
    reactor_record,
    stamp,
    volume_unit,
    window_record,
)
from edge_app.site.network import Network
from edge_app.status import account
from edge_app.status.wiring import plc_state, state_of

EVENTS = 10


def snapshot(gateway: Gateway) -> Record:
    site, field, found = gateway.site, gateway.field, account.problems(gateway)
    estimates, writer = gateway.estimates, gateway.publisher.writer
    assert estimates, "the listener starts after the first scan"
    time = stamp(estimates.time, site.timezone)
    return {
        "site": site.name,
        "version": __version__,
        "time": time,
        "state": account.overall(found),
        "headline": account.headline(gateway),
        "problems": [problem._asdict() | {"level": str(problem.level)} for problem in found],
        "networks": {name: _network(network, gateway) for name, network in site.networks.items()},
        "reactors": {n: reactor_record(n, time, heat) for n, heat in estimates.heats.items()},
        "reasons": {str(reason): reason.meaning for reason in Reason if reason},
        "devices": {
            name: {"bus": t.device.bus, "unit_id": t.device.unit_id}
            | {"state": state_of(t, gateway), "cause": t.cause, **_health(t.health)}
            for name, t in field.transmitters.items()
        },
        "buses": {
            name: {"open": link.wire.is_open, "load": link.health.load}
            for name, link in field.links.items()
        },
        "plc": {"state": plc_state(gateway)}
        | ({"cause": writer.cause, **_health(writer.health)} if writer else {}),
        "out_of_service": sorted(gateway.withheld),
        "ledger_alarm": gateway.custody.alarm,
        "events": [
            {"time": stamp(e.time, site.timezone), "event": e.event, "message": e.message}
            for e in list(gateway.custody.events)[::-1][:EVENTS]
        ],
    }


def _network(network: Network, gateway: Gateway) -> Record:
    assert gateway.estimates
    flows, window = (
        gateway.estimates.flows[network.name],
        gateway.estimates.booked.get(network.name),
    )
    unit = network.booked_unit
    streams = {
        name: {"signal": stream.signal if stream.metered else None}
        | asdict(flows[name])
        | rating(flows[name].quality, flows[name].reason)
        | amounts(unit, total=gateway.custody.totals.of(network.name, name, unit))
        for name, stream in network.streams.items()
    }
    booked = window_record(window, gateway.site.timezone) if window else None
    return {"unit": network.unit, "streams": streams, "window": booked} | volume_unit(unit)


def _health(health: PeerHealth) -> Record:
    errors = dict(health.errors)
    return {"replies": list(health.recent), "latency_s": health.latency_s, "errors": errors}
