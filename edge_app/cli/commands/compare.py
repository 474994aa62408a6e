from pathlib import Path
from typing import Any

import click

from edge_app.cli.options import FILE
from edge_app.cli.recordings import read_scans, reading_options, window_option
from edge_app.comparison import flows, heat, study
from edge_app.engine.engine import WHOLE
from edge_app.site.load import load_site


@click.command()
@click.argument("site", type=FILE, required=False)
@click.argument("recording", type=FILE, required=False)
@window_option
@reading_options
def compare(site: Path | None, recording: Path | None, window: float | None, **hints: Any) -> None:
    """Show the estimators side by side, for flows and for Qr.

    With no files: on simulations of the ethylene study and the benchmark batch.
    """
    if site is None:
        study.print_comparison()
        heat.print_comparison(None, None)
        return
    if recording is None:
        raise click.UsageError("give a recording after the site file, or neither")
    scans = read_scans(recording, load_site(site), need_time=window != WHOLE, **hints)
    kept = list(scans) if scans.site.reactors else scans
    flows.print_comparison(scans.site, kept, window)
    if scans.site.reactors:
        heat.print_comparison(scans.site, kept)
