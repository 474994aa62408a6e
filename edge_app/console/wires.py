"""The screens of devices, buses and the PLC: which meter or wire is at fault?"""

from collections import Counter
from time import monotonic

from edge_app.console.text import Lines, choose, fields, table, wrap
from edge_app.fieldbus.failures import Failure
from edge_app.fieldbus.health import PeerHealth
from edge_app.fieldbus.transmitter import Transmitter
from edge_app.gateway.gateway import Gateway
from edge_app.site.wiring import Bus
from edge_app.status.wiring import plc_state, state_of
from edge_app.wording import duration, figure

HISTORY_LEGEND = "# yes, . no; newest last"


def devices(gateway: Gateway, device: str | None = None) -> Lines:
    transmitters = gateway.field.transmitters
    if device:
        yield from _device(transmitters[choose(device, transmitters, "device")], gateway)
        return
    rows = [("device", "bus:unit", "state", "replies", "ms", "errors")]
    for name, t in transmitters.items():
        where, health = f"{t.device.bus}:{t.device.unit_id}", t.health
        numbers = _ms(health.latency_s), str(health.errors.total())
        rows.append((name, where, state_of(t, gateway), _replies(health)[-16:], *numbers))
    yield from table("<<<<>>", *rows)
    yield f"Replies: {HISTORY_LEGEND}"
    for name, transmitter in transmitters.items():
        if cause := transmitter.cause:
            yield from wrap(cause, f"{name}: ")


def buses(gateway: Gateway) -> Lines:
    for k, (name, link) in enumerate(gateway.field.links.items()):
        health, poller = link.health, gateway.field.pollers.get(name)
        peers = [t.health for t in (*poller.live, *poller.lost)] if poller else []
        if (writer := gateway.publisher.writer) and (plc := gateway.site.plc) and plc.bus == name:
            peers.append(writer.health)
        answering = sum(not peer.lost for peer in peers)
        overrun = poller.overrun.message if poller else None
        noise = f"{health.stray_bytes} stray bytes; check termination, bias and the shield"
        dropped = f"{health.dropped_replies} replies that were late or for another request"
        yield from [""] * bool(k)
        yield from fields(
            ("Bus", f"{name}: {_line(link.bus)}"),
            ("Port", f"{'open' if link.wire.is_open else 'closed'}; opened {health.opened}x"),
            ("Load", f"{health.load:.0%} of the time; {answering} of {len(peers)} units answer"),
            ("Errors", _errors(sum((peer.errors for peer in peers), Counter()))),
            ("Noise", noise if health.stray_bytes else None),
            ("Dropped", dropped if health.dropped_replies else None),
            ("Echoes", f"{health.echoes}; harmless" if health.echoes else None),
            ("Cause", peers[0].cause if peers and not answering else overrun),
        )


def plc(gateway: Gateway) -> Lines:
    site, publisher = gateway.site, gateway.publisher
    if not (block := publisher.block):
        yield "This site has no [plc] and no [server]."
        return
    registers = f"{block.address} to {block.address + block.size - 1}"
    told = [("Block", f"registers {registers}, {block.byte_order}, layout {block.layout}")]
    if site.plc:
        line = _line(site.buses[site.plc.bus])
        told.insert(0, ("PLC", f"unit {site.plc.unit_id} on bus {site.plc.bus}: {line}"))
        told.append(("State", plc_state(gateway)))
    if writer := publisher.writer:
        counts = f"{writer.writes}, {writer.read_backs} read back; heartbeat {publisher.heartbeat}"
        told += [("Writes", counts), *_health(writer.health), ("Cause", writer.cause or "")]
    if (server := publisher.server) and site.server:
        clients = f"{len(server.clients)} connected, {server.turned_away} turned away"
        told.append(("Server", server.down.message or f"{site.server.listen}; {clients}"))
    yield from fields(*told)


def _device(transmitter: Transmitter, gateway: Gateway) -> Lines:
    device, absent = transmitter.device, transmitter.reader.absent
    yield from fields(
        ("Device", f"{device.name}: {transmitter.profile.description}"),
        ("Wiring", f"unit {device.unit_id} on {_line(gateway.site.buses[device.bus])}"),
        ("State", state_of(transmitter, gateway)),
        *_health(transmitter.health),
        ("Byte order", transmitter.byte_order.now),
        ("Lacks", ", ".join(sorted(register.name for register in absent))),
        ("Cause", transmitter.cause),
    )
    rows = [("point", "reading", "unit", "implausible", "use")]
    for decoder in transmitter.decoders:
        signal = decoder.binding.signal
        reading, unit = transmitter.readings.get(signal), gateway.site.signals[signal]
        use = "out of service" if signal in gateway.withheld else "no" if reading is None else "yes"
        rows += [
            (
                decoder.binding.point.name,
                figure(reading, digits=6),
                unit,
                str(decoder.implausible),
                use,
            )
        ]
    yield from ("", *table("<><><", *rows))


def _health(health: PeerHealth) -> list[tuple[str, str]]:
    last, slowest = health.last_answer, max(health.latencies_s, default=None)
    latency = f"{_ms(health.latency_s)} ms, at worst {_ms(slowest)}"
    return [
        ("Replies", f"{_replies(health)} ({HISTORY_LEGEND})"),
        (
            "Last reply",
            "never" if last is None else f"{duration(monotonic() - last, rough=True)} ago",
        ),
        ("Latency", latency if slowest else ""),
        ("Errors", _errors(health.errors)),
    ]


def _line(bus: Bus) -> str:
    speed = f" {bus.baud} {bus.data_bits}{bus.parity}{bus.stop_bits}" if bus.serial else ""
    return f"{bus.where}{speed}, {bus.protocol}, timeout {1000 * bus.timeout:g} ms"


def _replies(health: PeerHealth) -> str:
    return "".join("#" if answered else "." for answered in health.recent)


def _errors(errors: Counter[Failure]) -> str:
    return ", ".join(f"{count} {kind}" for kind, count in errors.most_common()) or "none"


def _ms(seconds: float | None) -> str:
    return "-" if seconds is None else f"{1000 * seconds:.1f}"
