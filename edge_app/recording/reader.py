"""Reads a CSV file with one column a signal and one row a scan."""

import csv
import math
import os
import re
from collections.abc import Iterator
from datetime import datetime
from itertools import count, pairwise
from pathlib import Path

from edge_app import units
from edge_app.engine.scan import Scan
from edge_app.errors import InputError, suggest
from edge_app.site.site import Site

GAP = 3  # stamps this many scans apart have a gap between them


class Recording:
    def __init__(self, path: Path, site: Site, *, need_time: bool = True) -> None:
        self._path, self._site, self._need_time = path, site, need_time
        self.progress = 0.0  # the share of the file that has been read

    def __iter__(self) -> Iterator[Scan]:
        rows = self._rows()
        if (first := next(rows, None)) is None:
            raise InputError(f"{self._path}: has no readings")
        scan_s, last = self._site.scan, first
        for (time, readings), last in pairwise(row for part in ([first], rows) for row in part):
            if (span := last[0] - time) < 0:
                raise InputError(f"{self._path}: its rows are not in order of time")
            yield Scan(time, span if span < GAP * scan_s else scan_s, readings)
        yield Scan(last[0], scan_s, last[1])

    def _rows(self) -> Iterator[tuple[float, dict[str, float]]]:
        with self._path.open(encoding="utf-8-sig", newline="") as file:
            rows, size = csv.reader(file), self._path.stat().st_size
            try:
                headers = next(rows, [])
                columns = self._columns(headers)
                stamped = all(column != 0 for column, _, _ in columns.values())
                if self._need_time and not stamped:
                    raise ValueError("the first column is not a time; or use --window all")
                for k, row in zip(count(), filter(None, rows)):
                    self.progress = os.lseek(file.fileno(), 0, os.SEEK_CUR) / size
                    readings = {
                        signal: scale * float(row[column] or math.nan) + offset
                        for signal, (column, scale, offset) in columns.items()
                    }
                    yield self._time(row[0]) if stamped else k * self._site.scan, readings
            except (ValueError, IndexError, csv.Error) as error:
                raise InputError(f"{self._path}, line {rows.line_num}: {error}") from None

    def _columns(self, headers: list[str]) -> dict[str, tuple[int, float, float]]:
        found = {}
        for column, header in enumerate(headers):
            name, unit = re.split(r"[\[(]|$", header.rstrip("]) "), maxsplit=1)
            found[name.strip()] = column, unit
        columns = {}
        for signal, wanted in self._site.signals.items():
            if signal not in found:
                raise ValueError(f'no column is "{signal}"; {suggest(signal, found)}')
            column, unit = found[signal]
            columns[signal] = (column, *units.conversion(unit or wanted, wanted))
        return columns

    def _time(self, cell: str) -> float:
        stamp = datetime.fromisoformat(cell.replace("/", "-"))
        return stamp.replace(tzinfo=stamp.tzinfo or self._site.timezone).timestamp()
