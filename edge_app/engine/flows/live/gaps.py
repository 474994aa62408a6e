"""Part of stage 3: a flow may move while its meter misses polls. That also causes hold-up.

A gap lasts from a missed poll until the meter's next reading that is believed. Meanwhile its filter
follows the inferred flow.
"""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask, any_of
from edge_app.engine.flows.live.filters import Filtered, Filters

BRIEF = 8  # scans: in a gap up to this long, the tests that need the meter wait


class Moves(NamedTuple):
    """Of each flow in one scan, as its own meter has read them. Arrays [stream]."""

    size: Floats
    earlier: Floats  # the part that was read a scan ago, and held back
    gap: Floats  # for a move across a gap, the gap's length in scans; else 0
    brief: Mask  # the meter is in a gap of at most BRIEF scans, or has just ended one


class Gaps:
    def __init__(self, streams: int) -> None:
        self._zeros, self._none = np.zeros(streams), np.zeros(streams, dtype=bool)
        self._scans: Floats | None = None  # each gap's length so far; None while there is no gap
        self._before = self._zeros  # the flow before it
        self._read = self._none  # in the last scan

    def restart_filters(self, filters: Filters, readings: Floats, out: Mask) -> None:
        """A reading that returns between its last flow and the inferred one has not jumped.

        So its filter starts again from the nearest flow in that range.
        """
        if self._scans is not None:
            nearest = np.clip(readings, *np.sort([self._before, filters.flows], axis=0))
            filters.flows = np.where((self._scans > 0) & ~out, nearest, filters.flows)

    def step(self, missing: Mask, out: Mask, filtered: Filtered) -> Moves:
        """A meter that is `out` but not `missing` has a fault of its own, and is in no gap."""
        begins, self._read = missing & self._read, ~out
        if self._scans is None and not any_of(begins):
            return Moves(filtered.move, filtered.earlier, self._zeros, self._none)
        past = self._zeros if self._scans is None else self._scans
        inside, held = past > 0, filtered.held != 0
        ends, lasts = inside & ~out & ~held, begins | (inside & (missing | held))
        self._before = np.where(inside, self._before, filtered.flows)
        self._scans = (past + 1) * lasts if any_of(lasts) else None
        size = np.where(inside, (filtered.flows - self._before) * ends, filtered.move)
        brief = (ends | lasts) & (past + lasts <= BRIEF)
        return Moves(size, filtered.earlier * ~inside, past * ends, brief)
