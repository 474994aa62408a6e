"""The statement of a ledger."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import chain, pairwise

import numpy as np

from edge_app.errors import InputError, RunError
from edge_app.ledger import audit
from edge_app.ledger.batches import TREND_S
from edge_app.ledger.folder import Folder
from edge_app.ledger.format import RuinedError
from edge_app.ledger.reader import LONGEST_DAY_S, Ledger, odd_values_named, open_ledger
from edge_app.ledger.records import WindowRecord
from edge_app.report.statement import Statement
from edge_app.site.load import parse_site
from edge_app.site.network import Network
from edge_app.site.site import Site


def from_ledger(site: Site, start: float, end: float, *, readings: bool = False) -> Statement:
    """A broken chain still gives one, marked as such, as long as its records can be read."""
    statement = Statement(site, start, end)
    for ruin in Folder(site.resolve(site.state_dir)).ruins():
        statement.alarms.append(
            f"An earlier ledger was ruined and set aside in {ruin.name}. Its records are not here."
        )
    with open_ledger(site) as ledger:
        try:
            audit.check_chain(ledger)
            audit.check_file(ledger)
        except RunError as fault:
            statement.broken = str(fault).removeprefix(f"{ledger.path}: ")
        with faults_named(statement):
            _add_windows(statement, ledger, start, end, readings)
            booked = statement.extent()[0] < math.inf
            _add_reactors(statement, ledger, *(statement.period() if booked else (start, end)))
            statement.events = list(ledger.events(start, end))
            if statement.extent()[0] == math.inf:
                raise InputError("no booked window starts in that period; `export SITE` lists them")
    if statement.broken:
        statement.source = "From a ledger that failed its check."
    else:
        statement.source = f"From the ledger, whose chain of {ledger.head.seq} records is sound."
        statement.evidence[f"Anchor: hash of record {ledger.head.seq}"] = ledger.head.hash
    return statement


@contextmanager
def faults_named(statement: Statement) -> Iterator[None]:
    """If a statement cannot be made of a broken chain, the break is the cause to give."""
    try:
        with odd_values_named(statement.site):
            yield
    except (InputError, RunError):
        if statement.broken:
            raise RunError(f"the ledger's chain is broken: {statement.broken}") from None
        raise


def _add_windows(
    statement: Statement, ledger: Ledger, start: float, end: float, readings: bool
) -> None:
    @cache
    def networks(site_hash: str) -> dict[str, Network]:
        """As they were then. Only the charts' raw readings need them."""
        with suppress(InputError, RuinedError):
            return parse_site(ledger.site_text(site_hash)).networks
        return {}

    versions: dict[str, None] = {}
    files: dict[str, float] = {}
    for record in ledger.windows(start, end):
        window = record.window
        statement.account(window.network, window.unit).add(window, record.totals, record.flags)
        versions[record.version] = None
        files.setdefault(record.site_hash, window.start)
        if readings and (network := networks(record.site_hash).get(window.network)):
            _add_readings(statement, ledger, record, network)
    for record in ledger.windows(start - LONGEST_DAY_S, start):  # these may reach into the period
        if account := statement.accounts.get(record.window.network):
            account.claim(record.window)
    if versions:
        statement.evidence["Booked by"] = f"skidwise {', '.join(versions)}"
    for site_hash, since in files.items():
        statement.evidence[f"Site file from {statement.periods.clock(since)}"] = site_hash


def _add_readings(
    statement: Statement, ledger: Ledger, record: WindowRecord, network: Network
) -> None:
    if (rows := ledger.readings(record)) is not None:
        statement.add_readings(network, record.signals, np.full(len(rows), record.scan_s), rows)


def _add_reactors(statement: Statement, ledger: Ledger, start: float, end: float) -> None:
    batches = [batch for batch in ledger.batches(end=end) if batch.end > start]
    statement.batches = [batch for batch in batches if batch.seq]
    statement.running = {batch.reactor: batch for batch in batches if not batch.seq}
    scan_s = statement.site.scan
    reach_s = 2 * max(TREND_S, scan_s)  # a point stands until the next, unless that is later
    for name in dict.fromkeys([*statement.heats, *(batch.reactor for batch in batches)]):
        points = ledger.trend(name, start - reach_s, end + reach_s)
        for point, following in pairwise(chain(points, [None])):
            if point:
                wait_s = following.time - point.time if following else math.inf
                until = point.time + (wait_s if wait_s < reach_s else scan_s)
                statement.add_heat(name, max(point.time, start), min(until, end), point)
