"""A ledger of the first release, and a way to edit a ledger behind the daemon's back."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

VERSION_1 = Path(__file__).with_name("ledger-1.db.gz")


def install_version_1(gateway):
    gateway.file.parent.mkdir()
    gateway.file.write_bytes(gzip.decompress(VERSION_1.read_bytes()))


def tamper(gateway, script):
    with closing(sqlite3.connect(gateway.file)) as db:
        db.executescript(script)
