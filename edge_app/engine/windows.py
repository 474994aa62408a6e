"""Gathers scans into the fixed windows that are booked."""

import math
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.scan import Scan

Bounds = Callable[[float], tuple[float, float]]  # from a time to its window's [start, end)


@dataclass(frozen=True)
class Window:
    """One network's raw readings over [start, end).

    A scan that straddles an edge stands in both windows, each time with its own part of the span.
    """

    network: str
    start: float
    end: float
    signals: tuple[str, ...]
    times: Floats  # [scan]
    spans: Floats  # [scan], seconds within this window
    readings: Floats  # [scan, signal], NaN where missing
    doubted: frozenset[str]  # signals that their device called uncertain at some time


class OpenWindow:
    """The window that is being filled."""

    def __init__(self, network: str, signals: Iterable[str], bounds: Bounds) -> None:
        self._network, self._signals, self._bounds = network, tuple(signals), bounds
        self._start = self._end = -math.inf
        self._rows = array("d")  # time, span, readings, time, span, ...
        self._doubted: frozenset[str] = frozenset()

    def add(self, scan: Scan) -> list[Window]:
        """Take a scan, and return the windows that ended before it, empty ones too."""
        closed = []
        if self._end == -math.inf:
            self._start, self._end = self._bounds(scan.time)
        while scan.time >= self._end:
            closed.append(self._close())
        get = scan.readings.get
        self._rows.extend([scan.time, scan.span, *[get(s, math.nan) for s in self._signals]])
        if scan.doubted:
            self._doubted |= scan.doubted.intersection(self._signals)
        return closed

    def cut(self) -> list[Window]:
        """Close the unfinished window, if there is one. The next scan opens a new one."""
        if not self._rows:
            return []
        window = self._window()
        self._rows, self._doubted, self._end = array("d"), frozenset(), -math.inf
        return [window]

    def _close(self) -> Window:
        window, last = self._window(), self._rows[-self._width :]
        straddles = len(last) > 0 and round(last[0] + last[1] - self._end, 3) > 0
        self._rows, self._doubted = last if straddles else array("d"), frozenset()
        self._start, self._end = self._end, self._bounds(self._end)[1]
        return window

    @property
    def _width(self) -> int:
        return 2 + len(self._signals)

    def _window(self) -> Window:
        rows = np.array(self._rows).reshape(-1, self._width)
        times, spans, readings = rows[:, 0], rows[:, 1], rows[:, 2:]
        end = self._end if math.isfinite(self._end) else float(times[-1] + spans[-1])
        inside = np.minimum(spans, end - times) - np.maximum(self._start - times, 0)
        readings[~np.isfinite(readings)] = np.nan
        return Window(
            self._network, self._start, end, self._signals, times, inside, readings, self._doubted
        )
