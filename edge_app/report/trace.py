"""A value over time, kept in bounded space however long it runs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats

MOST_PIECES = 800  # about one a pixel, and a month's hours stay apart


class TracePiece(NamedTuple):
    start: float
    end: float
    seconds: float  # that have a value
    mean: float
    low: float
    high: float

    def joined(self, other: "TracePiece") -> "TracePiece":
        seconds = self.seconds + other.seconds
        return TracePiece(
            min(self.start, other.start),
            max(self.end, other.end),
            seconds,
            self.mean + (other.mean - self.mean) * other.seconds / seconds,
            min(self.low, other.low),
            max(self.high, other.high),
        )


class Trace:
    """Pieces that start in one slot of time are joined. Slots double until there are few enough.

    A piece keeps its extremes and its seconds, so neither a peak nor a gap is averaged away.
    """

    def __init__(self) -> None:
        self._slot_s = 1.0
        self._pieces: dict[float, TracePiece] = {}

    def __iter__(self) -> Iterator[TracePiece]:
        return iter(sorted(self._pieces.values()))

    def __len__(self) -> int:
        return len(self._pieces)

    def add(self, start: float, end: float, value: float | None) -> None:
        if value is not None and end > start:
            self._put(TracePiece(start, end, end - start, value, value, value))
            self._thin()

    def extend(self, times: Floats, spans: Floats, values: Floats) -> None:
        """Many at once, in order of time. NaN is no value."""
        known = np.isfinite(values) & (spans > 0)
        if not known.any():
            return
        times, spans, values = times[known], spans[known], values[known]
        firsts = np.flatnonzero(np.diff(times // self._slot_s, prepend=np.nan))
        seconds = np.add.reduceat(spans, firsts)
        columns = [
            times[firsts],
            np.maximum.reduceat(times + spans, firsts),
            seconds,
            np.add.reduceat(spans * values, firsts) / seconds,
            np.minimum.reduceat(values, firsts),
            np.maximum.reduceat(values, firsts),
        ]
        for row in np.column_stack(columns).tolist():
            self._put(TracePiece(*row))
        self._thin()

    def _put(self, piece: TracePiece) -> None:
        there = self._pieces.get(slot := piece.start // self._slot_s)
        self._pieces[slot] = there.joined(piece) if there else piece

    def _thin(self) -> None:
        while len(self._pieces) > MOST_PIECES:
            pieces, self._pieces = self._pieces.values(), {}
            self._slot_s *= 2
            for piece in pieces:
                self._put(piece)
