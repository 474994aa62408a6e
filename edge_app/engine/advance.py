"""The flow of a stream that has only a totaliser: its advance, over the time that it took.

A totaliser may stand still while there is flow, because it counts in coarse steps or is logged
seldom. So the time is taken from one change to the next, and not from one scan to the next.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_app.engine.arrays import Floats, Indices, Mask
from edge_app.engine.windows import GAP_SPANS

PATIENCE = 3  # times the usual wait for a change. After that, the flow has stopped
JUMP = 10  # times the highest flow that lasted: no flow, but a totaliser that was set
LASTING = 5  # changes, of which most must show a flow for it to have lasted
RESTING = 30  # scans with no change, after which it is taken to be at rest
FADING = 0.8  # a change. One pause in five changes is then not yet coarse


def steps(before: Floats, after: Floats, rollover: float | None) -> Floats:
    """NaN across a reset. A smaller step back is reverse flow."""
    step = after - before
    if rollover:
        step = np.where(np.abs(step) > rollover / 2, step - np.sign(step) * rollover, step)
        after = before + step
    return np.where((before > 0) & (after < before / 2), np.nan, step)


def rates(times: Floats, totals: Floats, unbroken: Mask, rollover: float | None) -> Floats:
    """[scan but the last], a second. Where known, they add up to the totaliser's own advance.

    `unbroken` tells of each scan whether the next follows it with no gap.
    """
    made, read = np.full(len(times) - 1, np.nan), np.flatnonzero(~np.isnan(totals))
    if len(read) < 2:
        return made
    edges = _edges(times, totals, read)
    before, after = totals[edges[:-1]], totals[edges[1:]]
    step, seconds = steps(before, after, rollover), np.diff(times[edges])
    # A false zero looks like a reset, and then like the whole count passing at once.
    step[1:][np.isnan(step[:-1]) & (after[1:] >= before[:-1])] = np.nan
    rate = step / np.where(seconds > 0, seconds, np.nan)
    if len(moving := np.abs(rate[np.abs(rate) > 0])) >= LASTING:
        highest = np.median(sliding_window_view(moving, LASTING), axis=1).max()
        rate[np.abs(rate) > JUMP * highest] = np.nan
    broken = np.diff(np.append(0, np.cumsum(~unbroken))[edges]) > 0
    unread = np.diff(np.searchsorted(read, edges)) < np.diff(edges)
    broken |= unread & (seconds > PATIENCE * np.median(seconds))
    made[edges[0] : edges[-1]] = np.repeat(np.where(broken, np.nan, rate), np.diff(edges))
    return made


def _edges(times: Floats, totals: Floats, read: Indices) -> Indices:
    """The scans between which the flow is taken as constant."""
    changed = read[1:][np.diff(totals[read]) != 0]
    if len(changed) < PATIENCE:
        return read
    usual_s = np.median(np.diff(times[changed]))
    edges = np.unique([read[0], *changed, read[-1]])
    stopped = np.diff(times[edges]) > PATIENCE * usual_s
    # After a stop, the first step took the usual time, and nothing passed before that.
    starts = np.searchsorted(times[read], times[edges[1:][stopped]] - 1.001 * usual_s)
    starts = np.minimum(starts, np.searchsorted(read, edges[1:][stopped]) - 1)
    # The window's ends cut a wait in two. Each part joins the whole one beside it.
    skips = np.median(np.diff(np.searchsorted(read, changed))) > 1
    cut = [changed[0]] * int(skips and not stopped[0])
    cut += [changed[-1]] * int(skips and not stopped[-1] and changed[-1] < read[-1])
    return np.union1d(np.setdiff1d(edges, cut), read[starts])


def coarseness(totals: Floats) -> float:
    """By how much a window's advance may be off, because the totaliser moves in steps."""
    moves = np.abs(np.diff(totals[~np.isnan(totals)]))
    if not moves_in_steps(moves):
        return 0.0
    taken = moves[moves > 0]
    sizes = np.diff(np.unique(taken), prepend=0)
    least = sizes[sizes > 1e-6 * taken.max()].min()  # less is the rounding of floats
    # One that is only logged seldom is exact, unless the window ends between two of its readings.
    return float(least if moves[-1] else max(least, abs(taken[0] - taken[-1])))


def moves_in_steps(moves: Floats) -> bool:
    """Whether a reading that moves often stands still just after."""
    moved = np.abs(moves) > 0
    return bool(np.sum(moved[:-1] & (moves[1:] == 0)) > max(moved.sum() / PATIENCE, 0.5))


class Advance:
    """The same from the past alone, scan by scan. It is one change late."""

    def __init__(self, rollover: float | None) -> None:
        self._rollover = rollover
        self._total = self._rate = math.nan
        self._waited_s = self._took_s = 0.0  # since the last change, and between the last two
        self._pauses = 0.0  # recent changes that came after standing still

    @property
    def is_coarse(self) -> bool:
        """It often stands still while there is flow, so its rate is old."""
        return self._pauses > 1.5

    def rate(self, total: float, elapsed_s: float) -> float:
        self._waited_s += elapsed_s
        if math.isnan(total):
            return math.nan
        if total == self._total:
            if self._waited_s > max(PATIENCE * self._took_s, RESTING * elapsed_s):
                self._pauses = 0.0
            return self._rate if self._waited_s <= 2 * self._took_s else 0.0
        step = steps(np.array(self._total), np.array(total), self._rollover)
        self._rate = float(step) / (self._waited_s or math.nan)
        self._pauses = FADING * self._pauses + (self._waited_s > GAP_SPANS * elapsed_s)
        self._total, self._took_s, self._waited_s = total, self._waited_s, 0.0
        return self._rate
