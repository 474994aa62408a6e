"""What the commands that read a recording share."""

from collections.abc import Iterator
from pathlib import Path

import click
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from edge_app.cli import terminal
from edge_app.engine.engine import WHOLE
from edge_app.engine.scan import Scan
from edge_app.recording.reader import Recording
from edge_app.site.network import window_length
from edge_app.site.site import Site

SCANS_BEFORE_A_BAR = 10_000  # and between its updates


def _window(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    try:
        return None if text is None else WHOLE if text == "all" else window_length(text)
    except ValueError as error:
        raise click.BadParameter(f'{error}; or use "all"') from None


window_option = click.option(
    "--window",
    metavar="all|DURATION",
    callback=_window,
    help="Instead of each network's own window.",
)


date_order_option = click.option(
    "--date-order",
    type=click.Choice(["dmy", "mdy"]),
    help="Whether day or month comes first, where no row settles it.",
)


def read_scans(
    path: Path, site: Site, date_order: str | None, *, need_time: bool = True
) -> Iterator[Scan]:
    """A recording's scans, with a bar on stderr if there are many and it is a terminal."""
    recording = Recording(path, site, need_time=need_time)
    columns = "Reading", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    console = terminal.console(stderr=True)
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=1)
    try:
        for count, scan in enumerate(recording, 1):
            if count % SCANS_BEFORE_A_BAR == 0 and console.is_terminal:
                bar.start()
                bar.update(task, completed=recording.progress)
            yield scan
    finally:
        if bar.live.is_started:
            bar.stop()
