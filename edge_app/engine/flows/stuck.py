"""Stage 2: meters that repeat one value, or that read zero while their stream flows."""

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.series import median, run_lengths, runs

TURNS = 10  # a meter must have turned this often before its habit is known
FROZEN = 6  # times its habit
RARE = 0.03  # of readings
EDGE = 7  # scans on each side of a zero's edge: their median outlasts polling skew and a spike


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
    repeats = np.diff(readings, axis=0, prepend=np.nan) == 0
    repeats &= (readings != 0) & ~meters.packs
    return np.asarray(run_lengths(repeats) > FROZEN * np.where(np.isnan(habits), borrowed, habits))


def false_zeros(meters: Meters, readings: Floats, sigma: Floats, carried: Mask) -> Mask:
    """Runs of zeros at whose edge the balance opens. A real stop moves other meters too.

    `carried` marks the meters whose first zeros are already known to be false.
    """
    zeros = run_lengths((readings == 0) & ~meters.packs) > EDGE // 2  # shorter ones are spikes
    false = np.zeros_like(zeros)
    if not zeros.any():
        return false
    errors, spread = np.full((2, *readings.shape), np.nan)  # reading less what the others imply
    for reduced, rows in meters.balances.groups(~np.isnan(readings)):
        errors[rows], spread[rows] = reduced.implied_errors(
            np.nan_to_num(readings[rows]), np.diag(sigma**2)
        )

    for i in np.flatnonzero(zeros.any(axis=0)):
        meter = np.column_stack([readings[:, i], errors[:, i], spread[:, i]])
        for first, end in runs(zeros[:, i]):
            run, before, after = meter[first:end], meter[:first][::-1], meter[end:]
            false[first:end, i] = (
                (first == 0 and carried[i]) or _opens(before, run) or _opens(after, run[::-1])
            )
    return false


def _opens(outside: Floats, run: Floats) -> bool:
    """Whether most of the flow that vanished at this edge goes missing from the balance.

    Both arrays have rows of (reading, implied error, its sigma), and start at the edge.
    """
    flow, before, _ = median(outside[:EDGE])
    (_, near, sigma), (_, throughout, _) = median(run[:EDGE]), median(run)
    missing = np.sign(flow) * (before - np.array([near, throughout]))
    return bool(missing.min() > np.maximum(abs(flow) / 2, 3 * sigma))
