"""Joins the series of single signals into rows that have every signal."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from edge_app.recording.entries import WIDE
from edge_app.recording.pace import Pace, Spanned
from edge_app.recording.report import Report, listed
from edge_app.recording.spool import Entry

STOP = -1  # in place of a signal's number
ONE_POLL_S = 1.0  # readings of different signals within this may belong to one scan
# A tag that is logged on change looks the same whether it is steady or dead. Its value is trusted
# for as long as its own waits suggest, within these bounds, and is uncertain after that.
LEAST_TRUST_S, MOST_TRUST_S = 600, 3600


class Change(NamedTuple):
    time: float
    signal: int
    line: int
    value: float = math.nan
    held_until: float = -math.inf
    trusted_until: float = math.inf  # before `time`, if the file flags it as uncertain


def merged(
    series: Mapping[int, tuple[Pace, Iterable[Spanned]]],
    stops: Iterable[Entry],
    signals: Sequence[str],
    report: Report,
) -> Iterator[Entry]:
    """A row wherever a signal has a reading, with the others' readings that still hold."""
    silent, stale = set[int](), set[int]()
    together = min(ONE_POLL_S, *(pace.step / pace.rows / 2 for pace, _ in series.values()))
    changes = heapq.merge(
        *(_changes(number, pace, rows, silent) for number, (pace, rows) in series.items()),
        (Change(stop.time, STOP, stop.line) for stop in stops),
    )
    latest: dict[int, Change] = {}
    opened, first_line, fresh = -math.inf, 0, set[int]()

    def row() -> Entry:
        values, doubted = [math.nan] * len(signals), []
        for k, last in latest.items():
            if k in fresh or last.held_until > opened + together:
                values[k] = last.value
                if last.trusted_until < opened and not math.isnan(last.value):
                    doubted.append(k)
                    if last.trusted_until > last.time:
                        stale.add(k)
        return Entry(WIDE, opened, first_line, first_line, values, doubted)

    for change in changes:
        time, number = change.time, change.signal
        if time - opened >= together or (time > opened and number in fresh | {STOP}):
            if first_line:
                yield row()
            opened, first_line, fresh = time, change.line, set()
        if number == STOP:
            latest.clear()
        else:
            latest[number] = change
            fresh.add(number)
    yield row()
    if silent:
        names = listed([signals[number] for number in sorted(silent)])
        report.note(f"left gaps in {names} unfilled; if logged only on change, add --hold")
    if stale:
        names = listed([signals[number] for number in sorted(stale)])
        report.note(f"long silences of {names} are uncertain; if they mean no change, add --hold")


def _changes(
    number: int, pace: Pace, rows: Iterable[Spanned], silent: set[int]
) -> Iterator[Change]:
    """A signal that is logged on change keeps its value for as long as the logger runs."""
    on_change = not (pace.steady or pace.told)
    trust_s = min(max(pace.longest, LEAST_TRUST_S), MOST_TRUST_S) if on_change else math.inf
    until = math.inf
    for row in rows:
        if row.time > until + row.span / 100:
            silent.add(number)
        until = math.inf if on_change else row.time + row.span
        trusted_until = -math.inf if row.doubted else row.time + trust_s
        yield Change(row.time, number, row.line, row.values[0], until, trusted_until)
