"""Checks that a ledger is as it was written. Each check raises RunError at the first fault."""

import json
import sqlite3
from contextlib import suppress
from datetime import UTC, datetime
from typing import NoReturn

from edge_app.errors import RunError
from edge_app.ledger import format as disk
from edge_app.ledger.format import Row
from edge_app.ledger.reader import Ledger


def check_chain(ledger: Ledger) -> None:
    """Every record follows from the one before it, and none is missing at the end."""
    seq, previous = 0, ""
    try:
        for row in map(Row._make, ledger.db.execute(f"{disk.ROWS} ORDER BY seq")):
            if row.seq != seq + 1:
                _fail(ledger, f"record {seq + 1} is missing")
            if row.hash != row.link(previous):
                _fail(ledger, f"{_named(row)} was changed after it was booked")
            seq, previous = row.seq, row.hash
    except sqlite3.DatabaseError as error:
        _fail(ledger, f"record {seq + 1} cannot be read: {error}")
    if seq < ledger.head.seq:
        _fail(ledger, f"record {seq + 1} is missing; the ledger had {ledger.head.seq}")
    if seq > ledger.head.seq:
        _fail(ledger, f"record {ledger.head.seq + 1} was not booked by the daemon")
    if previous != ledger.head.hash:
        _fail(ledger, f"record {seq} is not the one that was booked last")


def check_readings(ledger: Ledger) -> int:
    """Those that are still kept are the ones that were booked. Returns how many windows'."""
    count = 0
    query = f"{disk.ROWS} WHERE +kind = 'window' ORDER BY seq"
    for row in map(Row._make, ledger.db.execute(query)):
        after, last, sha256 = json.loads(row.readings)
        if after >= ledger.head.pruned:
            if disk.digest(disk.readings_of(ledger.db, row.name, after, last)) != sha256:
                _fail(ledger, f"the raw readings of {_named(row)} were changed")
            count += 1
    return count


def check_file(ledger: Ledger) -> None:
    """SQLite's own check, which covers the index that reports are read through."""
    if (fault := ledger.db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        _fail(ledger, f"its records are whole, but the file is damaged: {fault}")


def check_anchor(ledger: Ledger, anchor: str) -> int:
    """A hash that was noted elsewhere is still in the chain. Returns its record's number."""
    found = ledger.db.execute("SELECT seq FROM records WHERE hash = ?", (anchor,)).fetchone()
    if not found:
        _fail(ledger, f"no record has the hash {anchor}; it was rewritten, cut or replaced")
    return int(found[0])


def _named(row: Row) -> str:
    when = ""
    with suppress(TypeError, ValueError, OverflowError, OSError):  # the time may be what changed
        when = f", {datetime.fromtimestamp(row.start, UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f"record {row.seq} ({row.kind} {row.name}{when})"


def _fail(ledger: Ledger, fault: str) -> NoReturn:
    raise RunError(f"{ledger.path}: {fault}") from None
