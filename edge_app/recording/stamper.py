"""Gives one file's rows their times."""

from collections import Counter
from functools import cache, partial
from itertools import groupby

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.recording import stamps
from edge_app.recording.batches import Batches
from edge_app.recording.cells import Cells
from edge_app.recording.clocks import StampClock, Timing, timing_of, undated_start
from edge_app.recording.layout import Column
from edge_app.recording.report import Hints, Report, quoted
from edge_app.recording.source import Source
from edge_app.recording.time_columns import stamp_of
from edge_app.recording.times import times_of
from edge_app.site.site import Site


class Stamper:
    def __init__(
        self, source: Source, site: Site, hints: Hints, batches: Batches, report: Report
    ) -> None:
        self._table, self._layout = source
        self._site, self._hints, self._batches, self._report = site, hints, batches, report
        self._timing = cache(self._timing_of)
        self._clocks: dict[tuple[int, str], StampClock] = {}  # by series and batch
        self._counts = Counter[int]()

    @property
    def dated(self) -> bool:
        return self._timing(self._layout.columns[0].time).dated

    def times(self, series: int, column: Column, cells: Cells) -> Floats:
        """NaN where a row has none."""
        if column.time:
            texts = cells.texts(column.time)
        else:
            texts = [str(self._counts[series] + k) for k in range(len(cells))]
            self._counts[series] += len(cells)
        batch, parts, start = self._layout.batch, [], 0
        if batch is None:
            return times_of(texts, cells.lines, self._clock(series, "", column))
        for name, rows in groupby(cells.texts([batch])):
            end = start + len(list(rows))
            clock = self._clock(series, name, column)
            times = times_of(texts[start:end], cells.lines[start:end], clock)
            parts.append(self._batches.place(name, times))
            start = end
        return np.concatenate(parts)

    def _clock(self, series: int, batch: str, column: Column) -> StampClock:
        if (series, batch) not in self._clocks:
            self._clocks[series, batch] = self._timing(column.time).clock()
        return self._clocks[series, batch]

    def _timing_of(self, when: tuple[int, ...]) -> Timing:
        layout, site = self._layout, self._site
        if when:
            sample = [stamp for _, cells in layout.sample if (stamp := stamp_of(cells, when))]
            header, order = stamp_of(layout.header, when), partial(self._order, when)
            timing = timing_of(header, sample or [""], site.timezone, order)
            titles = (layout.header[k].strip() if k < len(layout.header) else "" for k in when)
            names = [
                quoted(t) if t else f"column {k + 1}" for k, t in zip(when, titles, strict=True)
            ]
            self._report.form.append(f"time from {' and '.join(names)}: {timing.description}")
            return timing
        self._report.form.append(description := "no time column, so rows are one scan apart")
        start = undated_start(site.timezone)
        return Timing(lambda: lambda count: start + int(count) * site.scan, description, False)

    def _order(self, when: tuple[int, ...]) -> str:
        rows = self._table.rows(self._layout.line)
        cells = ((line, stamp_of(cells, when)) for line, cells in rows)
        return self._hints.date_order or stamps.date_order(cells)
