"""Tells a corrupt ledger from trouble with its disk, and from a fault in this program.

An error while reading or writing does not prove corruption. So the file is then inspected.
"""

import sqlite3
import zlib
from contextlib import closing

from edge_app.ledger import format as disk
from edge_app.ledger.format import CorruptError, Head

CORRUPT = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB
SCHEMA_QUERY = """SELECT t.name, c.name, c.type, c.pk
    FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"""


def code_of(error: Exception) -> int:
    """SQLite's primary result code, or 0."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def find_damage(db: sqlite3.Connection, error: Exception) -> str | None:
    """After `error`, looks for damage in the parts that the daemon needs to continue."""
    if code_of(error) in CORRUPT:
        return str(error)
    try:
        with disk.one_moment(db):
            _inspect(db)
    except (CorruptError, zlib.error, UnicodeDecodeError) as found:
        return str(found)
    except sqlite3.Error as found:
        if code_of(found) in (*CORRUPT, sqlite3.SQLITE_ERROR):  # the last: its schema is garbled
            return str(found)
    return None


def lost_tail(db: sqlite3.Connection) -> str | None:
    """Says if the last records are missing. Writing can go on, and `verify` shows the gap."""
    with disk.one_moment(db):
        head = Head.read(db)
        last = db.execute("SELECT seq, hash FROM records ORDER BY seq DESC LIMIT 1").fetchone()
    if (last or (0, "")) == (head.seq, head.hash):
        return None
    return f"the ledger's last record, {head.seq}, is missing or was changed"


def _inspect(db: sqlite3.Connection) -> None:
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if version > disk.VERSION:
        return  # this release cannot check a newer format
    if version < 1:
        raise CorruptError("it is empty, or is not a ledger")
    with closing(disk.connect(":memory:")) as blank:
        blank.executescript(disk.SCHEMA)
        if lacking := set(blank.execute(SCHEMA_QUERY)) - set(db.execute(SCHEMA_QUERY)):
            raise CorruptError(f'its table "{min(lacking)[0]}" is missing, or has changed')
    head = Head.read(db)
    ends = "SELECT (SELECT max(seq) FROM records) > ? OR (SELECT max(id) FROM readings) > ?"
    if db.execute(ends, (head.seq, head.last_readings)).fetchone()[0]:
        raise CorruptError("it goes on beyond its recorded end")
    if not head.run:
        return
    for key in "site", "scan", "books":
        disk.get_state(db, key)
    networks = "SELECT DISTINCT CAST(network AS TEXT) FROM readings WHERE id > ?"
    for (network,) in db.execute(networks, (min(head.booked.values(), default=0),)).fetchall():
        for part in disk.readings_of(db, network, head.booked.get(network, 0), head.last_readings):
            zlib.decompress(part or b"")  # which tests its checksum
