"""A replay's results as tables for people."""

from collections.abc import Iterable
from datetime import datetime, tzinfo

from rich.console import Console
from rich.text import Text

from edge_app.cli import terminal
from edge_app.cli.terminal import figure
from edge_app.engine.estimates import BookedWindow, Estimates, Heat, Quality


def print_results(results: Iterable[Estimates | BookedWindow], timezone: tzinfo) -> None:
    """Each window as it closes, and a line for each reactor at the end."""
    console = terminal.console()
    peaks: dict[str, tuple[float, float]] = {}
    heats: dict[str, Heat] = {}
    for result in results:
        if isinstance(result, BookedWindow):
            print_window(console, result, timezone)
            continue
        heats = result.heats
        for name, flows in result.flows.items():
            values = (f"{stream} {figure(f.flow)} {f.quality}" for stream, f in flows.items())
            console.print(f"{_clock(result.time, timezone)}  {name}: {', '.join(values)}")
        for name, heat in heats.items():
            if heat.quality == Quality.GOOD:
                now = heat.qr_kw, result.time
                peaks[name] = max(peaks.get(name, now), now)
    for name, heat in heats.items():
        line = f"{name}: {figure(heat.heat_kj)} kJ released"
        if peak := peaks.get(name):
            line += f"; Qr peaked at {figure(peak[0], digits=4)} kW, {_clock(peak[1], timezone)}"
        console.print(f"{line}; last {figure(heat.qr_kw, digits=4)} kW, {heat.quality}")


def print_window(console: Console, window: BookedWindow, timezone: tzinfo) -> None:
    console.print(
        f"{window.network}  {_clock(window.start, timezone)} to {_clock(window.end, timezone)}  "
        f"{window.verdict.replace('_', ' ')}",
        style="bold",
    )
    console.print(
        f"{window.samples} samples, {window.coverage:.1%} covered, flows in {window.unit}"
    )
    table = terminal.table("stream", "measured", "reconciled", "±95 %", "mass, kg", "quality")
    largest = max(abs(stream.reconciled or 0) for stream in window.streams.values())
    for name, stream in window.streams.items():
        flows = stream.measured, stream.reconciled, stream.uncertainty95
        quality = Text(str(stream.quality), terminal.QUALITY_STYLES[str(stream.quality)])
        table.add_row(name, *(figure(f, largest) for f in flows), figure(stream.mass_kg), quality)
    console.print(table)
    for finding in window.findings:
        console.print(f"! {finding.message}")
    console.print()


def _clock(time: float, timezone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(time, timezone):%Y-%m-%d %H:%M:%S}"
