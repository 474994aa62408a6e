import time
from datetime import timedelta
from pathlib import Path

import click

from edge_app.cli.options import note, site_argument
from edge_app.errors import RunError
from edge_app.ledger import audit
from edge_app.ledger.backups import back_up, is_earlier_backup
from edge_app.ledger.reader import open_ledger
from edge_app.report.from_ledger import faults_named, from_ledger
from edge_app.report.page import page
from edge_app.report.periods import Periods
from edge_app.site.site import Site

KEPT = 3  # backups that are kept; each holds all the records of the older ones


@click.command()
@site_argument
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def daily(site: Site, folder: Path) -> None:
    """Write yesterday's statement and a backup into FOLDER, unless they are there. For a timer."""
    periods = Periods(site.timezone, site.contract_hour)
    today = periods.day_of(time.time())
    day = today - timedelta(days=1)
    if not (copy := folder / f"ledger-{day}.db").exists():
        _back_up(site, copy)
    if not (sheet := folder / f"statement-{day}.html").exists():
        statement = from_ledger(site, periods.start_of(day), periods.start_of(today), readings=True)
        with faults_named(statement):
            draft = sheet.with_suffix(".new")  # so that a half-written page is not taken as done
            draft.write_text(page(statement), "utf-8", "replace")
            draft.replace(sheet)
        note(f"Wrote {sheet}.")
        if statement.broken:
            raise RunError(f"the ledger's chain is broken: {statement.broken}")


def _back_up(site: Site, copy: Path) -> None:
    """Old backups are deleted only if the ledger is intact, and holds all their records."""
    with open_ledger(site) as ledger:
        back_up(ledger, copy)
        note(f"Wrote {copy}.")
        if not audit.chain_faults(ledger):
            for old in sorted(copy.parent.glob("ledger-????-??-??.db"))[:-KEPT]:
                if old != copy and is_earlier_backup(old, ledger):
                    old.unlink()
