"""Which columns of a table hold its stamps."""

import operator
import re

from edge_app.recording import stamps
from edge_app.recording.headers import folded
from edge_app.recording.numbers import is_number, number
from edge_app.recording.table import Row, cell, mostly

# The header of a column of numbers that are times, as `folded` leaves it.
TIME = re.compile(
    r"time|date|stamp|epoch|unix|elapsed|zeit|datum|tiempo|fecha|hora|heure|temps|tijd|время|时间"
    r"|^(t|ts|s|ms|secs?|seconds|mins?|minutes|hours)\b(?! ?/| \d)"
)


def time_columns(header: list[str], sample: list[Row], taken: set[int]) -> list[tuple[int, ...]]:
    """Each column of stamps, or pair of date and time, from left to right."""
    free = [k for k in range(len(header)) if k not in taken]
    kinds = {}
    for k in free:
        if mostly(stamps.kind_of, sample, k):
            seen = {stamps.kind_of(cell(cells, k)) for _, cells in sample}
            kinds[k] = next(kind for kind in ("both", "date", "clock", None) if kind in seen)
    whole: list[tuple[int, ...]] = [(k,) for k, kind in kinds.items() if kind == "both"]
    dates, clocks = ([k for k in kinds if kinds[k] == kind] for kind in ("date", "clock"))
    numeric = [k for k in free if mostly(is_number, sample, k)]
    counts = [k for k in numeric if TIME.search(folded(header[k])) and _runs(sample, k)]
    counts = counts or [k for k in numeric[:1] if k == 0 and mostly(_is_epoch, sample, k)]
    days = dates or [k for k in counts if re.search("date|datum", folded(header[k]))]
    pairs = [(k, k + 1 if k + 1 in clocks else clocks[0]) for k in days if clocks]
    choices: list[list[tuple[int, ...]]] = [
        sorted(whole + pairs),
        [(k,) for k in clocks],
        [(k,) for k in dates + counts],
    ]
    for choice in choices:
        if moving := [t for t in choice if len({stamp_of(cells, t) for _, cells in sample}) > 1]:
            return [_with_half(time, sample) for time in moving]
    return [_with_half(time, sample) for time in next(filter(None, choices), [])]


def _with_half(time: tuple[int, ...], sample: list[Row]) -> tuple[int, ...]:
    """A spreadsheet may have put AM and PM in a column of their own."""
    after = time[-1] + 1
    return (*time, after) if mostly(lambda t: t.upper() in ("AM", "PM"), sample, after) else time


def _runs(sample: list[Row], column: int) -> bool:
    """Whether its numbers go one way, as a clock's do and a "residence time" does not."""
    values = [number(cell(cells, column)) for _, cells in sample]
    rises, falls = (sum(map(turn, values, values[1:])) for turn in (operator.lt, operator.gt))
    return min(rises, falls) <= max(1, (rises + falls) / 4)


def _is_epoch(text: str) -> bool:
    return number(text) > 6e8 or (30_000 < number(text) < 80_000 and not text.isdecimal())


def stamp_of(cells: list[str], time: tuple[int, ...]) -> str:
    return " ".join([cell(cells, column) for column in time]).strip()


def time_of(column: int, times: list[tuple[int, ...]]) -> tuple[int, ...]:
    """The first column of stamps; but where they alternate with readings, the one to its left."""
    left = [time for time in times if max(time) < column] or times[:1] or [()]
    stamped = {k for time in times for k in time}
    alternate = len(left) > 1 and not stamped.issuperset(range(left[0][0], left[-1][0]))
    return left[-1] if alternate else left[0]
