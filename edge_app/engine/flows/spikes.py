"""Stage 3: mend readings that neither the balances nor the neighbouring scans bear out.

A real change of load moves several meters and keeps the balances closed, so it is left alone.
"""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows import accounts
from edge_app.engine.flows.accounts import Scans
from edge_app.engine.flows.balances import Reduced, diagonal
from edge_app.engine.flows.judge import among, judge
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.series import run_lengths

HOLE = 3  # up to this many missing readings in a row are filled in


class Mended(NamedTuple):
    """Arrays [scan, stream]."""

    readings: Floats  # NaN where a meter stays out
    doubt: Floats  # the variance that mending adds
    spikes: Mask


def mend(meters: Meters, readings: Floats, sigma: Floats) -> Mended:
    present = ~np.isnan(readings)
    if len(readings) < 5:
        return Mended(readings, np.zeros(readings.shape), np.zeros_like(present))
    holes = ~present & (run_lengths(~present) <= HOLE) & (present.sum(axis=0) > HOLE)
    groups = list(meters.balances.groups(present | holes))
    judged = judge(groups, readings, holes, present, sigma)
    if (tails := _tails(judged.scans, judged.blamed) & present & (readings != 0)).any():
        # The tails were taken for sound readings, and have bent the course. So judge again.
        judged = judge(groups, readings, holes, present & ~tails & ~judged.blamed, sigma)
    scans, standing, closed, blamed, wild = judged

    values, replaced = scans.readings + standing, blamed | holes | tails
    mended, doubt = values.copy(), np.zeros(values.shape)
    for reduced, rows in among(groups, replaced.any(axis=1) | ~closed):
        free = ~meters.pinned(readings[rows]) | replaced[rows]
        mended[rows], doubt[rows] = _close(reduced, scans.at(rows), replaced[rows], free)
    mended = np.where(doubt > 0, mended + standing, readings)
    # The chosen estimator says how much of a blamed reading still counts.
    kept = meters.weight((values - mended)[blamed] / np.broadcast_to(sigma, values.shape)[blamed])
    mended[blamed] += kept * (values - mended)[blamed]
    return Mended(mended, doubt, blamed & wild)


def _tails(scans: Scans, blamed: Mask) -> Mask:
    """A transmitter's damping draws a spike out, and its end is too small to be odd.

    So blame that fades over several scans is carried on for as long again.
    """
    excess = (scans.readings - scans.expected) * blamed
    before = np.roll(excess, 1, axis=0)
    fading = run_lengths((excess * before > 0) & (np.abs(excess) < np.abs(before)))
    at = np.arange(len(blamed))[:, None]
    until = np.maximum.accumulate(np.where(fading, at + fading + 1, -1), axis=0)
    return np.asarray((at <= until) & ~blamed)


def _close(reduced: Reduced, scans: Scans, replaced: Mask, free: Mask) -> tuple[Floats, Floats]:
    """Values that the neighbours and the balances agree on, and the doubt that they carry."""
    values, variance = scans.replacing(replaced)
    excess, chi_square = accounts.least_squares(reduced, values, variance)
    doubt = variance - variance**2 * reduced.information(diagonal(variance)).diagonal(0, 1, 2)
    # Still open with nobody to blame: a flow in mid-step, or a spike lost in a restless one.
    # The meters that were on the move share it.
    unsettled = (chi_square > accounts.open_above(reduced.dof))[:, None]
    moving = np.where(free, scans.spread + (values - scans.expected) ** 2, 1e-6 * variance)
    shared, _ = accounts.least_squares(reduced, values, moving)
    return (
        values - np.where(unsettled, shared, excess * replaced),
        replaced * np.maximum(doubt, scans.variance.min(axis=0)) + unsettled * free * shared**2,
    )
