"""Reads a whole table into the spool: a wide one as one series, others as a series a signal."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial

from edge_app.recording import headers, numbers, stamps
from edge_app.recording.cells import Readings, sound_rows
from edge_app.recording.clocks import UNIX_SECONDS, Clock, clock_for, undated_start
from edge_app.recording.flags import Flags
from edge_app.recording.headers import Meaning
from edge_app.recording.layout import Column, Layout, check_repeated_header
from edge_app.recording.report import Hints, Refusal, Report, quoted
from edge_app.recording.spool import Entry
from edge_app.recording.table import Table, cell
from edge_app.recording.time_columns import stamp_of
from edge_app.site.site import Site

WIDE = -1  # the series that has every signal; the others are numbered as `Site.signals`
STOPS = -2  # the times at which the logger says that it stopped
STOP_TAGS = ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$")  # WinCC: shut down, connection lost, fault
TOTALS = re.compile(r"(?i)\s*(totals?|sum|average|mean|```)\W*$")
MOST_TAGS_KEPT = 2000  # of those that the site does not use, to suggest from


class Series:
    """Stamps its rows, and watches their order."""

    def __init__(self, number: int, clock: Clock, report: Report) -> None:
        self._number, self._clock, self._report = number, clock, report
        self._last = 0.0
        self.count = self.forward = self.backward = 0

    def time(self, line: int, stamp: str) -> float | None:
        try:
            time = self._clock(stamp)
        except Refusal as refusal:
            raise Refusal(str(refusal), line) from None
        if time is None:
            self._report.set_aside("row", "with no time", line, stamp)
        elif not -stamps.DAY_S <= time < UNIX_SECONDS[1]:
            raise Refusal(f"the stamp {quoted(stamp)} is not between 1970 and 2100", line)
        return time

    def entry(self, time: float, line: int, values: list[float], doubted: Sequence[int]) -> Entry:
        if self.count:
            self.forward += time > self._last
            self.backward += time < self._last
        self._last, self.count = time, self.count + 1
        return Entry(self._number, time, self.count, line, values, doubted)

    @property
    def newest_first(self) -> bool:
        return self.backward > self.forward


class Entries:
    def __init__(self, table: Table, layout: Layout, site: Site, hints: Hints, report: Report):
        self._table, self._layout, self._site, self._report = table, layout, site, report
        self._hints = hints
        self._clocks = cache(self._clock_maker)
        self._marks = self._decimal_marks()
        self._flags = Flags(layout, table.rows(layout.line), report)
        self.series: dict[int, Series] = {}
        self.other_tags: set[str] = set()
        self.signals = list(layout.signals or site.signals)  # in the order of the values

    def __iter__(self) -> Iterator[Entry]:
        if self._layout.tag is not None:
            return self._tagged()
        columns, sample = self._layout.columns, self._layout.sample
        sparse = not all(cell(cells, column.index) for _, cells in sample for column in columns)
        if sparse and self._hints.hold and columns[0].time:
            return self._apart(skip_empty=True)
        return (
            self._wide() if len({c.time for c in columns}) == 1 else self._apart(skip_empty=False)
        )

    def _wide(self) -> Iterator[Entry]:
        columns = self._columns()
        when = self._layout.columns[0].time
        series = self._series(WIDE, when)
        flagged = [k for k, column in enumerate(self._layout.columns) if column.flag is not None]
        for line, cells in sound_rows(self._table, self._layout, self._report):
            stamp = cells[when[0]] if len(when) == 1 else stamp_of(cells, when)
            if not when:  # rows count as scans, but not a row of totals
                stamp = "" if TOTALS.match(cells[0]) else str(series.count)
            if (time := series.time(line, stamp)) is not None:
                values = [read(line, cells, meaning) for read, meaning in columns]
                doubted = flagged and [k for k in flagged if columns[k][0].doubted]
                yield series.entry(time, line, values, doubted)
            else:
                check_repeated_header(self._layout, line, cells)

    def _apart(self, *, skip_empty: bool) -> Iterator[Entry]:
        """Each signal has its own column of stamps, or leaves its cell empty until it changes."""
        columns = list(zip(self._layout.columns, self._columns(), strict=True))
        for line, cells in sound_rows(self._table, self._layout, self._report):
            for k, (column, (read, meaning)) in enumerate(columns):
                series, stamp = self._series(k, column.time), stamp_of(cells, column.time)
                if not stamp or (skip_empty and not cell(cells, column.index)):
                    continue
                if (time := series.time(line, stamp)) is not None:
                    values = [read(line, cells, meaning)]
                    yield series.entry(time, line, values, [0] * read.doubted)
                else:
                    check_repeated_header(self._layout, line, cells)

    def _tagged(self) -> Iterator[Entry]:
        layout, names = self._layout, headers.Names(self.signals)
        assert layout.tag is not None
        (column,) = layout.columns
        read, tags = self._readings(column), dict[str, str]()

        @lru_cache(maxsize=MOST_TAGS_KEPT)
        def identify(tag: str, unit: str) -> tuple[int, Meaning] | None:
            if not (match := names.match(tag)):
                return (STOPS, Meaning()) if tag in STOP_TAGS else None
            signal, name = match[0], headers.name_and_unit(tag)[0]
            if tags.setdefault(signal, name) != name:
                raise Refusal(f'{quoted(tags[signal])} and {quoted(name)} are both "{signal}"')
            unit = unit or headers.stated_unit(tag, signal) or column.unit
            wanted = self._site.signals[signal]
            return self.signals.index(signal), headers.meaning_of(signal, unit, wanted)

        for line, cells in sound_rows(self._table, layout, self._report):
            tag = cells[layout.tag].strip()
            if not (meant := identify(tag, "" if layout.unit is None else cells[layout.unit])):
                self._report.set_aside("row", "of other tags", line, tag)
                if len(self.other_tags) < MOST_TAGS_KEPT:
                    self.other_tags.add(tag)
                continue
            number, meaning = meant
            series = self._series(number, column.time)
            if (time := series.time(line, stamp_of(cells, column.time))) is not None:
                values = [] if number == STOPS else [read(line, cells, meaning)]
                yield series.entry(time, line, values, [0] * read.doubted)

    def _columns(self) -> list[tuple[Readings, Meaning]]:
        wanted = self._site.signals
        return [
            (self._readings(column), headers.meaning_of(signal, column.unit, wanted[signal]))
            for signal, column in self._layout.signals.items()
        ]

    def _readings(self, column: Column) -> Readings:
        return Readings(column, self._marks.get(column.index, "point"), self._flags, self._report)

    def _series(self, number: int, when: tuple[int, ...]) -> Series:
        if number not in self.series:
            self.series[number] = Series(number, self._clocks(when)(), self._report)
        return self.series[number]

    def _decimal_marks(self) -> dict[int, str]:
        columns = [column.index for column in self._layout.columns]
        if self._hints.decimal:
            marks = dict.fromkeys(columns, self._hints.decimal)
        else:
            marks = numbers.decimal_marks(self._table.rows(self._layout.line), columns)
        found = " and ".join(sorted(set(marks.values())))
        doubt = not found and self._table.separator != ","
        self._report.form.append(
            f"decimal {found or 'point'}" + " (or add --decimal comma)" * doubt
        )
        return marks

    def _clock_maker(self, when: tuple[int, ...]) -> Callable[[], Clock]:
        layout, site = self._layout, self._site
        if not when:
            self._report.form.append("no time column, so rows are one scan apart")
            start = undated_start(site.timezone)
            return lambda: lambda count: start + int(count) * site.scan if count else None
        sample = [stamp for _, cells in layout.sample if (stamp := stamp_of(cells, when))]
        header = stamp_of(layout.header, when)
        maker, description = clock_for(header, sample, site.timezone, partial(self._order, when))
        self._report.form.append(description)
        return maker

    def _order(self, when: tuple[int, ...]) -> str:
        rows = self._table.rows(self._layout.line)
        cells = ((line, stamp_of(cells, when)) for line, cells in rows)
        return self._hints.date_order or stamps.date_order(cells)
