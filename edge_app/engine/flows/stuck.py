"""Stage 2: meters that repeat one value, or that read zero while their stream flows."""

import numpy as np

from edge_app.engine.arrays import Floats, Indices, Mask
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.series import levels_around, run_lengths, runs

TURNS = 10  # a meter must have turned this often before its habit is known
FROZEN = 6  # times its habit
RARE = 0.03  # of readings
EDGE = 7  # scans at the edge of a run of zeros: most of them outlast polling skew and a spike


def habit(readings: Floats) -> Floats:
    """The scans within which each meter's noise turns it round, nine times in ten.

    1 if it hardly ever repeats a value, and far more if it is coarse. NaN if it hardly turns.
    """
    habits = np.full(readings.shape[1], np.nan)
    for i, changes in enumerate(np.diff(readings, axis=0).T):
        moves = np.flatnonzero(np.abs(changes) > 0)
        turns = moves[1:][np.diff(changes[moves] > 0)]
        if len(turns) >= TURNS:
            lively = np.mean(np.diff(moves) > 1) < RARE
            habits[i] = 1 if lively else np.sort(np.diff(turns))[int(0.9 * (len(turns) - 1))]
    return habits


def frozen(meters: Meters, readings: Floats, habits: Floats) -> Mask:
    """Readings in a run of equal ones far longer than that meter's habit."""
    # A meter that has never moved, though it is said to be noisy, is held to its neighbours' habit.
    borrowed = np.where(meters.stated_noise > 0, np.fmax.reduce(habits), np.nan)
    longest = FROZEN * np.where(np.isnan(habits), borrowed, habits)
    found = np.zeros(readings.shape, dtype=bool)
    for i in np.flatnonzero(~meters.packs):
        read = ~np.isnan(readings[:, i])  # a missed poll does not end a run
        values = readings[read, i, None]
        repeats = (np.diff(values, axis=0, prepend=np.nan) == 0) & (values != 0)
        found[read, i] = run_lengths(repeats)[:, 0] > longest[i]
    return found


def false_zeros(meters: Meters, readings: Floats, sigma: Floats, carried: Mask) -> Mask:
    """Runs of zeros at whose edge the balance opens. A real stop moves other meters too.

    `carried` marks the meters whose first zeros are already known to be false.
    """
    zeros = meters.cut_off(readings)
    if not zeros.any():
        return np.zeros(readings.shape, dtype=bool)
    errors, spread = np.full((2, *readings.shape), np.nan)  # reading less what the others imply
    for reduced, rows in meters.balances.groups(~np.isnan(readings)):
        errors[rows], spread[rows] = reduced.implied_errors(
            np.nan_to_num(readings[rows]), np.diag(sigma**2)
        )
    # Seen from each side: do the others still imply most of the flow that vanished, over and above
    # the imbalance that there was before?
    flowing = ~zeros & ~np.isnan(errors)
    flows, usual = (np.array(levels_around(a, flowing)[:2]) for a in (readings, errors))
    implied = np.minimum(np.sign(flows) * -errors, np.sign(flows) * (usual - errors))
    missing = implied > np.maximum(np.abs(flows) / 2, 3 * spread)

    false = np.zeros(readings.shape, dtype=bool)
    for i in np.flatnonzero(zeros.any(axis=0)):
        first, end = runs(zeros[:, i])
        from_before, from_after = np.c_[[0, 0], np.cumsum(missing[..., i], axis=1)]
        opens = _mostly(from_before, first, np.minimum(first + EDGE, end)) & (first > 0)
        closes = _mostly(from_after, np.maximum(first, end - EDGE), end) & (end < len(zeros))
        verdicts = opens & _mostly(from_before, first, end) | closes & _mostly(
            from_after, first, end
        )
        false[zeros[:, i], i] = np.repeat(verdicts | (first == 0) & carried[i], end - first)
    return false


def _mostly(totals: Indices, first: Indices, end: Indices) -> Mask:
    return np.asarray(2 * (totals[end] - totals[first]) > end - first)
