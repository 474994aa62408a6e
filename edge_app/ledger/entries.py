"""What the ledger holds. Field names are stored: add fields with defaults, and rename none.

A totaliser's amounts are stored with a suffix that says whether they are masses or volumes.
"""

import json
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple, TypeVar

from edge_app.engine.estimates import (
    BookedStream,
    BookedWindow,
    Finding,
    Imbalance,
    Quality,
    Verdict,
)
from edge_app.engine.reasons import Reason
from edge_app.json_records import Record, amount_in, amounts, window_fields
from edge_app.ledger.format import RecordRow, encode

T = TypeVar("T")

AMOUNTS = "opening", "closing", "counted", "bridged", "unreconciled", "before", "after"
# What reading an edited record can raise.
UNREADABLE = ArithmeticError, AttributeError, LookupError, TypeError, ValueError

# A window's flags, beside the engine's CLOCK_STEP.
RESTART = "restart"
REBOOT = "reboot"  # only the date says how long the gateway was down, and it may be wrong
CLOCK_UNSYNCED = "clock_unsynced"
SITE_CHANGED = "site_changed"
REPEATED = "repeated"  # an earlier record has some of the same times, for other scans
BOOKING_FAILED = "booking_failed"
OUT_OF_SERVICE = "out_of_service"


class Entry(NamedTuple):
    """Something to be written: a record, raw readings, or a point of the trend."""

    kind: str
    name: str
    start: float
    end: float
    body: str | bytes


@dataclass(frozen=True)
class Break:
    """A step of a totaliser that normal flow cannot explain."""

    kind: str  # rollover, which is counted; reset, jump or replacement, which are not
    time: float
    before: float
    after: float


@dataclass(frozen=True)
class TotaliserRecord:
    """One meter's totaliser over a window, in the window's booked unit."""

    opening: float | None  # the closing reading of the window before, if there was one
    closing: float | None
    counted: float | None  # from opening to closing, without resets and jumps
    bridged: float  # the part of `counted` that passed in gaps; not in the measured amount
    bridged_s: float
    bridged_since: float | None  # a gap is booked where it ends, so this may precede the window
    breaks: tuple[Break, ...]
    unreconciled: float = 0.0  # the part of `bridged` for time that no reconciled amount covers
    unreconciled_s: float = 0.0


@dataclass(frozen=True)
class WindowRecord:
    window: BookedWindow
    totals: dict[str, TotaliserRecord]  # by stream
    flags: tuple[str, ...]
    version: str  # of skidwise
    site_hash: str
    scan_s: float  # these four describe the raw readings
    scans: int
    signals: dict[str, str]  # with their units
    doubted: tuple[str, ...]
    seq: int = 0  # its place in the chain, once it has been read back
    hash: str = ""

    def entry(self) -> Entry:
        window = self.window
        body = _body(self, window=window_fields(window), totals=self.totals_fields())
        return Entry("window", window.network, window.start, window.end, body)

    def totals_fields(self) -> dict[str, Record]:
        """By stream, under the names that are stored and exported."""
        unit = self.window.booked_unit
        return {name: _suffixed(asdict(totals), unit) for name, totals in self.totals.items()}

    @classmethod
    def of(cls, row: RecordRow) -> "WindowRecord":
        body = json.loads(row.body)
        totals = {
            name: _counted(
                TotaliserRecord, t, breaks=tuple(_counted(Break, b) for b in t["breaks"])
            )
            for name, t in body["totals"].items()
        }
        window = _window(body["window"])
        return build(cls, body, window=window, totals=totals, seq=row.seq, hash=row.hash)


@dataclass(frozen=True)
class Event:
    time: float
    event: str  # such as start, device_lost or clock_step
    level: str  # info, warning or error
    message: str
    details: dict[str, Any]
    seq: int = 0
    hash: str = ""

    def entry(self) -> Entry:
        return Entry("event", self.event, self.time, self.time, _body(self))

    @classmethod
    def of(cls, row: RecordRow) -> "Event":
        return build(cls, json.loads(row.body), seq=row.seq, hash=row.hash)


@dataclass
class Batch:
    reactor: str
    batch: int
    start: float
    end: float
    heat_kj: float = 0.0
    peak_qr_kw: float | None = None  # among good values
    peak_time: float | None = None
    good_s: float = 0.0  # for how long Qr had each quality; the rest is bad, or a gap
    uncertain_s: float = 0.0
    ua_kw_k: float | None = None  # if UA moves: the good value with the narrowest relative band
    ua_uncertainty95_kw_k: float | None = None
    seq: int = 0  # 0 while it is running
    hash: str = ""

    def entry(self) -> Entry:
        return Entry("batch", self.reactor, self.start, self.end, _body(self))

    @classmethod
    def of(cls, row: RecordRow) -> "Batch":
        return build(cls, json.loads(row.body), seq=row.seq, hash=row.hash)


class TrendPoint(NamedTuple):
    time: float
    qr_kw: float
    uncertainty95_kw: float | None
    heat_kj: float
    quality: Quality


def _body(record: WindowRecord | Event | Batch, **instead: Any) -> str:
    return encode({k: v for k, v in asdict(record).items() if k not in ("seq", "hash")} | instead)


def _suffixed(values: Record, unit: str) -> Record:
    made: Record = {}
    for name, value in values.items():
        if name == "breaks":
            made[name] = tuple(_suffixed(step, unit) for step in value)
        else:
            made |= amounts(unit, **{name: value}) if name in AMOUNTS else {name: value}
    return made


def _counted(cls: type[T], body: Record, **built: Any) -> T:
    bare = {name: amount_in(body, name) for name in AMOUNTS if f"{name}_kg" in body}
    return build(cls, body | bare, **built)


def _window(body: dict[str, Any]) -> BookedWindow:
    return build(
        BookedWindow,
        body,
        verdict=Verdict(body["verdict"]),
        streams={name: _stream(stream) for name, stream in body["streams"].items()},
        imbalances=tuple(build(Imbalance, imbalance) for imbalance in body["imbalances"]),
        findings=tuple(build(Finding, finding) for finding in body["findings"]),
    )


def _stream(body: dict[str, Any]) -> BookedStream:
    """An earlier release stored no reason, and a later one may store one that is not known here."""
    reason = next((known for known in Reason if known == body.get("reason")), Reason.NONE)
    return build(BookedStream, body, quality=Quality(body["quality"]), reason=reason)


def build(cls: type[T], body: dict[str, Any], **built: Any) -> T:
    """Skips fields that a later release added, so that a rollback to this one works."""
    known = {f.name for f in fields(cls)}  # type: ignore[arg-type]
    values = {k: tuple(v) if isinstance(v, list) else v for k, v in body.items() if k in known}
    return cls(**values | built)
