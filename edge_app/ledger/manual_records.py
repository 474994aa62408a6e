"""What people add to the chain: corrections, and the closing of a period.

Both are booked as events, so that release 0.1.0 keeps and lists them too. The names of their
fields are stored.
"""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import ClassVar, Self

from edge_app import units
from edge_app.errors import RunError
from edge_app.ledger import format as disk
from edge_app.ledger.entries import UNREADABLE, Event, build
from edge_app.ledger.format import RecordRow
from edge_app.ledger.reader import Ledger


@dataclass(frozen=True, kw_only=True)
class ManualRecord:
    EVENT: ClassVar[str]

    start: float  # its period, which holds the windows that start in it
    end: float
    through: int  # the last record in the ledger when this was made
    seq: int = 0  # its own place in the chain, once it has been read back

    @classmethod
    def all_in(cls, ledger: Ledger) -> list[Self]:
        """All of this kind. An unreadable one is skipped here, and the audit reports it."""
        found = []
        for row in ledger.rows_of_event(cls.EVENT):
            try:
                found.append(build(cls, Event.of(row).details, seq=row.seq))
            except UNREADABLE:
                continue
        return found

    def holds(self, time: float) -> bool:
        return self.start <= time < self.end

    def overlap_s(self, start: float, end: float) -> float:
        return max(min(end, self.end) - max(start, self.start), 0.0)

    def book(self, path: Path, time: float, message: str, wanted: Callable[[Ledger], bool]) -> int:
        """Adds it to the chain, under a write lock. Returns its number, or 0 if not `wanted`.

        A running daemon reads the head again in each commit, so it continues after this record.
        """
        details = {name: value for name, value in asdict(self).items() if name != "seq"}
        body = str(Event(time, self.EVENT, "info", message, details).entry().body)
        try:
            with closing(disk.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True)) as db:
                db.executescript("PRAGMA synchronous = FULL; PRAGMA busy_timeout = 30000")
                db.execute("BEGIN IMMEDIATE")
                with db:
                    if not wanted(ledger := Ledger(db, path)):
                        return 0
                    ledger.head.append(db, RecordRow(0, "event", self.EVENT, time, time, body, ""))
                    ledger.head.write(db)
        except sqlite3.Error as error:
            raise RunError(
                f"{path} cannot be written: {error}; use sudo, or check the disk"
            ) from None
        return ledger.head.seq


@dataclass(frozen=True, kw_only=True)
class Correction(ManualRecord):
    """A correction of one stream. It has one of `factor`, `mass_kg`, `volume` and `undoes`."""

    EVENT = "correction"

    network: str
    stream: str
    by: str
    reason: str
    factor: float | None = None  # times what was billable
    mass_kg: float | None = None  # agreed for the period, and shared among its windows by time
    seconds: float = 0.0  # of those windows
    undoes: int | None = None  # the number of an earlier one
    volume: float | None = None  # in place of `mass_kg`
    volume_unit: str | None = None

    @property
    def agreed(self) -> float | None:
        return self.volume if self.mass_kg is None else self.mass_kg

    @property
    def unit(self) -> str:
        """The unit of the agreed amount."""
        return self.volume_unit or units.KG

    @property
    def what(self) -> str:
        if self.undoes:
            return f"undoes correction {self.undoes}"
        return f"factor {self.factor}" if self.factor else f"agreed {self.agreed:.12g} {self.unit}"


@dataclass(frozen=True, kw_only=True)
class Closing(ManualRecord):
    """The period's figures are final. They come from the records up to `through`."""

    EVENT = "period_closed"

    anchor: str  # the hash of record `through`
