import math
from pathlib import Path

import click

from edge_app import terminal
from edge_app.cli.arguments import site_argument
from edge_app.cli.pages import html_option, write_page
from edge_app.cli.periods import period, period_options
from edge_app.cli.tables import print_blocks
from edge_app.errors import InputError, RunError
from edge_app.report.from_ledger import faults_named, from_ledger
from edge_app.report.layout import layout
from edge_app.report.page import page
from edge_app.report.periods import STEPS
from edge_app.site.site import Site

FARTHEST_S = 1e10  # from 1970; the calendar itself ends with the year 9999


@click.command()
@site_argument
@period_options
@click.option(
    "--by",
    "step",
    type=click.Choice(STEPS, case_sensitive=False),
    help="A row an hour, a contract day or a month. By default, whichever suits the period.",
)
@html_option
def report(
    site: Site, since: str | None, until: str | None, step: str | None, html: Path | None
) -> None:
    """A statement of the ledger: masses, imbalance, findings and Qr.

    The daemon may be running. If the ledger's chain is broken, the statement says so and the exit
    status is 1.
    """
    start, end = period(site, since, until)
    if any(FARTHEST_S < abs(time) < math.inf for time in (start, end)):
        raise InputError("--from or --to is centuries away; for an open end, leave it out")
    statement = from_ledger(site, start, end, readings=html is not None)
    with faults_named(statement):
        if html:
            write_page(html, page(statement, step))
        else:
            print_blocks(terminal.console(), layout(statement, step))
    if statement.broken:
        raise RunError(f"the ledger's chain is broken: {statement.broken}")
