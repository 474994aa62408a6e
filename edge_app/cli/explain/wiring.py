from collections.abc import Iterator

from edge_app.fieldbus.plan import plan_reads, wire_time
from edge_app.fieldbus.taps import taps_of
from edge_app.plc.block import Block
from edge_app.site.site import Site


def explain(site: Site) -> Iterator[str]:
    if not site.devices:
        yield "No devices: this site can be replayed, but not run."
        return
    reads = plan_reads(taps_of(site))
    for name, bus in site.buses.items():
        ours = [read for read in reads if read.device.bus == name]
        yield f"Bus {name}: {bus.framing} on {bus.serial or bus.tcp}; reads a scan: {len(ours)}."
        if bus.serial:
            yield f"  Frames fill {100 * wire_time(bus, ours) / site.scan:.0f} % of the scan."
    if site.plc:
        block = Block(site)
        yield f"PLC: registers {block.address} to {block.address + block.size - 1}."
