from pathlib import Path

import click

from edge_app.cli.options import note, site_argument
from edge_app.errors import InputError
from edge_app.ledger import audit
from edge_app.ledger.backups import back_up
from edge_app.ledger.reader import open_ledger
from edge_app.site.site import Site


@click.command()
@site_argument
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def backup(site: Site, file: Path) -> None:
    """Make a consistent copy of the ledger in FILE. The daemon may be running."""
    if not file.parent.is_dir():
        raise InputError(f"there is no folder {file.parent}")
    with open_ledger(site) as ledger:
        faults = audit.chain_faults(ledger)
        if faults and file.exists():
            raise InputError(f"the ledger is damaged, so {file} is kept; give another name")
        back_up(ledger, file)
    click.echo(f"Wrote {file}: {ledger.head.seq} records. Last hash: {ledger.head.hash}")
    if faults:
        note(f"The ledger is damaged, and so is the copy: {audit.summary(faults)}.")
