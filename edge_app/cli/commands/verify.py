import re

import click

from edge_app.cli.arguments import site_argument
from edge_app.ledger import audit
from edge_app.ledger.folder import Folder
from edge_app.ledger.reader import open_ledger
from edge_app.site.site import Site


def _hash(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
    if text is not None and not re.fullmatch("[0-9a-f]{64}", text := text.strip().lower()):
        raise click.BadParameter("must be 64 hex digits, as `verify` and `export` print them")
    return text


@click.command()
@site_argument
@click.option(
    "--anchor", metavar="HASH", callback=_hash, help="A hash noted earlier, which must be there."
)
def verify(site: Site, anchor: str | None) -> None:
    """Check that the ledger is as it was written. The daemon may be running."""
    for ruin in Folder(site.resolve(site.state_dir)).ruins():
        click.echo(f"An earlier ledger was ruined, and is set aside in {ruin}.", err=True)
    with open_ledger(site) as ledger:
        audit.check_chain(ledger)
        windows = audit.check_readings(ledger)
        audit.check_file(ledger)
        anchored = audit.check_anchor(ledger, anchor) if anchor else None
    head = ledger.head
    click.echo(f"{ledger.path} is sound: {head.seq} records, {windows} with raw readings.")
    if anchored:
        click.echo(f"Records 1 to {anchored} are as they were when the anchor was noted.")
    if head.seq:
        click.echo(f"Last hash: {head.hash}")
