"""Joins the series of single signals into rows that have every signal."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from edge_app.recording.entries import WIDE
from edge_app.recording.pace import Pace, Spanned
from edge_app.recording.report import Report, listed
from edge_app.recording.spool import Entry

Change = tuple[float, int, int, float, float]  # time, signal's number, line, value, held until
STOP = -1  # in place of a signal's number
ONE_POLL_S = 1.0  # readings of different signals within this may belong to one scan


def merged(
    series: Mapping[int, tuple[Pace, Iterable[Spanned]]],
    stops: Iterable[Entry],
    signals: Sequence[str],
    report: Report,
) -> Iterator[Entry]:
    """A row wherever a signal has a reading, with the others' readings that still hold."""
    width, silent = len(signals), set[int]()
    together = min(ONE_POLL_S, *(pace.step / pace.rows / 2 for pace, _ in series.values()))
    changes = heapq.merge(
        *(_changes(number, pace, rows, silent) for number, (pace, rows) in series.items()),
        ((stop.time, STOP, stop.line, math.nan, 0.0) for stop in stops),
    )
    values, ends = [math.nan] * width, [0.0] * width
    opened, first_line, fresh = -math.inf, 0, set[int]()

    def row() -> Entry:
        held = zip(values, ends, strict=True)
        now = [
            v if k in fresh or end > opened + together else math.nan
            for k, (v, end) in enumerate(held)
        ]
        return Entry(WIDE, opened, first_line, first_line, now)

    for time, number, line, value, until in changes:
        if time - opened >= together or (time > opened and number in fresh | {STOP}):
            if first_line:
                yield row()
            opened, first_line, fresh = time, line, set()
        if number == STOP:
            values = [math.nan] * width
        else:
            values[number], ends[number] = value, until
            fresh.add(number)
    yield row()
    if silent:
        names = listed([signals[number] for number in sorted(silent)])
        report.note(f"left gaps in {names} unfilled; if logged only on change, add --hold")


def _changes(
    number: int, pace: Pace, rows: Iterable[Spanned], silent: set[int]
) -> Iterator[Change]:
    """A signal that is logged on change keeps its value for as long as the logger runs."""
    until = math.inf
    for row in rows:
        if row.time > until + row.span / 100:
            silent.add(number)
        until = row.time + row.span if pace.steady or pace.told else math.inf
        yield row.time, number, row.line, row.values[0], until
