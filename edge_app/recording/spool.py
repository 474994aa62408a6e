"""Rows of readings in order of time, kept on disk so that any file fits in the same memory."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_app.errors import RunError

Rows = NDArray[np.void]  # with the fields of `blank_rows`

RUN, PIECE = 8192, 256  # rows that are sorted together, and rows that are read back together


def blank_rows(count: int, signals: int) -> Rows:
    fields = [
        ("time", "f8", ()),
        ("span", "f8", ()),  # known once the rows are in order
        ("place", "i8", ()),  # counts the series' rows in the files' order
        ("file", "i4", ()),
        ("line", "i8", ()),
        ("values", "f8", (signals,)),
        ("doubted", "?", (signals,)),
    ]
    return np.zeros(count, fields)


def joined(parts: list[Rows]) -> Rows:
    """Concatenates as bytes, which is several times faster than field by field."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


class Piece(NamedTuple):
    start: float  # its first row's time
    offset: int  # in the file, in bytes
    size: int


class Spool:
    """A merge sort on disk. A series is the rows of one wide file, or those of one signal."""

    def __init__(self) -> None:
        self._file = TemporaryFile(prefix="skidwise-")  # noqa: SIM115  (it lives until `close`)
        self._waiting = defaultdict[int, list[Rows]](list)
        self._pieces = defaultdict[int, list[Piece]](list)
        self._types: dict[int, np.dtype[np.void]] = {}

    def add(self, series: int, rows: Rows) -> None:
        self._types[series] = rows.dtype
        self._waiting[series].append(rows)
        if sum(map(len, self._waiting[series])) >= RUN or len(self._waiting[series]) >= PIECE:
            self._write(series)

    def rows(self, series: int) -> Iterator[Rows]:
        """The sorted rows, in blocks. Rows with the same stamp are always in the same block."""
        self._write(series)
        pieces, held = sorted(self._pieces[series]), list[Rows]()
        for k in range(0, len(pieces), count := RUN // PIECE):
            held += [self._fetch(piece, series) for piece in pieces[k : k + count]]
            rows = _in_order(joined(held))
            unread = pieces[k + count].start if k + count < len(pieces) else math.inf
            if ready := int(np.searchsorted(rows["time"], unread)):
                yield rows[:ready]
            held = [rows[ready:]]

    def close(self) -> None:
        with suppress(OSError):  # a full disk, which has been reported already
            self._file.close()

    def _write(self, series: int) -> None:
        if waiting := self._waiting.pop(series, None):
            rows, offset = _in_order(joined(waiting)), self._file.tell()
            try:
                self._file.write(rows.view(np.uint8).data)
                self._file.flush()
            except OSError as error:
                cause = f"no room to sort the recording ({error.strerror}); set TMPDIR"
                raise RunError(cause) from None
            for k in range(0, len(rows), PIECE):
                piece, at = rows[k : k + PIECE], offset + k * rows.itemsize
                self._pieces[series].append(Piece(float(piece["time"][0]), at, piece.nbytes))

    def _fetch(self, piece: Piece, series: int) -> Rows:
        data = os.pread(self._file.fileno(), piece.size, piece.offset)
        return np.frombuffer(data, self._types[series])


def _in_order(rows: Rows) -> Rows:
    if (np.diff(rows["time"]) > 0).all():
        return rows
    return rows[np.lexsort((rows["place"], rows["time"]))]
