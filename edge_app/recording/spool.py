"""Rows of readings in order of time, kept on disk so that any file fits in the same memory."""

import sqlite3
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

CACHE_KIB = 16_384


class Entry(NamedTuple):
    series: int  # rows that share their stamps: a wide file's, or one tag's
    time: float
    place: int  # counts the series' rows in the file's order
    line: int
    values: Sequence[float]
    doubted: Sequence[int] = ()  # the places, among them, of those that are uncertain


class Spool:
    def __init__(self) -> None:
        self._db = sqlite3.connect("")  # a temporary file, which goes when the process does
        self._db.executescript(
            f"PRAGMA journal_mode = OFF; PRAGMA cache_size = -{CACHE_KIB};"
            "CREATE TABLE entry (series, time, place, line, readings, doubted,"
            " PRIMARY KEY (series, time, place)) WITHOUT ROWID"
        )

    def add(self, entries: Iterable[Entry]) -> None:
        rows = (
            (
                *entry[:4],
                array("d", entry.values),
                array("I", entry.doubted) if entry.doubted else None,
            )
            for entry in entries
        )
        self._db.executemany("INSERT INTO entry VALUES (?, ?, ?, ?, ?, ?)", rows)

    def stamps(self, series: int) -> Iterator[tuple[float, int, int]]:
        """Each time, with how many rows share it and the line of the first."""
        return self._db.execute(
            "SELECT time, count(*), min(line) FROM entry WHERE series = ? GROUP BY 1 ORDER BY 1",
            (series,),
        )

    def entries(self, series: int) -> Iterator[Entry]:
        query = "SELECT * FROM entry WHERE series = ? ORDER BY time, place"
        for _, time, place, line, values, doubted in self._db.execute(query, (series,)):
            places = array("I", doubted) if doubted else ()
            yield Entry(series, time, place, line, array("d", values), places)

    def close(self) -> None:
        self._db.close()
