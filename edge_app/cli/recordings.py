"""What the commands that read a recording share."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import click
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from edge_app import terminal
from edge_app.engine.engine import WHOLE
from edge_app.engine.scan import Scan
from edge_app.recording.reader import Recording
from edge_app.recording.report import Hints
from edge_app.site import values
from edge_app.site.network import window_length
from edge_app.site.site import Site

Command = TypeVar("Command", bound=Callable[..., Any])


def _window(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    try:
        return None if text is None else WHOLE if text.lower() == "all" else window_length(text)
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
    type=click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
    help="Whether day or month comes first, where no row settles it.",
)


def reading_options(command: Command) -> Command:
    """The options that settle what a file leaves open. Pass them to `read_scans` by name."""
    decimal = click.option(
        "--decimal",
        type=click.Choice(["point", "comma"], case_sensitive=False),
        help="The decimal mark, where no row settles it.",
    )
    hold = click.option(
        "--hold",
        metavar="DURATION",
        type=values.duration,
        help="The longest that a reading stands for; a longer wait is a gap.",
    )
    return date_order_option(decimal(hold(command)))


class Scans(Iterator[Scan]):
    """A recording's scans. Give the engine `site`, whose scan is the recording's usual spacing."""

    def __init__(self, path: Path, site: Site, hints: Hints, need_time: bool) -> None:
        columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()
        console = terminal.console(stderr=True)
        self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
        self._task = self._bar.add_task("", total=1)
        try:
            recording = Recording(path, site, hints, need_time=need_time, progress=self._show)
        finally:
            self._hide()
        click.echo("\n  ".join([f"{path}:", *recording.report.lines()]), err=True)
        self.site = recording.site
        self._scans = self._with_bar(recording)

    def __next__(self) -> Scan:
        return next(self._scans)

    def _with_bar(self, recording: Recording) -> Iterator[Scan]:
        try:
            yield from recording
        finally:
            self._hide()

    def _show(self, stage: str, share: float) -> None:
        """Results that go to the same terminal would tear the bar, and show progress anyway."""
        if self._bar.console.is_terminal and (stage == "Reading" or not sys.stdout.isatty()):
            self._bar.start()
            self._bar.update(self._task, description=stage, completed=share)

    def _hide(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


def read_scans(
    path: Path,
    site: Site,
    date_order: str | None = None,
    *,
    need_time: bool = True,
    decimal: str | None = None,
    hold: float | None = None,
) -> Scans:
    """Reads and checks the whole file, and says on stderr what it was taken to be."""
    return Scans(path, site, Hints(date_order, decimal, hold), need_time)
