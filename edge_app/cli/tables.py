"""A replay's results as tables for people."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import datetime, tzinfo

from rich.console import Console
from rich.text import Text

from edge_app.cli import terminal
from edge_app.cli.terminal import figure
from edge_app.engine.estimates import BookedWindow, Estimates, Heat, Quality


class Totals:
    """One network's windows, added up."""

    def __init__(self) -> None:
        self._verdicts = Counter[str]()
        self._seconds = 0.0
        self._streams: dict[str, tuple[float, float, float]] = {}  # kg, kg not good, seconds

    def add(self, window: BookedWindow) -> None:
        self._verdicts[window.verdict.replace("_", " ")] += 1
        self._seconds += (length := window.end - window.start)
        for name, stream in window.streams.items():
            mass, doubtful, covered = self._streams.get(name, (0.0, 0.0, 0.0))
            kg = stream.mass_kg or 0.0
            doubtful += kg * (stream.quality != Quality.GOOD)
            self._streams[name] = mass + kg, doubtful, covered + stream.coverage * length

    def print(self, console: Console, network: str) -> None:
        if self._verdicts.total() < 2:
            return
        verdicts = ", ".join(f"{count} {verdict}" for verdict, count in self._verdicts.items())
        console.print(f"{network}  {self._verdicts.total()} windows: {verdicts}", style="bold")
        table = terminal.table("stream", "mass, kg", "of which uncertain", "time covered")
        for name, (mass, doubtful, covered) in self._streams.items():
            masses = (figure(kg if covered else None, mass) for kg in (mass, doubtful))
            table.add_row(name, *masses, f"{covered / self._seconds:.1%}")
        console.print(table)
        console.print()


def print_results(results: Iterable[Estimates | BookedWindow], timezone: tzinfo) -> None:
    """Each window as it closes, and at the end each network's totals and each reactor's heat."""
    console = terminal.console()
    peaks: dict[str, tuple[float, float]] = {}
    heats: dict[str, Heat] = {}
    totals: defaultdict[str, Totals] = defaultdict(Totals)
    for result in results:
        if isinstance(result, BookedWindow):
            print_window(console, result, timezone)
            totals[result.network].add(result)
            continue
        heats = result.heats
        for name, flows in result.flows.items():
            values = (f"{stream} {figure(f.flow)} {f.quality}" for stream, f in flows.items())
            console.print(f"{_clock(result.time, timezone)}  {name}: {', '.join(values)}")
        for name, heat in heats.items():
            if heat.quality == Quality.GOOD:
                now = heat.qr_kw, result.time
                peaks[name] = max(peaks.get(name, now), now)
    for name, total in totals.items():
        total.print(console, name)
    for name, heat in heats.items():
        batch = f" in batch {heat.batch}" * (heat.batch > 1)
        line = f"{name}: {figure(heat.heat_kj)} kJ released{batch}"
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
