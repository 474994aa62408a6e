import sys
from collections.abc import Iterable

import click

from edge_app.cli.arguments import site_argument
from edge_app.cli.periods import period, period_options
from edge_app.errors import InputError
from edge_app.ledger import audit
from edge_app.ledger import export as forms
from edge_app.ledger.reader import Ledger, open_ledger
from edge_app.ledger.recording import write_recording
from edge_app.records import Record, as_line
from edge_app.site.site import Site


@click.command()
@site_argument
@click.argument("what", type=click.Choice([*forms.COLUMNS, "recording", "site"]), default="windows")
@period_options
@click.option("--json", "as_json", is_flag=True, help="One JSON record a line, instead of CSV.")
def export(site: Site, what: str, since: str | None, until: str | None, as_json: bool) -> None:
    """Print the ledger's windows, events or batches.

    `recording` gives the windows' raw readings for `replay`, with the earlier ones that their
    diagnosis rests on. `site` gives the site file that the first of them was booked under.
    """
    if as_json and what not in forms.COLUMNS:
        raise click.UsageError(f"--json is for {', '.join(forms.COLUMNS)}")
    start, end = period(site, since, until)
    with open_ledger(site) as ledger:
        audit.check_chain(ledger)
        if what not in forms.COLUMNS:
            _evidence(what, ledger, site, start, end)
        elif as_json:
            for record in _objects(what, ledger, site, start, end):
                print(as_line(record))
        else:
            forms.write_csv(what, _objects(what, ledger, site, start, end), sys.stdout)


def _objects(what: str, ledger: Ledger, site: Site, start: float, end: float) -> Iterable[Record]:
    if what == "windows":
        return (forms.window_object(r, site.timezone) for r in ledger.windows(start, end))
    if what == "events":
        return (forms.event_object(event, site.timezone) for event in ledger.events(start, end))
    return (forms.batch_object(batch, site.timezone) for batch in ledger.batches(start, end))


def _evidence(what: str, ledger: Ledger, site: Site, start: float, end: float) -> None:
    if not (wanted := list(ledger.windows(start, end))):
        raise InputError("no booked window starts in that period; `export SITE` lists them")
    if what == "site":
        click.echo(ledger.site_text(wanted[0].site_hash), nl=False)
    else:
        write_recording(ledger, wanted, site, sys.stdout, _warn)


def _warn(caveat: str) -> None:
    click.echo(f"The replay may differ: {caveat}.", err=True)
