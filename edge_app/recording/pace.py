"""How long each row stands for: up to the next one, unless a gap follows."""

import math
from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, groupby, pairwise
from operator import attrgetter
from typing import NamedTuple, TypeVar

from edge_app.recording.report import Refusal, Report
from edge_app.recording.spool import Entry

T = TypeVar("T", int, float)

LATE = 1.75  # usual steps: a row that is later than this has a missing one before it
SPREADS = 5  # past the 90th percentile; random (Poisson) stamps exceed it once in 600 000
NEIGHBOURS = 5  # a long step among this many like it is a slower rate of logging, not a gap
MOST_ROWS_A_STAMP = 100_000


class Spanned(NamedTuple):
    time: float
    span: float
    line: int
    values: Sequence[float]
    doubted: Sequence[int]


@dataclass(frozen=True)
class Pace:
    step: float  # the usual seconds between stamps
    rows: int  # that usually share a stamp
    longest: float  # the longest step that is no gap
    steady: bool  # logged by the clock, not on change
    shared: bool  # some rows share a stamp
    told: bool  # `longest` is the user's word

    @classmethod
    def of(
        cls, stamps: Iterable[tuple[float, int, int]], scan: float, hold: float | None
    ) -> "Pace":
        steps, shares, last = Counter[float](), Counter[int](), None
        for time, count, line in stamps:
            if count > MOST_ROWS_A_STAMP:
                raise Refusal(f"{count} rows share this stamp; the time of day is missing", line)
            shares[count] += 1
            if last is not None:
                steps[round(time - last, 3) or round(time - last, 6)] += 1
            last = time
        rows = _quantile(shares, 0.5, upper=True)
        shared = max(shares) > 1
        if not steps:
            return cls(scan * rows, rows, hold or scan * rows, False, shared, hold is not None)
        low, usual = _quantile(steps, 0.1), _quantile(steps, 0.5)
        high = _quantile(steps, 0.9, upper=steps.total() < 3)
        longest = max(LATE * usual, high + SPREADS * (high - low))
        steady = steps.total() >= 3 and high - low <= usual / 2
        return cls(usual, rows, hold or longest, steady, shared, hold is not None)


def _quantile(counts: Mapping[T, int], share: float, *, upper: bool = False) -> T:
    rank = (math.ceil if upper else math.floor)(share * (sum(counts.values()) - 1))
    values = sorted(counts)
    return values[bisect_right(list(accumulate(counts[value] for value in values)), rank)]


def spanned(
    entries: Iterable[Entry], pace: Pace, newest_first: bool, report: Report
) -> Iterator[Spanned]:
    """Rows that share a stamp are spread over it."""
    groups = (list(group) for _, group in groupby(entries, attrgetter("time")))
    after_gap = True
    for rows, step in _steps(groups, pace):
        start, length = rows[0].time, step or min(pace.step, pace.longest)
        if len(rows) == 1 == pace.rows:  # nearly always, so it is kept quick
            yield Spanned(start, length, rows[0].line, rows[0].values, rows[0].doubted)
            continue
        if len(rows) > 1:
            rows = _without_copies(rows, pace, report)[:: -1 if newest_first else 1]
        span = length / len(rows)
        if len(rows) < pace.rows and (after_gap or not step):  # logging began or ended within it
            span = length / pace.rows
            start += (length - span * len(rows)) * bool(step)
        for k, row in enumerate(rows):
            yield Spanned(start + k * span, span, row.line, row.values, row.doubted)
        after_gap = not step


def _steps(groups: Iterable[list[Entry]], pace: Pace) -> Iterator[tuple[list[Entry], float | None]]:
    """Each group with the seconds to the next, or None before a gap or the end."""
    behind: deque[float] = deque([0.0] * NEIGHBOURS, maxlen=NEIGHBOURS)
    ahead: deque[tuple[list[Entry], float]] = deque()

    def judged() -> tuple[list[Entry], float | None]:
        rows, step = ahead.popleft()
        gap = step > pace.longest + 1e-6
        if gap and not pace.told:
            near = [*behind, step, *(later for _, later in ahead)]
            runs = (near[k : k + NEIGHBOURS + 1] for k in range(len(near) - NEIGHBOURS))
            gap = not any(step <= LATE * min(run) for run in runs)
        behind.append(step)
        return rows, None if gap or not step else step

    for rows, following in pairwise(chain(groups, [[]])):
        ahead.append((rows, following[0].time - rows[0].time if following else 0.0))
        if len(ahead) > NEIGHBOURS:
            yield judged()
    while ahead:
        yield judged()


def _without_copies(rows: list[Entry], pace: Pace, report: Report) -> list[Entry]:
    """Exports that overlap repeat their rows. Rows stamped coarsely follow one another."""
    runs = [[row for _, row in run] for _, run in groupby(enumerate(rows), _run_of)]
    kept = max(runs, key=len)
    known = {repr(row.values) for row in kept}
    for row in chain.from_iterable(run for run in runs if run is not kept):
        if repr(row.values) not in known:
            raise Refusal(
                f"repeats the stamp of line {kept[0].line} with other readings. If summer time "
                "ended there, set timezone in [site]; if not, remove one of the two",
                row.line,
            )
    if pace.rows == 1 and len(known) == 1:
        kept = kept[:1]
    for _ in range(len(rows) - len(kept)):
        report.set_aside("row", "repeating another", rows[-1].line)
    return kept


def _run_of(numbered: tuple[int, Entry]) -> int:
    return numbered[1].place - numbered[0]
