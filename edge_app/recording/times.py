"""Reads many stamps at once. Most differ from the one above only in their seconds."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from edge_app.engine.arrays import Floats
from edge_app.recording.clocks import UNIX_SECONDS, StampClock
from edge_app.recording.report import Refusal, quoted
from edge_app.units import DAY_S

SECONDS = re.compile(r"(?<![\d:])\d\d?:\d\d:(\d\d(?:[.,]\d{1,6})?)(?![\d:.,])")
LONGEST_STAMP = 64


def times_of(stamps: list[str], lines: NDArray[np.int_], clock: StampClock) -> Floats:
    """Unix seconds, or NaN for a cell that is no time."""
    seconds, follows = _seconds(stamps)
    asked = [_time(clock, stamps[k], int(lines[k])) for k in np.flatnonzero(~follows).tolist()]
    if not follows.any():
        return np.array(asked)
    minutes = np.round(asked - seconds[~follows], 6)
    times: Floats = minutes[np.cumsum(~follows) - 1] + seconds
    times[~follows] = asked
    return times


def _time(clock: StampClock, stamp: str, line: int) -> float:
    try:
        time = clock(stamp)
    except Refusal as refusal:
        raise Refusal(str(refusal), line) from None
    if time is not None and not -DAY_S <= time < UNIX_SECONDS[1]:
        raise Refusal(f"the stamp {quoted(stamp)} is not between 1970 and 2100", line)
    return math.nan if time is None else time


def _seconds(stamps: list[str]) -> tuple[Floats, NDArray[np.bool_]]:
    """Each stamp's seconds, and whether it is otherwise the same text as the one above."""
    follows, model = np.zeros(len(stamps), bool), len(stamps) // 2
    if not (found := SECONDS.search(stamps[model])) or len(stamps[model]) > LONGEST_STAMP:
        return np.zeros(len(stamps)), follows
    (start, end), width = found.span(1), len(stamps[model]) + 1
    codes = np.array(stamps, f"U{width}").view(np.uint32).reshape(-1, width)
    digits = codes - ord("0")  # unsigned, so anything else is above 9
    form = np.where(digits > 9, codes, 0)
    places = [k for k in range(start, end) if stamps[model][k].isdecimal()]
    whole = digits[:, places] @ 10.0 ** np.arange(len(places))[::-1]
    seconds = whole / 10 ** (len(places) - 2)
    usual = _same(form, form[model]) & (seconds < 60)
    codes[:, start:end] = 0
    follows[1:] = usual[1:] & usual[:-1] & _same(codes[1:], codes[:-1])
    # Two alone may be an hour apart, where summer time ends in a log of hourly readings.
    follows &= np.roll(follows, 1) | np.roll(follows, -1)
    return seconds, follows


def _same(first: NDArray[np.uint32], second: NDArray[np.uint32]) -> NDArray[np.bool_]:
    """Row by row."""
    return np.asarray((first == second).all(axis=1))
