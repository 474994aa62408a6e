from collections.abc import Iterator

from edge_app.fieldbus.bindings import BoundDevice, bind_devices
from edge_app.fieldbus.frames import WRITE_ONE, read_request
from edge_app.fieldbus.plan import plan_scan
from edge_app.plc.block import Block
from edge_app.site.site import Site
from edge_app.site.wiring import Bus

HIGH_LOAD = 0.5  # of a scan; the devices' own delays come on top


def explain(site: Site) -> Iterator[str]:
    if not site.devices:
        yield "No devices: this site can be replayed, but not run."
        return
    devices = bind_devices(site).values()
    for name, bus in site.buses.items():
        yield from _bus(bus, [bound for bound in devices if bound.device.bus == name], site)
    if site.plc or site.server:
        block = Block(site)
        span = f"registers {block.address} to {block.address + block.size - 1}"
        where = f"{span}, {block.byte_order}, layout {block.layout}"
        if site.plc:
            yield f"PLC: {where}; writes a scan: {len(block.parts)}."
        if site.server:
            yield f"Modbus server: {where}; read-only, on {site.server.listen}."
    if (console := site.console).serial:
        changes = "allowed" if console.allow_changes else "off"
        yield f"Console: on {console.serial}, at {console.baud} baud; changes are {changes}."
    if site.http:
        yield f"Status page: read-only, on http://{site.http.listen}/."


def _bus(bus: Bus, devices: list[BoundDevice], site: Site) -> Iterator[str]:
    reads = [read for bound in devices for read in plan_scan(bound).reads]
    yield f"Bus {bus.name}: {bus.protocol} on {bus.where}; reads a scan: {len(reads)}."
    requests = (read_request(0, r.table, r.address, r.count, r.width) for r in reads)
    pdu_bytes = [len(request.pdu) + request.size for request in requests]  # with each reply
    if site.plc and site.plc.bus == bus.name:
        single = site.plc.write_function == WRITE_ONE
        pdu_bytes += [10 if single else 11 + 2 * len(part) for part in Block(site).parts]
    if load := sum(bus.silence + bus.wire_time(size) for size in pdu_bytes) / site.scan:
        yield f"  Frames and pauses fill {100 * load:.0f} % of the scan; --live times the replies."
    if load > HIGH_LOAD:
        yield "  Warning: that leaves too little; lengthen the scan, or raise the baud rate."
    if len(devices) > 1 and bus.timeout > site.scan / 2:
        yield "  Warning: with a timeout this long, a device that dies costs the others a scan."
    for bound in devices:
        if not bound.bindings:
            yield f"  {bound.device.name} is not read: no signal uses it."
