"""What the demo shows."""

import math
from collections.abc import Iterable, Iterator, Sequence

from rich.console import Group
from rich.text import Text

from edge_app import terminal
from edge_app.demo.tour import LENGTH_S, Moment, Reading
from edge_app.engine.estimates import Finding, Quality

SITUATIONS = {
    "load": "{stream} really changes to {size:g} t/h",
    "bias": "the meter on {stream} reads {size:+g} t/h wrong",
    "spike": "the meter on {stream} spikes",
    "dropout": "the meter on {stream} is unplugged",
    "freeze": "the meter on {stream} freezes",
}
BARS, CHART_WIDTH = " ▁▂▃▄▅▆▇█", 60


def situation(moment: Moment) -> str:
    """Describes the latest scripted event that is still active."""
    if not moment.events:
        return "all meters are healthy"
    event = moment.events[-1]
    return SITUATIONS[event.kind].format(stream=event.target.partition(".")[2], size=event.size)


def line(moment: Moment) -> str:
    """True, measured and PLC values, side by side."""
    flows = (f"{name} {'/'.join(_cells(r))} {r.quality}" for name, r in moment.flows.items())
    qr = f"Qr {moment.qr.true:.0f}/{moment.qr.in_plc:z.0f} {moment.qr.quality}"
    return f"{moment.elapsed_s:3.0f} s  " + "  ".join([*flows, qr])


def screen(past: Sequence[Moment]) -> Group:
    now = past[-1]
    table = terminal.table("", "true", "meter", "in the PLC", "quality")
    rows = {f"{name}, t/h": reading for name, reading in now.flows.items()} | {"Qr, kW": now.qr}
    for name, reading in rows.items():
        quality = Text(str(reading.quality), terminal.QUALITY_STYLES[str(reading.quality)])
        table.add_row(name, *_cells(reading), quality)
    slots = {int(CHART_WIDTH * m.elapsed_s / LENGTH_S): m.qr for m in past}.values()
    top = max(1.0, *(qr.true for qr in slots))
    return Group(
        Text(f"{now.elapsed_s:.0f} of {LENGTH_S} s: {situation(now)}\n", "bold"),
        table,
        Text(f"\nBatch at {now.temperature:.1f} degC"),
        Text("Qr, true    " + _bars(qr.true / top for qr in slots)),
        Text("Qr, in PLC  " + _bars(qr.in_plc / top for qr in slots), "cyan"),
    )


def summary(past: Sequence[Moment], findings: Iterable[Finding]) -> Iterator[str]:
    yield f"Over {len(past)} scans, read back from the PLC's registers (RMS error):"
    for text in dict.fromkeys(map(situation, past)):
        readings = [r for m in past if situation(m) == text for r in m.flows.values()]
        meters = _rms(r.measured - r.true for r in readings if r.measured is not None)
        in_plc = _rms(r.in_plc - r.true for r in readings)
        yield f"  {text + ':':<44} meters {meters:.2f}, PLC {in_plc:.2f} t/h"
    peak = max(m.qr.true for m in past)
    error = _rms(m.qr.in_plc - m.qr.true for m in past if m.qr.quality != Quality.BAD)
    yield f"  Qr: {error:.1f} kW, or {100 * error / peak:.1f} % of its {peak:.0f} kW peak"
    yield "What the daemon wrote in its ledger:"
    yield from (f"  {finding.message}" for finding in findings)


def _cells(reading: Reading) -> list[str]:
    values = reading.true, reading.measured, reading.in_plc
    return ["-" if value is None else f"{value:z.1f}" for value in values]


def _bars(shares: Iterable[float]) -> str:
    return "".join(BARS[round(8 * min(max(share, 0), 1))] for share in shares)


def _rms(errors: Iterable[float]) -> float:
    squares = [error**2 for error in errors]
    return math.sqrt(sum(squares) / max(len(squares), 1))
