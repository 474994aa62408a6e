"""A recording as scans.

    unpack → table → layout → entries → spool (→ merge) → pace → scans

The whole file is read and checked before the first scan is given, so no result comes from a
file that is then refused.
"""

import math
import sqlite3
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from edge_app.engine.scan import Scan
from edge_app.errors import InputError, RunError
from edge_app.recording import headers
from edge_app.recording.entries import STOPS, WIDE, Entries
from edge_app.recording.layout import Layout, find_layout
from edge_app.recording.merge import merged
from edge_app.recording.pace import LATE, Pace, Spanned, spanned
from edge_app.recording.report import Hints, Refusal, Report, counted, duration, listed
from edge_app.recording.spool import Entry, Spool
from edge_app.recording.survey import survey
from edge_app.recording.table import Table
from edge_app.recording.unpack import unpack
from edge_app.site.site import Site

SAME_PACE = 0.02  # a spacing this near to the site's scan is that scan
ROWS_A_TICK = 10_000
NONE_DOUBTED = frozenset[str]()

Progress = Callable[[str, float], None]  # a stage, and the share of it that is done


def _needed_signals(site: Site) -> list[str]:
    """The estimates can do without totalisers, and without the flag that starts a batch."""
    optional = {s.total for network in site.networks.values() for s in network.streams.values()}
    optional |= {reactor.reset for reactor in site.reactors.values()}
    return [signal for signal in site.signals if signal not in optional]


class Recording:
    """Iterate over it for the scans. `site` has the recording's usual spacing as its scan."""

    def __init__(
        self,
        path: Path,
        site: Site,
        hints: Hints,
        *,
        need_time: bool = True,
        progress: Progress = lambda _stage, _share: None,
    ) -> None:
        self.site, self.report = site, Report()
        self._hints, self._progress, self._spool = hints, progress, Spool()
        weakref.finalize(self, self._spool.close)
        self._needed = _needed_signals(site)
        try:
            with TemporaryDirectory(prefix="skidwise-") as scratch:
                self._read(*self._find_table(path, Path(scratch)), need_time)
            self._survey()
        except Refusal as refusal:
            place = f"{path}, line {refusal.line}" if refusal.line else path
            raise InputError(f"{place}: {refusal}") from None
        except sqlite3.Error as error:
            raise RunError(f"{path}: no room to sort it ({error}); set TMPDIR") from None

    def __iter__(self) -> Iterator[Scan]:
        signals = self._signals
        for count, row in enumerate(self._rows(WIDE, self._pace, Report()), 1):
            if count % ROWS_A_TICK == 0:
                self._progress("Replaying", count / self._count)
            doubted = frozenset(signals[k] for k in row.doubted) if row.doubted else NONE_DOUBTED
            yield Scan(row.time, row.span, dict(zip(signals, row.values, strict=True)), doubted)

    def _find_table(self, path: Path, scratch: Path) -> tuple[Table, Layout]:
        """Of a workbook's sheets, the first that has the signals."""
        refusals = []
        for plain in unpack(path, scratch):
            try:
                table = Table(plain, self.site.signals)
                return table, find_layout(table.head, self.site.signals, self._needed)
            except Refusal as refusal:
                refusals.append((plain.path.stat().st_size, refusal))
        raise max(refusals, key=lambda r: r[0], default=(0, Refusal("has no sheets")))[1]

    def _read(self, table: Table, layout: Layout, need_time: bool) -> None:
        if need_time and not layout.columns[0].time:
            raise Refusal("has no column of dates or times that can be read; or use --window all")
        self.report.form += [table.form, "one row a " + ("scan" if layout.signals else "reading")]
        entries = Entries(table, layout, self.site, self._hints, self.report)
        self._spool.add(self._watched(entries, table))
        self._signals, self._series = entries.signals, entries.series
        numbers = [number for number, series in self._series.items() if series.count]
        found = self._signals if layout.signals else [self._signals[n] for n in numbers if n >= 0]
        if missing := [signal for signal in self._needed if signal not in found]:
            raise headers.not_found(missing, [*found, *entries.other_tags], "tag")
        if not numbers:
            raise Refusal("has no readings")
        if absent := [signal for signal in self.site.signals if signal not in self._signals]:
            self.report.note(f"goes without {listed(absent)}")
        self._note_order()
        if WIDE not in numbers:
            self._merge([number for number in numbers if number != STOPS])

    def _watched(self, entries: Entries, table: Table) -> Iterator[Entry]:
        for count, entry in enumerate(entries, 1):
            if count % ROWS_A_TICK == 0:
                self._progress("Reading", table.position / table.size)
            yield entry

    def _note_order(self) -> None:
        if any(series.newest_first for series in self._series.values()):
            self.report.form.append("newest first")
        if strays := sum(min(s.forward, s.backward) for s in self._series.values()):
            self.report.note(
                f"sorted the rows, which are out of order in {counted(strays, 'place')}; "
                "if summer time ended there, set timezone in [site]"
            )

    def _merge(self, numbers: list[int]) -> None:
        paces = {number: self._pace_of(number) for number in numbers}
        if held := [self._signals[n] for n, pace in paces.items() if not pace.steady]:
            self.report.note(
                f"held from one reading to the next, as logged on change: {listed(held)}"
            )
        series = {n: (pace, self._rows(n, pace, self.report)) for n, pace in paces.items()}
        self._spool.add(merged(series, self._spool.entries(STOPS), self._signals, self.report))

    def _pace_of(self, number: int) -> Pace:
        pace = Pace.of(self._spool.stamps(number), self.site.scan, self._hints.hold)
        if pace.shared:
            self.report.note("rows that share a stamp, and differ, are spread evenly over it")
        return pace

    def _rows(self, number: int, pace: Pace, report: Report) -> Iterator[Spanned]:
        backwards = number in self._series and self._series[number].newest_first
        return spanned(self._spool.entries(number), pace, backwards, report)

    def _survey(self) -> None:
        self._pace = pace = self._pace_of(WIDE)
        rows = self._rows(WIDE, pace, self.report)
        self._count = survey(rows, self._signals, self.site, self.report)
        if pace.longest > LATE * pace.step and not pace.told:
            self.report.note(
                f"stamps are irregular, so a wait of up to {duration(pace.longest)} is no gap "
                "(or add --hold)"
            )
        spacing = pace.step / pace.rows
        if not math.isclose(spacing, self.site.scan, rel_tol=SAME_PACE):
            self.report.note(
                f"rows are usually {duration(spacing)} apart, not the site's scan of "
                f"{duration(self.site.scan)}; mass and Qr follow the stamps"
            )
            self.site = replace(self.site, scan=spacing)
